"""Log-densities of every day given its mean, and their gradients, in one pass.

With ``S = L L'`` and ``Q = inv(L) R inv(L)'``, each distribution has the form ::

    ln f = constant + a ln|R| - (nu / 2) ln|S| - m h(Q)

where ``h`` is ``tr Q`` (Wishart, Gaussian), ``ln(1 + c tr Q)`` (t-Wishart) or ``ln|I + c Q|``
(matrix-F). The gradient with respect to ``S`` is ``inv(L)' (m Q h'(Q) - nu I / 2) inv(L)``.
"""

import math
from typing import Any

import numpy as np

from bayescaw._accelerators.kernels.simd import (
    blank,
    fill,
    inner,
    kernel,
    lanes,
    log,
    peek,
    store,
    vectors,
)
from bayescaw._accelerators.kernels.tiles import (
    Tile,
    cholesky,
    gather,
    outer,
    scatter,
    solve,
    tri,
    unwhiten,
)

Array = np.ndarray
WISHART, T_WISHART, MATRIX_F, GAUSSIAN = range(4)
SCRATCH = 4  # tiles that `density` needs


@inner
def log_gamma(x: float, n: int) -> tuple[float, float]:
    """Return the multivariate log-gamma function and its derivative."""
    value, slope = n * (n - 1) / 4 * math.log(math.pi), 0.0
    for i in range(n):
        z = x - i / 2
        value += math.lgamma(z)
        while 0 < z < 16:
            slope -= 1 / z
            z += 1
        w = 1 / (z * z)
        tail = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
        slope += math.log(z) - 0.5 / z - tail
    return value, slope


@inner
def _terms(kind: int, nu: float, kappa: float, n: int) -> tuple[float, ...]:
    """Return ``constant, m, c``, then their derivatives in ``nu``, then in ``kappa``."""
    if kind == GAUSSIAN:
        return -n / 2 * math.log(2 * math.pi), 0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    size, count = (1, n) if kind == T_WISHART else (n, 1)
    gap = 2.0 if kind == WISHART else kappa - size - 1
    c = nu / gap
    own, own_slope = log_gamma(nu / 2, n)
    constant = nu * n / 2 * math.log(c) - own
    by_nu = n / 2 * (math.log(c) + 1) - own_slope / 2
    if kind == WISHART:
        return constant, nu / 2, 0.0, by_nu, 0.5, 0.0, 0.0, 0.0, 0.0
    m = (kappa + nu * count) / 2
    top, top_slope = log_gamma(m, size)
    low, low_slope = log_gamma(kappa / 2, size)
    by_nu += top_slope * count / 2
    by_kappa = (top_slope - low_slope) / 2 - nu * n / 2 / gap
    return constant + top - low, m, c, by_nu, count / 2, 1 / gap, by_kappa, 0.5, -c / gap


@inner
def lane_sum(value: Any, spare: Tile) -> float:
    """Return the sum of a vector's lanes."""
    spare[0], total = value, 0.0
    for lane in range(lanes(value)):
        total += peek(spare, lane)
    return total


@inner
def load_means(
    rows: Array, t: int, days: int, centre: Array, n: int, stride: int, work: Array, X: Tile
) -> None:
    """Gather into ``X``, which is ``work[0]``; identities stand in for all but ``days`` days."""
    gather(rows, t, centre, n, stride, 1.0, X)
    for lane in range(days, lanes(X)):
        for i in range(n):
            for j in range(i + 1):
                work[0, tri(i) + j, lane] = 1.0 if i == j else 0.0


@kernel
def density(
    eights: tuple[int, ...],
    kind: int,
    nu: float,
    kappa: float,
    means: Array,
    start: int,
    days: int,
    centre: Array,
    n: int,
    stride: int,
    roots: Array,
    logdets: Array,
    weights: Array,
    backward: bool,
    work: Array,
    terms: Array,
    slopes: Array,
    zero: Array,
) -> tuple[float, float, float]:
    """Score the ``days`` means ``means[start:] + centre``.

    ``roots`` are the tiles of the observations' Cholesky factors. ``logdets[0]`` is ``ln|R|`` and
    ``logdets[1]`` is added to ``ln|S|``: it restores any factor that was taken out of both. Daily
    log-densities go to ``terms`` and, if ``backward``, the gradient of their sum under ``weights``
    to ``slopes[start:]``. Returns that sum (NaN if a mean is not positive definite) and its
    derivatives in ``nu`` and ``kappa``.
    """
    constant, m, c, const_nu, m_nu, c_nu, const_kappa, m_kappa, c_kappa = _terms(kind, nu, kappa, n)
    zeros = blank(eights)
    power = 0.0 if kind == GAUSSIAN else (nu - n - 1) / 2
    L, inside = vectors(work, (0, 0, 0), zeros), vectors(work, (1, 0, 0), zeros)
    third, W = vectors(work, (2, 0, 0), zeros), vectors(work, (3, 0, 0), zeros)
    total = by_nu = by_kappa = zeros
    for tile in range(len(roots)):
        first = tile * lanes(L)
        load_means(means, start + first, days - first, centre, n, stride, work, L)
        root = vectors(roots, (tile, 0, 0), zeros)
        logdet = cholesky(L, n, root) + vectors(logdets, (1, first), zeros)[0]
        solve(L, root, W, n)
        weight = vectors(weights, first, zeros)[0]

        h = zeros
        for e in range(tri(n)):
            h += W[e] * W[e]
        h_c, gain, shift, into = zeros, weight * m, weight * (-nu / 2), inside
        if kind == T_WISHART:
            inverse = 1.0 / (1.0 + c * h)
            h_c = h * inverse
            h = log(1.0 + c * h)
            gain *= c * inverse
        if kind == MATRIX_F:
            into, gain, shift = third, fill(L, c), fill(L, 1.0)
        if backward or kind == MATRIX_F:
            outer(W, gain, shift, into, n)
        if kind == MATRIX_F:
            h = cholesky(third, n, third)
            for i in range(n):
                for j in range(i + 1):
                    inside[tri(i) + j] = fill(L, -1.0 if i == j else 0.0)
            unwhiten(third, inside, n)  # now -inv(I + c Q)
            for i in range(n):
                for j in range(i + 1):
                    value = inside[tri(i) + j]
                    if i == j:
                        h_c += (1.0 + value) * (1 / c)
                        value += 1 - nu / 2 / m
                    inside[tri(i) + j] = value * (weight * m)

        observed = vectors(logdets, (0, first), zeros)[0]
        term = constant + power * observed - nu / 2 * logdet - m * h
        store(terms, first, term)
        total += weight * term
        if backward:
            by_nu += weight * (const_nu + 0.5 * (observed - logdet) - m_nu * h - m * c_nu * h_c)
            by_kappa += weight * (const_kappa - m_kappa * h - m * c_kappa * h_c)
            unwhiten(L, inside, n)
            scatter(inside, W, zero, n, stride, 1.0 if stride else 2.0, slopes, start + first)
    return lane_sum(total, W), lane_sum(by_nu, W), lane_sum(by_kappa, W)
