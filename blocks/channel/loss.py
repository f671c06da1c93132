"""A path that loses whole frames."""

import copy

import numpy as np

from ...runtime import BITS, COMPLEX, LLR, REAL, Batch, Block, Port, parameter
from ...runtime.ports import Array


class FrameLoss(Block, type_name="frame_loss"):
    """Loses frames, or single rounds of them, as a radio misses a burst.

    A lost one comes out as zeros, and the tag `missed` lists it.

    Usage: probability = 0.05
    """

    probability: float = parameter("The chance for each.", ge=0, le=1, live=True)

    inputs = (Port("in", REAL, COMPLEX, LLR, BITS),)
    outputs = (Port("out", REAL, COMPLEX, LLR, BITS),)

    def stand_in(self) -> Block:
        return copy.copy(self)

    def work(self, batch: Batch, values: Array) -> Array:
        if not self.probability:
            return values
        lost = batch.rng.random(len(values)) < self.probability
        edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
        batch.tags["missed"] = batch.tags.get("missed", []) + edges.reshape(-1, 2).tolist()
        return np.where(lost[:, None], values.dtype.type(0), values)
