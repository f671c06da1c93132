"""Codes drawn from a seed."""

from collections.abc import Iterator

import numpy as np

from .. import seeded
from ..code import MAX_LENGTH, check_range
from .code import LdpcCode
from .matrix import Matrix, check_size

_TRIES = 100


class RegularLdpcCode(LdpcCode):
    """A random LDPC code with `column_degree` ones in each column and `row_degree` in each row.

    Cycles of length 4 are removed wherever a hundred tries find a way. Dependent rows make k
    larger than the design rate says; an even `column_degree` always gives one.

    `encode` turns messages `[frames, k]` into codewords `[frames, n]`.

    >>> RegularLdpcCode(96, seed=5).encode(np.ones((5, 48))).shape
    (5, 96)
    """

    def __init__(
        self, n: int, *, column_degree: int = 3, row_degree: int = 6, seed: int = 0
    ) -> None:
        check_range("column_degree", column_degree, 1, 16)
        check_range("row_degree", row_degree, column_degree + 1, 128)
        check_range("n", n, row_degree, MAX_LENGTH)
        step = int(np.lcm(column_degree, row_degree)) // column_degree
        if n % step:
            raise ValueError(
                f"a ({column_degree},{row_degree}) code needs n to be a multiple of {step}; "
                f"try {n - n % step} or {n - n % step + step}"
            )
        check_size(n, n * column_degree // row_degree, n * column_degree)
        # A run of equal columns dealt out to the rows in turn never repeats within a row.
        count = n * column_degree // row_degree
        edges = [(edge % count, edge // column_degree) for edge in range(n * column_degree)]
        super().__init__(Matrix(n, _Graph(edges, count, n).mixed(seeded.stream("regular", seed))))


class _Graph:
    """A bipartite graph whose edges trade columns, which keeps every degree."""

    def __init__(self, edges: list[tuple[int, int]], rows: int, columns: int) -> None:
        self._edges = edges
        self._in_row: list[set[int]] = [set() for _ in range(rows)]
        self._in_column: list[set[int]] = [set() for _ in range(columns)]
        for edge in edges:
            self._toggle(*edge)

    def mixed(self, random: Iterator[int]) -> list[set[int]]:
        count = len(self._edges)
        for edge in [*range(count)] * 3:
            self._trade(edge, next(random) % count)
        failures = 0
        for edge in range(count):
            # After many failures the graph is too dense to be cleaned, and trying on is slow.
            if failures < _TRIES and self._on_square(edge):
                failures += not any(self._mend(edge, next(random) % count) for _ in range(_TRIES))
        return self._in_row

    def _mend(self, edge: int, other: int) -> bool:
        if not self._trade(edge, other):
            return False
        if self._on_square(edge) or self._on_square(other):
            self._trade(edge, other)
            return False
        return True

    def _trade(self, first: int, second: int) -> bool:
        (row, column), (other_row, other_column) = self._edges[first], self._edges[second]
        if other_column in self._in_row[row] or column in self._in_row[other_row]:
            return False
        self._edges[first], self._edges[second] = (row, other_column), (other_row, column)
        for each_row in (row, other_row):
            for each_column in (column, other_column):
                self._toggle(each_row, each_column)
        return True

    def _toggle(self, row: int, column: int) -> None:
        self._in_row[row] ^= {column}
        self._in_column[column] ^= {row}

    def _on_square(self, edge: int) -> bool:
        row, column = self._edges[edge]
        others = self._in_column[column] - {row}
        return any(len(self._in_row[row] & self._in_row[other]) > 1 for other in others)


class RandomLinearCode(LdpcCode):
    """A systematic code with H = [P | I] and P of fair bits.

    Belief propagation runs on it, but corrects little, because H is dense.

    `encode` turns messages `[frames, k]` into codewords `[frames, n]`.

    >>> RandomLinearCode(50, 100, seed=1).encode(np.ones((5, 50))).shape
    (5, 100)
    """

    def __init__(self, k: int, n: int, *, seed: int = 0) -> None:
        check_range("n", n, 2, 4096)
        check_range("k", k, 1, n - 1)
        drawn = seeded.words("linear", seed, -(-k * (n - k) // 64)).view(np.uint8)
        parity = np.unpackbits(drawn, count=k * (n - k)).reshape(n - k, k)
        super().__init__(np.hstack([parity, np.eye(n - k, dtype=np.uint8)]))
