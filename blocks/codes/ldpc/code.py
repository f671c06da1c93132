"""A linear code given by a parity-check matrix."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ....runtime.errors import InputError
from ....runtime.ports import Array
from ...kernels.arrays import as_bits, read_only
from ..code import Code
from ..xor_program import XorProgram
from .encoding import systematic_encoder
from .files import read_matrix
from .matrix import Matrix


class LdpcCode(Code):
    """The code whose words satisfy every row of `parity_check`. Rows may be redundant.

    `sent_columns` lists the column behind each transmitted bit (all of them, by default), and
    `information_columns` the column that holds each message bit.

    >>> hamming = LdpcCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    >>> hamming.encode([[1, 0, 1, 1]])
    array([[1, 0, 1, 1, 0, 1, 0]], dtype=uint8)
    """

    _min_sum_scale = 0.875

    def __init__(
        self, parity_check: ArrayLike | Matrix, sent_columns: Sequence[int] | None = None
    ) -> None:
        if not isinstance(parity_check, Matrix):
            dense = as_bits(parity_check, None)
            parity_check = Matrix(dense.shape[1], map(np.flatnonzero, dense))
        self._matrix = parity_check
        sent = list(range(parity_check.width) if sent_columns is None else sent_columns)
        if not sent or not 0 <= min(sent) <= max(sent) < parity_check.width:
            raise ValueError(f"sent_columns should be from 0 to {parity_check.width - 1}")
        information, steps, cells = systematic_encoder(parity_check)
        if not information:
            raise ValueError("the matrix has rank equal to its columns, so it carries no bits")
        self.k, self.n = len(information), len(sent)
        self.information_columns = read_only(np.array(information, np.int32))
        self.sent_columns = read_only(np.array(sent, np.int32))
        self._program = XorProgram(cells, information, steps, sent)

    @staticmethod
    def from_file(path: str | Path) -> "LdpcCode":
        """Read an alist or a .qc file, whatever its name."""
        matrix, unsent = read_matrix(Path(path))
        try:
            return LdpcCode(matrix, sorted(set(range(matrix.width)).difference(unsent)))
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    def parity_check(self) -> Array:
        """The matrix as a dense array."""
        return self._matrix.dense()

    def _encode(self, messages: Array, codewords: Array) -> None:
        self._program.run(messages, codewords)
