"""Finding the circulants in a parity-check matrix."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array
from .matrix import Matrix

_MIN_LIFTING = 8
# Circulants may lack a few ones, as DVB-S2's last does.
_MIN_FILL = 0.9
# Two circulants in one block are updated from the same beliefs, which slows convergence if common.
_MAX_SHARED = 0.125
_SAMPLED_ROWS = 8


class Structure(NamedTuple):
    """Each row's and column's place, `block * lifting + index`, in a matrix of circulants."""

    lifting: int
    row_places: Array
    column_places: Array


class Circulants(NamedTuple):
    """In order of layer. Row i of each has its one at (i + shift) mod Z, if it is `present`."""

    layers: Array
    blocks: Array
    shifts: Array
    present: Array

    def degrees(self) -> Array:
        """How many there are in each layer that has any."""
        return np.unique(self.layers, return_counts=True)[1]

    def repeats(self) -> Array:
        """Whether each lies in the same block as the one before."""
        return np.append(False, (np.diff(self.layers) == 0) & (np.diff(self.blocks) == 0))


def circulants(matrix: Matrix, structure: Structure) -> Circulants:
    lifting, (keys, indices) = structure.lifting, _keys(matrix, structure)
    found, which = np.unique(keys, return_inverse=True)
    present = np.zeros((len(found), lifting), bool)
    present[which, indices] = True
    return Circulants(found >> 40, found >> 20 & 0xFFFFF, found & 0xFFFFF, present)


def find_structure(matrix: Matrix) -> Structure | None:
    """The largest circulants, with rows and columns in blocks or taking turns."""
    for structure in _candidates(len(matrix.rows), matrix.width):
        if not _rows_follow(matrix, structure):
            continue
        count = len(np.unique(_keys(matrix, structure)[0]))
        if not 0 < _MIN_FILL * count * structure.lifting <= len(matrix.columns):
            continue
        # Every factor-th row of a circulant makes a smaller one, and fewer of those share a block.
        for lifting in _liftings(structure.lifting):
            factor = structure.lifting // lifting
            split = (_in_turn(places, lifting, factor) for places in structure[1:])
            smaller = Structure(lifting, *split)
            if circulants(matrix, smaller).repeats().mean() <= _MAX_SHARED:
                return smaller
    return None


def _liftings(size: int) -> list[int]:
    return [each for each in range(size, _MIN_LIFTING - 1, -1) if size % each == 0]


def _candidates(height: int, width: int) -> Iterator[Structure]:
    rows, columns = np.arange(height), np.arange(width)
    for lifting in _liftings(math.gcd(height, width) if height else 0):
        yield Structure(lifting, rows, columns)
        in_turn = _in_turn(rows, lifting, height // lifting)
        yield Structure(lifting, in_turn, _in_turn(columns, lifting, width // lifting))
        if width > height:  # as in DVB-S2, where only the parity columns take turns
            first = width - height
            yield Structure(lifting, in_turn, np.append(columns[:first], first + in_turn))


def _in_turn(places: Array, lifting: int, blocks: int) -> Array:
    """Deal each stretch of `blocks * lifting` places out to that many blocks."""
    within = places % (blocks * lifting)
    dealt: Array = places - within + within % blocks * lifting + within // blocks
    return dealt


def _rows_follow(matrix: Matrix, structure: Structure) -> bool:
    """A quick look: whether most of a few rows are the row before them, shifted by one."""
    lifting, row_places, column_places = structure
    row_at, followed = np.argsort(row_places), 0

    def shifted(places: Array) -> Array:
        moved: Array = places - places % lifting + (places + 1) % lifting
        return moved

    for row in np.linspace(0, len(row_places) - 1, _SAMPLED_ROWS).astype(int):
        own, following = (matrix.rows[each] for each in (row, row_at[shifted(row_places[row])]))
        followed += set(shifted(column_places[own])) == set(column_places[following])
    return followed > _SAMPLED_ROWS / 2


def _keys(matrix: Matrix, structure: Structure) -> tuple[Array, Array]:
    """For each one of the matrix, its circulant as a number, and its row within that."""
    lifting, row_places, column_places = structure
    layers, indices = np.divmod(np.repeat(row_places, np.diff(matrix.starts)), lifting)
    blocks, offsets = np.divmod(column_places[matrix.columns], lifting)
    return layers << 40 | blocks << 20 | (offsets - indices) % lifting, indices
