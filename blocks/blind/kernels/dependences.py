"""Columns that are sums of earlier ones in nearly all words (Sicot, Houcke and Barbier, 2009).

Each column is reduced by the earlier ones, on pivot words that are drawn at random. If noise has
spared a check in those words, all that is left of its last column is the words that fail it.
"""

import numpy as np

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ...kernels.gf2 import bit, ones
from ...kernels.jit import inlined, kernel

# Beyond the dimension, this many words make an accidental dependence a one in 2^this chance.
SPARE_WORDS = 24
# In more noise, a few dozen pivots are hardly ever all spared.
MAX_CROSSOVER = 0.03
# A random sum fails in half of the words, give or take half their root. This is six times that.
_CHANCE_ROOTS = 3.0

# The starts and the width of the stretches of columns to look in.
Spans = tuple[Array, int] | None


def dependences(
    words: Bits, tries: int, noise: float = 0.5, phases: Array | None = None, spans: Spans = None
) -> Bits:
    """Sums `[found, n]` of the columns of `words[count, n]` that are nearly constant.

    Each fails less often than chance would have it, and no more than the `noise` explains.
    Its value may depend on the word's phase, or on any sum of rows `[any, count]` in place of the
    `phases`. The sums from one of the `spans` end in different columns.
    """
    count, n = words.shape
    starts, width = spans or (np.zeros(1, np.int64), n)
    groups = np.zeros(count) if phases is None else phases
    groups = groups if groups.ndim > 1 else np.unique(groups)[:, None] == groups
    columns = gf2.pack(np.vstack([groups.view(np.uint8), words.T]))
    expected = count * (1 - (1 - 2 * noise) ** np.arange(n + 1)) / 2
    spare = np.arange(count + 1)
    by_chance = np.maximum(spare / 2 - _CHANCE_ROOTS * spare**0.5, 0) - (spare < SPARE_WORDS)
    limits = (expected + 2 * expected**0.5).astype(np.int64), by_chance.astype(np.int64)
    found = np.zeros((len(starts), width, -(-n // 64)), np.uint64)
    rows = np.zeros((len(groups) + width, columns.shape[1] + found.shape[2]), np.uint64)
    failures = np.full((len(starts), width), count + 1)
    work = (*limits, rows, np.arange(len(rows)), found, failures)
    _dependent_columns(columns, starts, tries, work)
    return gf2.unpack(found[failures <= count], n)


@inlined
def random_below(state: int, limit: int) -> tuple[int, int]:
    """A random number under `limit`, and the next state."""
    state = state * 6364136223846793005 + 1442695040888963407
    return (state >> 33) % (1 << 31) * limit >> 31, state


@kernel
def _dependent_columns(columns: Array, starts: Array, tries: int, work: tuple[Array, ...]) -> None:
    """A row holds what is left of a column, and then which columns were summed to leave that."""
    by_noise, by_chance, rows, pivots, found, failures = work
    split, given, state = columns.shape[1], len(rows) - found.shape[1], 0
    for window in range(len(starts)):
        for _ in range(tries):
            rank = 0
            for step in range(-given, found.shape[1]):
                row, column = rows[rank], step + (starts[window] if step >= 0 else 0)
                for word in range(len(row)):
                    row[word] = columns[given + column, word] if word < split else np.uint64(0)
                if step >= 0:
                    row[split + (column >> 6)] = np.uint64(1) << np.uint64(column & 63)
                for earlier in range(rank):
                    other, place = rows[earlier], pivots[earlier]
                    mask = np.uint64(0) - (row[place >> 6] >> np.uint64(place & 63) & np.uint64(1))
                    for word in range(np.uint64(len(row))):
                        row[word] ^= other[word] & mask
                failed = weight = 0
                for word in range(len(row)):
                    failed += ones(row[word]) * (word < split)
                    weight += ones(row[word]) * (word >= split)
                if step >= 0 and failed <= min(by_noise[weight], by_chance[-1 - rank]):
                    if failed < failures[window, step]:
                        failures[window, step] = failed
                        for word in range(found.shape[2]):
                            found[window, step, word] = row[split + word]
                elif failed:
                    pivots[rank], state = random_below(state, 64 * split)
                    while not bit(rows, rank, pivots[rank]):
                        pivots[rank], state = random_below(state, 64 * split)
                    rank += 1
