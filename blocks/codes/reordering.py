"""Interleaving and scrambling: steps that change a frame without adding to it."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from . import seeded
from .code import check_range

_MAX_LENGTH = 1 << 22


class Interleaver:
    """Sends position `order[i]` in place i.

    The order is random from `seed`, or with `rows` a block is written by rows and read by columns.

    >>> Interleaver(6, rows=2).interleave([[0, 1, 2, 3, 4, 5]])
    array([[0, 3, 1, 4, 2, 5]])
    """

    def __init__(self, length: int, *, seed: int = 0, rows: int | None = None) -> None:
        check_range("length", length, 1, _MAX_LENGTH)
        if rows is None:
            self.order = seeded.permutation(length, seed)
        else:
            check_range("rows", rows, 1, length)
            self.order = np.argsort(np.arange(length) % -(-length // rows), kind="stable")
        self._inverse = np.argsort(self.order)

    def interleave(self, frames: ArrayLike) -> Array:
        return np.take(_checked(frames, len(self.order)), self.order, axis=1)

    def deinterleave(self, frames: ArrayLike) -> Array:
        return np.take(_checked(frames, len(self.order)), self._inverse, axis=1)


class Scrambler:
    """Adds the Gold sequence of TS 38.211, 5.2.1, to `[frames, length]`. `seed` is its c_init.

    >>> scrambler = Scrambler(8)
    >>> scrambler.apply(scrambler.apply([[1, 1, 1, 1, 0, 0, 0, 0]]))
    array([[1, 1, 1, 1, 0, 0, 0, 0]])
    """

    def __init__(self, length: int, *, seed: int = 1) -> None:
        check_range("length", length, 1, _MAX_LENGTH)
        check_range("seed", seed, 0, 2**31 - 1)
        skipped = 1600
        first, second = np.zeros((2, skipped + length + 59), np.uint8)
        first[0], second[:31] = 1, seed >> np.arange(31) & 1
        # The recurrences reach back 28 places or more, so 28 values follow at once.
        for start in range(0, skipped + length, 28):
            a, b, new = first[start:], second[start:], slice(start + 31, start + 59)
            first[new] = a[3:31] ^ a[:28]
            second[new] = b[3:31] ^ b[2:30] ^ b[1:29] ^ b[:28]
        self.sequence: Array = (first ^ second)[skipped : skipped + length]
        self._signs = 1 - 2 * self.sequence.astype(np.float32)

    def apply(self, frames: ArrayLike) -> Array:
        """Scramble or descramble: integers are bits and flip, floats are LLRs and negate."""
        values = _checked(frames, len(self.sequence))
        result: Array = values * self._signs if values.dtype.kind == "f" else values ^ self.sequence
        return result


def _checked(frames: ArrayLike, length: int) -> Array:
    values = np.asarray(frames)
    if values.shape[1:] != (length,):
        raise ValueError(f"frames should be shaped [frames, {length}], not {list(values.shape)}")
    return values
