"""Explicit vectors of doubles for numba.

The matrices here are too small for a compiler to vectorise on its own: the loops run two to five
times. So the kernels name their vectors, and LLVM maps each onto whatever registers the processor
has. ``load32(a, (i, j))`` reads 32 consecutive doubles from ``a[i, j]`` on, without a bounds check.
Vectors take ``+ - * /`` with each other and with scalars.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Kernels allocate nothing, so they need no reference counting (``_nrt``).
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel = numba.njit(cache=True, nogil=True, **_OPTIONS)
quick_kernel = numba.njit(cache=True, **_OPTIONS)  # over before releasing the GIL would pay
inner = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
routine = numba.njit(no_cpython_wrapper=True, **_OPTIONS)  # too long to copy into each caller


def aligned(*shape: int) -> np.ndarray:
    """Return zeros that begin where the widest vector may."""
    size = math.prod(shape)
    buffer = np.zeros(size + 32)
    skip = -buffer.ctypes.data % 256 // 8
    return buffer[skip : skip + size].reshape(shape)


class Vector(types.Type):
    """The numba type of a vector of doubles."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.ir = ir.VectorType(ir.DoubleType(), lanes)
        super().__init__(name=f"bayescaw_vector{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.ir)


def address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    """Emit a pointer to a vector, from the array and the index that ``args`` begin with.

    A pointer may stand for the array; the index then counts doubles.
    """
    array_type, index_type = signature.args[:2]
    if isinstance(array_type, types.CPointer):
        first = builder.bitcast(args[0], ir.DoubleType().as_pointer())
        return builder.bitcast(builder.gep(first, [args[1]]), vector.ir.as_pointer())
    array = context.make_array(array_type)(context, builder, args[0])
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        pairs = [(args[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, vector.ir.as_pointer())


def broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Emit a vector with the same value in every lane."""
    if isinstance(kind, Vector):
        return value
    value = context.cast(builder, value, kind, types.float64)
    blank = ir.Constant(vector.ir, ir.Undefined)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, blank, zeros)


def _makers(lanes: int) -> tuple[Any, Any]:
    vector = Vector(lanes)

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = address(context, builder, signature, args, vector)
            return builder.load(pointer, align=8, typ=vector.ir)

        return vector(array, index), emit

    @intrinsic
    def repeat(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return broadcast(context, builder, args[0], signature.args[0], vector)

        return vector(value), emit

    return load, repeat


load8, fill8 = _makers(8)
load16, fill16 = _makers(16)
load32, fill32 = _makers(32)


def _has_avx512() -> bool:
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    with suppress(RuntimeError):  # where LLVM cannot tell
        return "+avx512f" in (
            binding.get_host_cpu_features().flatten() if chosen is None else chosen
        )
    return False


# The doubles in two registers, for loops that keep several sums: wider ones would not all fit.
PAIR = 16 if _has_avx512() else 8
load_pair, fill_pair = _makers(PAIR)


@intrinsic
def blank(typing: Any, eights: Any) -> Any:
    """Return zeros in eight lanes for each entry of a tuple.

    A tuple's length is part of its type, so a kernel is compiled only for the widths in use.
    """
    vector = Vector(8 * len(eights))
    return vector(eights), lambda *_: ir.Constant(vector.ir, None)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector to consecutive places of an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, signature, args, value), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def peek(typing: Any, array: Any, index: Any) -> Any:
    """Read one double, without the test for a negative index that ``array[index]`` makes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, signature, args, Vector(1))
        return builder.load(builder.bitcast(pointer, ir.DoubleType().as_pointer()))

    return types.float64(array, index), emit


@intrinsic
def vectors(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Point to ``array[index]``, which must be aligned, as a list of values like ``like``."""
    pointer = types.CPointer(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args, Vector(1))
        return builder.bitcast(first, context.get_value_type(pointer))

    return pointer(array, index, like), emit


@intrinsic
def lanes(typing: Any, value: Any) -> Any:
    """Return the length of a vector, or of those pointed to, as a constant."""
    count = getattr(value, "dtype", value).lanes
    return types.intp(value), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def fill(typing: Any, like: Any, value: Any) -> Any:
    """Put a value in every lane of a vector like ``like``, or like those that it points to."""
    vector = getattr(like, "dtype", like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(context, builder, args[1], signature.args[1], vector)

    return vector(like, value), emit


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Ask for the vector ``pointer[index]`` to be brought from memory, and do not wait for it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, word = builder.gep(args[0], [args[1]]), ir.IntType(32)
        first = builder.bitcast(first, cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for line in range(0, 8 * pointer.dtype.lanes, 64):
            builder.call(function, [builder.gep(first, [word(line)]), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.none(pointer, index), emit


@intrinsic
def transpose8(
    typing: Any, source: Any, origin: Any, step: Any, target: Any, place: Any, stride: Any
) -> Any:
    """Transpose eight rows of eight doubles; rows lie ``step`` and ``stride`` doubles apart."""
    vector = Vector(8)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def rows(at: int) -> list[Any]:
            part = types.none(*signature.args[at : at + 2])
            first = address(context, builder, part, args[at : at + 2], vector)
            first = builder.bitcast(first, ir.DoubleType().as_pointer())
            gap = context.cast(builder, args[at + 2], signature.args[at + 2], types.intp)
            starts = [builder.gep(first, [builder.mul(gap, gap.type(i))]) for i in range(8)]
            return [builder.bitcast(start, vector.ir.as_pointer()) for start in starts]

        values = [builder.load(row, align=8, typ=vector.ir) for row in rows(0)]
        mask = ir.VectorType(ir.IntType(32), 8)
        for bit in (1, 2, 4):
            low = ir.Constant(mask, [8 + j - bit if j & bit else j for j in range(8)])
            high = ir.Constant(mask, [8 + j if j & bit else j + bit for j in range(8)])
            values = [
                builder.shuffle_vector(values[i & ~bit], values[i | bit], high if i & bit else low)
                for i in range(8)
            ]
        for value, row in zip(values, rows(3), strict=True):
            builder.store(value, row, align=8)
        return context.get_dummy_value()

    return types.none(source, origin, step, target, place, stride), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Take square roots; a negative lane becomes NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(value.ir, [value.ir])
        name = f"llvm.sqrt.v{value.lanes}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)

    return value(value), emit


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Take logarithms of positive normal numbers to double precision; NaN and inf give NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), value.lanes)

        def word(number: int) -> Any:
            return ir.Constant(words, [number] * value.lanes)

        def real(number: float) -> Any:
            return ir.Constant(value.ir, [number] * value.lanes)

        # x = m 2^e with m in [sqrt(1/2), sqrt(2)), and ln m = 2 atanh((m - 1) / (m + 1)).
        bits = builder.bitcast(args[0], words)
        exponent = builder.ashr(builder.sub(bits, word(0x3FE6A09E667F3BCD)), word(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(exponent, word(52))), value.ir)
        s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
        square, series = builder.fmul(s, s), real(2 / 21)
        for odd in range(19, 0, -2):
            series = builder.fadd(builder.fmul(series, square), real(2 / odd))
        whole = builder.fmul(builder.sitofp(exponent, value.ir), real(math.log(2)))
        poison = builder.fsub(args[0], args[0])
        return builder.fadd(builder.fadd(whole, builder.fmul(series, s)), poison)

    return value(value), emit


def _arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (
            broadcast(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(a, b, flags=["contract"])

    for function in operators:
        type_callable(function)(lambda context: result)
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *kinds)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)
