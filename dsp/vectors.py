"""Explicit 64-byte vectors for kernels: 16 float32 lanes, or 64 int8 lanes.

They are LLVM's generic vectors, so they compile for AVX-512, AVX2, SSE and NEON alike. Floats have
+, -, * and /. Bytes have + and -, which saturate, and ^ and |. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

FLOAT_LANES = 16
BYTE_LANES = 64

Vector = Any  # to the type checker; vectors exist only inside kernels
_intrinsic = cast(Callable[[Callable[..., Any]], Any], intrinsic)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        super().__init__(f"vector({element})")
        self.element = element


_FLOATS, _BYTES = _VectorType(types.float32), _VectorType(types.int8)
_OF = {types.float32: _FLOATS, types.complex64: _FLOATS, types.int8: _BYTES}
_LLVM = {
    _FLOATS: ir.VectorType(ir.FloatType(), FLOAT_LANES),
    _BYTES: ir.VectorType(ir.IntType(8), BYTE_LANES),
}
_WORDS = ir.VectorType(ir.IntType(32), FLOAT_LANES)
_FUSED = ("contract", "nsz")
_POWER_OF_TWO = (
    0.009600465,
    0.055917310,
    0.240237193,
    0.693121944,
    1.0,
)  # fitted to 2^x within ±1/2


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _LLVM[kind])


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, values, fastmath=("reassoc", "nnan") if "reduce" in name else ())


def _less(builder: Any, a: Any, b: Any) -> Any:
    compare = builder.fcmp_ordered if a.type == _LLVM[_FLOATS] else builder.icmp_signed
    return compare("<", a, b)


def _constant(value: float) -> Any:
    return _LLVM[_FLOATS]([value] * FLOAT_LANES)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    """The highest power's coefficient comes first."""
    value = _constant(coefficients[0])
    for each in coefficients[1:]:
        value = builder.fadd(builder.fmul(value, x, flags=_FUSED), _constant(each), flags=_FUSED)
    return value


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0]).data
    start = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [start]), _LLVM[_OF[array.dtype]].as_pointer())


def _filled(kind: _VectorType, scalar: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = context.cast(builder, values[0], scalar, kind.element)
        empty, index = ir.Constant(_LLVM[kind], None), ir.IntType(32)
        first = builder.insert_element(empty, value, index(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(index, _LLVM[kind].count)(None))

    return kind(scalar), emit


def _define(symbol: Any, emitters: dict[_VectorType, Callable[[Any, Any, Any], Any]]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if a == b and a in emitters else None)
    lower_builtin(symbol, _VectorType, _VectorType)(
        lambda _, builder, signature, values: emitters[signature.args[0]](builder, *values)
    )


for _symbols, _emitters in {
    (operator.add, operator.iadd): {
        _FLOATS: lambda builder, a, b: builder.fadd(a, b, flags=_FUSED),
        _BYTES: lambda builder, a, b: _call(builder, "llvm.sadd.sat.v64i8", a.type, a, b),
    },
    (operator.sub, operator.isub): {
        _FLOATS: lambda builder, a, b: builder.fsub(a, b, flags=_FUSED),
        _BYTES: lambda builder, a, b: _call(builder, "llvm.ssub.sat.v64i8", a.type, a, b),
    },
    (operator.mul, operator.imul): {
        _FLOATS: lambda builder, a, b: builder.fmul(a, b, flags=_FUSED)
    },
    (operator.truediv, operator.itruediv): {
        _FLOATS: lambda builder, a, b: builder.fdiv(a, b, flags=_FUSED)
    },
    (operator.xor, operator.ixor): {_BYTES: lambda builder, a, b: builder.xor(a, b)},
    (operator.or_, operator.ior): {_BYTES: lambda builder, a, b: builder.or_(a, b)},
}.items():
    for _symbol in _symbols:
        _define(_symbol, _emitters)


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The vector at element `start` of a C-contiguous array of any shape. I and Q alternate."""
    kind = _OF[array.dtype]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return (kind(array, start), emit) if array.layout == "C" else None


@_intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and _OF[array.dtype] == vector
    return (types.none(array, start, vector), emit) if fits else None


@_intrinsic
def floats(_: Any, scalar: Any) -> Any:
    """A number in every lane."""
    return _filled(_FLOATS, scalar)


@_intrinsic
def int8s(_: Any, scalar: Any) -> Any:
    return _filled(_BYTES, scalar)


@_intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane: `then if a < b else otherwise`."""
    return then(a, b, then, otherwise), (
        lambda _, builder, __, v: builder.select(_less(builder, v[0], v[1]), v[2], v[3])
    )


@_intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, v: builder.select(_less(builder, v[0], v[1]), *v)


@_intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, v: builder.select(_less(builder, v[1], v[0]), *v)


@_intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """The absolute value. The byte -128 stays as it is."""

    def emit(_: Any, builder: Any, __: Any, v: Any) -> Any:
        if vector == _FLOATS:
            return _call(builder, "llvm.fabs.v16f32", v[0].type, v[0])
        return _call(builder, "llvm.abs.v64i8", v[0].type, v[0], ir.IntType(1)(0))

    return vector(vector), emit


@_intrinsic
def exp(_: Any, vector: Any) -> Any:
    """Right to 1 part in 100,000, for arguments within ±87. Others give nonsense."""

    def emit(_: Any, builder: Any, __: Any, v: Any) -> Any:
        power = builder.fmul(v[0], _constant(1 / math.log(2)), flags=_FUSED)
        # This sum rounds to a whole number, which is then in its lowest bits.
        whole = builder.fadd(power, _constant(3.0 * 2**22), flags=_FUSED)
        rounded = builder.fsub(whole, _constant(3.0 * 2**22), flags=_FUSED)
        mantissa = _polynomial(builder, builder.fsub(power, rounded, flags=_FUSED), _POWER_OF_TWO)
        exponent = builder.shl(builder.bitcast(whole, _WORDS), _WORDS(23))
        return builder.bitcast(builder.add(builder.bitcast(mantissa, _WORDS), exponent), v[0].type)

    return _FLOATS(_FLOATS), emit


@_intrinsic
def log(_: Any, vector: Any) -> Any:
    """Right to 1e-5, for positive, normal numbers."""

    def emit(_: Any, builder: Any, __: Any, v: Any) -> Any:
        bits, root_half = builder.bitcast(v[0], _WORDS), _WORDS(0x3F3504F3)
        exponent = builder.ashr(builder.sub(bits, root_half), _WORDS(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _WORDS(23))), v[0].type)
        below, above = (builder.fadd(mantissa, _constant(n), flags=_FUSED) for n in (-1.0, 1.0))
        ratio = builder.fdiv(below, above, flags=_FUSED)  # the logarithm is 2 artanh of this
        series = _polynomial(builder, builder.fmul(ratio, ratio, flags=_FUSED), (2 / 5, 2 / 3, 2.0))
        whole = builder.sitofp(exponent, v[0].type)
        whole = builder.fmul(whole, _constant(math.log(2)), flags=_FUSED)
        return builder.fadd(builder.fmul(ratio, series, flags=_FUSED), whole, flags=_FUSED)

    return _FLOATS(_FLOATS), emit


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the float lanes."""
    name, number = "llvm.vector.reduce.fadd.v16f32", ir.FloatType()
    return types.float32(_FLOATS), (
        lambda _, builder, __, v: _call(builder, name, number, number(-0.0), v[0])
    )


@_intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest float lane. None may be NaN."""
    name, number = "llvm.vector.reduce.fmax.v16f32", ir.FloatType()
    return types.float32(_FLOATS), lambda _, builder, __, v: _call(builder, name, number, v[0])


@_intrinsic
def sign_bits(_: Any, vector: Any) -> Any:
    """Bit n is set where lane n is negative."""

    def emit(_: Any, builder: Any, __: Any, v: Any) -> Any:
        negative = _less(builder, v[0], v[0].type(None))
        bits = builder.bitcast(negative, ir.IntType(v[0].type.count))
        return builder.zext(bits, ir.IntType(BYTE_LANES))

    return types.uint64(vector), emit


@_intrinsic
def copy(_: Any, source: Any, start: Any, target: Any, at: Any, count: Any) -> Any:
    """Exactly `count` elements, between C-contiguous arrays of one type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin, goal = (
            _address(context, builder, signature.replace(args=signature.args[n:]), values[n:])
            for n in (0, 2)
        )
        cgutils.raw_memmove(builder, goal, origin, values[4], source.dtype.bitwidth // 8)
        return context.get_dummy_value()

    fits = source.layout == target.layout == "C" and source.dtype == target.dtype
    index = types.intp
    return (types.none(source, index, target, index, index), emit) if fits else None


@_intrinsic
def unzip(_: Any, first: Any, second: Any) -> Any:
    """Of two float vectors end to end, the even lanes and the odd: their I and their Q."""

    def emit(context: Any, builder: Any, signature: Any, v: Any) -> Any:
        orders = (_WORDS(list(range(n, 2 * FLOAT_LANES, 2))) for n in (0, 1))
        halves = [builder.shuffle_vector(v[0], v[1], order) for order in orders]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_FLOATS, 2)(_FLOATS, _FLOATS), emit


@_intrinsic
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, at: Any, pitch: Any) -> Any:
    """Eight rows of eight floats, `step` apart, become the columns of rows `pitch` apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, order = ir.VectorType(ir.FloatType(), 8), ir.VectorType(ir.IntType(32), 8)

        def rows(n: int) -> list[Any]:
            data = context.make_array(signature.args[n])(context, builder, values[n]).data
            first, apart = values[n + 1 : n + 3]
            starts = (builder.add(first, builder.mul(apart, apart.type(k))) for k in range(8))
            return [builder.bitcast(builder.gep(data, [k]), kind.as_pointer()) for k in starts]

        block = [builder.load(row, align=1) for row in rows(0)]
        for bit in (1, 2, 4):  # each round swaps one bit of the row's number with the column's
            low = [8 + n - bit if n & bit else n for n in range(8)]
            high = [n + bit for n in low]
            block = [
                builder.shuffle_vector(
                    block[n & ~bit], block[n | bit], order(high if n & bit else low)
                )
                for n in range(8)
            ]
        for row, address in zip(block, rows(3), strict=True):
            builder.store(row, address, align=1)
        return context.get_dummy_value()

    index = types.intp
    return types.none(source, index, index, target, index, index), emit
