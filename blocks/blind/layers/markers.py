"""Finding preambles and markers, and lining frames up through slips and changes of polarity."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from ...framing.blocks import word_bits
from .. import statistics
from ..result import Framing, written
from ..search.limits import Search
from ..statistics import folded
from ..stream import Cut, Stream, is_unseen

MARKERS = {
    "0x1ACFFC1D": "CCSDS",
    "0x034776C7272895B0": "CCSDS with LDPC or turbo",
    "0x7CD215D8": "POCSAG",
    "0x930B51DE": "GOMspace AX100",
    "0x5575F5FF77FF": "P25",
    "0x755FD7DF75F7": "DMR voice",
    "0xDFF57D75DF5D": "DMR data",
    "0xD471C9634D": "System Fusion",
    "0xFE6B2840": "IRIG 106",
}
# Of a marker that is found anywhere, and of one that is found by its period.
MIN_MARKER, LEAST_MARKER, MAX_BODY = 16, 7, 1 << 14

_LOOKED_AT = 1 << 18
_CANDIDATES, _CONTEXT, _SLIP, _LEAST_FRAMES = 8, 96, 8, 6
# So long a marker is worth trying even with no period and no preamble.
_LONG_MARKER = 40
_LONE_BODY = 640  # bits taken after a marker that is seen only once


def by_markers(stream: Stream, _: Search) -> Iterator[Stream]:
    """By a marker that has a name, or else by the one that accounts for most of the stream."""
    if stream.offset is not None:
        return
    some = stream.but(values=stream.values[:, :_LOOKED_AT])
    for text, name in MARKERS.items():
        exact = matches(some.bits, marker := word_bits(text), 0)[0]
        if len(exact) > (len(some.bits) > 2.0 ** (len(marker) - 17)):
            yield from filter(None, [_framed(stream, marker, name)])
            return
    best, chosen = (False, 0.0), None
    for marker in _recurring(some.bits, is_unseen(np.arange(len(some.bits)), len(stream.bits))):
        if (found := _framed(some, marker, None)) and len(found.values) >= _LEAST_FRAMES:
            merit = is_regular(found.framing, some), found.values.size * (1 + len(marker) / 256)
            if merit > best and (merit[0] or len(marker) >= _LONG_MARKER):
                best, chosen = merit, _without_loose_ends(found, marker)
    yield from filter(None, [] if chosen is None else [_framed(stream, chosen, None)])


def by_a_period(stream: Stream, _: Search) -> Iterator[Stream]:
    """A marker too short to stand out but for its period: the longest run of fixed bits."""
    if stream.offset is not None or not (period := likely_period(stream.bits)):
        return
    whole = stream.but(cut=Cut(period, 0))
    bias = np.tile(statistics.column_bias(whole.words[~whole.unseen]), 2)
    changing = np.flatnonzero(np.abs(bias) < statistics.STEADY)
    if len(changing) and LEAST_MARKER <= (size := np.diff(changing).max() - 1) < MIN_MARKER:
        first = changing[np.diff(changing).argmax()] + 1
        places = np.arange(first % period, len(stream.bits), period)
        marker = (bias[first : first + size] < 0).view(np.uint8)
        yield from filter(None, [_framed(stream, marker, None, (places, places < 0))])


def is_regular(framing: Framing | None, outer: Stream) -> bool:
    """A marker heads most periods of the stream, or follows a preamble."""
    assert framing
    covered = framing.frames * (framing.period or 0) / len(outer.bits)
    return covered > 0.6 or framing.preamble_bits > 0


def likely_period(bits: Bits) -> int | None:
    """The one at which the bits are most biased, if any is."""
    periods = range(4, min(len(bits) // 16, 1024))
    excess = {each: folded(bits, each, 128).mean() - 1 for each in periods}
    best = max(periods, key=lambda each: excess[each] * each**0.5, default=0)
    if not best or excess[best] * best**0.5 < 2 * statistics.SURE:
        return None
    # A multiple of the period does as well, if it has as many rows.
    rows, parts = min(len(bits) // best, 128), (n for n in periods if not best % n)
    return next(n for n in parts if folded(bits, n, rows).mean() - 1 > 0.8 * excess[best])


def _without_loose_ends(framed: Stream, marker: Bits) -> Bits:
    """A marker matches despite a few errors, so bits of data may have stayed at its ends."""
    frames = framed.frames[statistics.different(framed.frames)]
    bias = np.abs(statistics.column_bias(frames[:, : len(marker)]))
    steady = np.flatnonzero(bias >= 0.8 * np.median(bias))
    trimmed = marker[steady[0] : steady[-1] + 1]
    return trimmed if len(trimmed) >= MIN_MARKER else marker


def matches(bits: Bits, marker: Bits, errors: int) -> tuple[Array, Array]:
    """Where it stands, and whether inverted. Of a long one, the last 64 bits are compared."""
    size = min(len(marker), 64)
    values = statistics.windows(bits[len(marker) - size :], size)
    wrong = np.bitwise_count(values ^ np.uint64(polynomials.of_bits(marker[-size:])))
    places = np.flatnonzero((wrong <= errors) | (wrong >= size - errors))
    return places, wrong[places] > errors


def _recurring(bits: Bits, unseen: Array) -> Iterator[Bits]:
    """Runs of bits that stay the same while what is about them changes."""
    # Changes from bit to bit are the same in either polarity.
    values = statistics.windows(bits[1:] ^ bits[:-1], MIN_MARKER - 1).astype(np.int16)
    preambles = np.convolve(values == 2 ** (MIN_MARKER - 1) - 1, np.ones(_CONTEXT // 3))
    values[:_CONTEXT] = values[-2 * _CONTEXT :] = values[unseen[: len(values)]] = 0
    counts, chance = np.bincount(values), len(values) / 2 ** (MIN_MARKER - 1)
    often = np.flatnonzero(counts >= max(_LEAST_FRAMES, chance + 7 * chance**0.5))
    # Zeros, 0101... and the like are no markers, even with an error or two.
    for lag in (1, 2):
        often = often[np.bitwise_count((often ^ often >> lag) % 2 ** (MIN_MARKER - 1 - lag)) > 2]

    def regularity(at: Array) -> float:
        """An idle word is more frequent than the marker, but keeps to no period or preamble."""
        usual = max(np.unique(np.diff(at), return_counts=True)[1].max(), (preambles[at] > 0).sum())
        return float(usual - 2) / len(at)

    places = [np.flatnonzero(values == each) for each in often[np.argsort(-counts[often])[:400]]]
    taken = np.zeros(len(bits), bool)
    left = (at for at in sorted(places, key=regularity, reverse=True) if taken[at].mean() < 0.5)
    for at in itertools.islice(left, _CANDIDATES):
        marker, start = _steady_run(bits, at)
        taken[at[:, None] + np.arange(min(start, -8), max(start + len(marker), 8))] = True
        if len(marker) >= MIN_MARKER:
            yield marker


def _steady_run(bits: Bits, places: Array) -> tuple[Bits, int]:
    """The bits about these places that do not change, less any preamble, and where they begin."""
    contexts = bits[places[:2048, None] + np.arange(-_CONTEXT, 2 * _CONTEXT)]
    contexts = contexts ^ contexts[:, _CONTEXT, None] ^ contexts[0, _CONTEXT]
    # Idle frames count once, whatever noise came before them.
    varied = contexts[statistics.different(contexts[:, _CONTEXT : 2 * _CONTEXT])]
    changing = np.flatnonzero(np.abs(bias := statistics.column_bias(varied)) < 0.75)
    before, after = changing[changing < _CONTEXT], changing[changing > _CONTEXT]
    if len(varied) < _LEAST_FRAMES or not len(after):
        return bits[:0], 0
    start = before[-1] + 1 if len(before) else 0
    run = (bias[start : after[0]] < 0).astype(np.uint8)
    # A marker's first bits may go on as the preamble does.
    preamble = min(_alternating(run), max(len(run) - MIN_MARKER, 0))
    skipped = preamble if preamble >= MIN_MARKER // 2 else 0
    return run[skipped:], int(start + skipped - _CONTEXT)


def _alternating(bits: Bits) -> int:
    """How many of the first bits go 0101... or 1010..."""
    return int(np.argmin(np.append(bits[1:] != bits[:-1], False))) + 1


def _framed(
    stream: Stream, marker: Bits, name: str | None, known: tuple[Array, Array] | None = None
) -> Stream | None:
    """At the marker's `matches`, unless those are `known`."""
    bits, size = stream.bits, len(marker)
    places, inverted = known or matches(bits, marker, min(size, 64) // 10 - (size < 24))
    usual, counts = np.unique((gaps := np.diff(places))[gaps > size], return_counts=True)
    period = int(usual[counts.argmax()]) if counts.max(initial=0) > max(1, 0.4 * len(gaps)) else 0
    if period:
        # A chance match has no neighbour at the period.
        due = np.add.outer([-period, period], places)
        kept = (places.searchsorted(due + _SLIP + 1) > places.searchsorted(due - _SLIP)).any(axis=0)
        places, inverted, gaps = places[kept], inverted[kept], np.diff(places[kept])
    length = period or int(np.quantile(gaps, 0.1) if len(gaps) else size + _LONE_BODY)
    length = min(length, size + MAX_BODY, len(bits) - int(places[0]) if len(places) else 0)
    if length < size + 4:
        return None
    whole = places[places + length <= len(bits)][: (1 << 23) // length]
    frames = stream.values[0, whole[:, None] + np.arange(length)]
    frames[inverted[: len(frames)]] *= -1
    before = [_alternating(bits[max(at - 4096, 0) : at][::-1]) for at in places[:64].tolist()]
    preamble = int(np.median(before)) * int(np.median(before) >= MIN_MARKER)
    slips = int(((gaps != period) & (np.abs(gaps - period) <= _SLIP)).sum()) if period else 0
    sizes = len(places), period or None, length - size, preamble
    framing = Framing(written(marker), name, *sizes, slips, int(np.diff(inverted).sum()))
    return stream.but(values=frames, framing=framing, marker_bits=size, first=int(places[0]))
