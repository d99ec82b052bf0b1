"""The recursion with full coefficient matrices that do not switch, for a few assets.

``B X B'`` is linear in the lower triangle of ``X``, so it is one matrix ``K`` times a packed row.
That takes ``n^4 / 4`` multiplications where two products take ``2 n^3``, but it fills every lane
and moves half the memory. ``coefs[m]`` holds the columns of term ``m``'s ``K``, then its rows.
"""

import numpy as np

from bayescaw._blocks.kernels.layout import Layout
from bayescaw._blocks.kernels.simd import fill16, inner, load16, peek, store
from bayescaw._blocks.kernels.tiles import tri

Array = np.ndarray
MOST = 7  # assets; with more, square rows are faster
BLOCK = 64


def places(layout: Layout, positions: Array) -> Array:
    """List what `coefficients.spread` needs to make ``K`` from the ``positions`` of a ``B``."""
    out, k, m = np.indices((len(layout.i), layout.n, layout.n)).reshape(3, -1)
    a, b, into = positions[layout.i[out], k], positions[layout.j[out], m], layout.where[k, m]
    both = (into * layout.width + out, (layout.width + out) * layout.width + into)
    return np.concatenate([np.column_stack([at, a, b])[(a >= 0) & (b >= 0)] for at in both])


@inner
def _apply(
    coefs: Array, m: int, first: int, x: Array, at: tuple[int, int], to: tuple[int, int], size: int
) -> None:
    """Add to the row ``x[to]`` the rows of ``coefs[m]`` from ``first``, weighted by ``x[at]``."""
    for c in range(0, x.shape[2], 16):
        v0, v1, v2, v3 = load16(x, (*to, c)), fill16(0.0), fill16(0.0), fill16(0.0)
        for e in range(0, size, 4):  # four sums, so that none waits long for itself
            v0 += peek(x, (*at, e)) * load16(coefs, (m, first + e, c))
            v1 += peek(x, (*at, e + 1)) * load16(coefs, (m, first + e + 1, c))
            v2 += peek(x, (*at, e + 2)) * load16(coefs, (m, first + e + 2, c))
            v3 += peek(x, (*at, e + 3)) * load16(coefs, (m, first + e + 3, c))
        store(x, (*to, c), (v0 + v1) + (v2 + v3))


@inner
def forward(
    intercept: Array, coefs: Array, terms: Array, start: int, stop: int, values: Array, n: int
) -> None:
    """Fill ``values[0, start:stop]``."""
    for t in range(start, stop):
        for c in range(0, values.shape[2], 16):
            store(values, (0, t, c), load16(intercept, c))
        for m in range(len(terms)):
            _apply(coefs, m, 0, values, (terms[m, 0], t - terms[m, 1]), (0, t), tri(n))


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
    width = values.shape[2]
    for last in range(stop, start, -BLOCK):
        first = max(last - BLOCK, start)
        for t in range(last - 1, first - 1, -1):
            for m in range(len(terms) - 1, -1, -1):
                if terms[m, 0] < len(slopes):
                    _apply(coefs, m, width, slopes, (0, t), (terms[m, 0], t - terms[m, 1]), tri(n))
            for c in range(0, width, 16):
                store(by_intercept, c, load16(by_intercept, c) + load16(slopes, (0, t, c)))
        for m in range(len(terms)):
            source, lag = terms[m, 0], terms[m, 1]
            for c in range(0, width, 16):
                for e in range(0, tri(n), 4):
                    v0, v1 = load16(by_coefs, (m, e, c)), load16(by_coefs, (m, e + 1, c))
                    v2, v3 = load16(by_coefs, (m, e + 2, c)), load16(by_coefs, (m, e + 3, c))
                    for t in range(first, last):
                        slope = load16(slopes, (0, t, c))
                        v0 += peek(values, (source, t - lag, e)) * slope
                        v1 += peek(values, (source, t - lag, e + 1)) * slope
                        v2 += peek(values, (source, t - lag, e + 2)) * slope
                        v3 += peek(values, (source, t - lag, e + 3)) * slope
                    store(by_coefs, (m, e, c), v0)
                    store(by_coefs, (m, e + 1, c), v1)
                    store(by_coefs, (m, e + 2, c), v2)
                    store(by_coefs, (m, e + 3, c), v3)
