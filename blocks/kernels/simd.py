"""The SIMD vocabulary that every kernel is written in, beside the operators of `vector`.

An index is a flat position in a C-contiguous array, whatever its shape. A full vector is
`WIDTH` bytes wide, which depends on the processor. A result must not, so a kernel that adds floats
across lanes takes a fixed number of them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .processor import WIDTH
from .vector import Vector, call, common, spread

Definition = tuple[Any, Callable[..., Any]] | None


def intrinsic(definition: Callable[..., Definition]) -> Callable[..., Any]:
    """Define a word of the vocabulary: from its argument types to its type and its code."""
    return extending.intrinsic(prefer_literal=True)(definition)  # type: ignore[no-any-return]


def full(element: Any) -> Vector:
    """The vector of `element` that fills `WIDTH` bytes."""
    return Vector(element, 8 * WIDTH // element.bitwidth)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Vector) -> Any:
    """A pointer to the vector at a flat index."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.llvm.as_pointer())


def _loader(array: Any, vector: Vector) -> Callable[..., Any]:
    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(address(context, builder, array, values[0], values[1], vector), align=1)

    return code


@intrinsic
def lanes_of(_: Any, array: Any) -> Definition:
    """The lanes in a full vector of an array's type. Unlike `itemsize`, it is a constant."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, full(array.dtype).lanes
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Definition:
    """A full vector from `array` at `index`."""
    vector = full(array.dtype)
    return (vector(array, types.intp), _loader(array, vector)) if array.layout == "C" else None


@intrinsic
def load_lanes(_: Any, array: Any, index: Any, lanes: Any) -> Definition:
    """A vector with a constant number of `lanes`, or as many as the vector `lanes` has."""
    if not isinstance(lanes, types.IntegerLiteral | Vector) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.lanes if isinstance(lanes, Vector) else lanes.literal_value)
    return vector(array, types.intp, lanes), _loader(array, vector)


@intrinsic
def load_eight(_: Any, array: Any, index: Any) -> Definition:
    """A vector of 8 lanes, at any width."""
    vector = Vector(array.dtype, 8)
    return (vector(array, types.intp), _loader(array, vector)) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Definition:
    """Write a vector to `array` at `index`."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(
            values[2], address(context, builder, array, values[0], values[1], vector), align=1
        )

    fits = array.layout == "C" and array.mutable and array.dtype == vector.element
    return (types.void(array, types.intp, vector), code) if fits else None


@intrinsic
def registers(_: Any, like: Any, vectors: Any) -> Definition:
    """A flat array of a constant number of full `vectors`, which lasts until its maker returns.

    If every index into it is a constant, it takes no memory.
    """
    if not isinstance(vectors, types.IntegerLiteral):
        return None
    vector, result = full(like.dtype), types.Array(like.dtype, 1, "C")

    def code(context: Any, builder: Any, *_: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(vector.llvm, vectors.literal_value))
        array, step = context.make_array(result)(context, builder), vector.bits // 8
        size = context.get_constant(types.intp, vector.lanes * vectors.literal_value)
        data = builder.bitcast(room, array.data.type)
        context.populate_array(
            array, data=data, shape=[size], strides=[size.type(step)], itemsize=step, meminfo=None
        )
        return array._getvalue()  # noqa: SLF001 (numba names it so)

    return result(like, vectors), code


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Definition:
    """Ask for a cache line that will be read soon. An index out of bounds does no harm."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = address(context, builder, array, values[0], values[1], full(array.dtype))
        read, second_level, data = map(ir.IntType(32), (0, 2, 1))
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[read.type] * 3])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(
            function, [builder.bitcast(pointer, cgutils.voidptr_t), read, second_level, data]
        )

    return types.void(array, types.intp), code


def _leading(context: Any, builder: Any, count: Any, vector: Vector) -> Any:
    positions = Vector(types.int32, vector.lanes)
    limit = spread(context, builder, count, types.intp, positions)
    return builder.icmp_signed("<", positions.llvm(list(range(vector.lanes))), limit)


@intrinsic
def load_part(_: Any, array: Any, index: Any, lanes: Any, count: Any) -> Definition:
    """A constant number of `lanes`, of which only the first `count` are read. The rest are 0."""
    if not isinstance(lanes, types.IntegerLiteral) or array.layout != "C":
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = address(context, builder, array, values[0], values[1], vector)
        mask = _leading(context, builder, values[3], vector)
        arguments = (pointer, ir.IntType(32)(1), mask, vector.llvm(None))
        return call(builder, "masked.load", vector.llvm, *arguments, suffix=".p0")

    return vector(array, types.intp, lanes, types.intp), code


@intrinsic
def store_part(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Definition:
    """Write the first `count` lanes of a vector. Slower than `store`: it is for a tail."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = address(context, builder, array, values[0], values[1], vector)
        mask = _leading(context, builder, values[3], vector)
        arguments = (values[2], pointer, ir.IntType(32)(1), mask)
        call(builder, "masked.store", ir.VoidType(), *arguments, suffix=".p0")

    fits = array.mutable and array.dtype == vector.element
    return (types.void(array, types.intp, vector, types.intp), code) if fits else None


@intrinsic
def splat(_: Any, value: Any, like: Any) -> Definition:
    """`value` in every lane of a vector like `like`, or of a full one for an array `like`."""
    vector = like if isinstance(like, Vector) else full(like.dtype)
    return vector(value, like), lambda c, b, _, values: spread(c, b, values[0], value, vector)


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Definition:
    """`chosen` in the lanes where `mask` is true, and `otherwise` in the rest."""
    vector = common(chosen, otherwise)
    if not vector:
        return None

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = spread(context, builder, values[1], chosen, vector)
        second = spread(context, builder, values[2], otherwise, vector)
        return builder.select(values[0], first, second)

    return vector(mask, chosen, otherwise), code


def _saturating(operation: str, left: Any, right: Any) -> Definition:
    vector = common(left, right)
    if not vector:
        return None

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = spread(context, builder, values[0], left, vector)
        second = spread(context, builder, values[1], right, vector)
        if vector.is_float:
            return getattr(builder, f"f{operation}")(first, second)
        name = f"{'s' if vector.is_signed else 'u'}{operation}.sat"
        return call(builder, name, vector.llvm, first, second)

    return vector(left, right), code


@intrinsic
def add_saturating(_: Any, left: Any, right: Any) -> Definition:
    """The sum, held at the limits of an integer type."""
    return _saturating("add", left, right)


@intrinsic
def subtract_saturating(_: Any, left: Any, right: Any) -> Definition:
    """The difference, held at the limits of an integer type."""
    return _saturating("sub", left, right)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Definition:
    """`left * right + addend` on floats, in one instruction where the processor has it."""
    vector = common(left, right, addend)
    if not vector:
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = (spread(context, builder, *pair, vector) for pair in pairs)
        return call(builder, "fmuladd", vector.llvm, *operands)

    return vector(left, right, addend), code


@intrinsic
def sqrt(_: Any, vector: Any) -> Definition:
    return vector(vector), lambda _, builder, __, v: call(builder, "sqrt", vector.llvm, v[0])


@intrinsic
def floor(_: Any, vector: Any) -> Definition:
    return vector(vector), lambda _, builder, __, v: call(builder, "floor", vector.llvm, v[0])


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Definition:
    """Each lane's value as `dtype`. Floats round to nearest; the value must fit."""
    result = Vector(dtype.dtype, vector.lanes)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = values[0]
        if result.is_float:
            to_float = builder.sitofp if vector.is_signed else builder.uitofp
            return value if vector.is_float else to_float(value, result.llvm)
        if vector.is_float:
            rounded = call(builder, "rint", vector.llvm, value)
            value = builder.fptosi(rounded, Vector(types.int32, vector.lanes).llvm)
        if result.bits > vector.bits:
            widen = builder.sext if vector.is_signed or vector.is_float else builder.zext
            return widen(value, result.llvm)
        return builder.trunc(value, result.llvm) if result.bits < vector.bits else value

    return result(vector, dtype), code


@intrinsic
def narrow_saturating(_: Any, vector: Any, dtype: Any) -> Definition:
    """Signed integers as a narrower signed `dtype`, held at its limits."""
    result = Vector(dtype.dtype, vector.lanes)

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value, top = values[0], (1 << result.bits - 1) - 1
        for name, bound in ("smin", top), ("smax", -top - 1):
            value = call(builder, name, value.type, value, value.type([bound] * vector.lanes))
        return builder.trunc(value, result.llvm)

    return result(vector, dtype), code


@intrinsic
def reinterpret(_: Any, vector: Any, dtype: Any) -> Definition:
    """The same bits, read as lanes of `dtype`."""
    element = dtype.dtype
    result = Vector(element, vector.lanes * vector.bits // element.bitwidth)
    return result(vector, dtype), lambda _, builder, __, v: builder.bitcast(v[0], result.llvm)
