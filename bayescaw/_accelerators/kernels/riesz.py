"""Log-densities of the Riesz distributions, and their gradients, in one pass.

With ``S = L L'`` and ``V = diag(m)^(1/2) inv(L) chol(R)``, each has the form ::

    ln f = constant + sum nu_i ln V_ii - (n + 1) / 2 ln|R| - h

where ``h`` is ``tr V V'`` (Riesz), ``p ln(1 + tr V V')`` (t-Riesz) or ``sum 2 p_i ln U_ii``, with
``U U' = I + V V'`` (F-Riesz). Let ``N`` be ``V V'``, that times ``p / (1 + tr V V')``, or
``P - inv(U)' P inv(U)``. The gradient with respect to ``S`` is then ``inv(L)' E inv(L)``, where
``E_ij = sqrt(m_i / m_j) N_ij - [i = j] nu_i / 2`` for ``j <= i``; that in ``ln m_i`` is ``-E_ii``.
"""

import math
from typing import Any

import numpy as np

from bayescaw._accelerators.kernels.density import lane_sum, load_means, log_gamma
from bayescaw._accelerators.kernels.simd import (
    blank,
    fill,
    kernel,
    lanes,
    log,
    peek,
    routine,
    store,
    vectors,
)
from bayescaw._accelerators.kernels.tiles import (
    Tile,
    cholesky,
    outer,
    scatter,
    solve,
    tri,
    unwhiten,
)

Array = np.ndarray
RIESZ, T_RIESZ, F_RIESZ = range(3)
SCRATCH = 6  # tiles that `density` needs
NU, ROOT, POWER, BY_NU, BY_LOG_M, BY_POWER = range(6)  # the rows of its table


@routine
def _prepare(kind: int, degrees: Array, n: int, table: Array) -> float:
    """Fill in ``nu``, ``sqrt(m)`` and ``p``, and return the constant."""
    constant, total, before = -n * (n - 1) / 4 * math.log(math.pi), 0.0, 0.0
    for i in range(n):
        nu, m = degrees[i], degrees[i] / 2
        constant -= math.lgamma((nu - i) / 2)
        if kind == T_RIESZ:
            m = nu / (degrees[n] - 2)
        if kind == F_RIESZ:
            left = degrees[n + i] - (n - 1 - i)
            m, table[POWER, i] = (nu + before) / (left - 2), (nu + degrees[n + i]) / 2
            constant += math.lgamma((nu + left) / 2) - math.lgamma(left / 2)
        table[NU, i], table[ROOT, i] = nu, np.sqrt(m)
        total, before = total + nu, before + m
    if kind == T_RIESZ:
        table[POWER, 0] = (degrees[n] + total) / 2
        constant += math.lgamma(table[POWER, 0]) - math.lgamma(degrees[n] / 2)
    return constant


@routine
def _digamma(x: float) -> float:
    return log_gamma(x, 1)[1]


@routine
def _pull_back(kind: int, degrees: Array, n: int, count: float, table: Array, out: Array) -> None:
    """Turn the table's gradients, and those of ``count`` constants, into that of ``degrees``."""
    by_power, by_before = 0.0, 0.0
    if kind == T_RIESZ:
        by_power = table[BY_POWER, 0] + count * _digamma(table[POWER, 0])
        out[n] = (by_power - count * _digamma(degrees[n] / 2)) / 2
    for i in range(n - 1, -1, -1):
        nu, by_log_m = degrees[i], table[BY_LOG_M, i]
        through_m = by_log_m / nu
        if kind == T_RIESZ:
            out[n] -= by_log_m / (degrees[n] - 2)
        if kind == F_RIESZ:
            left, m = degrees[n + i] - (n - 1 - i), table[ROOT, i] * table[ROOT, i]
            by_power = table[BY_POWER, i] + count * _digamma((nu + left) / 2)
            through_m = (by_log_m / m + by_before) / (left - 2)
            by_before += through_m
            out[n + i] = (by_power - count * _digamma(left / 2)) / 2 - through_m * m
        out[i] = table[BY_NU, i] + through_m + (by_power - count * _digamma((nu - i) / 2)) / 2


@routine
def _solve(L: Tile, X: Tile, W: Tile, n: int) -> None:
    solve(L, X, W, n)


@routine
def _outer(W: Tile, factor: Any, shift: float, X: Tile, n: int) -> None:
    outer(W, factor, fill(W, shift), X, n)


@routine
def _colour(C: Tile, S: Tile, inverse: Tile, spare: Tile, n: int) -> None:
    """Replace ``S`` by ``C S C'``, and set ``inverse`` to the factor ``inv(C)``."""
    for i in range(n):
        for j in range(i + 1):
            spare[tri(i) + j] = fill(C, 1.0 if i == j else 0.0)
    _solve(C, spare, inverse, n)
    cholesky(S, n, C)
    for i in range(n):
        e = tri(i) + i
        inverse[e], S[e] = 1.0 / inverse[e], 1.0 / S[e]
    _solve(inverse, S, spare, n)
    _outer(spare, fill(C, 1.0), 0.0, S, n)


@routine
def _density(
    zeros: Any, kind: int, constant: float, inputs: Any, backward: bool, outputs: Any
) -> tuple[float, float]:
    """Do the days' work with vectors like ``zeros``; return the total, and that of the weights."""
    means, start, days, centre, n, stride, roots, logdets, weights, places, levels = inputs
    work, terms, slopes, zero, table = outputs
    given, L = vectors(work, (0, 0, 0), zeros), vectors(work, (1, 0, 0), zeros)
    V, N = vectors(work, (2, 0, 0), zeros), vectors(work, (3, 0, 0), zeros)
    inverse, sums = vectors(work, (4, 0, 0), zeros), vectors(work, (5, 0, 0), zeros)
    total = count = zeros
    for k in range(3 * n):
        sums[k] = zeros
    for tile in range(len(roots)):
        first = tile * lanes(L)
        load_means(means, start + first, days - first, centre, n, stride, work, given)
        if len(levels):
            _colour(vectors(levels, (tile, 0, 0), zeros), given, inverse, V, n)
        for e in range(tri(n)):
            L[e] = given[places[e]]
        root, weight = vectors(roots, (tile, 0, 0), zeros), vectors(weights, first, zeros)[0]
        term = 0.0 * cholesky(L, n, root)  # NaN unless the mean is finite and positive definite
        term += constant - (n + 1) / 2 * vectors(logdets, (0, first), zeros)[0]
        _solve(L, root, V, n)

        trace, gain = zeros, zeros + 1.0
        for i in range(n):
            for e in range(tri(i), tri(i + 1)):
                V[e] *= peek(table, (ROOT, i))
                trace += V[e] * V[e]
            own = log(V[tri(i) + i])
            term += peek(table, (NU, i)) * own
            sums[i] += weight * own
        if kind == F_RIESZ:
            _outer(V, gain, 1.0, given, n)
            cholesky(given, n, given)
            for i in range(n):
                own = 2.0 * log(given[tri(i) + i])
                term += peek(table, (POWER, i)) * own
                sums[2 * n + i] += weight * own
        elif kind == T_RIESZ:
            own, gain = log(1.0 + trace), peek(table, (POWER, 0)) / (1.0 + trace)
            term -= peek(table, (POWER, 0)) * own
            sums[2 * n] -= weight * own
        else:
            term -= trace
        store(terms, first, term)
        total, count = total + weight * term, count + weight
        if not backward:
            continue

        if kind == F_RIESZ:
            for i in range(n):
                for j in range(i + 1):
                    N[tri(i) + j] = fill(N, -peek(table, (POWER, i)) if i == j else 0.0)
            unwhiten(given, N, n)
            for i in range(n):
                N[tri(i) + i] += peek(table, (POWER, i))
        else:
            _outer(V, gain, 0.0, N, n)
        for i in range(n):
            for j in range(i):
                N[tri(i) + j] *= weight * (peek(table, (ROOT, i)) / peek(table, (ROOT, j)))
            N[tri(i) + i] = weight * (N[tri(i) + i] - peek(table, (NU, i)) / 2)
            sums[n + i] -= N[tri(i) + i]
        unwhiten(L, N, n)
        for e in range(tri(n)):
            given[places[e]] = N[e]
        if len(levels):
            unwhiten(inverse, given, n)
        scatter(given, V, zero, n, stride, 1.0 if stride else 2.0, slopes, start + first)
    for k in range(3 * n):
        table[BY_NU + k // n, k % n] = lane_sum(sums[k], V)
    return lane_sum(total, V), lane_sum(count, V)


@kernel
def density(
    eights: tuple[int, ...],
    kind: int,
    degrees: Array,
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
    places: Array,
    levels: Array,
    table: Array,
    by_degrees: Array,
) -> float:
    """Do what the Wishart's kernel does, and write the gradient of ``degrees`` to ``by_degrees``.

    ``degrees`` (``nu``, then any ``kappa``) and ``roots`` are in the distribution's order, whose
    entry ``e`` is entry ``places[e]`` of a mean. A level cannot be left out of the data, as another
    order has other Cholesky factors: if there are tiles of ``levels``, ``C``, the mean of ``R`` is
    ``C S C'`` for the given ``S``.
    """
    constant = _prepare(kind, degrees, n, table)
    inputs = (means, start, days, centre, n, stride, roots, logdets, weights, places, levels)
    outputs = (work, terms, slopes, zero, table)
    total, count = _density(blank(eights), kind, constant, inputs, backward, outputs)
    if backward and abs(total) < np.inf:
        _pull_back(kind, degrees, n, count, table, by_degrees)
    return total
