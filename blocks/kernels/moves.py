"""Moving the bytes of one word to other places, as a decoder that works within a word must."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from .jit import inlined
from .simd import load_lanes, store

_RUN = 32


class Moves(NamedTuple):
    """Rows of (source, target): `runs` move 32 bytes each, and `singles` one.

    If several sources share a target they are `added` up in int8, in their order.
    """

    runs: Array
    singles: Array
    added: bool


def moves(sources: ArrayLike, targets: ArrayLike) -> Moves:
    pairs = np.column_stack([sources, targets]).astype(np.int64)
    if len(np.unique(pairs[:, 1])) < len(pairs):
        return Moves(np.zeros((0, 2), np.uint32), pairs.astype(np.uint32), True)
    breaks = np.flatnonzero((np.diff(pairs, axis=0) != 1).any(axis=1)) + 1
    starts, stops = np.append(0, breaks), np.append(breaks, len(pairs))
    single, firsts = np.ones(len(pairs), bool), []
    for start, stop in np.column_stack([starts, stops])[stops - starts >= _RUN].tolist():
        single[start:stop] = False
        firsts += [*range(start, stop - _RUN, _RUN), stop - _RUN]
    return Moves(pairs[firsts].astype(np.uint32), pairs[single].astype(np.uint32), False)


@inlined
def move(table: Moves, source: Array, target: Array) -> None:
    """Between two flat arrays. A place that is no target is left as it is."""
    runs, singles = table.runs, table.singles
    for index in range(len(runs)):
        store(target, runs[index, 1], load_lanes(source, runs[index, 0], _RUN))
    if table.added:
        for index in range(len(singles)):
            target[singles[index, 1]] = 0
        for index in range(len(singles)):
            total = np.int64(target[singles[index, 1]]) + source[singles[index, 0]]
            target[singles[index, 1]] = min(max(total, -128), 127)
    else:
        for index in range(len(singles)):
            target[singles[index, 1]] = source[singles[index, 0]]
