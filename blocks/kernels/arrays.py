"""Preparing arrays for kernels, which trust their shapes."""

import ctypes
import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.ports import Array

_ALIGNMENT = 64


def as_frames(values: ArrayLike, dtype: DTypeLike, length: int | None, what: str) -> Array:
    """`values` as a contiguous array `[frames, length]`.

    It is always read-only, so that a kernel is compiled for one type of argument and not two.
    """
    array = np.asarray(values)
    if array.ndim != 2 or length not in (None, array.shape[1]):
        raise ValueError(
            f"{what} should be shaped [frames, {length or 'n'}], not {list(array.shape)}"
        )
    if array.dtype == dtype:
        return read_only(np.ascontiguousarray(array))
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise ValueError(f"{what} should be real, not complex")
    if np.dtype(dtype).kind in "fc" and array.dtype.kind in "bui" and _looks_like_bits(array):
        raise ValueError(
            f"{what} should be signed values that are positive for a 0, but these {array.dtype} "
            "values look like bits; for hard decisions give 1.0 - 2.0 * bits"
        )
    return read_only(np.ascontiguousarray(array, dtype))


def _looks_like_bits(integers: Array) -> bool:
    unsigned = integers.dtype.kind != "i" and integers.any()
    return bool(
        unsigned or ((integers.min(initial=1), integers.max(initial=0)) == (0, 1) and integers.size)
    )


def as_bits(values: ArrayLike, length: int | None) -> Array:
    """`values` as frames of bits, one to a byte."""
    array = np.asarray(values)
    bits = as_frames(array, np.uint8, length, "bits")
    largest = np.maximum.reduce(bits, None) if bits.size else 0
    if largest > 1 or (array.dtype != np.uint8 and not np.array_equal(bits, array)):
        raise ValueError("bits should be 0 or 1")
    return bits


def read_only(array: Array) -> Array:
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def scratch(dtype: DTypeLike, *shape: int, cleared: bool = True) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if cleared else np.empty)(size + _ALIGNMENT, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw)) % _ALIGNMENT  # type: ignore[arg-type]
    return np.ndarray(shape, dtype, raw, start)
