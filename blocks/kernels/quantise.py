"""Bringing frames of float LLRs into a decoder's lanes."""

import numpy as np

from ...runtime.ports import Array
from .jit import inlined
from .lanes import halves, lane_mask
from .magnitude import typical_magnitude
from .simd import load_lanes, multiply_add, narrow_saturating, reinterpret, splat, store

# An LLR this large states a known bit.
CERTAIN = 1e4
# Belief propagation trusts the channel no further, so that its checks can overrule a wrong bit.
MAX_CHANNEL_LLR = 20.0
# Added to a float, this leaves the nearest integer in its low bits.
_ROUNDER = 1.5 * 2**23
_ROUNDER_BITS = 0x4B400000
_TILE = 32

HAS_NAN = "llr has NaN; give 0 where nothing was received"


@inlined
def quantise(llr: Array, first: int, level: float, limit: int, rows: Array) -> None:
    """int8 `rows` from the frames of `llr` from `first` on, within [-limit, limit].

    Min-sum and max-log decoders do not care about a frame's scale, so each frame is scaled to
    put its typical magnitude at `level`. Rows beyond the last frame become zeros.
    NaN raises `ValueError`: looking for it here costs far less than a pass of its own.
    """
    count, scale = min(len(rows), len(llr) - first), np.float32(0)
    # A scale takes long to come, so each is begun a frame before it is needed.
    for row in range(-1, count):
        next_scale = scale
        if row + 1 < count:
            next_scale = np.float32(level / typical_magnitude(llr, first + row + 1))
        if row >= 0:
            _round(llr[first + row], scale, limit, rows[row])
        scale = next_scale
    for row in range(max(count, 0), len(rows)):
        for position in range(llr.shape[1]):
            rows[row, position] = 0


@inlined
def _round(llr: Array, scale: np.float32, limit: int, row: Array) -> None:
    length = len(llr)
    if length < _TILE:
        for position in range(length):
            if np.isnan(llr[position]):
                raise ValueError(HAS_NAN)
            row[position] = np.rint(min(max(llr[position] * scale, -limit), limit))
        return
    zeros = splat(0, halves(load_lanes(llr, 0, _TILE))[0])
    numbers = zeros == zeros
    for tile in range(0, length, _TILE):
        start = min(tile, length - _TILE)
        shifted = multiply_add(load_lanes(llr, start, _TILE), scale, _ROUNDER)
        low, high = halves(shifted)
        numbers &= (low == low) & (high == high)
        whole = max(reinterpret(shifted, np.int32), _ROUNDER_BITS - limit) - _ROUNDER_BITS
        store(row, start, min(narrow_saturating(whole, np.int8), limit))
    if lane_mask(numbers) != (1 << _TILE // 2) - 1:
        raise ValueError(HAS_NAN)
