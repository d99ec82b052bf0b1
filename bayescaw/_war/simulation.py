"""Paths of a WAR process with known parameters, singular ones included."""

from typing import Any

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._distributions.noncentral_wishart import draw
from bayescaw._tools.limits import require_memory
from bayescaw._war import algebra
from bayescaw._war.protocol import Process

FORGOTTEN = 1e-8  # the weight that a burn-in leaves to its start
LONGEST_BURN_IN = 100_000


def _stationary_start(
    process: Process, paths: int, rng: np.random.Generator
) -> tuple[list[Array], int]:
    """Return lags for every path, and the days that must pass before they are stationary."""
    p, persistence = len(process.M), process.persistence
    zero = np.zeros((paths, *process.Sigma.shape))
    if persistence >= 1 or (p > 1 and persistence**LONGEST_BURN_IN > FORGOTTEN):
        raise ValueError(
            f"With a persistence of {persistence:.6g} there is no stationary law to start in: "
            "give past"
        )
    if p == 1:
        return [draw(process.K, np.linalg.cholesky(process.stationary().Sigma), zero, rng)], 0
    days = np.log(FORGOTTEN) / np.log(max(persistence, 0.1))
    return [zero] * p, int(days) + p * len(process.Sigma)


def simulate(process: Process, days: int, past: Any, paths: int, rng: np.random.Generator) -> Array:
    """Return ``(paths, days, n, n)``."""
    K, M, n = process.K, process.M, len(process.Sigma)
    need = 8 * paths * (days + 8) * n * n
    require_memory(need, f"{paths} paths of {days} days", "Ask for fewer paths or days.")
    root = np.linalg.cholesky(process.Sigma)
    if past is None:
        lagged, burn_in = _stationary_start(process, paths, rng)
    else:
        given, burn_in = process._given(past)[-1], 0
        lagged = [np.broadcast_to(matrix, (paths, n, n)) for matrix in given]
    values = np.empty((paths, days, n, n))
    for day in range(-burn_in, days):
        lagged = [draw(K, root, algebra.noncentrality(M, lagged), rng), *lagged[:-1]]
        if np.isnan(lagged[0]).any():
            raise ValueError(
                f"On day {day + 1} the matrices are over 1e15 times Sigma, and rounding hides the "
                f"noise. The persistence is {process.persistence:.4g}."
            )
        values[:, max(day, 0)] = lagged[0]
    return values
