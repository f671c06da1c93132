"""Convolutional codes of one input: the same check holds all along the stream.

A Walsh transform gives the bias of every sum of bits in a window at once. The generators are then
the shortest that satisfy the best sums.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from ...kernels import gf2
from .. import statistics
from ..kernels.dependences import dependences
from ..search.limits import Search
from ..statistics import SURE
from ..stream import Stream

MAX_CONSTRAINT_LENGTH = 9

_WINDOW, _CONTEXT, _DELAYS = 18, 40, np.arange(MAX_CONSTRAINT_LENGTH)
_COMMON_STRETCHES, _OFTEN = 512, 32
_WALSH = hadamard(1 << _WINDOW // 3, np.float32)
_LEAST_BITS, _LEAST_TAPS = 1000, 5
_QUIET = 2  # ones in a window, or zeros
# DVB's and CCSDS's patterns, and those of IEEE 802.11.
_PUNCTURINGS = ("1101", "1110", "110110", "111001", "1101100110", "1110011001", "11010101100110")
_USUAL = (0o171, 0o133), (0o133, 0o171)


class Code(NamedTuple):
    """Each generator has the newest input as the highest of `length` bits."""

    generators: tuple[int, ...]
    length: int
    puncturing: str

    @property
    def period(self) -> int:
        return self.puncturing.count("1")

    @property
    def steps(self) -> int:
        return len(self.puncturing) // len(self.generators)

    @property
    def octal(self) -> list[str]:
        return [f"{each:o}" for each in self.generators]

    def sources(self, count: int) -> tuple[Array, Array]:
        """The step and the output of each of the first bits sent."""
        places = np.flatnonzero(np.resize([each == "1" for each in self.puncturing], 3 * count))
        return np.divmod(places[:count], len(self.generators))


class ConvolutionalClaim(NamedTuple):
    """That the stream is in this `code`. `places` are where it is not repeating itself."""

    stream: Stream
    code: Code
    places: Array


def in_the_stream(stream: Stream, _: Search) -> Iterator[ConvolutionalClaim]:
    """Any code of rate 1/2 to 1/4, or under a usual puncturing."""
    bits, unseen = stream.sample
    if len(bits) < _LEAST_BITS:
        return
    places = _telling_places(bits)
    seen = places[~unseen[places]]
    suggested = (code for outputs in (4, 3, 2) for code in _suggested(bits, seen, outputs))
    usual = (Code(each, 7, pattern) for pattern in _PUNCTURINGS for each in _USUAL)
    codes = filter(checks_of, itertools.chain(suggested, usual, _punctured(bits, seen)))
    yield from (ConvolutionalClaim(stream, code, places) for code in codes)


def _punctured(bits: Bits, places: Array) -> Iterator[Code]:
    """Their checks are too long for a Walsh transform, but show as dependent columns."""
    for period in sorted({each.count("1") for each in _PUNCTURINGS}):
        width = period * (MAX_CONSTRAINT_LENGTH + 2)
        starts = places[(places % period == 0) & (places < len(bits) - width)][:512]
        found = dependences(bits[starts[:, None] + np.arange(width)], 128)
        checks = [np.trim_zeros(each) for each in found[:1]]
        patterns = (each for each in _PUNCTURINGS if checks and each.count("1") == period)
        codes = (code for each in patterns for code in _solved(checks, 2, each))
        yield from sorted(codes, key=lambda code: code.length)


def _telling_places(bits: Bits) -> Array:
    """Not repeats, nor silence or a preamble with a few errors, on which many checks hold."""
    stretches = statistics.windows(bits, _CONTEXT)
    values, places, counts = np.unique(stretches, return_index=True, return_counts=True)
    changes = np.bitwise_count(statistics.windows(bits[1:] ^ bits[:-1], _WINDOW)[places])
    ones = np.bitwise_count(statistics.windows(bits, _WINDOW)[places])
    is_telling = (ones > _QUIET) & (np.maximum(ones, changes + 2) < _WINDOW - _QUIET)
    commonest = np.argsort(-counts, kind="stable")[:_COMMON_STRETCHES]
    for common in values[commonest[counts[commonest] >= _OFTEN]]:
        is_telling &= np.bitwise_count(values ^ common) > _CONTEXT // 12
    return np.sort(places[is_telling])


def _strongest(values: Array) -> list[int]:
    """The sums of these windows' bits that stand out, those that imply the least noise first."""
    counts = np.bincount(values.astype(np.int64), minlength=1 << _WINDOW).astype(np.float32)
    for _ in range(3):
        counts = counts.reshape(len(_WALSH), -1).T @ _WALSH
    sure = (np.abs(counts.ravel()) - SURE * len(values) ** 0.5) / max(len(values), 1)
    sums = np.flatnonzero(sure > 0.02)[1:]
    return [*sums[np.argsort(-(sure[sums] ** (1 / np.bitwise_count(sums).astype(float))))[:12]]]


def _suggested(bits: Bits, places: Array, outputs: int) -> Iterator[Code]:
    values, tried = statistics.windows(bits, _WINDOW), set[Code]()
    for phase in range(outputs):
        sums = _strongest(values[places[places % outputs == phase]])[: 3 * outputs]
        checks = [polynomials.as_bits(each, _WINDOW) for each in sums]
        # A code of a lower rate needs several checks that are not shifts of each other.
        for group in [checks, checks[:3], *([each] for each in checks[:3] if outputs == 2)]:
            tried.update(_solved(group, outputs, "1" * outputs) if group else ())
    yield from sorted(tried, key=lambda code: (code.length, code.generators))[:6]


def _solved(checks: list[Array], outputs: int, puncturing: str) -> Iterator[Code]:
    """For each place of the pattern at which the checks may begin, the shortest code they fit."""
    shape, most = Code((0,) * outputs, 0, puncturing), MAX_CONSTRAINT_LENGTH
    for start in range(shape.period):
        steps, which = (each[start:] for each in shape.sources(start + max(map(len, checks))))
        # One equation for each input bit: what it adds to the check is 0.
        equations = np.zeros((len(checks), steps[-1] + most, most, outputs), np.uint8)
        rows, ones = np.nonzero(checks)
        equations[rows[:, None], steps[ones, None] - _DELAYS, _DELAYS, which[ones, None]] = 1
        # With the taps in order of their delays, the first solution is the shortest.
        solutions = gf2.null_space(equations.reshape(-1, most * outputs))
        for taps in solutions[:1].reshape(-1, most, outputs):
            length = int(np.flatnonzero(taps.any(axis=1))[-1]) + 1
            generators = tuple(map(polynomials.of_bits, taps[:length].T))
            is_proper = all(generators) and functools.reduce(polynomials.gcd, generators) == 1
            is_alone = solutions[1:, length * outputs :].any(axis=1).all()
            if is_proper and is_alone and taps.sum() >= _LEAST_TAPS:
                yield Code(generators, length, puncturing)


@functools.cache
def checks_of(code: Code) -> list[Array]:
    """The places of one period's checks, each as short as it can be. None if all are trivial."""
    found: list[Array] = []
    for span in range(2, code.period * (code.length + 2)):
        # A row has what one input bit adds to the first bits sent.
        steps, outputs = code.sources(span)
        delays = steps - np.arange(1 - code.length, steps[-1] + 1)[:, None]
        shifts = np.where((delays >= 0) & (delays < code.length), code.length - 1 - delays, 31)
        dual = gf2.null_space((np.array(code.generators)[outputs] >> shifts & 1).astype(np.uint8))
        if len(dual) and dual[:, -1].any():
            new = np.flatnonzero(dual[dual[:, -1] == 1][0])
            if not any((new[-1] - each[-1]) % code.period == 0 for each in found):
                found.append(new)
        if len(found) == code.period - code.steps:
            break
    return found if any(np.ptp(each) > code.period for each in found) else []
