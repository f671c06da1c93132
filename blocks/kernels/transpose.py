"""Turning frames into lanes and back.

Decoders work on as many frames at once as a vector has lanes, with arrays laid out
`[position, lane]`, so that the scalar algorithm runs unchanged in every lane.
"""

from typing import Any

from numba import types

from ...runtime.ports import Array
from .jit import inlined
from .simd import Definition, address, full, intrinsic, lanes_of
from .vector import Vector, shuffled


@intrinsic
def transpose_tile(
    _: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, to_stride: Any
) -> Definition:
    """Transpose a square of full vectors. Its rows begin at `start`, `stride` apart."""
    vector = full(source.dtype)
    half = vector.lanes // 2
    half_vector = Vector(source.dtype, half)

    def zip_order(offset: int) -> list[int]:
        # Interleaves within each 128-bit half, which x86 and NEON do in one instruction.
        return [
            side + base + offset + index
            for base in (0, half)
            for index in range(half // 2)
            for side in (0, vector.lanes)
        ]

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        def position(first: Any, step: Any, row: int, column: int) -> Any:
            row_start = builder.add(first, builder.mul(step, step.type(row)))
            return builder.add(row_start, step.type(column))

        def read(row: int, column: int) -> Any:
            index = position(values[1], values[2], row, column)
            pointer = address(context, builder, source, values[0], index, half_vector)
            return builder.load(pointer, align=1)

        for column in (0, half):
            both = list(range(vector.lanes))
            rows = [
                shuffled(builder, read(row, column), read(row + half, column), both)
                for row in range(half)
            ]
            for _stage in range(half.bit_length() - 1):
                rows = [
                    shuffled(builder, rows[row], rows[row + half // 2], zip_order(offset))
                    for row in range(half // 2)
                    for offset in (0, half // 2)
                ]
            for row, value in enumerate(rows):
                index = position(values[4], values[5], column + row, 0)
                builder.store(
                    value, address(context, builder, target, values[3], index, vector), align=1
                )

    if source.dtype != target.dtype or not source.layout == target.layout == "C":
        return None
    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), code


@inlined
def to_lanes(rows: Array, first: int, lanes: Array) -> None:
    """`lanes[position, lane] = rows[first + lane, position]`, for as many rows as there are."""
    width, length = lanes_of(rows), rows.shape[1]
    if first + width <= len(rows) and length >= width:
        for tile in range(0, length, width):
            start = min(tile, length - width)  # the last tile overlaps the one before
            transpose_tile(rows, first * length + start, length, lanes, start * width, width)
    else:
        for lane in range(min(width, len(rows) - first)):
            for position in range(length):
                lanes[position, lane] = rows[first + lane, position]


@inlined
def from_lanes(lanes: Array, rows: Array, first: int) -> None:
    """The inverse of `to_lanes`."""
    width, length = lanes_of(rows), rows.shape[1]
    if first + width <= len(rows) and length >= width:
        for tile in range(0, length, width):
            start = min(tile, length - width)
            transpose_tile(lanes, start * width, width, rows, first * length + start, length)
    else:
        for lane in range(min(width, len(rows) - first)):
            for position in range(length):
                rows[first + lane, position] = lanes[position, lane]
