"""Cuts for long words: a packet under a CRC, a frame's whole body, and Reed-Solomon symbols."""

from collections.abc import Iterator

import numpy as np

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from .. import statistics
from ..recognisers import cyclic, reed_solomon
from ..search.limits import Search
from ..stream import MAX_LENGTH, SHORT_WORD, Cut, Stream
from .cuts import LEAST_SURPRISE, placed
from .markers import LEAST_MARKER

_FRAMES, _LONGEST = 384, 2304
_UNCOVERED_BYTES = 4  # of a header that a CRC may leave out
_SYMBOLS, _LENGTHS = 4096, 3
_LEAST_CLEAN_WORDS, _LEAST_CLEAN_SHARE = 6, 0.15
# CCSDS's words and DVB's.
_STANDARD_LENGTHS = (2040, 1632)


def in_frames(stream: Stream, _: Search) -> Iterator[Stream | None]:
    """One word in each; and then long ones that fill a frame or begin a burst."""
    assert stream.framing
    size, body, frames = stream.marker_bits, stream.body_bits, stream.frames[:_FRAMES]
    frames = frames[statistics.different(frames[:, size:])]
    if not len(varying := size + np.flatnonzero(~statistics.steady(frames[:, size:]))):
        return
    first, end = int(varying[0]), int(varying[-1]) + 1
    # A CRC may leave out some bytes of a header. A long packet in a burst ends with a byte.
    later = np.arange(size + 8, size + 8 * _UNCOVERED_BYTES + 1, 8)
    stops = [*range(first, min(end, first + SHORT_WORD)), min(end, _LONGEST)]
    stops += [] if stream.framing.period else range(size + SHORT_WORD, min(end, _LONGEST), 8)
    yield from _under_a_crc(stream, frames, np.array([first]), stops)
    lengths = [end - size, body] if stream.framing.period else [min(body, SHORT_WORD)]
    lengths += [n for n in _STANDARD_LENGTHS if n < body]
    yield from (stream.but(cut=Cut(n, size, blocks=1)) for n in lengths if n <= MAX_LENGTH)
    yield None
    yield from _under_a_crc(stream, frames, later[later > first], stops)
    if body <= stream.longest or not stream.framing.period:
        yield stream.but(length=min(body, stream.longest))
    lengths = [n for n in range(SHORT_WORD // 2, body) if not body % n and stream.framing.period]
    yield from (stream.but(cut=Cut(n, size)) for n in lengths if n <= MAX_LENGTH)


def _under_a_crc(stream: Stream, frames: Bits, starts: Array, stops: list[int]) -> Iterator[Stream]:
    if found := cyclic.shared_divisor(frames, starts[:, None], stops, LEAST_SURPRISE):
        start = _start_of(frames[:, : found.stop], found, stream)
        checks = polynomials.parity_check(found.generator, found.stop - start)
        yield from filter(None, [placed(stream, start, checks)])


def _start_of(frames: Bits, found: cyclic.Divisor, stream: Stream) -> int:
    """Fixed bits before a word may be its header. Only at its start is the remainder a plain one.

    That is one left by a register of zeros or ones, whose result or the whole may be inverted.
    Before that, a CRC of whole bytes is taken to be on whole bytes.
    """
    _, generator, first, end = found
    size, is_header = polynomials.degree(generator), statistics.steady(frames[:, :first]).all()
    if not is_header or (stream.framing and stream.framing.name):
        return stream.marker_bits if is_header else first
    sums = statistics.keys(statistics.syndromes(polynomials.parity_check(generator, end), frames))
    word = frames[(sums[:, None] == sums).sum(axis=1).argmax()]

    def merit(start: int) -> tuple[bool, bool, int]:
        n, ones = end - start, 2**size - 1
        value = polynomials.of_bits(word[start:])
        added = (a ^ b ^ c for a in (0, ones) for b in (0, ones << n - size) for c in (0, 2**n - 1))
        is_plain = any(not polynomials.divided(value ^ each, generator)[1] for each in added)
        return size % 8 > 0 or not n % 8, is_plain, start

    starts: list[int] = [*range(LEAST_MARKER, first + 1), *[0] * (end == stream.frames.shape[1])]
    return max(starts, key=merit)


def by_symbols(stream: Stream, _: Search) -> Iterator[Stream]:
    """For a Reed-Solomon code with the roots x and x^2, or 1 and x."""
    found = []
    for size in range(3, 9):
        for phase in range(size):
            count = min((stream.frames.shape[1] - phase) // size, _SYMBOLS)
            bits = stream.frames[: _SYMBOLS // max(count, 1), phase : phase + count * size]
            symbols = bits.reshape(len(bits), count, size) @ (1 << np.arange(size)[::-1])
            found += [(share, n, at + phase) for share, n, at in _returns(symbols, size)]
    for _share, n, offset in sorted(set(found), reverse=True)[:_LENGTHS]:
        offset += n * bool(stream.framing and offset < LEAST_MARKER)
        is_burst = stream.framing and not stream.framing.period
        yield stream.but(cut=Cut(n, offset, blocks=1) if is_burst else Cut(n, offset))


def _returns(symbols: Array, size: int) -> Iterator[tuple[float, int, int]]:
    """A running sum at a root comes back to its value at the end of each word without errors."""
    full, row = 2**size - 1, symbols.ravel()
    for field in reed_solomon.fields(size).values() if len(row) else ():
        for heard in (row, row ^ full):
            powers = field.exp[np.outer(range(3), -np.arange(len(row))) % full]
            sums = np.bitwise_xor.accumulate(field.times(heard, powers), axis=1)
            for both in (sums[0] << size | sums[1], sums[1] << size | sums[2]):
                order = np.argsort(both, kind="stable")
                gaps = np.diff(order)
                same = np.diff(both[order]) == 0
                busy = len(row) - (same & (gaps == 1)).sum()  # zeros leave a sum as it is
                fits = same & (gaps >= 4) & (gaps <= full)
                gaps, starts = gaps[fits], (order[:-1][fits] + 1) % symbols.shape[1]
                counts = np.bincount(gaps * full + starts % gaps, minlength=1)
                length, start = divmod(int(counts.argmax()), full)
                share = counts.max() * length / max(busy, 1)
                if counts.max() >= _LEAST_CLEAN_WORDS and share >= _LEAST_CLEAN_SHARE:
                    yield share, length * size, start * size
