"""Turning frames into lanes and back.

Decoders work on as many frames at once as a vector has lanes, with arrays laid out
`[position, lane]`, so that the scalar algorithm runs unchanged in every lane.
"""

from typing import Any

from numba import types

from ...runtime.ports import Array
from .jit import inlined
from .processor import WIDTH
from .simd import Definition, address, intrinsic, lanes_of, splat, store
from .vector import Vector, shuffled

# x86 and NEON interleave within 16 bytes in one instruction, so a tile is that much of each row.
_PIECE_BYTES = 16


@intrinsic
def transposed_tile(
    _: Any, source: Any, start: Any, stride: Any, last: Any, like: Any
) -> Definition:
    """Vectors like `like`, one for each place in 16 bytes, whose lanes come from successive rows.

    The rows begin at `start`, `stride` apart. Row number `last` stands in for any beyond it.
    """
    vector = Vector(source.dtype, like.lanes)
    side = 8 * _PIECE_BYTES // vector.bits
    result, half = types.UniTuple(vector, side), side // 2

    def zip_order(offset: int) -> list[int]:
        starts = range(offset, vector.lanes, side)
        return [other + at + i for at in starts for i in range(half) for other in (0, vector.lanes)]

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array, first, step, final = values[:4]

        def piece(row: int) -> Any:
            number = final.type(row)
            held = builder.select(builder.icmp_signed("<", number, final), number, final)
            index = builder.add(first, builder.mul(held, step))
            pointer = address(context, builder, source, array, index, Vector(source.dtype, side))
            return builder.load(pointer, align=1)

        rows = [_joined(builder, [*map(piece, range(i, vector.lanes, side))]) for i in range(side)]
        for _stage in range(half.bit_length()):
            rows = [
                shuffled(builder, rows[row], rows[row + half], zip_order(offset))
                for row in range(half)
                for offset in (0, half)
            ]
        return context.make_tuple(builder, result, rows)

    return (
        (result(source, types.intp, types.intp, types.intp, like), code)
        if source.layout == "C"
        else None
    )


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both, pairs = (
            list(range(2 * pieces[0].type.count)),
            zip(pieces[::2], pieces[1::2], strict=True),
        )
        pieces = [shuffled(builder, low, high, both) for low, high in pairs]
    return pieces[0]


@inlined
def to_lanes(rows: Array, first: int, lanes: Array) -> None:
    """`lanes[position, lane] = rows[first + lane, position]`. Spare lanes repeat the last row."""
    width, length, last = lanes_of(rows), rows.shape[1], len(rows) - 1 - first
    side = width * _PIECE_BYTES // WIDTH
    if length >= side:
        for tile in range(0, length, side):
            start = min(tile, length - side)  # the last tile overlaps the one before
            vectors = transposed_tile(rows, first * length + start, length, last, splat(0, lanes))
            for index in range(side):
                store(lanes, (start + index) * width, vectors[index])
    else:
        for lane in range(width):
            for position in range(length):
                lanes[position, lane] = rows[first + min(lane, last), position]


@inlined
def from_lanes(lanes: Array, rows: Array, first: int) -> None:
    """The inverse of `to_lanes`, for as many rows as there are."""
    width, length = lanes_of(rows), rows.shape[1]
    side, count = width * _PIECE_BYTES // WIDTH, min(width, len(rows) - first)
    if length >= width:
        for tile in range(0, length, width):
            start = min(tile, length - width)
            for lane in range(0, count, side):
                vectors = transposed_tile(
                    lanes, start * width + lane, width, width, splat(0, lanes)
                )
                for index in range(side):
                    if lane + index < count:
                        store(rows, (first + lane + index) * length + start, vectors[index])
    else:
        for lane in range(count):
            for position in range(length):
                rows[first + lane, position] = lanes[position, lane]
