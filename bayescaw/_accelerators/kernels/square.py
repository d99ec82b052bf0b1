"""Products of matrices that lie in square rows; a place is the first two indices of such a row.

Where a matrix's rows each fit one vector, a loop's bookkeeping costs twice its arithmetic. So all
eight such sizes are unrolled, and chosen at run time: the size is still no part of a signature.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from bayescaw._accelerators.kernels.simd import (
    Vector,
    address,
    broadcast,
    fill8,
    inner,
    load8,
    peek,
    store,
)

Array = np.ndarray
Place = tuple[int, int]
SMALL = 8


@intrinsic
def small_product(
    typing: Any, a: Any, at: Any, b: Any, bt: Any, out: Any, to: Any, add: Any, n: Any
) -> Any:
    """Set the square row at ``out[to]`` to ``a[at] b[bt]``, plus itself if the literal ``add``."""
    if not isinstance(add, types.Literal):
        return None
    vector, word = Vector(SMALL), ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, result = (
            address(
                context, builder, types.none(*signature.args[k : k + 2]), args[k : k + 2], vector
            )
            for k in (0, 2, 4)
        )
        left = builder.bitcast(left, ir.DoubleType().as_pointer())
        done = builder.append_basic_block()
        switch = builder.switch(args[7], done)
        for size in range(1, SMALL + 1):
            case = builder.append_basic_block()
            switch.add_case(word(size), case)
            builder.position_at_end(case)
            rows = [builder.load(builder.gep(right, [word(m)]), align=8) for m in range(size)]
            for i in range(size):
                place = builder.gep(result, [word(i)])
                total = builder.load(place, align=8) if add.literal_value else None
                for m, row in enumerate(rows):
                    entry = builder.load(builder.gep(left, [word(i * SMALL + m)]))
                    entry = broadcast(context, builder, entry, types.float64, vector)
                    term = builder.fmul(entry, row, flags=["contract"])
                    total = term if total is None else builder.fadd(total, term, flags=["contract"])
                builder.store(total, place, align=8)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(a, at, b, bt, out, to, add, n), emit


@inner
def _product(
    a: Array, at: Place, b: Array, bt: Place, out: Array, to: Place, add: bool, n: int, stride: int
) -> None:
    """Set ``out[to]`` to, or increase it by, the matrix product of ``a[at]`` and ``b[bt]``."""
    (a0, a1), (b0, b1), (o0, o1) = at, bt, to
    for c in range(0, stride, 8):
        i = 0
        while i < n:  # five rows at a time share each load of b
            r0 = i * stride
            last = (n - 1) * stride
            r1, r2 = min(r0 + stride, last), min(r0 + 2 * stride, last)
            r3, r4 = min(r0 + 3 * stride, last), min(r0 + 4 * stride, last)
            v0 = v1 = v2 = v3 = v4 = fill8(0.0)
            if add:
                v0, v1 = load8(out, (o0, o1, r0 + c)), load8(out, (o0, o1, r1 + c))
                v2, v3 = load8(out, (o0, o1, r2 + c)), load8(out, (o0, o1, r3 + c))
                v4 = load8(out, (o0, o1, r4 + c))
            for m in range(n):
                row = load8(b, (b0, b1, m * stride + c))
                v0 += peek(a, (a0, a1, r0 + m)) * row
                v1 += peek(a, (a0, a1, r1 + m)) * row
                v2 += peek(a, (a0, a1, r2 + m)) * row
                v3 += peek(a, (a0, a1, r3 + m)) * row
                v4 += peek(a, (a0, a1, r4 + m)) * row
            store(out, (o0, o1, r0 + c), v0)
            store(out, (o0, o1, r1 + c), v1)
            store(out, (o0, o1, r2 + c), v2)
            store(out, (o0, o1, r3 + c), v3)
            store(out, (o0, o1, r4 + c), v4)
            i += 5


@inner
def set_product(
    a: Array, at: Place, b: Array, bt: Place, out: Array, to: Place, n: int, stride: int
) -> None:
    """Set ``out[to]`` to ``a[at] b[bt]``."""
    if n <= SMALL:
        small_product(a, (*at, 0), b, (*bt, 0), out, (*to, 0), False, n)
    else:
        _product(a, at, b, bt, out, to, False, n, stride)


@inner
def add_product(
    a: Array, at: Place, b: Array, bt: Place, out: Array, to: Place, n: int, stride: int
) -> None:
    """Add ``a[at] b[bt]`` to ``out[to]``."""
    if n <= SMALL:
        small_product(a, (*at, 0), b, (*bt, 0), out, (*to, 0), True, n)
    else:
        _product(a, at, b, bt, out, to, True, n, stride)
