"""The recursion with full coefficient matrices that do not switch, for a few assets.

``B X B'`` is linear in the lower triangle of ``X``, so it is one matrix ``K`` times a packed row.
That takes ``n^4 / 4`` multiplications where two products take ``2 n^3``, but it fills every lane
and moves half the memory. ``coefs[m]`` holds the columns of term ``m``'s ``K``, then its rows.
The inputs' terms come first, and all the inputs have slopes or none has.
"""

from typing import Any

import numpy as np

from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import PAIR, fill_pair, inner, load_pair, store
from bayescaw._accelerators.kernels.square import row_at
from bayescaw._accelerators.kernels.tiles import tri

Array = np.ndarray
Doubles = Any  # a pointer
MOST = 7  # assets; with more, square rows take fewer operations
BLOCK = 64


def places(layout: Layout, positions: Array) -> Array:
    """List what `coefficients.spread` needs to make ``K`` from the ``positions`` of a ``B``."""
    out, k, m = np.indices((len(layout.i), layout.n, layout.n)).reshape(3, -1)
    a, b, into = positions[layout.i[out], k], positions[layout.j[out], m], layout.where[k, m]
    both = (into * layout.width + out, (layout.width + out) * layout.width + into)
    return np.concatenate([np.column_stack([at, a, b])[(a >= 0) & (b >= 0)] for at in both])


@inner
def _apply(K: Doubles, x: Doubles, out: Doubles, size: int, width: int) -> None:
    """Add to the row ``out`` the first ``size`` rows of ``K``, weighted by ``x``."""
    for c in range(0, width, PAIR):
        v0, v1, v2, v3 = load_pair(out, c), fill_pair(0.0), fill_pair(0.0), fill_pair(0.0)
        for e in range(0, size, 4):  # four sums, so that none waits long for itself
            v0 += x[e] * load_pair(K, e * width + c)
            v1 += x[e + 1] * load_pair(K, (e + 1) * width + c)
            v2 += x[e + 2] * load_pair(K, (e + 2) * width + c)
            v3 += x[e + 3] * load_pair(K, (e + 3) * width + c)
        store(out, c, (v0 + v1) + (v2 + v3))


@inner
def _multiply(
    a: Doubles, down: int, along: int, b: Doubles, out: Doubles, rows: int, size: int, width: int
) -> None:
    """Add a matrix product to ``out``, four rows at a time; ``a`` has the strides given."""
    for r in range(0, rows, 4):
        for c in range(0, width, PAIR):
            at = r * width + c
            v0, v1 = load_pair(out, at), load_pair(out, at + width)
            v2, v3 = load_pair(out, at + 2 * width), load_pair(out, at + 3 * width)
            for m in range(size):
                row, k = load_pair(b, m * width + c), r * down + m * along
                v0 += a[k] * row
                v1 += a[k + down] * row
                v2 += a[k + 2 * down] * row
                v3 += a[k + 3 * down] * row
            store(out, at, v0)
            store(out, at + width, v1)
            store(out, at + 2 * width, v2)
            store(out, at + 3 * width, v3)


@inner
def forward(
    intercept: Array, coefs: Array, terms: Array, start: int, stop: int, values: Array, n: int
) -> None:
    """Fill ``values[0, start:stop]``."""
    width, size, own, one = values.shape[2], tri(n), np.intp(0), np.intp(1)
    for first in range(start, stop, BLOCK):
        last, inputs = min(first + BLOCK, stop), 0
        for t in range(first, last + 3):
            for c in range(0, width, PAIR):
                store(values, (0, t, c), load_pair(intercept, c))
        while inputs < len(terms) and terms[inputs, 0]:
            x, K = (
                row_at(values, terms[inputs, 0], first - terms[inputs, 1]),
                row_at(coefs, inputs, own),
            )
            _multiply(x, width, one, K, row_at(values, own, first), last - first, size, width)
            inputs += 1
        for t in range(first, last):
            for m in range(inputs, len(terms)):
                x = row_at(values, own, t - terms[m, 1])
                _apply(row_at(coefs, m, own), x, row_at(values, own, t), size, width)


@inner
def backward(
    coefs: Array,
    terms: Array,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    by_intercept: Array,
    by_coefs: Array,
    n: int,
) -> None:
    """Run the recursion backwards, adding the gradient of ``K``'s columns to ``by_coefs``."""
    width, size, own, one = values.shape[2], tri(n), np.intp(0), np.intp(1)
    kept = 0  # the first term whose source has slopes
    while kept < len(terms) and terms[kept, 0] >= len(slopes):
        kept += 1
    for last in range(stop, start, -BLOCK):
        first = max(last - BLOCK, start)
        for t in range(last - 1, first - 1, -1):
            for m in range(len(terms) - 1, kept - 1, -1):
                out = row_at(slopes, terms[m, 0], t - terms[m, 1])
                _apply(row_at(coefs, m, width), row_at(slopes, own, t), out, size, width)
        for c in range(0, width, PAIR):
            total = load_pair(by_intercept, c)
            for t in range(first, last):
                total += load_pair(slopes, (0, t, c))
            store(by_intercept, c, total)
        for m in range(len(terms)):
            x, rows = row_at(values, terms[m, 0], first - terms[m, 1]), row_at(slopes, own, first)
            _multiply(x, one, width, rows, row_at(by_coefs, m, own), size, last - first, width)
