"""Nonlinear least squares on the conditional mean ``intercept + sum_j M_j Y_(t-j) M_j'``."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from bayescaw._base.arrays import Array
from bayescaw._war.algebra import lags_of, noncentrality, transitions, truncate


class Regression:
    """The sum of squared errors of the lower triangles, with the intercept concentrated out."""

    def __init__(self, values: Array, p: int) -> None:
        self.p, self.n = p, values.shape[-1]
        self.observed, self.lagged = values[p:], np.stack(lags_of(values[:-1], p))
        self.centre, self.lag_centres = self.observed.mean(axis=0), self.lagged.mean(axis=1)
        days = len(self.observed)
        y = (self.observed - self.centre).reshape(days, -1)
        x = np.hstack(list((self.lagged - self.lag_centres[:, None]).reshape(p, days, -1)))
        self._weight = (1 + np.eye(self.n)) / 2  # an off-diagonal entry stands twice in a matrix
        self._spread = max((y * y).sum(axis=0) @ self._weight.ravel(), 1e-300)
        self._xx, self._yx = x.T @ x / self._spread, y.T @ x / self._spread

    def loss(self, flat: Array) -> tuple[float, Array]:
        """Return minus the share of variance that a flattened ``M`` explains, and its gradient."""
        p, n = self.p, self.n
        M = flat.reshape(p, n, n)
        linear, weight = np.hstack(list(transitions(M))), self._weight.reshape(-1, 1)
        error = weight * (linear @ self._xx - self._yx)
        gradient = 4 * np.einsum("ijpkl,pjl->pik", error.reshape(n, n, p, n, n), M)
        return np.vdot(linear, error - weight * self._yx), gradient.ravel()

    def starts(self, unit: Array) -> list[Array]:
        """Return fixed starts for the flattened ``M / unit``, a typical one first."""
        p, n, rng = self.p, self.n, np.random.default_rng(0)
        first = (np.sqrt(0.5 ** np.arange(1, p + 1))[:, None, None] * np.eye(n)).ravel()
        return [first, *rng.normal(first / 2, 0.5 / np.sqrt(n * p), (7, len(first)))]

    def solve(self) -> tuple[Array, bool]:
        """Return the best ``M`` from all starts, and whether it is a minimum."""
        p, n, scale = self.p, self.n, np.sqrt(self.centre.diagonal())
        unit = np.tile((scale[:, None] / scale).ravel(), p)
        starts = self.starts(unit)

        def scaled(x: Array) -> tuple[float, Array]:
            value, gradient = self.loss(x * unit)
            return value, gradient * unit

        options = {"maxiter": 5000, "maxcor": 30, "ftol": 1e-15, "gtol": 1e-10}
        ends = [minimize(scaled, x, jac=True, method="L-BFGS-B", options=options) for x in starts]
        best = min(ends, key=lambda end: end.fun)
        M = (best.x * unit).reshape(p, n, n)
        M *= np.where(np.trace(M, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None, None]
        return M, bool(np.abs(best.jac).max() < 1e-6)

    def intercept(self, M: Array) -> Array:
        """Return the best intercept for ``M``."""
        return self.centre - noncentrality(M, self.lag_centres)

    def errors(self, M: Array) -> Array:
        """Return each day's residual."""
        return self.observed - self.intercept(M) - noncentrality(M, self.lagged)

    def weighted(self, errors: Array) -> Array:
        """Return each day's error times its weights in `loss`."""
        return self._weight * errors / self._spread

    def shares(self, errors: Array) -> Array:
        """Return each day's share of the weighted mean of the errors."""
        return errors / len(errors)

    def influence(self, M: Array) -> Array:
        """Return each day's share of the error of the estimate ``M``, ``(days, p n n)``.

        Their outer products add up to the sandwich covariance.
        """
        flat, weighted = M.ravel(), self.weighted(self.errors(M))
        scores = 4 * (weighted @ M[:, None] @ self.lagged).swapaxes(0, 1).reshape(-1, len(flat))
        scores += 2 * weighted.reshape(len(scores), -1) @ self._intercept_slopes(M).T
        steps = 1e-5 * np.eye(len(flat))
        hessian = np.array([self.loss(flat + h)[1] - self.loss(flat - h)[1] for h in steps]) / 2e-5
        return np.linalg.solve(hessian, scores.T).T

    def intercept_influence(self, M: Array, influence: Array) -> Array:
        """Return the same for the intercept, ``(days, n, n)``."""
        moved = influence @ self._intercept_slopes(M)
        return self.shares(self.errors(M)) + moved.reshape(self.observed.shape)

    def _intercept_slopes(self, M: Array) -> Array:
        """Return the flattened intercept's derivative in each entry of ``M``, a row each."""
        steps = np.eye(M.size).reshape(-1, *M.shape)  # it is quadratic, so any step is exact
        return (
            np.array([(self.intercept(M + h) - self.intercept(M - h)).ravel() for h in steps]) / 2
        )


class Reduced(NamedTuple):
    """An estimate of lower rank, its days' influence, and its distance from the free estimate."""

    M: Array
    influence: Array
    statistic: float
    converged: bool


def reduce(M: Array, influence: Array, rank: int, level: Array) -> Reduced:
    """Return the ``beta alpha'`` nearest to ``M`` in the metric of its covariance."""
    p, n, _ = M.shape
    whiten = np.linalg.inv(np.linalg.cholesky(influence.T @ influence))

    def split(x: Array) -> tuple[Array, Array]:
        return x[: p * n * rank].reshape(-1, rank), x[p * n * rank :].reshape(rank, n)

    def distance(x: Array) -> Array:
        return whiten @ (np.matmul(*split(x)).ravel() - M.ravel())

    def jacobian(x: Array) -> Array:
        beta, alpha = split(x)
        return whiten @ np.hstack([np.kron(np.eye(p * n), alpha.T), np.kron(beta, np.eye(n))])

    ends = []
    for metric in (level, np.diag(level.diagonal())):
        start = truncate(M, rank, metric).reshape(-1, n)
        alpha = np.linalg.svd(start)[2][:rank]
        x = np.append(start @ alpha.T, alpha)
        ends.append(least_squares(distance, x, jacobian, x_scale="jac", max_nfev=2000, ftol=1e-10))
    best = min(ends, key=lambda end: end.cost)
    tangent = np.linalg.svd(jacobian(best.x))[0][:, : rank * (p * n + n - rank)]
    projection = np.linalg.solve(whiten, tangent @ tangent.T @ whiten)
    nearest = np.matmul(*split(best.x)).reshape(M.shape)
    return Reduced(nearest, influence @ projection.T, 2 * best.cost, best.status > 0)
