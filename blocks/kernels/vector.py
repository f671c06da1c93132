"""A numba type for LLVM vectors, with Python's operators.

Arithmetic, bitwise operators and shifts act lane by lane and wrap like C. A scalar operand is
copied to every lane in the vector's type. Comparisons give a vector of booleans. Only generic
LLVM operations are used, so the same source serves AVX2, AVX-512 and NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model


class Vector(types.Type):
    """`lanes` values of type `element`, held in registers."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(f"Vector({element} x {lanes})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.element, types.Float)

    @property
    def is_signed(self) -> bool:
        return isinstance(self.element, types.Integer) and self.element.signed

    @property
    def bits(self) -> int:
        return 1 if self.element == types.boolean else int(self.element.bitwidth)

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(self.bits), self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Lanes of two LLVM vectors laid end to end, picked by `order`."""
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, indices)


def spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """`value` itself if it is a vector, else a copy of it in every lane."""
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, vector.element)
    single = builder.insert_element(vector.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffled(builder, single, single, [0] * vector.lanes)


def call(builder: Any, name: str, result: Any, *arguments: Any, suffix: str = "") -> Any:
    """Call the LLVM intrinsic `name`, overloaded on its first vector type."""
    first = next(each.type for each in arguments if isinstance(each.type, ir.VectorType))
    first = result if isinstance(result, ir.VectorType) else first
    element = "f32" if first.element == ir.FloatType() else f"i{first.element.width}"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    full_name = f"llvm.{name}.v{first.count}{element}{suffix}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), arguments
    )


def common(*kinds: Any) -> Vector | None:
    """The one vector type among `kinds`, if the rest are scalars."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) == 1 and all(isinstance(kind, Vector | types.Number) for kind in kinds):
        return vectors.pop()
    return None


Emit = Callable[..., Any]


def _define(function: Any, emit: Emit, operands: int = 2, compares: bool = False) -> None:
    """Give an operator its typing and its code: `emit(builder, vector, *values)`."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            if len(kinds) == operands and (vector := common(*kinds)):
                result = Vector(types.boolean, vector.lanes) if compares else vector
                return templates.signature(result, *kinds)
            return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common(*signature.args)
        assert vector
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, vector, *(spread(context, builder, *pair, vector) for pair in pairs))

    templates.infer_global(function)(Template)
    forms = [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]
    for form in forms if operands == 2 else [(Vector,)]:
        lower_builtin(function, *form)(lower)


def _instruction(on_floats: str, on_signed: str, on_unsigned: str) -> Emit:
    def emit(builder: Any, vector: Vector, *values: Any) -> Any:
        name = on_floats if vector.is_float else on_signed if vector.is_signed else on_unsigned
        return getattr(builder, name)(*values)

    return emit


def _comparison(symbol: str) -> Emit:
    emit = _instruction("fcmp_ordered", "icmp_signed", "icmp_unsigned")
    return lambda builder, vector, left, right: emit(builder, vector, symbol, left, right)


def _extreme(symbol: str) -> Emit:
    # A comparison and a choice is one instruction on x86, and a NaN gives the second operand.
    compare = _comparison(symbol)
    return lambda builder, vector, a, b: builder.select(compare(builder, vector, a, b), a, b)


def _absolute(builder: Any, vector: Vector, value: Any) -> Any:
    if vector.is_float:
        return call(builder, "fabs", value.type, value)
    return call(builder, "abs", value.type, value, ir.IntType(1)(0))


for _name, _forms in {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", "", ""),
    "and": ("", "and_", "and_"),
    "or": ("", "or_", "or_"),
    "xor": ("", "xor", "xor"),
    "lshift": ("", "shl", "shl"),
    "rshift": ("", "ashr", "lshr"),
}.items():
    _define(getattr(operator, f"__{_name}__"), _instruction(*_forms))
    _define(getattr(operator, f"__i{_name}__"), _instruction(*_forms))
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define(getattr(operator, _name), _comparison(_symbol), compares=True)
_define(min, _extreme("<"))
_define(max, _extreme(">"))
_define(abs, _absolute, operands=1)
_define(operator.neg, _instruction("fneg", "neg", "neg"), operands=1)
_define(operator.invert, _instruction("", "not_", "not_"), operands=1)
