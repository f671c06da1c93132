"""The binary symmetric channel."""

import math

import numpy as np

from ...runtime import BITS, LLR, Batch, Block, Port, parameter
from ...runtime.ports import Bits, Llrs
from ..kernels.quantise import CERTAIN


class BinarySymmetric(Block, type_name="binary_symmetric"):
    """Flips each bit independently. `out` has the bits, and `llr` their LLRs for a decoder.

    Usage: crossover = 0.02
    """

    crossover: float = parameter("The chance of a flip.", ge=0, le=1, live=True)

    inputs = (Port("in", BITS),)
    outputs = (Port("out", BITS, optional=True), Port("llr", LLR, optional=True))

    def work(self, batch: Batch, bits: Bits) -> tuple[Bits, Llrs]:
        p = self.crossover
        # Seeding a generator takes longer than the rest of a short round.
        received = bits ^ (batch.rng.random(bits.shape) < p) if p or batch.supplied else bits
        size = math.log1p(-p) - math.log(p) if 0 < p < 1 else CERTAIN * (1 - 2 * p)
        return received, np.float32(size) - np.float32(2 * size) * received
