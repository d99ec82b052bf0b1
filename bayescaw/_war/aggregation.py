"""The parameters of a WAR(1) that is seen over longer periods."""

import numpy as np
from scipy import linalg

from bayescaw._base.arrays import Array, symmetric


def ahead(M: Array, Sigma: Array, days: int) -> tuple[Array, Array]:
    """Return ``M`` and ``Sigma`` of one step of ``days`` days, by repeated doubling."""
    power, total = np.eye(len(M)), np.zeros(M.shape)
    for digit in f"{days:b}":
        power, total = power @ power, total + power @ total @ power.T
        if digit == "1":
            power, total = M @ power, Sigma + M @ total @ M.T
    return power, total


def stationary(M: Array, Sigma: Array) -> Array:
    """Return the ``Sigma`` of an infinitely long step."""
    scale = np.sqrt(Sigma.diagonal())
    units = np.outer(scale, scale)
    limit = linalg.solve_discrete_lyapunov(M * scale / scale[:, None], Sigma / units)
    return symmetric(limit) * units


def stacked(M: Array, Sigma: Array, days: int) -> tuple[Array, Array]:
    """Return ``M`` and ``Sigma`` of the latent vectors of ``days`` consecutive days, stacked."""
    powers = [np.linalg.matrix_power(M, k) for k in range(days + 1)]
    response = sum(np.kron(np.eye(days, k=-k), powers[k]) for k in range(days))
    wide = np.pad(np.vstack(powers[1:]), ((0, 0), ((days - 1) * len(M), 0)))
    return wide, response @ np.kron(np.eye(days), Sigma) @ np.transpose(response)
