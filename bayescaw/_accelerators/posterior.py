"""The log-posterior without a graph, for priors whose arguments are numbers."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._accelerators.kernels import priors as kernel
from bayescaw._base.arrays import Array
from bayescaw._base.bounds import NEAR
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.support import MARGIN, sampling_bounds
from bayescaw._model.engine import KERNELS
from bayescaw._model.likelihood import Likelihood

# The kernel's ``kind, a, b, c`` from a prior's arguments.
_ROWS: dict[str, Callable[..., tuple[ArrayLike, ...]]] = {
    "Normal": lambda mu, sigma: (kernel.NORMAL, mu, sigma, 0),
    "HalfNormal": lambda sigma: (kernel.NORMAL, 0, sigma, 0),
    "TruncatedNormal": lambda mu, sigma, **ends: (kernel.NORMAL, mu, sigma, 0),
    "SignedChi": lambda nu, sigma: (kernel.NORMAL, 0, sigma, nu - 1),
    "StudentT": lambda nu, mu, sigma: (kernel.STUDENT, mu, sigma, nu),
    "LogNormal": lambda mu, sigma: (kernel.LOG_NORMAL, mu, sigma, 0),
    "Gamma": lambda alpha, beta: (kernel.GAMMA, alpha, beta, 0),
    "Exponential": lambda lam: (kernel.GAMMA, 1, lam, 0),
    "InverseGamma": lambda alpha, beta: (kernel.INVERSE_GAMMA, alpha, beta, 0),
    "Beta": lambda alpha, beta: (kernel.BETA, alpha, beta, 0),
    "Uniform": lambda lower, upper: (kernel.FLAT, 0, 0, 0),
}


def _rows(parameter: Parameter, prior: Prior) -> Array:
    columns = _ROWS[prior._dist](**prior._numbers)
    return np.column_stack([np.broadcast_to(x, parameter._shape).ravel() for x in columns])


class KernelPosterior:
    """The twin of `PyMCPosterior`, up to a constant and to the scale of its numbers."""

    def __init__(self, likelihood: Likelihood, weights: Array | None = None) -> None:
        self.likelihood, self._weights, space = likelihood, weights, likelihood.space
        self._bounds = bounds = sampling_bounds(space, likelihood.priors)
        rows = np.concatenate([_rows(p, likelihood.priors[p.name]) for p in space])
        self._table = np.column_stack([bounds.lower, bounds.upper, space.unit, rows])

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        theta, slope, gradient = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
        prior = kernel.log_prior(x, self._table, NEAR, theta, slope, gradient)
        first, second, bounds = self._bounds.first, self._bounds.second, self._bounds
        if len(first):  # again, with the second of each pair kept below what the first leaves
            table = self._table.copy()
            table[second, 1] = np.minimum(bounds.upper[second], 1 - theta[first])
            prior = kernel.log_prior(x, table, NEAR, theta, slope, gradient)
        if not prior > -np.inf:
            return -np.inf, np.zeros(len(x))
        value, _, by_theta = self.likelihood.evaluate(theta, self._weights)
        gradient += by_theta * slope
        if len(first) and value > -np.inf:  # the first of a pair moves the second's bound
            lower, left = bounds.lower[second], 1 - theta[first]
            share = (theta[second] - lower) / (left - lower)
            by_bound = (gradient[second] + share) / (1 - (theta[first] + theta[second]))
            gradient[first] -= by_bound * slope[first] * (left < bounds.upper[second])
        return value + prior, gradient

    def theta(self, x: Array) -> Array:
        """Return the parameter vectors of unconstrained ones, ``(..., size)``."""
        return self._bounds.constrain(x)[0]

    def unconstrain(self, theta: Array) -> Array:
        """Return a vector's unconstrained numbers, after moving it inside the priors' support."""
        return self._bounds.unconstrain(theta, margin=MARGIN)

    def hyperparameters(self, x: Array) -> xr.Dataset:
        """Return none."""
        return xr.Dataset()


KERNELS["log posterior"] = KernelPosterior
