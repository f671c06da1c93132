"""Where the words of a structured code lie after a marker, which may have swallowed a header."""

from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from . import cuts, cyclic, habits, short_codes
from .algebra import syndromes
from .framing import Frames
from .result import Recovered
from .structures import ANY_LENGTH, HINTED_LENGTH, in_parts, in_words

_BURST_WORDS = 400
_STEADY = 0.95  # the bias of a bit that only noise changes
_NEARLY_STEADY = 0.85
# The bits of a header that a marker may have taken, and those of its own that it may have lost.
_MOST_SWALLOWED, _MOST_LOST = 32, 16
_LONGEST_HABIT, _PERIODS = 257, 3


def in_frames(frames: Frames) -> Recovered | None:
    """Bits that never change may be marker or header, so the words may begin anywhere in them."""
    bits, size, known = frames.bits, frames.marker_bits, frames.framing.name
    if not frames.framing.period:
        return (None if known else _by_the_habits_period(frames)) or _from_the_marker_on(frames)
    steady = np.abs(habits.column_bias(bits)) > _STEADY

    def plausible(found: Recovered | None, start: int) -> Recovered | None:
        """No word ends in a bit that never changes. One that seems to was cut in a wrong place."""
        span = found and _span(found)
        return found if span and (known or not steady[start + span - 1 :: span].any()) else None

    found = plausible(in_parts(bits[:, size:]), size)
    is_whole = found and _span(found) == bits.shape[1] - size
    if found and (known or not is_whole):
        return framed(found, frames, size)
    if found and found.interleaver_rows:
        return _pinned([(size, found)], frames)
    options = [(size, found)] if found else []
    later = range(size + 1, size + 1 + int(np.append(steady[size:], False).argmin()))
    for start in () if known else (*range(size - 1, 7, -1), *later[: 32 * (not found)], 0):
        body = bits.shape[1] - start
        for n in (each for each in range(short_codes.MIN_LENGTH, body + 1) if not body % each):
            if n == body if found else size - start < n < min(body, HINTED_LENGTH):
                words = bits[:, start:].reshape(-1, n)
                if each := plausible(in_words(words), start):
                    options.append((start, each))
        if options and not found:
            return framed(options[0][1], frames, start)
    return _pinned(options, frames) if options else None


def _span(found: Recovered) -> int:
    return int(np.asarray(found.parity_check).shape[1]) * (found.interleaver_rows or 1)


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


def _by_the_habits_period(frames: Frames) -> Recovered | None:
    """Where a marker's end is unclear, the bits near it have habits, and those recur by words."""
    size, bias = frames.marker_bits, np.abs(habits.column_bias(frames.bits))
    end = size + int(np.append(bias[size:][:_MOST_LOST] > _NEARLY_STEADY, False).argmin())
    starts = range(end, max(size - _MOST_SWALLOWED, 7), -1)
    periods = _periods_of(bias[end:]) + _guessed_lengths(frames.bits[:, size:])
    lengths = range(short_codes.MIN_LENGTH, _LONGEST_HABIT)
    count, options = max(2, min(-(-_BURST_WORDS // len(frames.bits)), 4)), []
    for n in (each for each in lengths if any(not period % each for period in periods)):
        for start in (each for each in starts if each + count * n <= len(bias)):
            words = frames.bits[:_BURST_WORDS, start : start + count * n].reshape(-1, n)
            # No word ends in a bit that never changes.
            if bias[start + n - 1 :: n][:count].max() < _STEADY and (found := in_words(words)):
                options.append((start, found))
    if not options:
        return None
    # A wrong cut passes for some of the words, and so seems noisier.
    start, found = min(options, key=lambda option: option[1].crossover or 0)
    found = framed(found, with_whole_words(frames._replace(marker_bits=start), found), start)
    return found if found.status == "complete" else None


def _periods_of(bias: Array) -> list[int]:
    """The shifts at which the columns' biases are most like their own."""
    signal = bias[: 2 * _LONGEST_HABIT]
    signal = signal - signal.sum() / max(len(signal), 1)
    shifts = range(short_codes.MIN_LENGTH, min(len(signal) * 2 // 3, _LONGEST_HABIT))
    likeness = {each: float(signal[each:] @ signal[:-each]) for each in shifts}
    best = sorted(likeness, key=likeness.__getitem__)[-_PERIODS:]
    periods = [each for each in best if likeness[each] > 0.25 * (signal @ signal)]
    # With two words, there is only the second's header, which ends a word after the first's.
    header_ends = np.flatnonzero((signal[:-1] > 0.5) & (signal[1:] < 0.5)) + 1
    return [*periods, *header_ends[:1].tolist()]


def _guessed_lengths(bodies: Array) -> list[int]:
    guesses = []
    for n in (each for each in cuts.CYCLIC_LENGTHS if 2 * each <= bodies.shape[1]):
        count = min(bodies.shape[1] // (2 * n), 2)
        guesses.append(cuts.among_different(bodies[:1024, : count * 2 * n].reshape(-1, 2 * n)))
    return [each.n for each in sorted(filter(None, guesses))[-_PERIODS:]]


def _from_the_marker_on(frames: Frames) -> Recovered | None:
    """A burst's length is not known, so each length of word is tried from the marker on."""
    bodies = frames.bits[:, frames.marker_bits :]

    def at(n: int) -> Recovered | None:
        # A lone burst must give all its words. Of many, the first words are surely whole.
        count = min(bodies.shape[1] // n, -(-_BURST_WORDS // len(bodies)))
        words = bodies[:, : count * n].reshape(-1, n)
        return in_words(words) if len(words) >= 8 else None

    for n in range(short_codes.MIN_LENGTH, min(bodies.shape[1], 2048) + 1):
        if (n <= ANY_LENGTH or not n % 8) and (found := at(n)):
            # A word without its last bits may pass as a word of another code, though less often.
            options = [found, *filter(None, map(at, range(n + 1, n + (9 if n < 128 else 2))))]
            return _placed_in_bursts(cyclic.with_most_checks(options), frames)
    return None


def _placed_in_bursts(found: Recovered, frames: Frames) -> Recovered | None:
    """A first word may have lost its header to the marker. A second word shows where it begins."""
    size, n = frames.marker_bits, np.asarray(found.parity_check).shape[1]
    if _is_followed_by_its_parity(frames.bits[:, size:], n):
        return None
    options = []
    for start in (size,) if frames.framing.name else range(size, 7, -1):
        if each := found if start == size else cyclic.in_words(frames.bits[:, start : size + n]):
            cut = with_whole_words(frames._replace(marker_bits=start), each)
            if frames.framing.name or cut.bits.shape[1] > size + n:
                return framed(each, cut, start)
            options.append((start, each))
    return _pinned(options, frames._replace(bits=frames.bits[:, : size + n]))


def _is_followed_by_its_parity(bodies: Array, n: int) -> bool:
    """Then the first word was cut one bit short."""
    if bodies.shape[1] <= n:
        return False
    words = bodies[habits.different(bodies[:, :n]), : n + 1]
    without, with_next = np.abs(habits.column_bias(np.bitwise_xor.accumulate(words, axis=1)))[-2:]
    return bool(with_next > without + min(4 / len(words) ** 0.5, 0.45) and len(words) >= 16)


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
    if found.parity_check is None:
        return ""
    if not found.name and found.parity_check.shape[1] <= short_codes.MAX_LENGTH:
        return "so short a code without a name may be a piece of another, cut in the wrong place"
    if frames.framing.name:
        return ""
    if _is_followed_by_its_parity(frames.bits[:, marker_bits:], found.parity_check.shape[1]):
        return "the bit after the first word is its parity, so the words are cut too short"
    noise = np.median(1 - np.abs(habits.column_bias(frames.bits[:, :marker_bits]))) / 2
    if (found.crossover or 0) > 2 * noise + 0.005:
        return "the words err far more often than the marker, so they may be cut in the wrong place"
    return ""
