"""The law of a WAR(p) matrix some days ahead, or of the sum of the days up to then.

``lagged`` holds the last ``p`` matrices, latest first.
"""

import numpy as np

from bayescaw._base.arrays import Array, symmetric
from bayescaw._war.algebra import noncentrality, transitions


def means(K: float, M: Array, Sigma: Array, lagged: Array, horizon: int) -> Array:
    """Return the mean of each day ahead."""
    days = list(lagged)
    for _ in range(horizon):
        days.insert(0, symmetric(noncentrality(M, days[: len(M)])) + K * Sigma)
    return np.stack(days[:horizon][::-1])


def covariance(
    K: float, M: Array, Sigma: Array, lagged: Array, horizon: int, cumulative: bool
) -> Array:
    """Add up the effects of each day's surprise; these are uncorrelated."""
    n, steps = len(Sigma), transitions(M)
    total, responses = np.zeros((n * n, n * n)), [np.eye(n * n)]
    effect = responses[0]
    for mean in means(K, M, Sigma, lagged, horizon)[::-1]:
        omega = mean - K * Sigma
        own = (np.kron(mean, Sigma) + np.kron(Sigma, omega)).reshape(n, n, n, n)
        total += effect @ (own + own.swapaxes(2, 3)).reshape(n * n, n * n) @ effect.T
        response = np.sum([step @ past for step, past in zip(steps, responses, strict=False)], 0)
        responses = [response, *responses[: len(M) - 1]]
        effect = effect + response if cumulative else response
    return total.reshape(n, n, n, n)


def log_laplace(
    K: float, M: Array, Sigma: Array, lagged: Array, Gamma: Array, horizon: int, cumulative: bool
) -> float:
    """Integrate out the last day, then the one before; each leaves an exponential-affine term."""
    p, root, total = len(M), np.linalg.cholesky(Sigma), 0.0
    loadings = np.zeros((horizon + p, *Sigma.shape))  # of each day, latest first
    loadings[: horizon if cumulative else 1] = Gamma
    for k in range(horizon):
        values, vectors = np.linalg.eigh(root.T @ loadings[k] @ root)
        if values[-1] >= 0.5:
            return np.inf
        total -= K / 2 * np.log1p(-2 * values).sum()
        basis = np.linalg.solve(root.T, vectors)
        loadings[k + 1 : k + 1 + p] += M.mT @ (basis * values / (1 - 2 * values)) @ basis.T @ M
    return total + float(np.vdot(loadings[horizon:], lagged))
