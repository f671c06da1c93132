"""Bringing frames of float LLRs into a decoder's lanes."""

import numpy as np

from ...runtime.ports import Array
from .jit import inlined
from .simd import (
    WIDTH,
    convert,
    lane_sum,
    load,
    load_lanes,
    multiply_add,
    narrow_saturating,
    reinterpret,
    select,
    splat,
    store,
)

# An LLR this large states a known bit, and says nothing of the frame's scale.
CERTAIN = 1e4
_NEGLIGIBLE = 1e-20
# Added to a float, this leaves the nearest integer in its low bits.
_ROUNDER = 1.5 * 2**23
_ROUNDER_BITS = 0x4B400000


@inlined
def typical_magnitude(llr: Array, frame: int) -> float:
    """About the geometric mean of a frame's magnitudes, leaving out zeros and certainties.

    A float's bits, read as an integer, are close to a scaled logarithm.
    """
    length = llr.shape[1]
    total = count = reinterpret(splat(0, llr), np.int32)
    # An odd stride samples about 128 values of a long frame, spread over all of it.
    for start in range(0, length - 7, 8 * (length // 128 | 1)):
        magnitude = abs(load(llr, frame * length + start))
        telling = (magnitude > _NEGLIGIBLE) & (magnitude < CERTAIN)
        total += select(telling, reinterpret(magnitude, np.int32) >> 16, 0)
        count += convert(telling, np.int32)
    counted = lane_sum(count)
    if counted == 0:
        return 4.0
    return float(np.int32(int(lane_sum(total) / counted) << 16).view(np.float32))


@inlined
def quantise(llr: Array, first: int, level: float, limit: int, rows: Array) -> None:
    """int8 `rows` from the frames of `llr` from `first` on, within [-limit, limit].

    Min-sum and max-log decoders do not care about a frame's scale, so each frame is scaled to
    put its typical magnitude at `level`. Rows beyond the last frame become zeros.
    """
    length = llr.shape[1]
    for row in range(len(rows)):
        frame = first + row
        if frame >= len(llr):
            for position in range(length):
                rows[row, position] = 0
            continue
        scale = np.float32(level / typical_magnitude(llr, frame))
        if length < WIDTH:
            for position in range(length):
                rows[row, position] = np.rint(min(max(llr[frame, position] * scale, -limit), limit))
            continue
        for tile in range(0, length, WIDTH):
            start = min(tile, length - WIDTH)
            shifted = multiply_add(load_lanes(llr, frame * length + start, WIDTH), scale, _ROUNDER)
            whole = max(reinterpret(shifted, np.int32), _ROUNDER_BITS - limit) - _ROUNDER_BITS
            store(rows, row * length + start, min(narrow_saturating(whole, np.int8), limit))
