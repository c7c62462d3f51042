"""Eight floats in a vector register, for kernels whose loops the compiler would not vectorise.

LLVM splits the type on machines with narrower registers. An array that is read in lanes has its
rows padded to a whole number of them.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from binlsq.runtime.arrays import Floats
from binlsq.runtime.jit import FASTMATH, inner

WIDTH = 8
# Aligning an array to cache lines costs a microsecond, which smaller ones do not earn back.
ALIGN_FROM = 1024

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACES = ir.VectorType(ir.IntType(32), WIDTH)
_FLAGS = tuple(sorted(FASTMATH))
# An intrinsic's first parameter is Numba's typing context, which its callers do not pass.
_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic
_Intrinsic = tuple[Any, Callable[..., Any]]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def lane_matrix(rows: int, columns: int) -> Floats:
    """Zeros, in rows of an odd number of lanes, which spreads a column over the cache's sets."""
    stride = (-(-columns // WIDTH) | 1) * WIDTH
    size = rows * stride
    if size < ALIGN_FROM:
        return np.zeros((rows, stride))
    memory = np.zeros(size + WIDTH)
    start = -(ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) // 8) % WIDTH
    return memory[start : start + size].reshape(rows, stride)


@inner
def padded(count: int) -> int:
    """`count` rounded up to whole lanes."""
    return (count + WIDTH - 1) & -WIDTH


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    rows, stride = cgutils.unpack_tuple(builder, view.shape)
    if context.enable_boundscheck:
        last = builder.add(column, column.type(WIDTH - 1))
        for index, length in ((row, rows), (column, stride), (last, stride)):
            cgutils.do_boundscheck(context, builder, index, length)
    offset = builder.add(builder.mul(row, stride), column)
    return builder.bitcast(builder.gep(view.data, [offset]), _VECTOR.as_pointer())


def _as_lanes(builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _PLACES(None))


@_intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> _Intrinsic:
    """matrix[row, column : column + WIDTH], of a C-contiguous matrix."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *args), align=8)

    return _LANES(matrix, types.int64, types.int64), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> _Intrinsic:
    """Set matrix[row, column : column + WIDTH] to lanes, or to one float."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, matrix, *args[:3])
        builder.store(_as_lanes(builder, value, args[3]), address, align=8)

    return types.none(matrix, types.int64, types.int64, value), emit


@_intrinsic
def splat(_: Any, value: Any) -> _Intrinsic:
    """One float in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_lanes(builder, types.float64, args[0])

    return _LANES(types.float64), emit


@_intrinsic
def total(_: Any, lanes: Any) -> _Intrinsic:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for distance in (4, 2, 1):
            across = _PLACES([i ^ distance for i in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, across))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_LANES), emit


@_intrinsic
def index(_: Any, value: Any) -> _Intrinsic:
    """An integer known not to be negative, so that indexing with it tests for no wrap-around."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(args[0], args[0].type(2**62 - 1))

    return types.int64(types.int64), emit


@_intrinsic
def where_less(_: Any, left: Any, right: Any, yes: Any, no: Any) -> _Intrinsic:
    """In each lane, `yes if left < right else no`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@_intrinsic
def bits_below(_: Any, lanes: Any, limit: Any) -> _Intrinsic:
    """An integer whose bit i says whether lane i is less than a float."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        less = builder.fcmp_ordered("<", args[0], _as_lanes(builder, types.float64, args[1]))
        return builder.zext(builder.bitcast(less, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_LANES, types.float64), emit


@_intrinsic
def lowest_bit(_: Any, bits: Any) -> _Intrinsic:
    """The place of the lowest bit that is set, or 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@_intrinsic
def transpose(_: Any, source: Any, i: Any, j: Any, target: Any, k: Any, h: Any) -> _Intrinsic:
    """Set the square of lanes at target[k, h] to the transpose of the one at source[i, j]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def square(kind: Any, array: Any, row: Any, column: Any) -> list[Any]:
            rows = [builder.add(row, row.type(down)) for down in range(WIDTH)]
            return [_address(context, builder, kind, array, each, column) for each in rows]

        lines, half = [builder.load(at, align=8) for at in square(source, *args[:3])], WIDTH // 2
        zips = [[start + p // 2 + p % 2 * WIDTH for p in range(WIDTH)] for start in (0, half)]
        for _ in range(3):  # Three perfect shuffles of eight lines transpose them.
            pairs = zip(lines[:half], lines[half:], strict=True)
            lines = [builder.shuffle_vector(a, b, _PLACES(z)) for a, b in pairs for z in zips]
        for line, at in zip(lines, square(target, *args[3:]), strict=True):
            builder.store(line, at, align=8)

    return types.none(source, types.int64, types.int64, target, types.int64, types.int64), emit


@_intrinsic
def prefetch(_: Any, matrix: Any, offset: Any) -> _Intrinsic:
    """Start fetching the cache line of matrix.flat[offset], which need not exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, word = context.make_array(matrix)(context, builder, args[0]).data, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        builder.call(fetch, [address, word(0), word(2), word(1)])

    return types.none(matrix, types.int64), emit


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let `symbol` combine lanes with lanes or with a float."""
    pairs = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [_as_lanes(builder, *each) for each in zip(signature.args, args, strict=True)]
        return getattr(builder, instruction)(*operands, flags=_FLAGS)

    @type_callable(symbol)
    def typing(_: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _LANES if (left, right) in pairs else None

    for pair in pairs:
        lower_builtin(symbol, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
