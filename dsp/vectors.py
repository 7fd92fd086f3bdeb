"""Explicit 64-byte vectors for kernels: 16 float32 lanes, or 64 int8 lanes.

They are LLVM's generic vectors, so they compile for AVX-512, AVX2, SSE and NEON alike. Floats have
+, - and *. Bytes have + and -, which saturate, and ^ and |. Nothing here checks bounds.
"""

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
_OF = {types.float32: _FLOATS, types.int8: _BYTES}
_LLVM = {
    _FLOATS: ir.VectorType(ir.FloatType(), FLOAT_LANES),
    _BYTES: ir.VectorType(ir.IntType(8), BYTE_LANES),
}
_FUSED = ("contract", "nsz")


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
    (operator.xor, operator.ixor): {_BYTES: lambda builder, a, b: builder.xor(a, b)},
    (operator.or_, operator.ior): {_BYTES: lambda builder, a, b: builder.or_(a, b)},
}.items():
    for _symbol in _symbols:
        _define(_symbol, _emitters)


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The vector at element `start` of a C-contiguous array of any shape."""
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
    """Bit n is set where byte lane n is negative."""

    def emit(_: Any, builder: Any, __: Any, v: Any) -> Any:
        return builder.bitcast(_less(builder, v[0], v[0].type(None)), ir.IntType(BYTE_LANES))

    return types.uint64(_BYTES), emit
