"""Where the words lie: their length and offset, how many a frame has, and any interleaver.

A guess proves nothing. It only says where the recognisers are worth their time.
"""

import operator
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from .. import statistics
from ..kernels.dependences import MAX_CROSSOVER, SPARE_WORDS, dependences
from ..recognisers.cyclic import shared_divisor
from ..search.limits import Search
from ..statistics import STEADY, column_bias, syndromes
from ..stream import SHORT_WORD, BlockClaim, Cut, Stream
from .markers import LEAST_MARKER, likely_period

LEAST_SURPRISE = 25.0

_LENGTHS, _INTERLEAVED, _LEAST_CYCLIC = range(3, 129), range(5, 33), 12
# Words in bytes, and the longest of BCH codes.
_LONG = (*range(136, SHORT_WORD + 1, 8), 255)
_MAX_ROWS, _MAX_ROWS_IN_FRAMES = 16, 32
_MOST_SWALLOWED = 32  # bits of a header that a marker may have taken
_FEW_FRAMES = 6
_MERIT = operator.itemgetter(0)

# Words from an offset on seem to keep `checks[count, n]`.
Guess = tuple[int, Bits]


def given(stream: Stream, _: Search) -> Iterator[Stream]:
    """At a length that is known."""
    if stream.offset is None and stream.length <= SHORT_WORD:
        yield from _placed_each(stream, [stream.length])
    if stream.is_given:
        yield stream.but(cut=Cut(stream.length, stream.offset or 0))


def side_by_side(stream: Stream, _: Search) -> Iterator[Stream]:
    yield from _placed_each(stream, _LENGTHS)


def longer_words(stream: Stream, _: Search) -> Iterator[Stream]:
    """Those of the period that fixed fields show, and of the usual lengths."""
    period = 0 if stream.framing else likely_period(stream.bits) or 0
    if _INTERLEAVED.stop < period <= stream.longest:
        yield stream.but(length=period)
    yield from _placed_each(stream, _LONG, 1)


def interleaved(stream: Stream, search: Search) -> Iterator[Stream]:
    """Every so many bits of interleaved words are one word after another."""
    size = stream.marker_bits
    for rows in range(2, 1 + (_MAX_ROWS_IN_FRAMES if stream.framing else _MAX_ROWS)):
        thinned = stream.but(values=stream.values[:, size % rows :: rows], marker_bits=size // rows)
        for offset, checks in [] if search.is_over() else _guesses(thinned, _INTERLEAVED, 1):
            starts = (size % rows + rows * offset - np.arange(rows)).tolist()
            options = filter(None, (placed(stream, at, checks, rows) for at in starts))
            held = {each: column_bias(syndromes(checks, each.words[:1024])) for each in options}
            yield from sorted(held, key=lambda each: np.abs(held[each]).mean())[-1:]


def shortest_first(claim: BlockClaim) -> Iterator[BlockClaim]:
    """Checks that fall into like parts are first claimed for shorter words, maybe interleaved.

    Before that, a frame's only word is cut down to the bits from its first check to its last.
    """
    stream, checks, pattern, _ = claim
    if stream.framing and stream.words_a_frame == 1 and pattern is not None:
        start, stop = (np.flatnonzero(checks.any(axis=0))[[0, -1]] + [0, 1]).tolist()
        stream = stream.but(cut=Cut(stop - start, stream.cut.offset + start, blocks=1))
        checks, pattern = checks[:, start:stop], pattern[:, start:stop]
        claim = claim._replace(stream=stream, checks=checks, pattern=pattern)
    (n, offset, rows, count), parts = stream.cut, statistics.parts_of(checks)
    own, places = np.flatnonzero(parts == 0), np.arange(n)
    if not stream.is_given and rows == 1 and 1 < len(own) < n:
        rows, span = int(own[1]), int(own[1]) * len(own)
        if not n % span and np.array_equal(parts, places // span * span + places % rows):
            offset = offset if stream.framing or stream.offset else offset % span
            shorter = stream.but(cut=Cut(len(own), offset, rows, count * (n // span)))
            yield BlockClaim(shorter, checks[checks[:, own].any(axis=1)][:, own])
    yield claim


def _placed_each(stream: Stream, lengths: Sequence[int], most: int = 3) -> Iterator[Stream]:
    return filter(None, (placed(stream, *each) for each in _guesses(stream, lengths, most)))


def _guesses(stream: Stream, lengths: Sequence[int], most: int) -> list[Guess]:
    """The best by divisors and the best by rank, but for multiples of a length that add nothing."""
    by_degree, ranked, shares = dict[int, tuple[float, Guess]](), [], dict[int, float]()
    for n in (each for each in lengths if each <= stream.longest or stream.length):
        # The longer a word, the more rules its messages add.
        handicap = n**0.25
        for start, pairs, phases in _pairs(stream, n):
            if n >= _LEAST_CYCLIC and (found := _by_divisors(start, pairs)):
                entry, degree = (found[0] / handicap, found[1]), len(found[1][1])
                # Words end to end have the same divisor as one.
                if n % (rival := by_degree.setdefault(degree, entry))[1][1].shape[1]:
                    by_degree[degree] = max(rival, entry, key=_MERIT)
            share = _share(_rules(pairs, phases, np.arange(8) * n // 8, n + n // 8), pairs)
            if share > 1.15 * max((shares[m] for m in shares if m < n and not n % m), default=0):
                ranked.append((share / handicap, share, start, pairs, phases))
                shares[n] = max(share, shares.get(n, 0))
    cyclic = sorted(by_degree.values(), key=_MERIT, reverse=True)[: (most + 1) // 2]
    ranked.sort(key=_MERIT, reverse=True)
    chosen = ranked[:most] + sorted(ranked[most:], key=lambda each: -each[1])[: most // 3]
    return [*(each[1] for each in cyclic), *filter(None, (_by_rank(*each[2:]) for each in chosen))]


def _pairs(stream: Stream, n: int) -> Iterator[tuple[int, Bits, Array]]:
    """Where they start, rows `[count, 2 n]` that each hold a whole word, by their phases.

    A burst's length is not known, so its first words are also tried alone.
    """
    wanted, (count, length) = 2 * n + 128, stream.frames.shape
    start = stream.marker_bits
    if stream.framing and not stream.framing.name:
        start -= min(_MOST_SWALLOWED, n - 1, start)
    room = (length - start) // n - (not stream.framing)
    shares = (wanted // 3, wanted) if stream.framing else (3 * wanted,)
    for slots in {min(max(-(-share // count), 2), room) for share in shares} if room > 1 else ():
        some = stream.frames[: -(-3 * wanted // slots), start : start + (slots + 1) * n]
        some = np.pad(some, ((0, 0), (0, (slots + 1) * n - some.shape[1])))
        pairs = sliding_window_view(some, 2 * n, axis=1)[:, ::n].reshape(-1, 2 * n)
        cycle = 4 if not stream.framing else slots if count >= _FEW_FRAMES else 1
        kept = statistics.telling(pairs)
        kept = kept[np.argsort(kept[:wanted] % cycle, kind="stable")]
        yield start, pairs[kept], kept % cycle


def _rules(pairs: Bits, phases: Array, starts: Array, width: int) -> Bits:
    if len(pairs) < width // 2 + SPARE_WORDS:
        return pairs[:0]
    varied = pairs * ~statistics.steady(pairs)
    found = dependences(varied, 5, MAX_CROSSOVER, phases, (starts, width))
    return np.asarray(found[found.sum(axis=1) > 1])


def _share(rules: Bits, pairs: Bits) -> float:
    """Of a word's bits that end a rule, each counted by how well that holds."""
    n, is_pair = pairs.shape[1] // 2, rules.sum(axis=1) == 2
    # A few equal bits are common in messages. In a code of repetitions, most are.
    if not len(rules := rules if is_pair.sum() > n else rules[~is_pair]):
        return 0.0
    sums, best = syndromes(rules, pairs), np.zeros(n)
    np.maximum.at(best, rules[:, ::-1].argmax(axis=1) % n, column_bias(sums[1:] ^ sums[:-1]))
    return float(best.mean())


def _by_rank(start: int, pairs: Bits, phases: Array) -> Guess | None:
    """Where most columns of a word are sums of its earlier ones."""
    n = pairs.shape[1] // 2
    if not len(found := _rules(pairs, phases, np.arange(n), n)):
        return None
    found = found[statistics.first_of_each(found)]
    first, last = found.argmax(axis=1), 2 * n - 1 - found[:, ::-1].argmax(axis=1)
    ends = (first - np.arange(n)[:, None]) % n + last - first
    has_end = np.zeros((n, 2 * n), bool)
    has_end[np.arange(n)[:, None], ends] = True
    # Where fixed bits leave the offset in doubt, a word ends with its parity.
    offset = int((has_end[:, :n].sum(axis=1) + has_end[:, n - 1] / 2).argmax())
    order = np.argsort(found.sum(axis=1), kind="stable")
    places, chosen = np.unique(ends[offset, order], return_index=True)
    kept = found[order[chosen[places < n]]]
    return start + offset, np.roll(kept[:, :n] | kept[:, n:], -offset, axis=1)


def _by_divisors(start: int, pairs: Bits) -> tuple[float, Guess] | None:
    """With its surprise. No word ends in a fixed bit, but some end in one of parity."""
    n = pairs.shape[1] // 2
    starts = np.flatnonzero(~statistics.steady(pairs[1:] ^ pairs[:-1])[n - 1 : -1])
    sizes = [n, n - 1] if not n % 8 and n.bit_count() < 3 else [n]
    if not (found := shared_divisor(pairs, starts, np.add.outer(sizes, starts), LEAST_SURPRISE)):
        return None
    checks = polynomials.parity_check(found.generator, size := found.stop - found.start)
    return found.surprise, (start + found.start, np.pad(checks, ((0, 0), (0, n - size))))


def placed(stream: Stream, offset: int, checks: Bits, rows: int = 1) -> Stream | None:
    """In frames, the words are the longest row of places at which the checks hold."""
    n, span = checks.shape[1], checks.shape[1] * rows
    if not stream.framing:
        is_due = stream.offset is None or not (offset - stream.offset) % span
        cut = Cut(n, offset % span if stream.offset is None else stream.offset, rows)
        return stream.but(cut=cut) if is_due else None
    size, (count, length) = stream.marker_bits, stream.frames[: statistics.SAMPLE_WORDS // 8].shape
    lowest = size if stream.framing.name else max(size - span + 1, LEAST_MARKER * (span < length))
    start = lowest + (offset - lowest) % span
    if (slots := (length - start) // span) < 1:
        return None
    words = stream.frames[:count, start : start + slots * span].reshape(count, slots, n, rows)
    varies = (np.abs(1 - 2 * words.mean(axis=0)) < STEADY).mean(axis=(1, 2)) > 0.05
    sums = syndromes(checks, words.swapaxes(2, 3).reshape(-1, n))
    usual = statistics.usual_sums(sums, np.zeros(len(sums), int), 1)
    bias = 1 - 2 * (sums ^ usual).reshape(count, slots, -1).mean(axis=0)
    # Each place may have a pattern of its own, but that shows only where its words vary.
    has_own = varies & (count >= _FEW_FRAMES)
    strength = np.where(has_own, np.abs(bias).mean(axis=1), bias.mean(axis=1))
    top = strength[varies].max() if varies.any() else 1
    good = np.flatnonzero(strength > (top + has_own / count**0.5) / 2)
    runs = np.split(good, np.flatnonzero(np.diff(good) > 1 + 2 * (count < _FEW_FRAMES)) + 1)
    if not len(run := max(runs, key=len)):
        return None
    return stream.but(cut=Cut(n, start + int(run[0]) * span, rows, int(run[-1] - run[0]) + 1))
