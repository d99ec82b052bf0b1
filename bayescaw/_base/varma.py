"""Stationarity and moments of a mean that is linear in past matrices.

This is section 2.2 of Golosnoy, Gribisch and Liesenfeld (2010). With ``v_t = r_t - s_t``, the lower
triangles follow ``x_(t+1) = F x_t + G v_t``, where the first block of ``x_t`` is ``s_t - E s``. The
paper's infinite sums of Kronecker products are then Lyapunov equations, solved here by doubling,
and its ``k^2`` by ``k^2`` matrices are only ever applied, never formed.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, gmres

from bayescaw._base.arrays import Array

MOST_STATES = 500  # second moments of a full model need square matrices of k times the lags


class LinearForm(NamedTuple):
    """``S_t = intercept + sum_i B_i S_(t-i) B_i' + sum_j sum_l w_jl A_j R_(t-l) A_j'``.

    Attributes
    ----------
    intercept : numpy.ndarray, shape (n, n)
    A : numpy.ndarray, shape (terms, n, n)
    lag_weights : numpy.ndarray, shape (terms, lags)
        The ``w``.
    B : numpy.ndarray, shape (p, n, n)
    noise : (float, float), optional
        What `Distribution.covariance` returns. A family leaves this and ``short_run`` unset.
    short_run : bool
        Whether the form describes ``R*``, the data less their long-run component.
    K : float, optional
        If ``R_t`` is a noncentral Wishart, its degrees of freedom. The mean of its central part is
        then ``intercept``.
    """

    intercept: Array
    A: Array
    lag_weights: Array
    B: Array
    noise: tuple[float, float] | None = None
    short_run: bool = False
    K: float | None = None


class Solution(NamedTuple):
    """Both eigenvalues, the mean and ``(lags + 1, n, n)`` autocovariances; NaN where unknown."""

    mean_eigenvalue: float
    variance_eigenvalue: float
    mean: Array
    autocovariance: Array


def entry_covariance(means: Array, noise: tuple[float, float]) -> Array:
    """Return the covariance of the lower triangles, by columns, of matrices with these means."""
    j, i = np.triu_indices(means.shape[-1])
    a, b = i[:, None], j[:, None]
    cross = means[..., a, i] * means[..., b, j] + means[..., a, j] * means[..., b, i]
    return noise[0] * cross + noise[1] * means[..., a, b] * means[..., None, i, j]


def _places(n: int) -> tuple[Array, Array, Array]:
    """Return the lower triangle's rows and columns, by columns, and each entry's place in it."""
    j, i = np.triu_indices(n)
    place = np.empty((n, n), dtype=int)
    place[i, j] = place[j, i] = np.arange(len(i))
    return i, j, place


def is_diagonal(form: LinearForm) -> bool:
    """Tell whether each entry of the matrix depends only on its own past."""
    return not (np.concatenate([form.A, form.B]) * (1 - np.eye(len(form.intercept)))).any()


def operators(form: LinearForm, diagonal: bool = False) -> tuple[Array, Array]:
    """Return equation 8's matrices for each lag, ``(lags, k, k)``, or ``(k, lags, 1, 1)``."""
    i, j, _ = _places(len(form.intercept))

    def operator(M: Array) -> Array:
        if diagonal:
            return (M[:, i, i] * M[:, j, j])[..., None, None]
        a, b = i[:, None], j[:, None]
        return M[:, a, i] * M[:, b, j] + M[:, a, j] * M[:, b, i] * (i != j)

    news, persistence = np.tensordot(form.lag_weights.T, operator(form.A), 1), operator(form.B)
    both = np.zeros((2, max(len(news), len(persistence)), *news.shape[1:]))
    both[0, : len(news)], both[1, : len(persistence)] = news, persistence
    both = both.swapaxes(1, 2) if diagonal else both
    return both[0], both[1]


class _System:
    """``F`` and ``G``, for one whole system or for a stack of one-entry systems."""

    def __init__(self, news: Array, persistence: Array) -> None:
        *batch, lags, self.k, _ = news.shape
        size = lags * self.k
        self.G = news.reshape(*batch, size, self.k)
        self.F = np.broadcast_to(np.eye(size, k=self.k), (*batch, size, size)).copy()
        self.F[..., : self.k] = (news + persistence).reshape(self.G.shape)
        self.powers = [self.F]
        while np.abs(self.powers[-1]).max() > 1e-9 and len(self.powers) < 60:
            self.powers.append(self.powers[-1] @ self.powers[-1])

    def state(
        self, shock: Array, left: Array | slice = slice(None), right: Array | slice = slice(None)
    ) -> Array:
        """Return ``cov(x, x)`` for ``cov(v, v) = shock``, or that between two sets of systems."""
        total = self.G[left] @ shock @ self.G[right].mT
        for power in self.powers:
            total = total + power[left] @ total @ power[right].mT
        return total

    def autocovariances(self, shock: Array, lags: int) -> Array:
        """Return each entry's autocovariances (equations 13 and 14), ``(lags + 1, k)``."""
        column = self.state(shock)[..., : self.k]
        found = [column[..., : self.k, :] + shock]
        column = self.F @ column + self.G @ shock
        for _ in range(lags):
            found.append(column[..., : self.k, :])
            column = self.F @ column
        return np.diagonal(np.array(found), axis1=-2, axis2=-1).reshape(lags + 1, -1)


def _diagonal_shock(
    system: _System, mean: Array, noise: tuple[float, float]
) -> tuple[float, Array | None]:
    """Return the second eigenvalue and each ``var(v_ij)``, which meets only ``cov(v_ii, v_jj)``."""
    (a, b), (i, j, place), one = noise, _places(len(mean)), np.ones((1, 1))
    own, cross = system.state(one)[:, 0, 0], system.state(one, place[i, i], place[j, j])[:, 0, 0]
    eigenvalue = (2 * a + b) * own.max()
    if eigenvalue >= 1:
        return eigenvalue, None
    square, product = mean[i, j] ** 2, mean[i, i] * mean[j, j]
    matrix = np.array([[1 - (a + b) * own, -a * cross], [-2 * a * own, 1 - b * cross]])
    known = np.array([(a + b) * square + a * product, 2 * a * square + b * product])
    return eigenvalue, np.linalg.solve(np.moveaxis(matrix, -1, 0), known.T[..., None])[:, :1]


def _full_shock(
    system: _System, mean: Array, noise: tuple[float, float]
) -> tuple[float, Array | None]:
    """Return the second eigenvalue and ``cov(v, v)`` (Proposition 2)."""
    (i, j, place), k = _places(len(mean)), system.k
    a, b = i[:, None], j[:, None]

    def shock(X: Array) -> Array:
        return noise[0] * (X[place[a, i], place[b, j]] + X[place[a, j], place[b, i]]) + noise[1] * X

    def feedback(flat: Array) -> Array:
        return system.state(shock(flat.reshape(k, k)))[:k, :k].ravel()

    square = np.outer(mean[i, j], mean[i, j]).ravel()
    if not feedback(square).any():
        return 0.0, shock(square.reshape(k, k))
    loop = LinearOperator((k * k, k * k), feedback, dtype=float)
    eigenvalue = np.abs(eigs(loop, 1, v0=square, tol=1e-9, return_eigenvectors=False)[0])
    if eigenvalue >= 1:
        return eigenvalue, None
    rest = LinearOperator(loop.shape, lambda x: x - feedback(x), dtype=float)
    second, failed = gmres(rest, square, rtol=1e-10, restart=100, maxiter=20)
    return eigenvalue, None if failed else shock(second.reshape(k, k))


def _noncentral_shock(form: LinearForm, mean: Array, diagonal: bool) -> Array:
    """Return ``cov(v, v)``. It is linear in ``S_t``, so it averages to its value at the mean."""
    assert form.K is not None
    both = np.array([mean, mean - form.intercept])
    if not diagonal:
        return np.subtract(*entry_covariance(both, (1 / form.K, 0.0)))
    i, j, _ = _places(len(mean))
    return (
        np.subtract(*(both[:, i, j] ** 2 + both[:, i, i] * both[:, j, j]))[:, None, None] / form.K
    )


def solve(form: LinearForm, lags: int) -> Solution:
    """Work out whatever exists and is feasible. A moment that does not exist is NaN."""
    n, diagonal = len(form.intercept), is_diagonal(form)
    (i, j, place), unknown = _places(n), np.full((lags + 1, n, n), np.nan)
    news, persistence = operators(form, diagonal)
    total = (news + persistence).sum(axis=-3)
    first = np.abs(np.linalg.eigvals(total)).max()
    if first >= 1:
        return Solution(first, np.inf, unknown[0], unknown)
    constant = form.intercept[i, j].reshape(*total.shape[:-1], 1)
    mean = np.linalg.solve(np.eye(total.shape[-1]) - total, constant).ravel()[place]
    feasible = diagonal or len(news) * len(i) <= MOST_STATES
    if form.K is not None and feasible:  # the surprises' size has no feedback: an eigenvalue of 0
        surprise = _noncentral_shock(form, mean, diagonal)
        auto = _System(news, persistence).autocovariances(surprise, lags)
        return Solution(first, 0.0, mean, auto[:, place])
    if form.noise is None or not feasible:
        return Solution(first, np.nan, mean, unknown)
    if not np.isfinite(form.noise).all():
        return Solution(first, np.inf, mean, unknown)
    system = _System(news, persistence)
    second, shock = (_diagonal_shock if diagonal else _full_shock)(system, mean, form.noise)
    found = unknown if shock is None else system.autocovariances(shock, lags)[:, place]
    return Solution(first, second, mean, found)


def respond(form: LinearForm, shock: Array, steps: int) -> Array:
    """Return the change in ``E R_(t+h)``, ``h = 0 .. steps``, after a surprise in ``R_t``."""
    path = np.zeros((steps + 1, *shock.shape))
    path[0] = shock
    for h in range(1, steps + 1):
        past = path[h - 1 :: -1][: form.lag_weights.shape[1]]
        inputs = np.tensordot(form.lag_weights[:, : len(past)], past, 1)
        path[h] = (form.A @ inputs @ form.A.mT).sum(axis=0)
        for lag, B in enumerate(form.B[: h - 1], 1):  # the surprise itself was not in S
            path[h] += B @ path[h - lag] @ B.T
    return path
