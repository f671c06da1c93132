"""Quick guesses at the length and offset of the words of a cyclic or a Reed-Solomon code.

A guess proves nothing. It only says where the full tests are worth their time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from ..codes.algebraic.field import Field
from ..kernels import gf2
from ..kernels.jit import kernel
from . import cyclic, habits, polynomials, symbol_codes

CYCLIC_LENGTHS = range(cyclic.MIN_LENGTH, 65)
WORDS = 192

_LEAST_DEGREE, _MOST_DEGREE = 5, 32
_LEAST_SURPRISE = 25.0
_FIRST_BITS, _SYMBOLS = 1 << 15, 4096
_LENGTHS, _OFFSETS = 3, 12
_LEAST_CLEAN_WORDS, _LEAST_CLEAN_SHARE = 8, 0.15


class CyclicCut(NamedTuple):
    """`surprise` is about -ln of the chance of such a guess. `checks` is `[count, n]`."""

    surprise: float
    n: int
    offset: int
    generator: int
    extended: bool

    @property
    def checks(self) -> Array:
        checks = polynomials.parity_check(self.generator, self.n - self.extended)
        return np.pad(checks, ((0, 0), (0, self.extended)))


def cyclic_cuts(bits: Array, longest: int) -> list[CyclicCut]:
    """The likeliest first."""
    guess = among_different if habits.repeats_itself(bits[:_FIRST_BITS]) else cyclic_cut
    lengths = (n for n in CYCLIC_LENGTHS if n <= longest)
    found = (guess(habits.cut(bits, 2 * n, 0, 8 * WORDS)) for n in lengths)
    return sorted(filter(None, found), reverse=True)


def among_different(pairs: Array) -> CyclicCut | None:
    return cyclic_cut(pairs[habits.different(pairs)])


def cyclic_cut(pairs: Array) -> CyclicCut | None:
    """Where in `[count, 2 n]` the differences of three rows most often have the same divisor."""
    pairs = pairs[:WORDS]
    count, n = len(pairs), pairs.shape[1] // 2
    if count < 8:
        return None
    words = habits.windows(np.pad(pairs.ravel(), (0, n - 1)), n).reshape(count, -1)[:, :n]
    # The second layer is without the last bit, which may be one of parity.
    words = np.stack([words, words >> np.uint64(1)], axis=2).reshape(count, -1)
    differences = (words[1:] ^ words[:-1]).ravel()
    divisors = differences[2 * n :].copy()
    _greatest_common_divisors(divisors, differences)
    places = np.flatnonzero((divisors >> _LEAST_DEGREE > 0) & (divisors >> _MOST_DEGREE < 2))
    keys = divisors[places].astype(np.int64) * 2 * n + places % (2 * n)
    keys, times = np.unique(keys, return_counts=True)
    generators, columns = np.divmod(keys, 2 * n)
    # A given divisor of degree d divides two words by a chance of 4^-d. The first time is free.
    surprise = (times - 1) * (np.floor(np.log2(generators)) * math.log(4) - math.log(count))
    if surprise.max(initial=0) < _LEAST_SURPRISE:
        return None
    best = surprise.argmax()
    offset, extended = divmod(int(columns[best]), 2)
    return CyclicCut(float(surprise[best]), n, offset, int(generators[best]), bool(extended))


@kernel
def _greatest_common_divisors(values: Array, others: Array) -> None:
    """In place, without any factor x. It is 1 where the two are equal, or one is 0."""
    for index in range(len(values)):
        first, second = values[index], others[index]
        if first == 0 or second == 0 or first == second:
            values[index] = 1
            continue
        first >>= np.uint64(gf2.lowest_one(first))
        second >>= np.uint64(gf2.lowest_one(second))
        while first != second:
            both = first ^ second
            first, second = min(first, second), both >> np.uint64(gf2.lowest_one(both))
        values[index] = first


def symbol_cuts(bits: Array, longest: int) -> list[tuple[int, list[int]]]:
    """Lengths and their offsets for a Reed-Solomon code with the roots x and x^2, or 1 and x."""
    found = []
    for size in range(3, 9):
        for phase in range(size):
            symbols = habits.cut(bits, size, phase, _SYMBOLS) @ (1 << np.arange(size)[::-1])
            for share, length, start in _returns(symbols, size):
                found.append((share, length * size, start * size + phase, size))
    offsets: dict[int, dict[int, None]] = {}
    for _, n, offset, size in sorted(found, reverse=True):
        # A word that is cut one symbol off may pass too, so its neighbours must be compared.
        near = ((offset + step) % n for step in (0, -size, size))
        offsets.setdefault(n, {}).update(dict.fromkeys(near))
    return [(n, list(offsets[n])[:_OFFSETS]) for n in offsets if n <= longest][:_LENGTHS]


def _returns(symbols: Array, size: int) -> Iterator[tuple[float, int, int]]:
    """A running sum at a root comes back to its value at the end of each word without errors."""
    full = 2**size - 1
    for field in symbol_codes.fields(size).values():
        for heard in (symbols, symbols ^ full):
            sums = [_running_sum(field, heard, root) for root in range(3)]
            for both in (sums[0] << size | sums[1], sums[1] << size | sums[2]):
                order = np.argsort(both, kind="stable")
                gaps = np.diff(order)
                same = np.diff(both[order]) == 0
                busy = len(symbols) - (same & (gaps == 1)).sum()  # zeros leave a sum as it is
                fits = same & (gaps >= 4) & (gaps <= full)
                gaps, starts = gaps[fits], order[:-1][fits] + 1
                counts = np.bincount(gaps * full + starts % gaps, minlength=1)
                length, start = divmod(int(counts.argmax()), full)
                share = counts.max() * length / max(busy, 1)
                if counts.max() >= _LEAST_CLEAN_WORDS and share >= _LEAST_CLEAN_SHARE:
                    yield share, length, start


def _running_sum(field: Field, symbols: Array, root: int) -> Array:
    powers = field.exp[-root * np.arange(len(symbols)) % field.order]
    return np.bitwise_xor.accumulate(field.times(symbols, powers))
