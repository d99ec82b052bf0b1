"""The short-run recursions of the realized DCC model, on packed rows.

A *split* row holds a matrix's variances on its diagonal and its correlations off it. In that form
both recursions are one, entry by entry: ``X_t = I + a (Z_(t-1) - I) + b (X_(t-1) - I)``, where
``Z`` is the split ``R*`` and ``X`` the split ``S*``. Rows of ``X`` and ``Z`` are stored less ``I``.
"""

import math

import numpy as np

from bayescaw._accelerators.kernels.simd import inner, kernel, load16, peek, store
from bayescaw._accelerators.kernels.tiles import tri

Array = np.ndarray


@inner
def _rescale(source: Array, t: int, sizes: Array, n: int, target: Array, u: int) -> None:
    """Copy row ``t`` to row ``u``, with entry ``(i, j)`` times ``sizes[i] sizes[j]``."""
    for i in range(n):
        row, size = tri(i), peek(sizes, i)
        for j in range(i):
            target[u, row + j] = peek(source, (t, row + j)) * size * peek(sizes, j)


@inner
def _pull(slopes: Array, t: int, matrices: Array, u: int, sums: Array, n: int) -> None:
    """Set ``sums[i]`` to the sum over ``j != i`` of entry ``(i, j)`` of two rows' product."""
    for i in range(n):
        row, total = tri(i), 0.0
        for j in range(i):
            value = peek(slopes, (t, row + j)) * peek(matrices, (u, row + j))
            total += value
            sums[j] += value
        sums[i] = total


@kernel
def split(white: Array, n: int, first: int, stop: int, sizes: Array, news: Array) -> None:
    """Fill ``news[first:stop]`` with ``Z - I`` for the rows ``white`` of ``R*``."""
    for t in range(first, stop):
        for i in range(n):
            variance = peek(white, (t, tri(i) + i))
            news[t, tri(i) + i], sizes[i] = variance - 1.0, 1.0 / math.sqrt(variance)
        _rescale(white, t, sizes, n, news, t)


@kernel
def forward(
    coefs: Array,
    news: Array,
    n: int,
    start: int,
    stop: int,
    sizes: Array,
    state: Array,
    means: Array,
) -> None:
    """Fill rows ``start:stop`` of ``state`` and of ``means``, ``S*``; ``coefs`` are ``a, b``."""
    for t in range(start, stop):
        for c in range(0, state.shape[1], 16):
            value = load16(coefs, (0, c)) * load16(news, (t - 1, c))
            store(state, (t, c), value + load16(coefs, (1, c)) * load16(state, (t - 1, c)))
    for t in range(start, stop):
        for i in range(n):
            variance = peek(state, (t, tri(i) + i)) + 1.0
            means[t, tri(i) + i], sizes[i] = variance, math.sqrt(variance)
        _rescale(state, t, sizes, n, means, t)


@kernel
def backward(
    coefs: Array,
    news: Array,
    n: int,
    start: int,
    stop: int,
    sizes: Array,
    state: Array,
    means: Array,
    direct: Array,
    sums: Array,
    by_state: Array,
    by_coefs: Array,
) -> None:
    """Carry ``direct``, the gradient with respect to ``means``, back through `forward`."""
    for t in range(start, stop):
        _pull(direct, t, means, t, sums, n)
        for i in range(n):
            variance = peek(means, (t, tri(i) + i))
            by_state[t, tri(i) + i] = peek(direct, (t, tri(i) + i)) + 0.5 * peek(sums, i) / variance
            sizes[i] = math.sqrt(variance)
        _rescale(direct, t, sizes, n, by_state, t)
    by_coefs[:] = 0.0
    for t in range(stop - 1, start - 1, -1):
        for c in range(0, state.shape[1], 16):
            slope = load16(by_state, (t, c)) + load16(coefs, (1, c)) * load16(by_state, (t + 1, c))
            store(by_state, (t, c), slope)
            store(by_coefs, (0, c), load16(by_coefs, (0, c)) + slope * load16(news, (t - 1, c)))
            store(by_coefs, (1, c), load16(by_coefs, (1, c)) + slope * load16(state, (t - 1, c)))


@kernel
def split_backward(
    white: Array,
    news: Array,
    n: int,
    first: int,
    stop: int,
    sizes: Array,
    sums: Array,
    slopes: Array,
) -> None:
    """Turn ``slopes[first:stop]``, a gradient with respect to ``Z``, into that for ``R*``."""
    for t in range(first, stop):
        _pull(slopes, t, news, t, sums, n)
        for i in range(n):
            inverse = 1.0 / peek(white, (t, tri(i) + i))
            slopes[t, tri(i) + i] -= 0.5 * peek(sums, i) * inverse
            sizes[i] = math.sqrt(inverse)
        _rescale(slopes, t, sizes, n, slopes, t)
