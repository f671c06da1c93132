"""Bringing a transmitter to unit power."""

import copy

import numpy as np

from ...runtime import COMPLEX, REAL, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array
from .blocks import expect_rounds
from .code import FeedbackCode


class PowerNormaliser(Block, type_name="power_normaliser"):
    """Scales symbols to unit mean power, never using one frame's values for another.

    With a feedback `code` it applies that code's fixed offset and gain for each round. Without
    one it scales each frame by its own power.

    Usage: code = "@code"
    """

    code: FeedbackCode | None = parameter('A feedback code, as "@name".', default=None)

    inputs = (Port("in", REAL, COMPLEX),)
    outputs = (Port("out", REAL, COMPLEX),)

    def configure(self, signal: Signal) -> Signal:
        if self.code:
            expect_rounds(signal, self.code)
        elif signal.rounds > 1:
            raise ValueError("a frame's power is not known until its last round; give it the code")
        return signal.but(facts={"raw": 0}) if self.code else signal

    def stand_in(self) -> Block:
        return copy.copy(self)

    def work(self, batch: Batch, symbols: Array) -> Array:
        if self.code:
            return self.code.normalise(batch.round, symbols)
        power = np.mean(np.abs(symbols) ** 2, axis=1, keepdims=True)
        scaled: Array = symbols / np.sqrt(np.where(power > 0, power, 1))
        return scaled
