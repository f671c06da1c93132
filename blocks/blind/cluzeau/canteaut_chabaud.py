"""Canteaut and Chabaud's search for light words in the code that X^T spans (Cluzeau, section II-B).

A row holds h X^T over the M words, and then h. The rows are kept systematic on an information set
of words, of which one is exchanged at each step.
"""

import math
from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ...kernels.gf2 import add_row, bit, ones
from ...kernels.jit import inlined, kernel
from ..kernels.dependences import random_below

_MAX_SUMS, _MAX_FOUND = 1 << 22, 4096


class _Workspace(NamedTuple):
    """`words` begins with the information set, in the order of the rows that are its pivots."""

    p: int
    zeros: int
    threshold: int
    rows: Array
    words: Array
    order: Array
    keys: Array
    table: Array
    members: Array
    found: Array


class LowWeightSearch:
    """Finds h with at most `threshold` ones in h X^T. `p` rows of each half are summed."""

    def __init__(self, words: Bits, threshold: int, p: int, rng: np.random.Generator) -> None:
        (count, n), self._rng = words.shape, rng
        reduced, pivots = gf2.echelon(np.hstack([words.T, np.eye(n, dtype=np.uint8)]))
        pivots = pivots[: (rank := int((pivots < count).sum()))]
        # Words with little noise leave checks that they all satisfy, and those need no search.
        self.exact = reduced[rank:, count:]
        sums = math.comb((rank + 1) // 2, p)
        if sums > _MAX_SUMS or rank < 2 * p or count < rank + 32:
            raise ValueError(f"{count} words of rank {rank} do not suit a search with p = {p}")
        self._workspace = _Workspace(
            p,
            zeros := sums.bit_length() + 1,
            threshold,
            rows=np.hstack([gf2.pack(each) for each in np.hsplit(reduced[:rank], [count])]),
            words=np.append(pivots, np.setdiff1d(np.arange(count), pivots)),
            order=np.arange(rank),
            keys=np.zeros(rank + 1, np.int64),
            table=np.zeros(1 << zeros, np.int32),
            members=np.zeros((sums + 1, 3), np.int32),
            found=np.zeros((_MAX_FOUND, -(-n // 64)), np.uint64),
        )

    def steps(self, count: int, heaviest: int) -> Bits:
        """Take steps, and return the distinct h `[found, n]` of at most that weight."""
        work, draws = self._workspace, self._rng.integers(0, 1 << 62, count)
        found = work.found[: _low_weight_search(work, int(heaviest), draws)]
        return gf2.unpack(np.unique(found, axis=0), self.exact.shape[1])


@kernel
def _low_weight_search(work: _Workspace, heaviest: int, draws: Array) -> int:
    rows, words, order, keys = work.rows, work.words, work.order, work.keys
    rank, found = len(rows), 0
    for state in draws:
        # Exchange one word of the information set, which costs one pivot and not an elimination.
        row, state = random_below(state, rank)
        outside, state = random_below(state, len(words) - rank)
        if bit(rows, row, words[rank + outside]):
            words[row], words[rank + outside] = words[rank + outside], words[row]
            for other in range(rank):
                if other != row and bit(rows, other, words[row]):
                    add_row(rows, other, row, 0)
        found += _keep_if_light(work, (row, rank, rank, rank), heaviest, found)
        keys[:], work.table[:], listed = 0, 0, 1
        for index in range(rank):
            other, state = random_below(state, index + 1)
            order[index], order[other] = order[other], order[index]
        for place in range(work.zeros):
            outside, state = random_below(state, len(words) - rank)
            for index in range(rank):
                keys[index] |= bit(rows, index, words[rank + outside]) << place
        # The first half's sums are listed, and the second's are looked up. Row `rank` is none.
        for i in range(rank):
            for j in range(0 if i < rank // 2 else rank // 2, i) if work.p > 1 else range(1):
                a, b = order[i], order[j] if work.p > 1 else rank
                match = work.table[keys[a] ^ keys[b]]
                if i < rank // 2:
                    work.members[listed, 0], work.members[listed, 1] = a, b
                    work.members[listed, 2], work.table[keys[a] ^ keys[b]] = match, listed
                    listed += 1
                while match and i >= rank // 2:
                    c, d = np.int64(work.members[match, 0]), np.int64(work.members[match, 1])
                    found += _keep_if_light(work, (a, b, c, d), heaviest, found)
                    match = work.members[match, 2]
    return found


@inlined
def _keep_if_light(work: _Workspace, chosen: tuple[int, ...], heaviest: int, slot: int) -> bool:
    rows, failed, weight = work.rows, 0, 0
    split = rows.shape[1] - work.found.shape[1]
    for word in range(rows.shape[1]):
        total = np.uint64(0)
        for row in chosen:
            total ^= rows[row, word] if row < len(rows) else np.uint64(0)
        failed += ones(total) * (word < split)
        weight += ones(total) * (word >= split)
        if failed > work.threshold or weight > heaviest or slot == _MAX_FOUND:
            return False
        if word >= split:
            work.found[slot, word - split] = total
    return True
