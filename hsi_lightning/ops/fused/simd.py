"""A vector of 16 floats for numba.

numba's auto-vectoriser cannot keep several running sums in registers across a loop, which is where
the speed is. LLVM splits these vectors to fit whatever the CPU has: AVX-512, AVX2 or NEON.
Loads and stores are not checked against the array's bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # Its annotations miss that it supplies the first argument.

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, _index: Any) -> Any:
    """The 16 values from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _vector(array, types.int64), emit


@intrinsic
def store(_typing: Any, array: Any, _index: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.int64, _vector), emit


@intrinsic
def splat(_typing: Any, _value: Any) -> Any:
    """One number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(_FLOATS, None)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.Constant(_INTEGERS, None))

    return _vector(types.float32), emit


@intrinsic
def where_above(_typing: Any, _value: Any, _limit: Any, _yes: Any, _no: Any) -> Any:
    """``yes`` in the lanes where ``value > limit``, and ``no`` in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _vector(_vector, _vector, _vector, _vector), emit


@intrinsic
def _floor(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        floor = cgutils.get_or_insert_function(builder.module, kind, f"llvm.floor.v{LANES}f32")
        return builder.call(floor, arguments)

    return _vector(_vector), emit


@intrinsic
def _two_to(_typing: Any, _whole: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _INTEGERS), _INTEGERS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), _FLOATS)

    return _vector(_vector), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def lanewise(_typing: Any, _left: Any, _right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _vector(_vector, _vector), emit

    @overload(operation)
    def _implementation(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be identical, annotations included.
        if left == right == _vector:
            return lambda left, right: lanewise(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

_TAYLOR = tuple(math.log(2) ** k / math.factorial(k) for k in range(7, -1, -1))


@njit(inline="always")
def exp2(power: Any) -> Any:
    """2 ** power to float32 accuracy, for powers from -126 to 127."""
    whole = _floor(power + splat(0.5))
    f = power - whole
    high = ((splat(_TAYLOR[0]) * f + splat(_TAYLOR[1])) * f + splat(_TAYLOR[2])) * f
    middle = ((high + splat(_TAYLOR[3])) * f + splat(_TAYLOR[4])) * f
    low = ((middle + splat(_TAYLOR[5])) * f + splat(_TAYLOR[6])) * f
    return (low + splat(_TAYLOR[7])) * _two_to(whole)
