"""The gradient of a dense layer's weights, summed over the steps of one tile.

A history is `[feature, step, frame]`, and the sums are `[output, input, frame]`.
"""

from typing import Any

from ...runtime.ports import Array
from .jit import inlined
from .neural import TILE, feature
from .simd import multiply_add, store

# The sums are made in squares of this side, which stay in registers.
_SIDE = 4


def rounded(features: int) -> int:
    """How many rows a history of this many features needs."""
    return features + -features % _SIDE


@inlined
def remember(source: Array, first: int, count: int, history: Array, step: int) -> None:
    """Copy `count` vectors of `source`, from number `first` on, to one step of a history."""
    for i in range(count):
        store(history, (i * history.shape[1] + step) * TILE, feature(source, first + i))


@inlined
def add_products(left: Array, right: Array, shift: int, sums: Array) -> None:
    """`sums[i, j]` += the sum over t of `left[i, t] * right[j, t + shift]`, frame by frame."""
    steps, columns, length = left.shape[1], len(right), right.shape[1]
    for i in range(0, len(left), _SIDE):
        for j in range(0, columns, _SIDE):
            at = i * columns + j
            a, b = _row(sums, at, 1), _row(sums, at + columns, 1)
            c, d = _row(sums, at + 2 * columns, 1), _row(sums, at + 3 * columns, 1)
            for step in range(steps):
                these = _row(left, i * steps + step, steps)
                those = _row(right, j * length + step + shift, length)
                a, b = _plus(a, these[0], those), _plus(b, these[1], those)
                c, d = _plus(c, these[2], those), _plus(d, these[3], those)
            _put(sums, at, a)
            _put(sums, at + columns, b)
            _put(sums, at + 2 * columns, c)
            _put(sums, at + 3 * columns, d)


@inlined
def _row(array: Array, first: int, stride: int) -> Any:
    return (
        feature(array, first),
        feature(array, first + stride),
        feature(array, first + 2 * stride),
        feature(array, first + 3 * stride),
    )


@inlined
def _plus(row: Any, factor: Any, other: Any) -> Any:
    return (
        multiply_add(factor, other[0], row[0]),
        multiply_add(factor, other[1], row[1]),
        multiply_add(factor, other[2], row[2]),
        multiply_add(factor, other[3], row[3]),
    )


@inlined
def _put(array: Array, first: int, row: Any) -> None:
    store(array, first * TILE, row[0])
    store(array, (first + 1) * TILE, row[1])
    store(array, (first + 2) * TILE, row[2])
    store(array, (first + 3) * TILE, row[3])
