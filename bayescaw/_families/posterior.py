"""A likelihood with its priors, as one fast function; tests hold it equal to the PyMC model."""

import numpy as np

from bayescaw._blocks.kernels.priors import NEAR, constrain
from bayescaw._families.likelihood import Likelihood

Array = np.ndarray


class LogPosterior:
    """The log-posterior of unconstrained numbers, up to a constant, with its gradient."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, space = likelihood, likelihood.space
        rows = np.concatenate([likelihood.priors[b.name]._table(b.shape) for b in space])
        self.lower = np.maximum(rows[:, 0], space.lower * space.unit)
        self.upper = np.minimum(rows[:, 1], space.upper * space.unit)
        self.cut = (self.lower > rows[:, 0]) | (self.upper < rows[:, 1])
        self.free_sign = np.isinf(self.lower) & np.isinf(self.upper) & (space.positive > 0)
        self._floor = np.where(self.free_sign, 0.0, self.lower)
        self._table = np.column_stack([self._floor, self.upper, space.unit, rows[:, 2:]])
        self._first, self._second = likelihood.pairs

    def _constrain(self, free: Array, theta: Array, slope: Array, gradient: Array) -> float:
        """Run `constrain`, with the second of each pair kept below what the first leaves."""
        prior = constrain(free, self._table, theta, slope, gradient)
        if not len(self._first):
            return prior
        table = self._table.copy()
        table[self._second, 1] = np.minimum(self.upper[self._second], 1 - theta[self._first])
        return constrain(free, table, theta, slope, gradient)

    def __call__(self, free: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        theta, slope, gradient = np.empty(len(free)), np.empty(len(free)), np.empty(len(free))
        prior = self._constrain(free, theta, slope, gradient)
        if not prior > -np.inf:
            return -np.inf, np.zeros(len(free))
        value, _, by_theta = self.likelihood.evaluate(theta)
        gradient += by_theta * slope
        if len(self._first) and value > -np.inf:  # the first of a pair moves the second's bound
            first, second, lower = theta[self._first], theta[self._second], self.lower[self._second]
            share = (second - lower) / (1 - first - lower)
            by_bound = (gradient[self._second] + share) / (1 - (first + second))
            gradient[self._first] -= (
                by_bound * slope[self._first] * (1 - first < self.upper[self._second])
            )
        return value + prior, gradient

    def theta(self, free: Array) -> Array:
        """Return the parameter vectors of unconstrained ones, ``(..., size)``."""
        thetas, scratch = np.empty(free.shape), np.empty((2, free.shape[-1]))
        for index in np.ndindex(free.shape[:-1]):
            self._constrain(np.ascontiguousarray(free[index]), thetas[index], *scratch)
        return thetas

    def free(self, theta: Array) -> Array:
        """Undo `theta`, first moving whatever lies outside the priors' support just inside."""
        unit = self.likelihood.space.unit
        above, below = theta - self._floor / unit, self.upper / unit - theta
        below[self._second] = np.minimum(
            below[self._second], 1 - theta[self._first] - theta[self._second]
        )
        margin = 1e-3 * np.minimum(above + below, 1.0)
        above, below, free = above.clip(margin), below.clip(margin), theta.copy()
        both, one = np.isfinite(above + below), np.isfinite(above) ^ np.isfinite(below)
        free[both] = np.log(above[both] / below[both])
        distance = np.minimum(above, below)[one] / NEAR
        free[one] = distance + np.log(-np.expm1(-distance))
        return free
