"""Sixteen single-precision numbers in one register: a row of a block, or one number for each of 16 readings.

Arrays are flat, and an index counts whole vectors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

Singles = NDArray[np.float32]

SIZE = 16
_MACHINE = ir.VectorType(ir.FloatType(), SIZE)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _MACHINE)


_VECTOR = _Vector()


def room(count: int) -> Singles:
    """Return space for `count` vectors, each within one cache line. Memory is taken only as it is used."""
    raw = np.empty((count + 1) * SIZE, dtype=np.float32)
    first = -raw.ctypes.data % 64 // raw.itemsize
    return raw[first : first + count * SIZE]


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _MACHINE.as_pointer()), [args[1]])


def _spread(builder: Any, value: Any) -> Any:
    """Return a vector as it is, and a number in all lanes."""
    if value.type == _MACHINE:
        return value
    first = builder.insert_element(ir.Constant(_MACHINE, ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, SIZE), None))


def _lanewise(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Return the typing and the code of an operation whose operands are vectors or numbers."""
    signature = result(*(kind if kind == _VECTOR else types.float32 for kind in kinds))
    return signature, lambda _, builder, __, args: emit(builder, *(_spread(builder, arg) for arg in args))


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_MACHINE, [_MACHINE] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32"), args)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=4)

    return _VECTOR(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(_spread(builder, args[2]), _pointer(context, builder, signature, args), align=4)

    return types.void(array, types.int64, value if value == _VECTOR else types.float32), emit


@intrinsic
def full(_: Any, value: Any) -> Any:
    return _lanewise(_VECTOR, (value,), lambda builder, vector: vector)


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(_VECTOR, (a, b), lambda builder, x, y: builder.fmul(x, y))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c"""
    return _lanewise(_VECTOR, (a, b, c), lambda builder, *args: _call(builder, "fmuladd", *args))


@intrinsic
def peak(_: Any, a: Any, b: Any) -> Any:
    """max(a, |b|)"""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        size = _call(builder, "fabs", y)
        return builder.select(builder.fcmp_ordered(">", x, size), x, size)

    return _lanewise(_VECTOR, (a, b), emit)


@intrinsic
def above(_: Any, a: Any, b: Any) -> Any:
    """Return a bit for each lane in which |a| > b."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", _call(builder, "fabs", x), y), ir.IntType(SIZE))
        return builder.zext(bits, ir.IntType(64))

    return _lanewise(types.int64, (a, b), emit)


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the place of the lowest set bit of a word that is not 0."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)
