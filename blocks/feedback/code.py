"""The interface of a feedback code."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array, Bits, RealSamples
from ..codes.evidence import refuse_nan
from ..kernels.arrays import as_bits, as_frames, read_only
from ..kernels.jit import kernel
from ..kernels.random import gaussian
from .ends import (
    AS_DESIGNED,
    Channel,
    Decision,
    Level,
    Received,
    Receiver,
    Transmission,
    Transmitter,
)
from .power_control import find_level, white_noise_loop


class FeedbackCode(ABC):
    """A code whose transmitter receives an echo of what the receiver got, and answers it.

    It sends `k` bits in `n` real channel uses: `rounds` rounds of `width` uses each. The encoder's
    raw symbols go on the air as `(raw - power_offset) * power_gain`, both `[rounds, width]`.

    `transmit` is sent the echo, not the noise: after each round it gets the number of a round and
    that round's received samples, with the return path's noise on top. To estimate the noise,
    subtract what was sent, which is `normalise(round, raw)`.

    With `keeps_power`, as Loopwave's own codes have, `feedback_encoder` and `simulate` hold the
    mean power at 1 on any channel. Without it the statistics stay frozen. They also clip each
    symbol at `peak_limit_db`, if that is set.

    A code that overrides `compute_answer` is sent that answer in place of the echo, with NaN where
    it was lost. For words that end early, see `VariableLengthCode`.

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
    # The outermost level of a quantiser on the return path, unless the flowgraph sets one.
    answer_limit: float = 5.0
    # The channel that the code was described with.
    stated_channel: Channel | None = None
    # Whether words may end early, and how many of them go side by side in a frame.
    ends_early: bool = False
    words_per_frame: int = 1
    # The words that each step of a power calibration sends. With 0, as many as their spread needs.
    calibration_words: int = 0

    def __str__(self) -> str:
        return f"{type(self).__name__}, k = {self.k}, n = {self.n} in {self.rounds} rounds"

    @abstractmethod
    def transmit(self, bits: Bits) -> Transmission:
        """Yield each round's raw symbols `[frames, width]`, for messages `[frames, k]`.

        Each yield returns `(round, echo[frames, width])`, or None if no echo has arrived.
        """

    @abstractmethod
    def decode(self, received: ArrayLike) -> Bits:
        """Messages `[frames, k]` for samples `[frames, n]`, laid out round after round."""

    def compute_answer(self, round: int, received: Array, memory: dict[str, Any]) -> Array:
        """What the receiver returns for a round's samples `[frames, width]`, in the same shape.

        `memory` starts empty for each batch, and keeps what is put in it from round to round.
        """
        return received

    def decide(self, round: int, received: Received, memory: dict[str, Any]) -> Decision:
        """In place of `compute_answer`, for a code whose words end early."""
        raise NotImplementedError(f"{type(self).__name__} has no decide() method")

    @property
    def computes_answer(self) -> bool:
        """Whether the receiver returns something other than an echo."""
        return self.ends_early or type(self).compute_answer is not FeedbackCode.compute_answer

    def for_batch(self, number: int) -> "FeedbackCode":
        """The code with any random numbers that both ends share for this batch."""
        return self

    def normalise(self, round: int, raw: Array) -> RealSamples:
        """The symbols `[frames, width]` that go on the air."""
        if raw.shape[1:] != (self.width,) or not 0 <= round < self.rounds:
            raise ValueError(f"the code has {self.rounds} rounds of {self.width} symbols")
        symbols = np.empty(raw.shape, np.float32)
        _power_control(read_only(raw), *self._power_statistics(), round, symbols)
        return symbols

    def simulate(
        self, bits: ArrayLike, snr_db: float, feedback_noise_var: float = 0.0, seed: int = 0
    ) -> tuple[RealSamples, RealSamples]:
        """What is sent and what `decode` is given, each `[frames, n]`, over AWGN both ways.

        On a channel so quiet that the symbols were amplified, the second is divided by that gain.
        A word that ends early sends zeros from then on.
        """
        messages = as_bits(bits, self.k)
        level = self.level_for(Channel(snr_db, feedback_noise_var))
        forward, back = gaussian((2, self.rounds, len(messages), self.width), seed)
        forward, back = forward * 10 ** (-snr_db / 20), back * feedback_noise_var**0.5
        transmitter = Transmitter(self, messages, level)
        # A receiver that ends words must be given just what `decode` will be, to answer the same.
        gain = np.float32(level.gain)
        before, within = (gain, 1.0) if self.ends_early else (np.float32(1), level.gain)
        receiver, sent = Receiver(self, len(messages), within), np.zeros_like(forward)
        noise_var = self._noise_var_in_decoding()
        while (symbols := transmitter.send()) is not None:
            sent[transmitter.round] = symbols
            receiver.receive((symbols + forward[transmitter.round]) / before, noise_var)
            transmitter.receive(receiver.answer() + back[transmitter.round])
        received = (sent + forward) / gain
        return np.concatenate(sent, axis=1), np.concatenate(received, axis=1)

    def level_for(self, channel: Channel) -> Level:
        """The level that keeps unit power in white noise. It is calibrated once for each."""
        if not self.keeps_power:
            return AS_DESIGNED
        levels: dict[object, Level] = vars(self).setdefault("_levels", {})
        if (key := (channel, self.peak_limit_db)) not in levels:
            levels[key] = find_level(self, white_noise_loop(self, channel))
        return levels[key]

    def check_declaration(self) -> None:
        """Raise `ValueError` if the code's sizes and statistics contradict each other."""
        if not all(np.isfinite(each).all() for each in self._power_statistics()):
            raise ValueError("the code's power_offset and power_gain should be finite")
        if self.n != self.rounds * self.width:
            raise ValueError(f"the code's n should be rounds times width, not {self.n}")

    def _decode_by_rounds(self, received: ArrayLike) -> Bits:
        """`decode` for words that end early. What follows a word's end is ignored."""
        samples = self._by_round(received)
        receiver, noise_var = Receiver(self, len(samples)), self._noise_var_in_decoding()
        while not receiver.is_done():
            receiver.receive(samples[:, receiver.round + 1], noise_var)
        return receiver.decode()

    def _noise_var_in_decoding(self) -> float | None:
        """Where words end early, that of the stated channel once its gain is divided out."""
        if not (self.ends_early and (stated := self.stated_channel)):
            return None
        return stated.noise_var / self.level_for(stated).gain ** 2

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
        samples = self._samples(received)
        return samples.reshape(len(samples), self.rounds, self.width)

    def _samples(self, received: ArrayLike) -> RealSamples:
        samples = as_frames(received, np.float32, self.n, "received")
        refuse_nan(samples, "received")
        return samples


@kernel
def _power_control(raw: Array, offset: Array, gain: Array, round_: int, symbols: Array) -> None:
    for frame in range(len(raw)):
        for use in range(raw.shape[1]):
            symbols[frame, use] = (raw[frame, use] - offset[round_, use]) * gain[round_, use]
