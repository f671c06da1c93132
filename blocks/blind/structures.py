"""Trying the structured codes on words, on their parts, and on what follows a marker."""

from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from . import cyclic, habits, short_codes, symbol_codes
from .algebra import syndromes
from .framing import Frames
from .result import Recovered

MAX_INTERLEAVER_ROWS = 32

# Cyclic codes are tried at every length up to the first, and at every offset up to the second.
ANY_LENGTH, _ANY_OFFSET = 64, 256
# About a period that is only a hint, words and interleavers are tried up to these sizes.
_HINTED_LENGTH, _HINTED_ROWS = 128, 16
_BURST_WORDS = 400
_STEADY = 0.95  # the bias of a bit that only noise changes


def at_length(
    bits: Array, n: int, offset: int | None, symbols_too: bool = False
) -> Recovered | None:
    if offset is not None:
        found = _in_words(habits.cut(bits, n, offset))
        return found and replace(found, offset=offset)
    found = short_codes.at_any_offset(bits, n) if n <= short_codes.MAX_LENGTH else None
    if not found and cyclic.MIN_LENGTH <= n <= _ANY_OFFSET:
        found = cyclic.at_any_offset(bits, n)
    if not found and symbols_too and n <= _HINTED_LENGTH:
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
        and short_codes.MIN_LENGTH <= span // rows <= (_HINTED_LENGTH if rows == 1 else ANY_LENGTH)
    }
    for n, rows in sorted(shapes - tried, key=lambda shape: (shape[1] == 1, shape)):
        tried.add((n, rows))
        # Every so many bits of interleaved words are one word after another.
        found = at_length(bits[::rows], n, None, symbols_too=rows == 1 and not period % n)
        if found and rows > 1:
            starts = (rows * (found.offset or 0) - np.arange(rows)) % (n * rows)
            options = [
                (_in_words(unwoven(habits.cut(bits, n * rows, at), n, rows)), at)
                for at in starts.tolist()
            ]
            placed = [
                replace(each, offset=at, interleaver_rows=rows) for each, at in options if each
            ]
            found = min(placed, key=lambda each: each.crossover or 0, default=None)
        if found:
            return found
    return None


def _in_words(words: Array) -> Recovered | None:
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
        if found := _in_words(unwoven(words, n, rows)[: 1 << 13]):
            return replace(found, interleaver_rows=rows if rows > 1 else None)
    return None


def in_frames(frames: Frames) -> Recovered | None:
    """Bits that never change may be marker or header, so the words may begin anywhere in them."""
    bits, size, known = frames.bits, frames.marker_bits, frames.framing.name
    if not frames.framing.period:
        return _in_bursts(frames)
    steady = np.abs(habits.column_bias(bits)) > _STEADY

    def plausible(found: Recovered | None, start: int) -> Recovered | None:
        """No word ends in a bit that never changes. One that seems to was cut in a wrong place."""
        span = found and np.asarray(found.parity_check).shape[1] * (found.interleaver_rows or 1)
        return found if span and (known or not steady[start + span - 1 :: span].any()) else None

    found = plausible(in_parts(bits[:, size:]), size)
    is_whole = found and np.asarray(found.parity_check).shape[1] == bits.shape[1] - size
    if found and (known or not is_whole):
        return framed(found, frames, size)
    options = [(size, found)] if found else []
    later = range(size + 1, size + 1 + int(np.append(steady[size:], False).argmin()))
    for start in () if known else (*range(size - 1, 7, -1), *later[: 32 * (not found)], 0):
        body = bits.shape[1] - start
        for n in (each for each in range(short_codes.MIN_LENGTH, body + 1) if not body % each):
            if n == body if found else size - start < n < min(body, _HINTED_LENGTH):
                words = bits[:, start:].reshape(-1, n)
                if each := plausible(short_codes.in_words(words) or cyclic.in_words(words), start):
                    options.append((start, each))
        if options and not found:
            return framed(options[0][1], frames, start)
    return _pinned(options, frames) if options else None


def _pinned(options: list[tuple[int, Recovered]], frames: Frames) -> Recovered:
    """Fixed bits before one word pass for a part of it. Only a name or a zero pattern tells."""

    def merit(option: tuple[int, Recovered]) -> tuple[bool, bool, bool]:
        start, found = option
        whole = (found.name or "").split(",")[0] in ("Hamming", "BCH", "Golay")
        return whole, not np.asarray(found.pattern).any(), start % 8 == 0

    ranked = sorted(options, key=merit, reverse=True)
    (start, found), rivals = ranked[0], [merit(each) for each in ranked[1:]]
    if not merit(ranked[0])[0] and (not merit(ranked[0])[1] or merit(ranked[0]) in rivals):
        reason = "the bits that never change may be a marker or a header, so the word may be longer"
        found = replace(found, status="partial", reason=reason, confidence=0.0)
    return framed(found, frames, start)


def _in_bursts(frames: Frames) -> Recovered | None:
    """A burst's length is not known, so each length of word is tried from the marker on."""
    bodies = frames.bits[:, frames.marker_bits :]

    def at(n: int) -> Recovered | None:
        # A lone burst must give all its words. Of many, the first words are surely whole.
        count = min(bodies.shape[1] // n, -(-_BURST_WORDS // len(bodies)))
        words = bodies[:, : count * n].reshape(-1, n)
        return _in_words(words) if len(words) >= 8 else None

    for n in range(short_codes.MIN_LENGTH, min(bodies.shape[1], 2048) + 1):
        if (n <= ANY_LENGTH or not n % 8) and (found := at(n)):
            # A word without its last bits may pass as a word of another code, though less often.
            options = [found, *filter(None, map(at, range(n + 1, n + (9 if n < 128 else 2))))]
            least = min(each.crossover or 0 for each in options)
            clean = [each for each in options if (each.crossover or 0) <= 1.5 * least + 0.002]
            most_checks = max(clean, key=lambda each: len(np.asarray(each.parity_check)))
            return _placed_in_bursts(most_checks, frames)
    return None


def _placed_in_bursts(found: Recovered, frames: Frames) -> Recovered:
    """A first word may have lost its header to the marker. A second word shows where it begins."""
    size, n = frames.marker_bits, np.asarray(found.parity_check).shape[1]
    options = []
    for start in (size,) if frames.framing.name else range(size, 7, -1):
        if each := found if start == size else cyclic.in_words(frames.bits[:, start : size + n]):
            cut = with_whole_words(frames._replace(marker_bits=start), each)
            if frames.framing.name or cut.bits.shape[1] > size + n:
                return framed(each, cut, start)
            options.append((start, each))
    return _pinned(options, frames._replace(bits=frames.bits[:, : size + n]))


def with_whole_words(frames: Frames, found: Recovered) -> Frames:
    """Bursts cut after the last word that is mostly a codeword."""
    checks, size = np.asarray(found.parity_check), frames.marker_bits
    n = checks.shape[1]
    words = frames.bits[:, size:][:, : (frames.bits.shape[1] - size) // n * n].reshape(-1, n)
    failing = syndromes(checks, words ^ np.asarray(found.pattern)[:n]).reshape(
        len(frames.bits), -1, len(checks)
    )
    good = np.append(True, failing.mean(axis=(0, 2))[1:] < 0.3)
    # In a lone burst a bad word may be an accident. Over many, it is the end.
    count = 1 + np.flatnonzero(good)[-1] if len(frames.bits) < 8 else np.append(good, 0).argmin()
    return frames._replace(bits=frames.bits[:, : size + count * n])


def framed(found: Recovered, frames: Frames, marker_bits: int) -> Recovered:
    length = frames.bits.shape[1]
    if not marker_bits:
        return replace(found, offset=frames.first % length)
    offset = frames.first + marker_bits + (found.offset or 0) if found.has_code else None
    if found.status == "complete" and (doubt := _doubt_of_the_cut(found, frames, marker_bits)):
        found = replace(found, status="partial", reason=doubt, confidence=0.0)
    return replace(found, offset=offset, framing=frames.with_marker_of(marker_bits))


def _doubt_of_the_cut(found: Recovered, frames: Frames, marker_bits: int) -> str:
    if found.parity_check is None or frames.framing.name:
        return ""
    if not found.name and found.parity_check.shape[1] <= short_codes.MAX_LENGTH:
        return "so short a code without a name may be a piece of another, cut in the wrong place"
    noise = (1 - np.abs(habits.column_bias(frames.bits[:, :marker_bits]))).mean() / 2
    if (found.crossover or 0) > 2 * noise + 0.005:
        return "the words err far more often than the marker, so they may be cut in the wrong place"
    return ""
