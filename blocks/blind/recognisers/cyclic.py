"""Cyclic codes, shortened ones and CRCs: every word is a multiple of one polynomial.

That polynomial is the greatest common divisor of a few words without errors. No rule of the
messages changes it, and a couple of dozen different words settle it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from ...codes.polynomials import degree, divided, gcd
from ...kernels import gf2
from ...kernels.jit import inlined, kernel
from .. import statistics
from ..search.limits import Search
from ..stream import BlockClaim, Stream

_DEGREES = range(3, 257)
_WORDS, _LEAST_PAIRS, _STEPS, _SUGGESTIONS = 64, 40, 1 << 17, 2
# Beyond this, a higher degree is more likely a habit of the messages.
_FULL_DEGREE = 32


class Divisor(NamedTuple):
    """Of the bits from `start` to `stop`. `surprise` is about -ln of the chance of an accident."""

    surprise: float
    generator: int
    start: int
    stop: int


def in_words(stream: Stream, _: Search) -> Iterator[BlockClaim]:
    """With or without a last bit of parity, and any fixed bits of filling."""
    places = stream.seen[statistics.first_of_each(stream.words[stream.seen])][: 4 * _WORDS]
    # Words of one phase have the same pattern, which their differences are free of.
    words = stream.words[places[np.argsort(places % stream.cycle, kind="stable")]]
    if len(varying := np.flatnonzero(~statistics.steady(words))) < 2:
        return
    first, end, n = varying[0], varying[-1] + 1, words.shape[1]
    if found := shared_divisor(words, 0, [end, end - 1, n], 0):
        # A code is no longer than its polynomial's order.
        start = found.stop - (polynomials.order(found.generator, found.stop) or found.stop)
        start *= start <= first
        checks = polynomials.parity_check(found.generator, found.stop - start)
        checks = np.pad(checks, ((0, int(found.stop < end)), (start, n - found.stop)))
        checks[degree(found.generator) :, start:end] = 1
        yield BlockClaim(stream, checks)


def generator_of(checks: Bits) -> int | None:
    """The polynomial whose multiples are the words, less any last bit of parity or of filling."""
    first, last = np.flatnonzero(checks.any(axis=0))[[0, -1]]
    words = gf2.null_space(checks[:, first : last + 1])
    for parity in (0, 1) if not (words.sum(axis=1) % 2).any() else (0,):
        # In echelon form, the last word is the least multiple, which is the polynomial itself.
        least = polynomials.of_bits(gf2.echelon(words)[0][-1:].ravel()) >> parity
        if degree(least) == len(checks) - parity > 2 and least % 2:
            own = polynomials.parity_check(least, size := words.shape[1] - parity)
            if not statistics.syndromes(own, words[:, :size]).any():
                return least
    return None


def shared_divisor(rows: Bits, starts: ArrayLike, stops: ArrayLike, least: float) -> Divisor | None:
    """Of the differences of `rows`, in whichever stretch it is most surprising, if enough."""
    starts, stops = (each.flatten() for each in np.broadcast_arrays(starts, stops))
    starts, stops = starts[starts < stops], stops[starts < stops]
    # Two clean words are likelier than three, but serve only where no pattern is added.
    sums = np.vstack([rows[1:] ^ rows[:-1], rows])
    sums = sums[: max(_STEPS // max((stops - starts).sum(), 1), _LEAST_PAIRS) + 1]
    packed = gf2.pack(np.pad(sums, ((0, 0), (0, 128))))
    degrees, keys = np.zeros((2, len(sums), len(starts)), np.int64)
    _steins_method(packed, starts, stops - starts, np.vstack([packed[:1]] * 2), degrees, keys)
    pairs, places = np.nonzero((degrees >= _DEGREES.start) & (degrees < _DEGREES.stop))
    labels = keys[pairs, places] * len(starts) + places
    _, firsts, times = np.unique(labels, return_index=True, return_counts=True)
    pairs, places = pairs[firsts], places[firsts]
    # Each of the 2^d divisors of degree d divides two words by a chance of 4^-d.
    choice, share = degrees[pairs, places] * math.log(2), times / max(len(sums), 1)
    nats = times * (np.log(share) - 1 + 2 * choice) - choice - math.log1p(len(starts))
    best = [each for each in np.argsort(-nats, kind="stable")[:_SUGGESTIONS] if nats[each] > 1]
    found = (_confirmed(rows, pairs[at], starts[places[at]], stops[places[at]]) for at in best)
    return max((each for each in found if each.surprise > least), default=None)


def _confirmed(rows: Bits, pair: int, start: int, stop: int) -> Divisor:
    """The factor of what one `pair` of sums have in common that the other rows share best."""
    first = pair if pair < len(rows) - 1 else pair - len(rows) + 1
    near = np.roll(rows[:, start:stop], -first, axis=0)
    near = near[statistics.first_of_each(near)[:_WORDS]]
    sums = [polynomials.of_bits(each) for each in (near[1:] ^ near[0] if first == pair else near)]
    common = gcd(*sums[:2]) if len(sums) > 2 else 1
    found = Counter(gcd(each, common) for each in sums[2:])

    def surprise(divisor: int) -> float:
        sharing = sum(found[each] for each in found if not divided(each, divisor)[1])
        beyond_chance = sharing - 2 * len(sums) * 0.5 ** degree(divisor) - 1
        return beyond_chance * min(degree(divisor), _FULL_DEGREE + degree(divisor) / 8) * 0.7

    best = max((each for each in found if degree(each) in _DEGREES), key=surprise, default=1)
    return Divisor(surprise(best), best, int(start), int(stop))


@kernel
def _steins_method(
    rows: Array, starts: Array, sizes: Array, scratch: Array, degrees: Array, keys: Array
) -> None:
    """The degree and the first bits of each row's gcd with the next, without factors x.

    They are left alone where the two are equal, or one is 0. A row has spare words at its end.
    """
    for row in range(len(rows) - 1):
        for place in range(len(starts)):
            size, first, second = (sizes[place] + 63) >> 6, scratch[0], scratch[1]
            for side in range(2):
                for word in range(size):
                    scratch[side, word] = _bits_from(rows[row + side], starts[place] + 64 * word)
                scratch[side, size - 1] &= ~np.uint64(0) >> np.uint64(-sizes[place] & 63)
                scratch[side, size] = 0
            steps = 0
            while _without_x(first, size) and (steps or _without_x(second, size)):
                while size > 1 and not first[size - 1] | second[size - 1]:
                    size -= 1
                if first[size - 1] < second[size - 1]:
                    first, second = second, first
                for word in range(size):
                    first[word] ^= second[word]
                steps += 1
            if steps > 1:
                degrees[row, place] = 64 * (size - 1) + int(np.log2(second[size - 1] + 0.5))
                keys[row, place] = second[0]


@inlined
def _bits_from(words: Array, place: int) -> Any:
    word, shift = place >> 6, np.uint64(place & 63)
    return words[word] >> shift | words[word + 1] << np.uint64(1) << np.uint64(63) - shift


@inlined
def _without_x(words: Array, size: int) -> bool:
    """Divides by x as often as it can, unless it is 0."""
    for _ in range(size + 3):
        if words[0] & np.uint64(1):
            return True
        shift = gf2.lowest_one(words[0]) if words[0] else 63
        for word in range(size):
            words[word] = _bits_from(words, 64 * word + shift)
    return False
