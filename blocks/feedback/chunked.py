"""A long message as many short codewords (Kim et al., 2023, section 3.3)."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from .code import Feedback, FeedbackCode, Transmission
from .level import AS_DESIGNED, Level


class Chunked(FeedbackCode):
    """Splits `k` bits into codewords of `code`, which go side by side.

    A last chunk that is not full is filled with bits from the start of the message. Unlike zeros,
    those keep the power as it was calibrated.

    >>> from loopwave.blocks.feedback import load_model
    >>> Chunked(load_model("compact-0.1"), 60).simulate(np.ones((2, 60)), snr_db=1)[0].shape
    (2, 180)
    """

    def __init__(self, code: FeedbackCode, k: int) -> None:
        if k < code.k:
            raise ValueError(f"k should be at least the code's {code.k}, not {k}")
        if code._is_active:
            raise ValueError("a code with its own answers cannot be chunked; give it the whole k")
        self._code, self._chunks = code, -(-k // code.k)
        self.k, self.n = k, code.n * self._chunks
        self.rounds, self.width = code.rounds, code.width * self._chunks
        self.power_offset, self.power_gain = (
            np.tile(each, self._chunks) for each in code._power_statistics()
        )
        self.keeps_power, self.peak_limit_db = code.keeps_power, code.peak_limit_db

    def __str__(self) -> str:
        return f"{self._chunks} chunks of {self._code}"

    def transmit(self, bits: Array) -> Transmission:
        code = self._code
        filled = np.hstack([bits, bits[:, : self._chunks * code.k - self.k]])
        transmission = code.transmit(filled.reshape(-1, code.k))
        feedback: Feedback = None
        for _ in range(self.rounds):
            feedback = yield transmission.send(feedback).reshape(len(bits), self.width)
            feedback = feedback and (feedback[0], feedback[1].reshape(-1, code.width))

    def _level_for(self, snr_db: float, feedback_noise_var: float, delay: int) -> Level:
        self._code.peak_limit_db = self.peak_limit_db
        level = self._code._level_for
        return level(snr_db, feedback_noise_var, delay) if self.keeps_power else AS_DESIGNED

    def decode(self, received: ArrayLike) -> Array:
        samples, code = self._by_round(received), self._code
        words = samples.reshape(len(samples), self.rounds, self._chunks, code.width).swapaxes(1, 2)
        bits = code.decode(words.reshape(-1, code.n))
        return np.ascontiguousarray(bits.reshape(len(samples), self._chunks * code.k)[:, : self.k])
