"""Finding a fast systematic encoder for any parity-check matrix.

This is the method of Richardson and Urbanke (2001). Most parity bits follow from one check each,
in turn. The few checks left over, the gap, fix as many further bits through a small dense system.
Python integers serve as vectors over GF(2), with one bit for each check of the gap.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from ..xor_program import Step
from .matrix import Matrix

# The dense part costs the square of the gap for every frame, and more to find.
MAX_GAP = 8192


def systematic_encoder(matrix: Matrix) -> tuple[list[int], list[Step], int]:
    """The information columns, the steps that fill in the rest, and the cells those need.

    The information goes in the first columns whenever the last ones are independent.
    """
    solved, guessed, gap = _triangulate(matrix)
    if len(gap) > MAX_GAP:
        raise ValueError(
            f"the matrix leaves {len(gap):,} checks to dense elimination, "
            f"and the limit is {MAX_GAP:,}"
        )
    forward: list[Step] = [
        (column, [other for other in matrix.rows[row] if other != column]) for column, row in solved
    ]
    # effect[c]: which checks of the gap flip when column c does, with the solved columns following.
    effect = [0] * matrix.width
    for bit, row in enumerate(gap):
        for column in matrix.rows[row]:
            effect[column] |= 1 << bit
    for column, sources in reversed(forward):
        for source in sources:
            effect[source] ^= effect[column]

    free = set(range(matrix.width)).difference(column for column, _ in solved)
    candidates = guessed + sorted(free.difference(guessed), reverse=True)
    pivots, inverse = _invert(candidates, effect, len(gap))
    information = sorted(free.difference(pivots))
    if not pivots:
        return information, forward, matrix.width

    # With the pivots at zero, solve once, read the gap's syndrome, set the pivots, solve again.
    syndrome: list[Step] = [(matrix.width + bit, matrix.rows[gap[bit]]) for bit in inverse]
    terms: list[list[int]] = [[] for _ in pivots]
    for bit, combination in inverse.items():
        for index in _set_bits(combination):
            terms[index].append(matrix.width + bit)
    clear: list[Step] = [(pivot, []) for pivot in pivots]
    first_pass = _needed_for(forward, syndrome)
    steps = [*clear, *first_pass, *syndrome, *zip(pivots, terms, strict=True), *forward]
    return information, steps, matrix.width + len(gap)


def _triangulate(matrix: Matrix) -> tuple[list[tuple[int, int]], list[int], list[int]]:
    """Peel the last columns like erasures, guessing one whenever no check has a single unknown.

    Returns the (column, row) pairs in solving order, the guessed columns, and the unused rows.
    """
    first_unknown = max(0, matrix.width - len(matrix.rows))
    rows_of = matrix.transposed_rows()
    unknown = [{column for column in row if column >= first_unknown} for row in matrix.rows]
    queue = [(len(columns), row) for row, columns in enumerate(unknown) if columns]
    heapq.heapify(queue)
    solved, guessed = [], []
    while queue:
        count, row = heapq.heappop(queue)
        if count != len(unknown[row]):
            continue
        column = max(unknown[row], key=lambda c: (len(rows_of[c]), c))
        if count == 1:
            solved.append((column, row))
        else:
            guessed.append(column)
        for other in rows_of[column]:
            unknown[other].discard(column)
            if unknown[other]:
                heapq.heappush(queue, (len(unknown[other]), other))
    used = {row for _, row in solved}
    return solved, guessed, [row for row in range(len(matrix.rows)) if row not in used]


def _invert(
    candidates: list[int], effect: list[int], size: int
) -> tuple[list[int], dict[int, int]]:
    """Pick independent columns, and say which of them to flip for each bit of a syndrome."""
    pivots: list[int] = []
    basis: dict[int, tuple[int, int]] = {}  # leading bit: a syndrome, and the pivots that give it
    for column in candidates:
        if len(pivots) == size:
            break
        vector, combination = effect[column], 1 << len(pivots)
        while vector and (entry := basis.get(vector.bit_length() - 1)):
            vector, combination = vector ^ entry[0], combination ^ entry[1]
        if vector:
            basis[vector.bit_length() - 1] = (vector, combination)
            pivots.append(column)
    inverse: dict[int, int] = {}
    for lead in sorted(basis):
        vector, combination = basis[lead]
        for bit in _set_bits(vector ^ (1 << lead)):
            combination ^= inverse.get(bit, 0)
        inverse[lead] = combination
    return pivots, inverse


def _needed_for(steps: list[Step], later: list[Step]) -> list[Step]:
    """The steps whose results reach `later`."""
    needed = {source for _, sources in later for source in sources}
    kept = []
    for target, sources in reversed(steps):
        if target in needed:
            needed.update(sources)
            kept.append((target, sources))
    return kept[::-1]


def _set_bits(vector: int) -> Iterator[int]:
    packed = np.frombuffer(vector.to_bytes(vector.bit_length() // 8 + 1, "little"), np.uint8)
    return iter(np.flatnonzero(np.unpackbits(packed, bitorder="little")).tolist())
