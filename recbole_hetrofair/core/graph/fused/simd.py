"""A float32 vector type for Numba.

Numba's loop vectoriser leaves libm's `exp` scalar, and its alias checks dominate loops as short as
an embedding. These intrinsics emit LLVM vector instructions directly; LLVM maps them to whatever
the processor has. Offsets count elements from the start of a contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from recbole_hetrofair.core.graph import counter_random

# Two AVX2 registers: independent halves hide the latency of a polynomial.
LANES = 16

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, LANES)
_INTS = ir.VectorType(_INT, LANES)
_FUSE = ("contract",)

# Adding 1.5 * 2**23 leaves the nearest integer in the low bits of a float32.
_ROUNDER = 12582912.0
# Minimax fit of 2**x on [-0.5, 0.5], highest power first; relative error about 2e-7.
_EXP2_COEFFICIENTS = (1.326472e-3, 9.671513e-3, 5.550734e-2, 2.402224e-1, 6.931470e-1, 1.0)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> ir.Constant:
    return ir.Constant(_FLOATS, [value] * LANES)


def _ints(value: int) -> ir.Constant:
    return ir.Constant(_INTS, [value] * LANES)


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, _INT(0)), empty, _ints(0))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]], inbounds=True), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return vector(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add_product(typing: Any, array: Any, offset: Any, left: Any, right: Any) -> Any:
    """array[offset : offset + LANES] += left * right"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        product = builder.fmul(args[2], args[3], flags=_FUSE)
        builder.store(builder.fadd(builder.load(address, align=4), product, flags=_FUSE), address, align=4)

    return types.void(array, types.intp, vector, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, 4 * LANES, 64):
            builder.call(function, [builder.gep(address, [_INT(line)]), _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return vector(types.float32), lambda context, builder, signature, args: _broadcast(builder, args[0])


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        partial, width = args[0], LANES
        while width > 1:
            width //= 2
            lanes = ir.VectorType(_INT, width)
            low = builder.shuffle_vector(partial, partial, lanes(list(range(width))))
            high = builder.shuffle_vector(partial, partial, lanes(list(range(width, 2 * width))))
            partial = builder.fadd(low, high)
        return builder.extract_element(partial, _INT(0))

    return types.float32(vector), emit


@intrinsic
def where_at_most(typing: Any, value: Any, limit: Any, chosen: Any) -> Any:
    """`chosen` in the lanes where value <= limit, zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", args[0], args[1]), args[2], _floats(0.0))

    return vector(vector, vector, vector), emit


@intrinsic
def exp2(typing: Any, value: Any) -> Any:
    """2 ** clip(value, -100, 127)"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, high, low = args[0], _floats(127.0), _floats(-100.0)
        x = builder.select(builder.fcmp_ordered("<", x, high), x, high)
        x = builder.select(builder.fcmp_ordered(">", x, low), x, low)
        shifted = builder.fadd(x, _floats(_ROUNDER))
        fraction = builder.fsub(x, builder.fsub(shifted, _floats(_ROUNDER)))
        power = _floats(_EXP2_COEFFICIENTS[0])
        for coefficient in _EXP2_COEFFICIENTS[1:]:
            power = builder.fadd(builder.fmul(power, fraction, flags=_FUSE), _floats(coefficient), flags=_FUSE)
        exponent = builder.shl(builder.bitcast(shifted, _INTS), _ints(23))
        return builder.bitcast(builder.add(builder.bitcast(power, _INTS), exponent), _FLOATS)

    return vector(vector), emit


@intrinsic
def uniform(typing: Any, key: Any, first: Any) -> Any:
    """`counter_random.uniform` for the counters first .. first + LANES - 1."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.add(args[0], builder.mul(args[1], _INT(counter_random.STRIDE)))
        steps = ir.Constant(_INTS, [lane * counter_random.STRIDE & counter_random.MASK for lane in range(LANES)])
        bits = builder.add(_broadcast(builder, start), steps)
        for shift, multiplier in counter_random.ROUNDS:
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, _ints(shift))), _ints(multiplier))
        return builder.fmul(builder.sitofp(builder.lshr(bits, _ints(8)), _FLOATS), _floats(2.0**-24))

    return vector(types.uint32, types.uint32), emit


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], args[1], flags=_FUSE)

        return vector(vector, vector), emit

    @overload(operation)
    def on_vectors(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        if left == vector and right == vector:
            return lambda left, right: apply(left, right)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.mul, "fmul")
