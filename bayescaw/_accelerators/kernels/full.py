"""The recursion with full coefficient matrices, on square rows.

``values`` and ``terms`` are as in the diagonal kernel. ``coefs[m]`` holds eight square rows: the
matrix ``B``, the parts that switch with the row's and the column's asset, room for the day's
``B_t = B + diag(down) rows + columns diag(down)``, and the same four for the transpose.

Where ``down`` has no columns the rows are packed, and `packed` does the work. It is called from
here so that both are compiled together, and no number of assets compiles anything new.
"""

import numpy as np

from bayescaw._accelerators.kernels import packed
from bayescaw._accelerators.kernels.simd import fill8, inner, kernel, load8, peek, store
from bayescaw._accelerators.kernels.small import SMALL, small_product

Array = np.ndarray
Place = tuple[int, int]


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
def _set(
    a: Array, at: Place, b: Array, bt: Place, out: Array, to: Place, n: int, stride: int
) -> None:
    if n <= SMALL:
        small_product(a, (*at, 0), b, (*bt, 0), out, (*to, 0), False, n)
    else:
        _product(a, at, b, bt, out, to, False, n, stride)


@inner
def _add(
    a: Array, at: Place, b: Array, bt: Place, out: Array, to: Place, n: int, stride: int
) -> None:
    if n <= SMALL:
        small_product(a, (*at, 0), b, (*bt, 0), out, (*to, 0), True, n)
    else:
        _product(a, at, b, bt, out, to, True, n, stride)


@inner
def _switch(coefs: Array, m: int, down: Array, day: int, n: int, stride: int) -> None:
    """Work out the day's matrix and its transpose."""
    for c in range(0, stride, 8):
        across = load8(down, (day, c))
        for i in range(n):
            e, own = i * stride + c, peek(down, (day, i))
            for k in (0, 4):
                value = load8(coefs, (m, k, e)) + own * load8(coefs, (m, k + 1, e))
                store(coefs, (m, k + 3, e), value + across * load8(coefs, (m, k + 2, e)))


@kernel
def forward(
    intercept: Array,
    coefs: Array,
    terms: Array,
    down: Array,
    start: int,
    stop: int,
    values: Array,
    n: int,
    work: Array,
) -> None:
    """Fill ``values[0, start:stop]``."""
    stride, zero = down.shape[1], np.intp(0)
    if not stride:
        packed.forward(intercept, coefs, terms, start, stop, values, n)
        return
    for t in range(start, stop):
        for e in range(0, n * stride, 8):
            store(values, (0, t, e), load8(intercept, e))
        for m in range(len(terms)):
            day, k = t - terms[m, 1], 3 * terms[m, 2]
            if k:
                _switch(coefs, m, down, day, n, stride)
            _set(values, (terms[m, 0], day), coefs, (m, k + 4), work, (m, zero), n, stride)
            _add(coefs, (m, k), work, (m, zero), values, (zero, t), n, stride)


@kernel
def backward(
    coefs: Array,
    terms: Array,
    down: Array,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    by_intercept: Array,
    by_coefs: Array,
    n: int,
    work: Array,
) -> None:
    """Run the recursion backwards; ``by_coefs[m, :3]`` gains half the coefficients' gradient."""
    stride, zero, one = down.shape[1], np.intp(0), np.intp(1)
    if not stride:
        packed.backward(coefs, terms, start, stop, values, slopes, by_intercept, by_coefs, n)
        return
    for t in range(stop - 1, start - 1, -1):
        for e in range(0, n * stride, 8):
            store(by_intercept, e, load8(by_intercept, e) + load8(slopes, (0, t, e)))
        for m in range(len(terms) - 1, -1, -1):
            source, day, k = terms[m, 0], t - terms[m, 1], 3 * terms[m, 2]
            if k:
                _switch(coefs, m, down, day, n, stride)
            _set(slopes, (zero, t), coefs, (m, k), work, (m, one), n, stride)
            if source < len(slopes):
                _add(coefs, (m, k + 4), work, (m, one), slopes, (source, day), n, stride)
            _add(work, (m, one), values, (source, day), by_coefs, (m, k), n, stride)
            if k:
                for c in range(0, stride, 8):
                    across = load8(down, (day, c))
                    for i in range(n):
                        e = i * stride + c
                        value = load8(by_coefs, (m, 3, e))
                        own = peek(down, (day, i)) * value
                        store(by_coefs, (m, 3, e), fill8(0.0))
                        store(by_coefs, (m, 0, e), load8(by_coefs, (m, 0, e)) + value)
                        store(by_coefs, (m, 1, e), load8(by_coefs, (m, 1, e)) + own)
                        store(by_coefs, (m, 2, e), load8(by_coefs, (m, 2, e)) + across * value)
