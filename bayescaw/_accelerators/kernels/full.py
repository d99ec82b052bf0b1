"""The recursion with full coefficient matrices, on square rows.

``values`` and ``terms`` are as in the diagonal kernel. ``coefs[m]`` holds eight square rows: the
matrix ``B``, the parts that switch with the row's and the column's asset, room for the day's
``B_t = B + diag(down) rows + columns diag(down)``, and the same four for the transpose.
``terms[m, 2]`` counts the switching parts that a term has, the rows' first.

Where ``down`` has no columns the rows are packed, and `packed` does the work. It is called from
here so that both are compiled together, and no number of assets compiles anything new.
"""

import numpy as np

from bayescaw._accelerators.kernels import packed, small
from bayescaw._accelerators.kernels.simd import fill8, inner, kernel, load8, peek, store, vectors
from bayescaw._accelerators.kernels.square import product, row_at

Array = np.ndarray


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
    stride, zero, four = down.shape[1], np.intp(0), np.intp(4)
    if not stride:
        packed.forward(intercept, coefs, terms, start, stop, values, n)
        return
    for t in range(start, stop):
        for e in range(0, n * stride, 8):
            store(values, (0, t, e), load8(intercept, e))
        for m in range(len(terms)):
            source, day, parts = terms[m, 0], t - terms[m, 1], terms[m, 2]
            if n <= small.MOST:
                X, out = row_at(values, source, day), row_at(values, zero, t)
                B, falls = row_at(coefs, m, four), vectors(down, (day, 0), 0.0)
                small.advance(n, parts, B, falls, X, row_at(work, m, zero), out)
                continue
            k = 3 if parts else 0
            if k:
                _switch(coefs, m, down, day, n, stride)
            product(values, (source, day), coefs, (m, k + 4), work, (m, zero), False, n, stride)
            product(coefs, (m, k), work, (m, zero), values, (zero, t), True, n, stride)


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
            source, day, parts = terms[m, 0], t - terms[m, 1], terms[m, 2]
            tracked = np.intp(source < len(slopes))
            if n <= small.MOST:
                B, by_B = row_at(coefs, m, zero), row_at(by_coefs, m, zero)
                X, G = row_at(values, source, day), row_at(slopes, zero, t)
                by_X, falls = row_at(slopes, source * tracked, day), vectors(down, (day, 0), 0.0)
                small.retreat(n, parts, tracked, B, falls, X, row_at(work, m, one), G, by_X, by_B)
                continue
            k = 3 if parts else 0
            if k:
                _switch(coefs, m, down, day, n, stride)
            product(slopes, (zero, t), coefs, (m, k), work, (m, one), False, n, stride)
            if tracked:
                product(coefs, (m, k + 4), work, (m, one), slopes, (source, day), True, n, stride)
            product(work, (m, one), values, (source, day), by_coefs, (m, k), True, n, stride)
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
