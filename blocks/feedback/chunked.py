"""A long message as many short codewords (Kim et al., 2023, section 3.3)."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array, Bits
from .code import FeedbackCode
from .ends import AS_DESIGNED, Channel, Decision, Level, Received, Transmission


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
        code.check_declaration()
        self._code, self._chunks = code, -(-k // code.k)
        self.k, self.n = k, code.n * self._chunks
        self.rounds, self.width = code.rounds, code.width * self._chunks
        self.power_offset = np.tile(code.power_offset, self._chunks)
        self.power_gain = np.tile(code.power_gain, self._chunks)
        self.keeps_power, self.peak_limit_db = code.keeps_power, code.peak_limit_db
        self.calibration_words = code.calibration_words
        if code.computes_answer:
            self.answer_limit, self.stated_channel = code.answer_limit, code.stated_channel
        if code.ends_early:
            if code.words_per_frame > 1:
                raise ValueError("a variable-length code that is in chunks cannot be chunked again")
            self.ends_early, self.words_per_frame = True, self._chunks

    def __str__(self) -> str:
        return f"{self._chunks} chunks of {self._code}"

    @property
    def computes_answer(self) -> bool:
        return self._code.computes_answer

    def for_batch(self, number: int) -> FeedbackCode:
        if (code := self._code.for_batch(number)) is self._code:
            return self
        twin = copy.copy(self)
        vars(twin).update(_code=code)
        return twin

    def transmit(self, bits: Bits) -> Transmission:
        code = self._code
        filled = np.hstack([bits, bits[:, : self._chunks * code.k - self.k]])
        transmission, feedback = code.transmit(filled.reshape(-1, code.k)), None
        while True:
            try:
                raw = transmission.send(feedback)
            except StopIteration:
                return
            feedback = yield raw.reshape(len(bits), self.width)
            if self.ends_early:
                feedback = Received(*map(self._by_word, feedback))
            elif feedback:
                feedback = feedback[0], self._by_word(feedback[1])

    def compute_answer(self, round: int, received: Array, memory: dict[str, Any]) -> Array:
        answer = self._code.compute_answer(round, self._by_word(received), memory)
        return np.reshape(answer, received.shape)

    def decide(self, round: int, received: Received, memory: dict[str, Any]) -> Decision:
        by_word = self._code.decide(round, Received(*map(self._by_word, received)), memory)
        frames = len(received.samples)
        return Decision._make(np.asarray(each).reshape(frames, -1) for each in by_word)

    def level_for(self, channel: Channel) -> Level:
        self._code.peak_limit_db = self.peak_limit_db
        return self._code.level_for(channel) if self.keeps_power else AS_DESIGNED

    def decode(self, received: ArrayLike) -> Bits:
        samples, code = self._by_round(received), self._code
        words = samples.reshape(len(samples), self.rounds, self._chunks, code.width).swapaxes(1, 2)
        bits = code.decode(words.reshape(-1, code.n))
        return np.ascontiguousarray(bits.reshape(len(samples), self._chunks * code.k)[:, : self.k])

    def _by_word(self, values: Array) -> Array:
        return values.reshape(-1, self._code.width)
