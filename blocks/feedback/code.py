"""The interface of a feedback code."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.batch import MAX_ROUNDS
from ...runtime.ports import Array
from ..kernels.arrays import as_bits, as_frames, read_only
from ..kernels.jit import kernel
from ..kernels.random import add_gaussian, gaussian
from .level import AS_DESIGNED, Level, exchange, find_level

# The round that a piece of feedback is about, and its samples; None when nothing has arrived.
Feedback = tuple[int, Array] | None
Transmission = Generator[Array, Feedback, None]


class FeedbackCode(ABC):
    """A code whose transmitter hears an echo of what the receiver got, and answers it.

    It sends `k` bits in `n` real channel uses: `rounds` rounds of `width` uses each. The encoder's
    raw symbols go on the air as `(raw - power_offset) * power_gain`, both `[rounds, width]`.

    `transmit` is sent the echo, not the noise: after each round it gets the number of a round and
    that round's received samples, with the return path's noise on top. To estimate the noise,
    subtract what was sent, which is `normalise(round, raw)`.

    With `keeps_power`, as Loopwave's own codes have, `feedback_encoder` and `simulate` hold the
    mean power at 1 on any channel. Without it the statistics stay frozen. They also clip each
    symbol at `peak_limit_db`, if that is set.

    A code that overrides `compute_answer` is sent that answer in place of the echo, with NaN where
    it was lost.

    >>> from loopwave.blocks.feedback import ChanceLove
    >>> code, bits = ChanceLove(2, 6, snr_db=10), [[0, 1], [1, 1]]
    >>> sent, received = code.simulate(bits, snr_db=10)
    >>> sent.shape, code.decode(received).tolist()
    ((2, 6), [[0, 1], [1, 1]])
    """

    k: int
    n: int
    rounds: int
    width: int
    power_offset: Array
    power_gain: Array
    keeps_power: bool = False
    peak_limit_db: float | None = None
    # The channel that a flowgraph described with it: SNR, feedback noise and delay.
    _stated_channel: tuple[float, float, int] | None = None

    def __str__(self) -> str:
        return f"{type(self).__name__}, k = {self.k}, n = {self.n} in {self.rounds} rounds"

    @abstractmethod
    def transmit(self, bits: Array) -> Transmission:
        """Yield each round's raw symbols `[frames, width]`, for messages `[frames, k]`.

        Each yield returns `(round, echo[frames, width])`, or None if no echo has arrived.
        """

    @abstractmethod
    def decode(self, received: ArrayLike) -> Array:
        """Messages `[frames, k]` for samples `[frames, n]`, laid out round after round."""

    def compute_answer(self, round: int, received: Array, memory: dict[str, Any]) -> Array:
        """What the receiver returns for a round's samples `[frames, width]`, in the same shape.

        `memory` starts empty for each batch, and keeps what is put in it from round to round.
        """
        return received

    def normalise(self, round: int, raw: Array) -> Array:
        """The symbols `[frames, width]` that go on the air."""
        if raw.shape[1:] != (self.width,) or not 0 <= round < self.rounds:
            raise ValueError(f"the code has {self.rounds} rounds of {self.width} symbols")
        symbols = np.empty(raw.shape, np.float32)
        _power_control(read_only(raw), *self._power_statistics(), round, symbols)
        return symbols

    def simulate(
        self, bits: ArrayLike, snr_db: float, feedback_noise_var: float = 0.0, seed: int = 0
    ) -> tuple[Array, Array]:
        """What is sent and what `decode` is given, each `[frames, n]`, over AWGN both ways.

        On a channel so quiet that the symbols were amplified, the second is divided by that gain.
        """
        messages, level = as_bits(bits, self.k), self._level_for(snr_db, feedback_noise_var, 0)
        forward, back = gaussian((2, self.rounds, len(messages), self.width), seed)
        forward, back = forward * 10 ** (-snr_db / 20), back * feedback_noise_var**0.5

        memory: dict[str, Any] = {}

        def channel(_: int, round_: int, raw: Array, gain: float) -> Feedback:
            received = self.normalise(round_, raw) + forward[round_]
            return round_, self._answer(round_, received, memory, gain) + back[round_]

        sent = np.array([each for each, _ in exchange(self, messages, level, channel, 0)])
        received = (sent + forward) / np.float32(level.gain)
        return np.concatenate(sent, axis=1), np.concatenate(received, axis=1)

    def _level_for(self, snr_db: float, feedback_noise_var: float, delay: int) -> Level:
        """The level for white noise in both directions."""
        if not self.keeps_power:
            return AS_DESIGNED
        deviation, echoes = (10 ** (-snr_db / 10) + feedback_noise_var) ** 0.5, {}

        memory: dict[str, Any] = {}

        def channel(number: int, round_: int, raw: Array, gain: float) -> Feedback:
            sent, key = self.normalise(round_, raw), (number + 1) * MAX_ROUNDS + round_
            if self._is_active:
                if not round_:
                    memory.clear()
                received = add_gaussian(sent, 10 ** (-snr_db / 20), key)[0]
                answer = self._for_batch(number)._answer(round_, received, memory, gain)
                echoes[round_] = add_gaussian(answer, feedback_noise_var**0.5, key << 20)[0]
            else:
                echoes[round_] = add_gaussian(sent, deviation, key)[0]
            return (round_ - delay, echoes[round_ - delay]) if round_ >= delay else None

        levels: dict[object, Level] = vars(self).setdefault("_levels", {})
        if (key := (snr_db, feedback_noise_var, delay, self.peak_limit_db)) not in levels:
            levels[key] = find_level(self, channel)
        return levels[key]

    @property
    def _is_active(self) -> bool:
        return type(self).compute_answer is not FeedbackCode.compute_answer

    def _answer(self, round_: int, received: Array, memory: dict[str, Any], gain: float) -> Array:
        """The echo, or the code's own answer to symbols that were sent times `gain`."""
        if not self._is_active:
            return received
        answer = self.compute_answer(round_, received / np.float32(gain), memory)
        if np.shape(answer) != received.shape:
            raise ValueError(
                f"an answer should be {list(received.shape)}, not {list(np.shape(answer))}"
            )
        return np.asarray(answer, np.float32)

    def _patched(self, echo: Array, missed: list[list[int]], round_: int, raw: Array) -> Array:
        """Frames whose echo was missed get their own symbols. A missed answer becomes NaN."""
        own = np.full_like(echo, np.nan) if self._is_active else self.normalise(round_, raw)
        patched = echo.copy()
        for first, stop in missed:
            patched[first:stop] = own[first:stop]
        return patched

    def _for_batch(self, number: int) -> "FeedbackCode":
        """The code with any random numbers that both ends share for this batch."""
        return self

    def _power_statistics(self) -> tuple[Array, Array]:
        """`power_offset` and `power_gain`, once a kernel can trust their shapes."""
        offset, gain, shape = self.power_offset, self.power_gain, (self.rounds, self.width)
        if getattr(offset, "shape", None) != shape or getattr(gain, "shape", None) != shape:
            raise ValueError(
                f"the code's power_offset and power_gain should be arrays [rounds, width], which "
                f"is {list(shape)}, not {list(np.shape(offset))} and {list(np.shape(gain))}"
            )
        return offset, gain

    def _check_feedback(self, feedback: tuple[int, Array], rounds_sent: int, frames: int) -> None:
        """Refuse feedback that would send a kernel beyond its arrays."""
        about, echo = feedback
        if not 0 <= about < rounds_sent or echo.shape != (frames, self.width):
            raise ValueError(
                f"feedback should be a round below {rounds_sent} and its echo "
                f"[{frames}, {self.width}], not round {about} and {list(echo.shape)}"
            )

    def _by_round(self, received: ArrayLike) -> Array:
        samples = as_frames(received, np.float32, self.n, "received")
        return samples.reshape(len(samples), self.rounds, self.width)


@kernel
def _power_control(raw: Array, offset: Array, gain: Array, round_: int, symbols: Array) -> None:
    for frame in range(len(raw)):
        for use in range(raw.shape[1]):
            symbols[frame, use] = (raw[frame, use] - offset[round_, use]) * gain[round_, use]
