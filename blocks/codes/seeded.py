"""Randomness for constructing codes. It is SHAKE-128, so a seed gives the same code for ever."""

import hashlib
import itertools
from collections.abc import Iterator

import numpy as np

from ...runtime.ports import Array


def words(label: str, seed: int, count: int) -> Array:
    """`count` random uint64."""
    return np.frombuffer(hashlib.shake_128(f"{label}/{seed}".encode()).digest(8 * count), "<u8")


def stream(label: str, seed: int) -> Iterator[int]:
    """Random 64-bit integers without end."""
    for page in itertools.count():
        yield from words(f"{label}/{page}", seed, 1024).tolist()


def permutation(length: int, seed: int) -> Array:
    """A random order of 0 to `length` - 1."""
    return np.argsort(words("permutation", seed, length), kind="stable")
