"""The receiver's side of the return path."""

import copy
from collections import deque

import numpy as np

from ...runtime import REAL, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array


def quantise(samples: Array, bits: int, limit: float) -> Array:
    """The nearest of 2^bits points spread evenly from -limit to limit.

    >>> quantise(np.array([-9.0, 0.4, 2.1]), 2, 3.0)
    array([-3.,  1.,  3.])
    """
    step = 2 * limit / (2**bits - 1)
    points: Array = np.rint((np.clip(samples, -limit, limit) + limit) / step) * step - limit
    return points


class FeedbackEcho(Block, type_name="feedback_echo"):
    """Sends what the receiver heard back towards the transmitter, late or coarsely if asked.

    With a delay of D, the answer to round r holds round r - D, and the first D answers are
    empty. The tag `echo_of` names the round; the receiver's other tags stay behind.

    Usage: delay = 2, quantiser_bits = 6
    """

    delay: int = parameter("Rounds of delay.", default=0, ge=0)
    quantiser_bits: int | None = parameter("Bits a sample, if any.", default=None, ge=1, le=24)
    quantiser_limit: float = parameter("The outermost level.", default=5.0, gt=0, le=1e10)

    inputs = (Port("in", REAL),)
    outputs = (Port("out", REAL),)

    def configure(self, signal: Signal) -> Signal:
        self._last_round = signal.rounds - 1
        self._lines: dict[int, deque[Array]] = {}
        return Signal(signal.kind, signal.length, signal.batch, signal.rounds)

    def stand_in(self) -> Block:
        return copy.copy(self)

    def work(self, batch: Batch, samples: Array) -> Array:
        batch.tags = {"echo_of": batch.round - self.delay}
        if self.quantiser_bits:
            samples = quantise(samples, self.quantiser_bits, self.quantiser_limit)
        if not self.delay:
            return samples
        line = self._lines.setdefault(batch.number, deque())
        line.append(samples)
        if batch.round == self._last_round:
            del self._lines[batch.number]
        return line.popleft() if batch.round >= self.delay else np.zeros_like(samples)
