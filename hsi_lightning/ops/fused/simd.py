"""A vector of 16 floats for numba.

numba's auto-vectoriser cannot keep several running sums in registers across a loop, which is where
the speed is. LLVM splits these vectors to fit whatever the CPU has: AVX-512, AVX2 or NEON.
Loads and stores are not checked against the array's bounds. numba's cache does not notice changes
to this file: after one, delete the __pycache__ beside it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.typing import NDArray

intrinsic: Any = extending.intrinsic  # Its annotations miss that it supplies the first argument.

Floats = NDArray[np.float32]
inlined = njit(forceinline=True)

LANES = 16
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
BLOCK = 5  # A block is a tuple of this many vectors. Five blocks of sums fit AVX-512's registers.
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


def compiled(function: Callable[..., Any]) -> Any:
    """Cached on the disk, if numba finds any folder to write to."""
    try:
        return njit(nogil=True, cache=True)(function)
    except RuntimeError:
        return njit(nogil=True)(function)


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
def prefetch(_typing: Any, array: Any, _index: Any) -> Any:
    """Start to bring a value into the second-level cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, word = _address(context, builder, signature, arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, types.int64), emit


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
def sqrt(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, arguments)

    return _vector(_vector), emit


@intrinsic
def _low_bits_as_exponent(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        return builder.bitcast(builder.shl(bits, _INTEGERS([23] * LANES)), _FLOATS)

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

_TAYLOR = tuple(math.log(2) ** k / math.factorial(k) for k in range(6, -1, -1))
_ROUNDER = 1.5 * 2**23 + 127  # Adding it rounds, and leaves the biased exponent in the low bits.


@inlined
def exp2(power: Any) -> Any:
    """2 ** power to float32 accuracy, for powers from -126 to 127."""
    rounded = power + splat(_ROUNDER)
    f = power - (rounded - splat(_ROUNDER))
    high = ((splat(_TAYLOR[0]) * f + splat(_TAYLOR[1])) * f + splat(_TAYLOR[2])) * f
    low = (((high + splat(_TAYLOR[3])) * f + splat(_TAYLOR[4])) * f + splat(_TAYLOR[5])) * f
    return (low + splat(_TAYLOR[6])) * _low_bits_as_exponent(rounded)


@inlined
def scratch(vectors: int) -> Any:
    """Zeros that start on a cache line."""
    flat = np.zeros((vectors + 1) * LANES, np.float32)
    return flat[-np.int64(flat.ctypes.data) % (4 * LANES) // 4 :]


@inlined
def zero_block() -> Any:
    return splat(0), splat(0), splat(0), splat(0), splat(0)


@inlined
def load_block(array: Any, at: int, step: int) -> Any:
    return (
        load(array, at),
        load(array, at + step),
        load(array, at + 2 * step),
        load(array, at + 3 * step),
        load(array, at + 4 * step),
    )


@inlined
def add_scaled(a: Any, w: Any, b: Any) -> Any:
    """a + w b, for blocks a and b and a vector w."""
    return a[0] + w * b[0], a[1] + w * b[1], a[2] + w * b[2], a[3] + w * b[3], a[4] + w * b[4]
