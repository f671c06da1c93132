"""The words of the SIMD vocabulary that work across a vector's lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function

from .processor import LOOKS_UP_BYTES
from .simd import Definition, intrinsic
from .vector import Vector, shuffled


@intrinsic
def lane_mask(_: Any, mask: Any) -> Definition:
    """An integer whose bit i is lane i of a comparison."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.lanes))
        return bits if mask.lanes == 64 else builder.zext(bits, ir.IntType(64))

    return types.int64(mask), code


def _halved(builder: Any, value: Any, combine: Callable[[Any, Any], Any], until: int) -> Any:
    """Combine the two halves of a vector `until` so many lanes are left."""
    while (half := value.type.count // 2) >= until:
        low = shuffled(builder, value, value, list(range(half)))
        value = combine(low, shuffled(builder, value, value, list(range(half, 2 * half))))
    return value


def _folded(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    return builder.extract_element(_halved(builder, value, combine, 1), ir.IntType(32)(0))


@intrinsic
def lane_sum(_: Any, vector: Any) -> Definition:
    """The sum of the lanes, in their own type."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _folded(builder, values[0], builder.fadd if vector.is_float else builder.add)

    return vector.element(vector), code


@intrinsic
def complex_sum(_: Any, vector: Any) -> Definition:
    """The sum of lanes of float32 that are I and Q in turn."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pair = _halved(builder, values[0], builder.fadd, until=2)
        total = context.make_complex(builder, types.complex64)
        total.real, total.imag = (builder.extract_element(pair, ir.IntType(32)(i)) for i in (0, 1))
        return total._getvalue()  # noqa: SLF001 (numba names it so)

    return types.complex64(vector), code


@intrinsic
def lane_max(_: Any, vector: Any) -> Definition:
    """The largest of lanes of floats or signed integers."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
        return _folded(builder, values[0], lambda a, b: builder.select(compare(">", a, b), a, b))

    return vector.element(vector), code


def _assembled(builder: Any, vector: Vector, indices: Any, pick: Callable[[Any], Any]) -> Any:
    result = vector.llvm(ir.Undefined)
    for lane in map(ir.IntType(32), range(vector.lanes)):
        result = builder.insert_element(result, pick(builder.extract_element(indices, lane)), lane)
    return result


def _x86(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of x86's own instructions on vectors of bytes."""
    kinds = [each.type for each in arguments]
    signature, name = ir.FunctionType(kinds[0], kinds), f"llvm.x86.{name}.{8 * kinds[0].count}"
    return builder.call(get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def permute(_: Any, vector: Any, indices: Any) -> Definition:
    """Lane i is lane `indices[i]` of `vector`. It becomes one variable shuffle."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # Lane by lane it comes to the same, but is slow to compile and keeps loops from unrolling.
        if LOOKS_UP_BYTES and vector.bits == indices.bits == 8 and vector.lanes >= 16:
            return _x86(builder, "avx512.permvar.qi", *values)
        return _assembled(
            builder, vector, values[1], lambda i: builder.extract_element(values[0], i)
        )

    return vector(vector, indices), code


@intrinsic
def look_up(_: Any, first: Any, second: Any, indices: Any) -> Definition:
    """Lane i is byte `indices[i]` of two vectors laid end to end. It needs `LOOKS_UP_BYTES`."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _x86(builder, "avx512.vpermi2var.qi", values[0], values[2], values[1])

    return (first(first, second, indices), code) if LOOKS_UP_BYTES else None


@intrinsic
def second_if_negative(_: Any, vector: Any) -> Definition:
    """What an index of `look_up` gains to reach the second vector, where a byte is negative."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # A matrix of bits for each 8 lanes, which moves bit 7 to bit 6 and clears the rest.
        matrices = vector.llvm([0, -128, 0, 0, 0, 0, 0, 0] * (vector.lanes // 8))
        return _x86(builder, "vgf2p8affineqb", values[0], matrices, ir.IntType(8)(0))

    return (vector(vector), code) if LOOKS_UP_BYTES else None


@intrinsic
def gather(_: Any, array: Any, start: Any, indices: Any) -> Definition:
    """Lane i is `array` at `start + indices[i]`."""
    vector = Vector(array.dtype, indices.lanes)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        return _assembled(
            builder, vector, values[2], lambda i: builder.load(builder.gep(base, [i]))
        )

    return vector(array, types.intp, indices), code


@intrinsic
def lanes_where(_: Any, bits: Any, like: Any) -> Definition:
    """The inverse of `lane_mask`, with as many lanes as the vector `like`."""
    mask = Vector(types.boolean, like.lanes)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        narrow = values[0] if like.lanes == 64 else builder.trunc(values[0], ir.IntType(like.lanes))
        return builder.bitcast(narrow, mask.llvm)

    return mask(types.int64, like), code


def _shuffle(vector: Vector, order: list[int]) -> Definition:
    """A word that picks lanes from two vectors laid end to end."""
    result = Vector(vector.element, len(order))
    return result(vector, vector), lambda _, builder, __, v: shuffled(builder, v[0], v[1], order)


@intrinsic
def zipped(_: Any, first: Any, second: Any) -> Definition:
    """A vector twice as long, with a lane of each in turn."""
    lanes = first.lanes
    return _shuffle(first, [side + lane for lane in range(lanes) for side in (0, lanes)])


@intrinsic
def joined(_: Any, first: Any, second: Any) -> Definition:
    """A vector twice as long, with the lanes of `first` and then those of `second`."""
    return _shuffle(first, list(range(2 * first.lanes)))


@intrinsic
def evens(_: Any, first: Any, second: Any) -> Definition:
    """Lanes 0, 2, 4 and so on, of two vectors laid end to end."""
    return _shuffle(first, list(range(0, 2 * first.lanes, 2)))


@intrinsic
def odds(_: Any, first: Any, second: Any) -> Definition:
    """Lanes 1, 3, 5 and so on, of two vectors laid end to end."""
    return _shuffle(first, list(range(1, 2 * first.lanes, 2)))


@intrinsic
def halves(_: Any, vector: Any) -> Definition:
    """The first half of the lanes, and the second."""
    half = vector.lanes // 2
    result = types.UniTuple(Vector(vector.element, half), 2)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [
            shuffled(builder, values[0], values[0], [*range(at, at + half)]) for at in (0, half)
        ]
        return context.make_tuple(builder, result, parts)

    return result(vector), code


@intrinsic
def first_lane(_: Any, vector: Any) -> Definition:
    zero = ir.IntType(32)(0)
    return vector.element(vector), lambda _, builder, __, v: builder.extract_element(v[0], zero)
