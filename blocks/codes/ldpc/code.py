"""A linear code given by a parity-check matrix."""

import operator
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....runtime.errors import InputError
from ....runtime.ports import Bits
from ...kernels.arrays import read_only
from ..code import Code
from ..xor_program import XorProgram
from .decoding.min_sum import Correction
from .encoding import systematic_encoder
from .files import read_matrix
from .matrix import Matrix
from .structure import Structure, find_structure


class LdpcCode(Code):
    """The code whose words satisfy every row of `parity_check`. Rows may be redundant.

    It is an array `[checks, columns]` of zeros and ones, or a scipy sparse matrix.
    `sent_columns` lists the column behind each transmitted bit (all of them, by default), and
    `information_columns` the column that holds each message bit.

    >>> hamming = LdpcCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    >>> hamming.encode([[1, 0, 1, 1]])
    array([[1, 0, 1, 1, 0, 1, 0]], dtype=uint8)
    """

    # A family whose best correction is known says so here. For any other, it is measured.
    min_sum_correction: Correction | None = None

    def __init__(
        self, parity_check: ArrayLike | Matrix, sent_columns: Sequence[int] | None = None
    ) -> None:
        if not isinstance(parity_check, Matrix):
            parity_check = Matrix.of(parity_check)
        self.sparse_matrix = parity_check
        sent = [
            *map(
                operator.index, range(parity_check.width) if sent_columns is None else sent_columns
            )
        ]
        if not sent or not 0 <= min(sent) <= max(sent) < parity_check.width:
            raise ValueError(f"sent_columns should be from 0 to {parity_check.width - 1}")
        information, steps, cells = systematic_encoder(parity_check)
        if not information:
            advice = "; is it transposed?" if len(parity_check.rows) > parity_check.width else ""
            raise ValueError(
                f"the matrix has rank equal to its columns, so it carries no bits{advice}"
            )
        self.k, self.n = len(information), len(sent)
        self.information_columns = read_only(np.array(information, np.int32))
        self.sent_columns = read_only(np.array(sent, np.int32))
        self._program = XorProgram(cells, information, steps, sent)

    @staticmethod
    def from_file(path: str | Path) -> "LdpcCode":
        """Read an alist, .qc, dense text, .npy, .npz or .mat file, whatever its name."""
        matrix, unsent = read_matrix(Path(path))
        try:
            return LdpcCode(matrix, sorted(set(range(matrix.width)).difference(unsent)))
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    def parity_check(self) -> Bits:
        """The matrix as a dense array `[checks, columns]`, with the columns that are not sent."""
        return self.sparse_matrix.dense()

    @property
    def circulant_structure(self) -> Structure | None:
        return find_structure(self.sparse_matrix)

    def _encode(self, messages: Bits, codewords: Bits) -> None:
        self._program.run(messages, codewords)
