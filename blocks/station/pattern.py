"""The test pattern, which both stations can make."""

import hashlib

import numpy as np

from ...runtime.ports import Array


def pattern_bits(batch: int, frames: int, length: int) -> Array:
    """SHAKE-128 of the batch's number, as `[frames, length]`."""
    data = hashlib.shake_128(b"loopwave pattern %d" % batch).digest(-(-frames * length // 8))
    return np.unpackbits(np.frombuffer(data, np.uint8), count=frames * length).reshape(frames, -1)
