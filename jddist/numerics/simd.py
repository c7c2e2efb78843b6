"""A numba type for `LANES` float32 numbers that are worked on at once, and one for float64 numbers.

LLVM's loop vectoriser gives up on the kernels' nested loops, and prefers half-width registers where it
does not. Arithmetic on this type is vector code by construction, on any CPU: LLVM splits each operation
into as many registers as it needs. A plain number beside a vector is copied to every lane.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # Its type hints count the typing context as an argument.

LANES = 32
_CACHE_LINE = 64  # bytes
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self, number: Any, lanes: Any) -> None:
        self.number, self.lanes = number, lanes
        super().__init__(name=f"jddist.vector[{number}]")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.lanes)


_VECTOR, _WIDE = _Vector(types.float32, _FLOATS), _Vector(types.float64, _DOUBLES)


def _widest(*kinds: Any) -> _Vector:
    return _WIDE if _WIDE in kinds else _VECTOR


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """An empty array that starts on a cache line. A vector that straddles two is slow to move."""
    room: np.ndarray = np.empty(size + _CACHE_LINE // 4, dtype)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + size]


def padded(array: np.ndarray) -> np.ndarray:
    """Return a contiguous float32 copy whose last axis is filled up with zeros to whole vectors."""
    count = array.shape[-1]
    out = np.empty((*array.shape[:-1], count + -count % LANES), np.float32)
    out[..., :count] = array
    out[..., count:] = 0
    return out


def _in_lanes(context: Any, builder: Any, value: Any, kind: Any, to: _Vector = _VECTOR) -> Any:
    if kind == to:
        return value
    if isinstance(kind, _Vector):
        return (builder.fpext if to == _WIDE else builder.fptrunc)(value, to.lanes)
    empty = ir.Constant(to.lanes, ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, to.number), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTEGERS, None))


def _lanewise(build: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation whose arguments are vectors or numbers."""
    to = _widest(*kinds)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, kinds, strict=True)
        return build(builder, *(_in_lanes(context, builder, value, kind, to) for value, kind in pairs))

    return to(*kinds), generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    lanes = values[0].type
    kind, bits = ir.FunctionType(lanes, [lanes] * len(values)), 32 if lanes == _FLOATS else 64
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f{bits}"), values
    )


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes from flat position `start` of a contiguous float array, or of an int32 one, converted."""
    lanes = {types.float32: _FLOATS, types.float64: _DOUBLES, types.int32: _INTEGERS}.get(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = builder.load(_address(context, builder, signature, values, lanes), align=4, typ=lanes)
        return builder.sitofp(found, _FLOATS) if lanes is _INTEGERS else found

    kind = _WIDE if lanes is _DOUBLES else _VECTOR
    return (kind(array, types.intp), generate) if lanes is not None and array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write a vector, or a number in every lane, to flat position `start` of a contiguous float array."""
    to = {types.float32: _VECTOR, types.float64: _WIDE}.get(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        assert to
        lanes = _in_lanes(context, builder, values[2], value, to)
        builder.store(lanes, _address(context, builder, signature, values, to.lanes), align=4)

    return (types.void(array, types.intp, value), generate) if to and array.layout == "C" else None


@intrinsic
def store_four(_: Any, array: Any, start: Any, source: Any, first: Any) -> Any:
    """Copy four numbers between flat positions of contiguous float32 arrays."""
    four = ir.VectorType(ir.FloatType(), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(source)(context, builder, values[2]).data
        found = builder.load(
            builder.bitcast(builder.gep(data, [values[3]]), four.as_pointer()), align=4, typ=four
        )
        builder.store(found, _address(context, builder, signature, values, four), align=4)

    return types.void(array, types.intp, source, types.intp), generate


@intrinsic
def item(_: Any, array: Any, place: Any) -> Any:
    """The number at a flat position of a contiguous array. An index would cost a test of its sign."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return context.unpack_value(builder, array.dtype, builder.gep(data, [values[1]]))

    return (array.dtype(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def short_loop(_: Any) -> Any:
    """Keep the loop that calls this from being unrolled. Over a few turns that costs more than it saves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        nothing = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        nothing.attributes.add("convergent")

    return types.void(), generate


@intrinsic
def single(_: Any, a: Any) -> Any:
    """The vector in float32."""
    return _VECTOR(a), lambda context, builder, signature, values: _in_lanes(context, builder, values[0], a)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return _lanewise(lambda builder, a: a, number)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, a: _call(builder, "sqrt", a), a)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, a: _call(builder, "fabs", a), a)


@intrinsic
def floor(_: Any, a: Any) -> Any:
    return _lanewise(lambda builder, a: _call(builder, "floor", a), a)


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", a, b), then, otherwise)

    return _lanewise(build, a, b, then, otherwise)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(build, a, b, then, otherwise)


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Whether `a` is below `b` in some lane."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, ir.IntType(LANES)(0))

    return types.boolean(a, b), _lanewise(build, a, b)[1]


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of the two; `b` where `a` is NaN."""
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller of the two; `b` where `a` is NaN."""
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), a, b)


@intrinsic
def add_exponent(_: Any, a: Any, rounded: Any) -> Any:
    """``a * 2**k``, where `rounded` is ``k + 1.5 * 2**23`` and so has k in its low bits."""

    def build(builder: Any, a: Any, rounded: Any) -> Any:
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS([23] * LANES))
        return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), exponent), _FLOATS)

    return _lanewise(build, a, rounded)


@intrinsic
def split_exponent(_: Any, a: Any) -> Any:
    """The whole k and the m, within a factor sqrt(2) of 1, for which a positive `a` is ``m * 2**k``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        least = _INTEGERS([int(np.float32(0.5**0.5).view(np.int32))] * LANES)
        above = builder.sub(builder.bitcast(values[0], _INTEGERS), least)
        exponent = builder.sitofp(builder.ashr(above, _INTEGERS([23] * LANES)), _FLOATS)
        rest = builder.add(builder.and_(above, _INTEGERS([2**23 - 1] * LANES)), least)
        return context.make_tuple(builder, signature.return_type, [exponent, builder.bitcast(rest, _FLOATS)])

    return types.UniTuple(_VECTOR, 2)(_VECTOR), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, pairwise and in float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, width = builder.fpext(values[0], ir.VectorType(ir.DoubleType(), LANES)), LANES
        while width := width // 2:
            mask = ir.VectorType(ir.IntType(32), width)
            low, high = (
                builder.shuffle_vector(lanes, lanes, mask([*range(k, k + width)])) for k in (0, width)
            )
            lanes = builder.fadd(low, high)
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_VECTOR), generate


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """For a tuple of at least three coefficients that starts with the constant.

    The even and the odd powers each have a chain of Horner's rule, so that one runs while the other waits.
    The constant is added last, for accuracy.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        constant, *terms = (
            _in_lanes(context, builder, c, coefficients.dtype)
            for c in cgutils.unpack_tuple(builder, values[1])
        )
        x, square = values[0], builder.fmul(values[0], values[0])
        odd, even = (
            functools.reduce(
                lambda so_far, term: _call(builder, "fmuladd", so_far, square, term), chain[::-1]
            )
            for chain in (terms[::2], terms[1::2])
        )
        return _call(builder, "fmuladd", _call(builder, "fmuladd", even, x, odd), x, constant)

    return _VECTOR(_VECTOR, coefficients), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typed(_: Any) -> Any:
        return lambda a, b: _widest(a, b) if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    def build(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(build, *signature.args)[1](context, builder, signature, values)

    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
