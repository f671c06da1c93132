"""Scramblers under a code. Either kind makes every check a multiple of its polynomial."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from ...framing.scrambling import Adding, Undoing, adding_for, delays_of
from .. import statistics
from ..kernels.dependences import MAX_CROSSOVER, dependences
from ..result import Scrambler
from ..search.limits import Search
from ..stream import SHORT_WORD, Stream
from .markers import likely_period

MAX_DEGREE = 23

_FACTORS, _MAX_TERMS = 3, 7
_SHORT, _RULES = range(4, 65), 4
_WINDOW = 16  # bits whose patterns are counted
# What a scrambler sends is never more uneven than this.
_UNEVEN = 0.5
_CCSDS = 0b100101011
# The delays of CCSDS, IEEE 802.11, Bluetooth, SDH, PN9, PN11, DVB, G3RUH and V.32.
_ADDITIVE = [(1, 3, 5, 8), (4, 7), (3, 7), (6, 7), (5, 9), (4, 9), (9, 11), (14, 15), (3, 17)]
_ADDITIVE += [(12, 17), (18, 23), (5, 23)]
# G3RUH's, also under NRZI, and those of V.32 both ways, IEEE 802.11b, V.35's family and PN9.
_USUAL = ["1+x^12+x^17", "1+x+x^12+x^13+x^17+x^18", "1+x^18+x^23", "1+x^5+x^23", "1+x^4+x^7"]
_USUAL += ["1+x^3+x^20", "1+x^5+x^9"]


def without(stream: Stream, polynomial: str, start_bits: str | None = None) -> Stream:
    """Undoes a self-synchronising scrambler, or with `start_bits` an additive one."""
    delays = delays_of(polynomial)
    way = adding_for(polynomial, start_bits) if start_bits else Undoing(delays, stream.values.dtype)
    found = Scrambler("additive" if start_bits else "self-synchronising", polynomial, start_bits)
    return stream.but(values=next(way.feed(stream.values[0]))[None], scrambler=found, check=())


def usual(stream: Stream, search: Search) -> Iterator[Stream | None]:
    """Over random messages, only the code under one of these can show that it is the one."""
    if stream.scrambler or stream.framing or stream.length > SHORT_WORD:
        return
    yield from (without(stream, "1+x"), None)
    if _unevenness(statistics.windows(stream.sample[0], _WINDOW)) > _UNEVEN:
        return
    for delays in itertools.takewhile(lambda _: not search.is_over(), _ADDITIVE):
        polynomial = sum(1 << each for each in (0, *delays))
        yield from _additive(stream, polynomial, [stream.length] if stream.length else _SHORT)
    yield from (without(stream, each) for each in _USUAL)


def shows(undone: Bits, scrambled: Bits) -> bool:
    """Whether short patterns come far less evenly with a scrambler undone than they did."""
    after, before = (_unevenness(statistics.windows(each, _WINDOW)) for each in (undone, scrambled))
    return after > max(_UNEVEN, 3 * before)


def _unevenness(stretches: Array) -> float:
    """How much more often than by chance two are the same, less what chance could add."""
    counts, count = np.bincount(stretches.astype(np.uint16, copy=False)), len(stretches)
    pairs = (counts @ counts - count - 64) / (count**2 / 2**_WINDOW + 1)
    return float(pairs - 1 - 4096 / (count + 1))


def by_the_messages(stream: Stream, _: Search) -> Iterator[Stream]:
    """The polynomial under which a stream that looks fair shows short patterns far from evenly."""
    bits, unseen = stream.sample
    values = statistics.windows(bits[~unseen][: 1 << 15], _WINDOW).astype(np.uint16)

    def score(polynomial: int) -> float:
        delays = polynomials.exponents(polynomial)
        terms = [values[MAX_DEGREE - each : len(values) - each] for each in delays]
        return _unevenness(np.bitwise_xor.reduce(terms))

    pairs = itertools.combinations(range(1, MAX_DEGREE + 1), 2)
    scores = {each: score(each) for each in [_CCSDS, *(1 | 1 << a | 1 << b for a, b in pairs)]}
    # Its multiples do nearly as well.
    best = max(scores.values())
    polynomial = min(each for each in scores if scores[each] >= best - 0.3 * abs(best))
    filtered = without(stream, polynomials.in_words(polynomial))
    if shows(filtered.sample[0][~unseen], bits[~unseen]):
        lengths = filter(None, [1, *_SHORT, likely_period(filtered.bits)])
        yield from [*_additive(stream, polynomial, lengths), filtered]


def by_a_check(stream: Stream, _: Search) -> Iterator[Stream]:
    """From the factors of the check that showed the length, unless that is a light one."""
    if len(stream.check) <= _MAX_TERMS or stream.scrambler or stream.framing:
        return
    delays = [stream.check[-1] - each for each in stream.check]
    factors = polynomials.small_factors(sum(1 << each for each in delays), MAX_DEGREE)
    likely = [each for each in factors if each > 7 and each.bit_count() <= _MAX_TERMS]
    for factor in sorted(likely, key=lambda each: (each.bit_count(), -each))[:_FACTORS]:
        yield from _additive(stream, factor, [stream.length])
        yield without(stream, polynomials.in_words(factor))


def _additive(stream: Stream, polynomial: int, lengths: Iterable[int]) -> Iterator[Stream]:
    """Under this kind, a check's sum or a fixed bit follows the register from word to word."""
    text, size = polynomials.in_words(polynomial), polynomials.degree(polynomial)
    count, units = len(bits := stream.sample[0]), np.eye(size, dtype=np.uint8)
    # What each bit of the first state adds to the stream.
    effects = np.array([Adding(delays_of(text), each).sequence(count) for each in units])
    for n in (each for each in lengths if count // each > 4 * size):
        starts = n * np.arange(min(count // n - 1, 2 * n + 192))
        states = np.vstack([effects[:, starts], np.ones(len(starts), np.uint8)])
        pairs, windows = bits[starts[:, None] + np.arange(2 * n)], np.arange(4) * n // 4
        rules = dependences(pairs, 16, MAX_CROSSOVER, states, (windows, n + n // 4))
        for rule in rules[np.argsort(rules.sum(axis=1), kind="stable")][:_RULES]:
            places = starts[:, None] + np.flatnonzero(rule)
            sums = np.bitwise_xor.reduce(np.vstack([effects[:, places], bits[None, places]]), 2).T
            # The state is the one sum of its bits' effects that explains what was heard.
            solved = dependences(sums, 32)
            if len(solved) == 1 and solved[0, -1] and solved[0, :-1].any():
                yield without(stream, text, "".join(map(str, solved[0, :-1])))
                return
