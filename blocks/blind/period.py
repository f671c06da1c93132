"""Finding the length of a word, by trying each until some check holds at that period."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from .collisions import Job, Strategy, search, strategies
from .evidence import MARGIN, Evidence
from .knowledge import FIXED_BIAS, cut_into_words

SHORTEST = 4
# Lengths up to this are tried twice as often, since each is quicker.
_USUAL = 256
_WORDS = 1024


class Probe(NamedTuple):
    """A short search at one length and offset."""

    stream: Array
    n: int
    offset: int
    strategy: Strategy
    seed: int
    seconds: float


def probes(stream: Array, longest: int, offset: int | None, seed: int) -> Iterator[Probe]:
    """Each length in turn, without end, with more time and other strategies in each pass."""
    rng = np.random.default_rng(seed)
    for turn in itertools.count():
        for n in range(SHORTEST, 1 + (longest if turn % 3 == 2 else min(longest, _USUAL))):
            start = offset if offset is not None else int(rng.integers(n)) if turn else 0
            words = min(_WORDS * (1 + 3 * (turn > 5)), (len(stream) - start) // n)
            if not (choices := strategies(n, n, words)):
                continue
            # The first passes suit low-density codes. Later ones also try for dense codes.
            likely = Strategy(2, round(n * (0.16, 0.3, 0.16)[turn % 3]))
            chosen = (
                choices[rng.integers(len(choices))] if turn > 2 or likely not in choices else likely
            )
            seconds = 1e-5 * n * min(1 + turn / 2, 8)
            part = stream[start : start + words * n]
            yield Probe(part, n, start, chosen, int(rng.integers(1 << 62)), seconds)


def probe(task: Probe) -> Array | None:
    """The stream positions of a check's bits, if one is found."""
    words = np.signbit(cut_into_words(task.stream, task.n, 0)).view(np.uint8)
    if len(words) < task.strategy.eliminated + 24:
        return None
    witness = Evidence(words)
    usable = np.abs(witness.column_bias) < FIXED_BIAS
    if usable.sum() < 2:
        return None
    signature = np.random.default_rng(task.seed).integers(0, 1 << 64, task.n, np.uint64)
    found = search(
        Job(task.strategy, words, witness.columns, len(words), signature, usable, *task[-2:])
    )
    # Hundreds of lengths are tried, so each must clear a higher bar.
    found = found[witness.surprise(found, task.n) > MARGIN + 7]
    if not len(found):
        return None
    pieces = witness.pieces(found[found.sum(axis=1).argmin()])
    best = pieces[int(witness.surprise(np.array(pieces), task.n).argmax())]
    return task.offset + np.flatnonzero(best)


def shortest_period(stream: Array, positions: Array, n: int) -> int:
    """The least divisor of `n` at every multiple of which the check holds about as well."""
    count = min((len(stream) - positions[-1]) // n, _WORDS) * n
    sums = np.bitwise_xor.reduce([np.signbit(stream[at : at + count]) for at in positions])
    bias = np.abs(1 - 2 * sums.reshape(-1, n).mean(axis=0))
    return next(d for d in range(1, n + 1) if n % d == 0 and bias[::d].min() >= bias[0] / 2)
