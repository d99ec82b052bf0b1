"""The bootstrap particle filter of WAR-in-mean, for a batch of parameter sets at once.

A particle is the lower-triangular factor of a matrix, in coordinates in which ``Sigma = I``. Arrays
are ``(sets, n, n, particles)``, so that all arithmetic runs along the particles.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayescaw._base.arrays import NUMPY, Array, Params, log_det


class Day(NamedTuple):
    """The particles' matrices, their weights before and after the returns, and its log-density."""

    white: Array
    before: Array
    after: Array
    loglik: Array


def _rotate(rows: list[Array], j: int) -> None:
    """Turn columns ``j - 1`` and ``j`` of some rows, so that the first has a zero in the latter."""
    a, b = rows[0][:, j - 1] + 1e-150, rows[0][:, j]  # two zeros are left as they are
    length = np.sqrt(a * a + b * b)
    cos, sin = a / length, b / length
    rows[0][:, j - 1], rows[0][:, j] = length, 0.0
    for row in rows[1:]:
        x, y = row[:, j - 1], row[:, j]
        row[:, j - 1], row[:, j] = cos * x + sin * y, cos * y - sin * x


def _times(M: Array, factors: Array) -> Array:
    """Return the triangular factors of ``M Y M'``."""
    n = M.shape[-1]
    factors = (M @ factors.reshape(len(M), n, -1)).reshape(factors.shape)
    if np.triu(M, 1).any():
        for i in range(n - 1):
            for j in range(n - 1, i, -1):
                _rotate(list(factors.swapaxes(0, 1)[i:]), j)
    return factors


def _add_noise(K: Array, factors: Array, rng: np.random.Generator) -> Array:
    """Turn factors of noncentralities into those of draws, as `noncentral_wishart.draw` does."""
    rows = list(factors.swapaxes(0, 1))
    n = len(rows)
    for _ in range(n):
        rows = [rows[-1], *rows[:-1]]
        for j in range(n - 1, 0, -1):
            _rotate([rows[0], *rows[j:]], j)
        last = rows[-1]
        last[:, :-1] += rng.standard_normal(last[:, :-1].shape)
        last[:, -1] = np.sqrt(rng.noncentral_chisquare(K[:, None] - n + 1, last[:, -1] ** 2))
    return factors


def _densities(errors: Array, factors: Array) -> Array:
    """Return normal log-densities less their constant; ``errors`` are overwritten."""
    with np.errstate(all="ignore"):  # a particle may be singular but for rounding
        for i in range(errors.shape[1]):
            errors[:, i] /= factors[:, i, i]
            errors[:, i + 1 :] -= factors[:, i + 1 :, i] * errors[:, i, None]
        logs = np.log(np.abs(np.einsum("siip->sip", factors).prod(axis=1)))
        return np.fmax(-logs - np.einsum("sip,sip->sp", errors, errors) / 2, -1e300)


def _resample(weights: Array, rng: np.random.Generator) -> Array:
    """Return the survivors of systematic resampling."""
    size, edges = len(weights), weights.cumsum()
    return np.searchsorted(edges, (np.arange(size) + rng.random()) * (edges[-1] / size))


def run(params: Params, returns: Array, particles: int, rng: np.random.Generator) -> Iterator[Day]:
    """Filter from the stationary law. ``K, M, Sigma, D, b`` each have a leading axis of sets.

    The exponential of the sum of the days' ``loglik`` is unbiased for the likelihood.
    """
    K, root = params["K"], np.linalg.cholesky(params["Sigma"])
    (sets, n), inverse = root.shape[:2], np.linalg.inv(root)
    M = inverse @ params["M"] @ root
    M[np.abs(M) < 1e-14] = 0.0  # rounding would hide that it is triangular
    D = inverse @ (root.mT[:, None] @ params["D"] @ root[:, None]).reshape(sets, n, n * n)
    constant = -(log_det(root, NUMPY) + n * np.log(2 * np.pi)) / 2
    stationary = np.array([linalg.solve_discrete_lyapunov(own, np.eye(n)) for own in M])
    factors = _add_noise(K, np.zeros((sets, n, n, particles)), rng)
    factors = _times(np.linalg.cholesky(stationary), factors)
    before = np.full((sets, particles), 1 / particles)
    for day in returns:
        white = np.einsum("sikp,sjkp->sijp", factors, factors)
        errors = inverse @ (day - params["b"])[..., None] - D @ white.reshape(sets, n * n, -1)
        with np.errstate(divide="ignore"):
            logs = _densities(errors, factors) + np.log(before)
        most = logs.max(axis=1, keepdims=True)
        after = np.exp(logs - most)
        total = after.sum(axis=1, keepdims=True)
        after /= total
        yield Day(white, before, after, (most + np.log(total))[:, 0] + constant)
        before = after.copy()
        for k in np.flatnonzero(np.einsum("sp,sp->s", after, after) > 2 / particles):
            factors[k], before[k] = factors[k][..., _resample(after[k], rng)], 1 / particles
        factors = _add_noise(K, _times(M, factors), rng)
