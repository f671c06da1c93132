"""The interface of a feedback code."""

from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from ..kernels.arrays import as_bits, as_frames, read_only
from ..kernels.jit import kernel
from ..kernels.random import gaussian

# The round that a piece of feedback is about, and its samples; None when nothing has arrived.
Feedback = tuple[int, Array] | None
Transmission = Generator[Array, Feedback, None]


class FeedbackCode(ABC):
    """Sends `k` bits in `n` real channel uses: `rounds` rounds of `width` uses each.

    The encoder's raw symbols become the transmitted ones through `normalise`, whose statistics
    `power_offset` and `power_gain`, `[rounds, width]`, are fixed before the run.
    """

    k: int
    n: int
    rounds: int
    width: int
    power_offset: Array
    power_gain: Array

    def __str__(self) -> str:
        return f"{type(self).__name__}, k = {self.k}, n = {self.n} in {self.rounds} rounds"

    @abstractmethod
    def transmit(self, bits: Array) -> Transmission:
        """Yield each round's raw symbols `[frames, width]`, and be sent the feedback after it."""

    @abstractmethod
    def decode(self, received: ArrayLike) -> Array:
        """Messages `[frames, k]` for samples `[frames, n]`, laid out round after round."""

    def normalise(self, round: int, raw: Array) -> Array:
        """The symbols that go on the air."""
        if raw.shape[1] != self.width or not 0 <= round < self.rounds:
            raise ValueError(f"the code has {self.rounds} rounds of {self.width} symbols")
        symbols = np.empty(raw.shape, np.float32)
        _power_control(read_only(raw), self.power_offset, self.power_gain, round, symbols)
        return symbols

    def simulate(
        self, bits: ArrayLike, snr_db: float, feedback_noise_var: float = 0.0, seed: int = 0
    ) -> tuple[Array, Array]:
        """What is sent and what is received, each `[frames, n]`, over AWGN in both directions."""
        messages = as_bits(bits, self.k)
        shape = (self.rounds, len(messages), self.width)
        forward, back = gaussian((2, *shape), seed)
        sent, received = np.empty((2, *shape), np.float32)
        transmission = self.transmit(messages)
        feedback: Feedback = None
        for round_ in range(self.rounds):
            sent[round_] = self.normalise(round_, transmission.send(feedback))
            received[round_] = sent[round_] + forward[round_] * 10 ** (-snr_db / 20)
            feedback = round_, received[round_] + back[round_] * feedback_noise_var**0.5
        return np.concatenate(sent, axis=1), np.concatenate(received, axis=1)

    def _by_round(self, received: ArrayLike) -> Array:
        samples = as_frames(received, np.float32, self.n, "received")
        return samples.reshape(len(samples), self.rounds, self.width)


@kernel
def _power_control(raw: Array, offset: Array, gain: Array, round_: int, symbols: Array) -> None:
    for frame in range(len(raw)):
        for use in range(raw.shape[1]):
            symbols[frame, use] = (raw[frame, use] - offset[round_, use]) * gain[round_, use]
