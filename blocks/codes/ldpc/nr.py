"""The 5G NR LDPC codes: TS 38.212 sections 5.3.2 and 5.4.2."""

import copy
from pathlib import Path

import numpy as np

from ....runtime.ports import Array
from ..code import MAX_LENGTH, check_multiple, check_range
from .code import LdpcCode
from .decoding.min_sum import Correction
from .matrix import Matrix
from .structure import Structure

# Set i holds the lifting sizes a 2^j up to 384, for the i-th a.
_LIFTING_SETS = {
    a << j: index
    for index, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for j in range(8)
    if a << j <= 384
}
_SYSTEMATIC_COLUMNS = {1: 22, 2: 10}
_ROWS = {1: 46, 2: 42}
_CORE_ROWS = 4
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


class NrLdpcCode(LdpcCode):
    """One code block of `k` bits, rate matched to `n` from redundancy version 0.

    Past the end of the circular buffer, bits repeat. `bits_per_symbol` applies the standard's
    interleaver for that modulation. Filler bits, and the checks of parity bits that are not sent,
    are left out of the matrix.

    The base graph is chosen by `k`, as in Sionna. The standard chooses it by the transport block's
    size before its CRC, which differs near the thresholds; give `transport_block_bits` for that.

    >>> [NrLdpcCode(304, 400, transport_block_bits=size).base_graph for size in (None, 288)]
    [1, 2]
    """

    # Without the offset, so high a scale would make min-sum diverge at low rates.
    min_sum_correction: Correction | None = Correction(0.875, offset=1, level=0.85)

    def __init__(
        self,
        k: int,
        n: int,
        *,
        base_graph: int | None = None,
        bits_per_symbol: int = 1,
        transport_block_bits: int | None = None,
    ) -> None:
        check_range("k", k, 1, 3840 if base_graph == 2 else 8448)
        check_range("base_graph", 1 if base_graph is None else base_graph, 1, 2)
        check_range("bits_per_symbol", bits_per_symbol, 1, 10)
        check_multiple("n", n, bits_per_symbol, k, MAX_LENGTH, "bits_per_symbol")
        self.base_graph = base_graph or _choose_base_graph(k, n, transport_block_bits)
        used = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        used = 22 if self.base_graph == 1 else used
        self.lifting = lifting = min(size for size in _LIFTING_SETS if used * size >= k)

        shifts = _shifts(self.base_graph, lifting)
        punctured, filled = min(2 * lifting, k), _SYSTEMATIC_COLUMNS[self.base_graph] * lifting
        checks = min(max(punctured + n - k, _CORE_ROWS * lifting), len(shifts) * lifting)
        rows = Matrix.lifted(shifts[: -(-checks // lifting)].tolist(), lifting).rows[:checks]
        matrix = Matrix(
            k + checks,
            ([c if c < k else c - filled + k for c in row if not k <= c < filled] for row in rows),
        )
        sent = punctured + np.arange(n) % (k + checks - punctured)
        super().__init__(matrix, sent.reshape(bits_per_symbol, -1).T.ravel().tolist())
        if 5 * k < n:
            # The same offset in steps half the size: a typical LLR would be only two or three.
            self.min_sum_correction = Correction(0.875, offset=2, level=1.7)

    @property
    def circulant_structure(self) -> Structure:
        places = np.arange(self.sparse_matrix.width)
        places[self.k :] += -self.k % self.lifting
        return Structure(self.lifting, np.arange(len(self.sparse_matrix.rows)), places)


def buffer_size(code: NrLdpcCode) -> int:
    """The bits in the circular buffer, fillers aside."""
    return code.k - min(2 * code.lifting, code.k) + _ROWS[code.base_graph] * code.lifting


def version_start(code: NrLdpcCode, version: int) -> int:
    """Where a redundancy version begins in that buffer: table 5.4.2.1-2."""
    column = (2 + _VERSION_STARTS[code.base_graph][version]) * code.lifting
    filled = _SYSTEMATIC_COLUMNS[code.base_graph] * code.lifting
    fillers_before = min(max(column, code.k), filled) - code.k
    return column - fillers_before - min(2 * code.lifting, code.k)


def first_bits(code: NrLdpcCode, n: int) -> LdpcCode:
    """The code of the first `n` bits, with only the checks that they need."""
    checks = max(int(code.sent_columns[n - 1]) + 1 - code.k, _CORE_ROWS * code.lifting)
    part = copy.copy(code)
    part.n, part.sent_columns = n, code.sent_columns[:n]
    part.sparse_matrix = Matrix(code.k + checks, code.sparse_matrix.rows[:checks])
    return part


def _choose_base_graph(k: int, n: int, transport_block_bits: int | None) -> int:
    """Section 7.2.2, whose thresholds are for the transport block's size before any CRC."""
    size = k if transport_block_bits is None else transport_block_bits
    # A code block holds at most the whole transport block and its CRC.
    check_range("transport_block_bits", size, max(k - 24, 1), 1 << 24)
    second = size <= 292 or (size <= 3824 and k / n <= 0.67) or k / n <= 0.25
    if second and k > 3840 and transport_block_bits is not None:
        raise ValueError(
            f"the standard takes base graph 2 here, and splits k = {k} to 3840 or less"
        )
    return 2 if second and k <= 3840 else 1


def _shifts(base_graph: int, lifting: int) -> Array:
    table = np.loadtxt(Path(__file__).with_name(f"nr_base_graph_{base_graph}.txt"), int)
    shifts = np.full(table[:, :2].max(axis=0) + 1, -1)
    shifts[table[:, 0], table[:, 1]] = table[:, 2 + _LIFTING_SETS[lifting]] % lifting
    return shifts
