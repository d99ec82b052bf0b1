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
from bayescaw._accelerators.kernels.square import add_product, set_product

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
            set_product(values, (terms[m, 0], day), coefs, (m, k + 4), work, (m, zero), n, stride)
            add_product(coefs, (m, k), work, (m, zero), values, (zero, t), n, stride)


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
            set_product(slopes, (zero, t), coefs, (m, k), work, (m, one), n, stride)
            if source < len(slopes):
                add_product(coefs, (m, k + 4), work, (m, one), slopes, (source, day), n, stride)
            add_product(work, (m, one), values, (source, day), by_coefs, (m, k), n, stride)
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
