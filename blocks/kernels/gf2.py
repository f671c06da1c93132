"""Linear algebra over GF(2), on rows packed into uint64 with column 0 in the lowest bit."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ...runtime.ports import Array
from .jit import inlined, kernel
from .simd import Definition, intrinsic


def pack(bits: Array) -> Array:
    """`[rows, columns]` of 0 and 1 as `[rows, words]`."""
    packed = np.zeros((len(bits), -(-bits.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(
        np.ascontiguousarray(bits), axis=1, bitorder="little"
    )
    return packed.view("<u8")


def unpack(rows: Array, columns: int) -> Array:
    octets = np.ascontiguousarray(rows).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=columns, bitorder="little")


def product(bits: Array, rows: Array) -> Array:
    """`bits[count, m]` times packed `rows[m, words]`, packed."""
    if bits.shape[1] != len(rows):
        raise ValueError(f"cannot multiply {bits.shape[1]} columns by {len(rows)} rows")
    sums = np.zeros((len(bits), rows.shape[1]), np.uint64)
    _row_sums(pack(bits), np.ascontiguousarray(rows), sums)
    return sums


def echelon(bits: Array) -> tuple[Array, Array]:
    """The rows of the reduced echelon form that are not zero, and the pivot column of each."""
    rows, pivots = pack(bits), np.empty(len(bits), np.int64)
    found = _gaussian_elimination(rows, bits.shape[1], pivots)
    return unpack(rows[:found], bits.shape[1]), pivots[:found]


def rank(bits: Array) -> int:
    return len(echelon(bits)[1])


def independent_rows(bits: Array) -> Array:
    """The numbers of the rows that are no sum of earlier ones."""
    return echelon(bits.T)[1]


def null_space(bits: Array) -> Array:
    """A basis of the vectors whose product with every row is 0.

    >>> null_space(np.array([[1, 1, 0], [0, 1, 1]], np.uint8))
    array([[1, 1, 1]], dtype=uint8)
    """
    reduced, pivots = echelon(bits)
    free = np.setdiff1d(np.arange(bits.shape[1]), pivots)
    basis = np.zeros((len(free), bits.shape[1]), np.uint8)
    basis[np.arange(len(free)), free] = 1
    basis[:, pivots] = reduced[:, free].T
    return basis


def right_inverse(bits: Array) -> Array:
    """X with `bits` X = I. The rows must be independent."""
    rows, columns = bits.shape
    reduced, pivots = echelon(np.hstack([bits, np.eye(rows, dtype=np.uint8)]))
    if pivots.max() >= columns:
        raise ValueError("two messages share a codeword")
    inverse = np.zeros((columns, rows), np.uint8)
    inverse[pivots] = reduced[:, columns:]
    return inverse


@intrinsic
def ones(_: Any, word: Any) -> Definition:
    """How many bits of a uint64 are set."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def lowest_one(_: Any, word: Any) -> Definition:
    """The place of the lowest set bit of a uint64."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.cttz(
        values[0], ir.IntType(1)(0)
    )


@inlined
def bit(rows: Array, row: int, column: int) -> bool:
    return bool(rows[row, column >> 6] >> np.uint64(column & 63) & np.uint64(1))


@inlined
def add_row(rows: Array, target: int, source: int, first_word: int) -> None:
    into, added = rows[target], rows[source]
    for word in range(np.uint64(first_word), np.uint64(len(into))):
        into[word] ^= added[word]


@inlined
def eliminate(rows: Array, columns: int, pivots: Array) -> int:
    """Reduce the first `columns` columns in place, and return their rank."""
    found = 0
    for column in range(columns):
        row = found
        while row < len(rows) and not bit(rows, row, column):
            row += 1
        if row == len(rows):
            continue
        if row != found:
            add_row(rows, found, row, column >> 6)
        for other in range(len(rows)):
            if other != found and bit(rows, other, column):
                add_row(rows, other, found, column >> 6)
        pivots[found] = column
        found += 1
    return found


@kernel
def _row_sums(chosen: Array, rows: Array, sums: Array) -> None:
    for index in range(len(chosen)):
        total = sums[index]
        for word in range(chosen.shape[1]):
            pending = chosen[index, word]
            while pending:
                row = rows[64 * word + lowest_one(pending)]
                for place in range(len(total)):
                    total[place] ^= row[place]
                pending &= pending - np.uint64(1)


@kernel
def _gaussian_elimination(rows: Array, columns: int, pivots: Array) -> int:
    return int(eliminate(rows, columns, pivots))
