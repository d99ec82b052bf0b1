"""Products of matrices that lie in square rows; a place is the first two indices of such a row."""

from typing import Any

import numpy as np

from bayescaw._accelerators.kernels import small
from bayescaw._accelerators.kernels.simd import fill8, inner, load8, peek, store, vectors

Array = np.ndarray
Place = tuple[int, int]


@inner
def row_at(array: Array, first: int, second: int) -> Any:
    """Point to the doubles of ``array[first, second]``."""
    return vectors(array, (first, second, 0), 0.0)


@inner
def product(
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
    if n <= small.MOST:
        small.product(
            n, row_at(a, at[0], at[1]), row_at(b, bt[0], bt[1]), row_at(out, to[0], to[1])
        )
    else:
        product(a, at, b, bt, out, to, False, n, stride)
