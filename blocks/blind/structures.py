"""Trying the structured codes on words, and on their parts."""

from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from . import cyclic, habits, short_codes, symbol_codes
from .algebra import syndromes
from .result import Recovered

MAX_INTERLEAVER_ROWS = 32

# Cyclic codes are tried at every length up to the first, and at every offset up to the second.
ANY_LENGTH, _ANY_OFFSET = 64, 256
# About a period that is only a hint, words and interleavers are tried up to these sizes.
HINTED_LENGTH, _HINTED_ROWS = 128, 16


def at_length(
    bits: Array, n: int, offset: int | None, symbols_too: bool = False
) -> Recovered | None:
    if offset is not None:
        found = in_words(habits.cut(bits, n, offset))
        return found and replace(found, offset=offset)
    found = short_codes.at_any_offset(bits, n) if n <= short_codes.MAX_LENGTH else None
    if not found and cyclic.MIN_LENGTH <= n <= _ANY_OFFSET:
        found = cyclic.at_any_offset(bits, n)
    if not found and symbols_too and n <= HINTED_LENGTH:
        found = symbol_codes.at_any_offset(bits, n)
    return None if found and not found.name and _holds_elsewhere(found, bits) else found


def _holds_elsewhere(found: Recovered, bits: Array) -> bool:
    """Checks that hold as well between the words' borders belong to a stream, not to words."""
    checks = np.asarray(found.parity_check)
    n = checks.shape[1]

    def bias(shift: int) -> float:
        words = habits.cut(bits, n, (found.offset or 0) + shift, 4096)
        return float(np.abs(habits.column_bias(syndromes(checks, words))).min())

    return max(map(bias, range(1, n))) > 0.98 * bias(0)


def about_period(bits: Array, period: int, tried: set[tuple[int, int]]) -> Recovered | None:
    """At its divisors and first multiples, as single words or interleaved ones."""
    spans = {
        period * times // parts
        for times in range(1, 6)
        for parts in (1, 2, 4, 8)
        if not period * times % parts
    }
    shapes = {
        (span // rows, rows)
        for span in spans
        for rows in range(1, _HINTED_ROWS + 1)
        if not span % rows
        and short_codes.MIN_LENGTH <= span // rows <= (HINTED_LENGTH if rows == 1 else ANY_LENGTH)
    }
    for n, rows in sorted(shapes - tried, key=lambda shape: (shape[1] == 1, shape)):
        tried.add((n, rows))
        if found := of_shape(bits, n, rows, symbols_too=rows == 1 and not period % n):
            return found
    return None


def of_shape(bits: Array, n: int, rows: int, symbols_too: bool = False) -> Recovered | None:
    """Words of length `n`, of which `rows` at a time were read by columns."""
    # Every so many bits of interleaved words are one word after another.
    found = at_length(bits[::rows], n, None, symbols_too)
    if not found or rows == 1:
        return found
    starts = (rows * (found.offset or 0) - np.arange(rows)) % (n * rows)
    options = [
        (in_words(unwoven(habits.cut(bits, n * rows, at), n, rows)), at) for at in starts.tolist()
    ]
    placed = [replace(each, offset=at, interleaver_rows=rows) for each, at in options if each]
    return min(placed, key=lambda each: each.crossover or 0, default=None)


def in_words(words: Array) -> Recovered | None:
    return short_codes.in_words(words) or cyclic.in_words(words) or symbol_codes.in_words(words)


def unwoven(words: Array, n: int, rows: int) -> Array:
    """The words of length `n`, where `rows` of them at a time were read by columns."""
    return words.reshape(-1, n, rows).swapaxes(1, 2).reshape(-1, n)


def in_parts(words: Array) -> Recovered | None:
    """Tries every way to cut the words into shorter ones, side by side or interleaved."""
    length = words.shape[1]
    lengths = [n for n in range(short_codes.MIN_LENGTH, length + 1) if not length % n]
    shapes = [(n, 1) for n in lengths]
    shapes += [(n, length // n) for n in lengths if 1 < length // n <= MAX_INTERLEAVER_ROWS]
    for n, rows in shapes:
        if found := in_words(unwoven(words, n, rows)[: 1 << 13]):
            return replace(found, interleaver_rows=rows if rows > 1 else None)
    return None
