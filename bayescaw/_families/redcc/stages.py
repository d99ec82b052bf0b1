"""Estimation in three steps: the level, each asset's variance, the correlations.

A constant or kernel level is there before the first step. A MIDAS level is estimated with one
``gamma`` and ``delta`` for all assets: with no short run at all, it would take on that persistence.
The variances are estimated by the gamma quasi-likelihood that a Wishart implies for its diagonal,
and the correlations and degrees of freedom by the full likelihood given the rest.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayescaw._families.likelihood import Maximiser

if TYPE_CHECKING:
    from bayescaw._families.redcc.likelihood import DCCLikelihood

Array = np.ndarray
Criterion = Callable[[Array], tuple[float, Array, Array]]  # as `Likelihood.evaluate`
_MOST = 1 - 1e-5  # the highest persistence of a recursion


class Step(NamedTuple):
    """A criterion, and the positions that it is maximised over; those of one list share a value."""

    criterion: Criterion
    groups: list[list[int]]

    @property
    def heads(self) -> list[int]:
        """One position of each group."""
        return [group[0] for group in self.groups]

    def matrix(self, size: int) -> Array:
        """Return how each group's value moves the parameter vector, ``(size, groups)``."""
        matrix = np.zeros((size, len(self.groups)))
        for column, group in enumerate(self.groups):
            matrix[group, column] = 1.0
        return matrix


class _Variances:
    """Each asset's quasi-likelihood, on the data whitened by the level in ``theta``."""

    def __init__(self, likelihood: "DCCLikelihood") -> None:
        self.likelihood = likelihood
        self.known: dict[bytes, Array] = {}

    def __call__(self, asset: int, theta: Array) -> tuple[float, Array, Array]:
        from scipy.signal import lfilter

        likelihood = self.likelihood
        key = theta[: likelihood.pairs.min()].tobytes()
        if key not in self.known:
            self.known[key] = likelihood.workspace.variances(theta)
        series, at = self.known[key][asset], likelihood.pairs[:, asset]
        (gamma, delta), news = theta[at], series[:-1] - 1
        before = news[0] if likelihood.init == "observed" else 0.0
        state = lfilter([gamma], [1, -delta], news, zi=[delta * before])[0]
        slopes = lfilter([1], [1, -delta], [news, np.append(before, state[:-1])])
        ratios, half_nu = series[1:] / (1 + state), likelihood.n + 4  # a typical weight
        terms, gradient = -half_nu * (np.log1p(state) + ratios), np.zeros(len(theta))
        gradient[at] = slopes @ (half_nu * (ratios - 1) / (1 + state))
        return terms.sum(), terms, gradient


def _steps(likelihood: "DCCLikelihood") -> tuple[Step | None, list[Step], Step]:
    pairs, n, variances = likelihood.pairs, likelihood.n, _Variances(likelihood)
    level = [[k] for k in range(pairs.min())]
    last = [[k] for k in (*pairs[:, n:].ravel(), *likelihood.shapes)]
    return (
        Step(likelihood.evaluate, level + pairs[:, :n].tolist() + last) if level else None,
        [Step(partial(variances, i), pairs[:, i, None].tolist()) for i in range(n)],
        Step(likelihood.evaluate, last),
    )


class _Chart:
    """Unconstrained numbers for a step's parameters, with ordinary maxima on their bounds.

    The second coefficient of a recursion is a share of what the first leaves.
    """

    def __init__(self, likelihood: "DCCLikelihood", step: Step) -> None:
        heads, space = step.heads, likelihood.space
        lower, self.span = space.lower[heads], (space.upper - space.lower)[heads]
        self.closed = np.isfinite(self.span)
        self.open = np.isfinite(lower) & ~self.closed
        self.floor = np.where(np.isfinite(lower), lower, 0.0)
        self.inverse = space.unbounded_fit[heads] > 0
        found = [pair for pair in likelihood.pairs.T if pair[0] in heads]
        self.first, self.second = ([heads.index(pair[k]) for pair in found] for k in (0, 1))
        self.span[self.first + self.second] = _MOST

    def values(self, x: Array) -> tuple[Array, Array]:
        """Return the parameters, and their derivatives with a column for each number."""
        values, slopes = x.copy(), np.ones(len(x))
        values[self.open], slopes[self.open] = x[self.open] ** 2, 2 * x[self.open]
        values[self.inverse] = 1 / (values[self.inverse] + 1e-6)
        slopes[self.inverse] *= -(values[self.inverse] ** 2)
        angles, spans = x[self.closed], self.span[self.closed]
        values[self.closed] = spans * np.sin(angles) ** 2
        slopes[self.closed] = spans * np.sin(2 * angles)
        jacobian, left = np.diag(slopes), 1 - values[self.first] / _MOST
        jacobian[self.second, self.second] *= left
        jacobian[self.second, self.first] = -values[self.second] * slopes[self.first] / _MOST
        values[self.second] *= left
        return values + self.floor, jacobian

    def free(self, values: Array) -> Array:
        """Undo `values`."""
        x = values - self.floor
        x[self.second] /= (1 - x[self.first] / _MOST).clip(1e-12)
        x[self.inverse] = 1 / x[self.inverse]
        x[self.open] = np.sqrt(x[self.open])
        # A start on a bound would stay there.
        shares = (x[self.closed] / self.span[self.closed]).clip(1e-3, 1 - 1e-3)
        x[self.closed] = np.arcsin(np.sqrt(shares))
        return x


def _climb(
    likelihood: "DCCLikelihood", step: Step, starts: list[Array], maximise: Maximiser
) -> tuple[Array, bool]:
    """Return the first start with the step's parameters at their best, and if that is a maximum."""
    chart, matrix = _Chart(likelihood, step), step.matrix(likelihood.space.size)
    rest = np.where(matrix.any(axis=1), 0.0, starts[0])

    def function(x: Array) -> tuple[float, Array]:
        values, jacobian = chart.values(x)
        value, _, gradient = step.criterion(rest + matrix @ values)
        return value, gradient @ matrix @ jacobian

    ends = [maximise(function, chart.free(start[step.heads])) for start in starts]
    x, converged = ends[0] if len(ends) == 1 else max(ends, key=lambda end: function(end[0])[0])
    return rest + matrix @ chart.values(x)[0], converged


def estimate(likelihood: "DCCLikelihood", maximise: Maximiser) -> tuple[Array, bool]:
    """Return the estimate, and whether every step ended at a maximum."""
    level, variances, correlations = _steps(likelihood)
    theta, *others = likelihood.starts()
    converged = True
    for step in [*([level] if level else []), *variances, correlations]:
        cheap = step.criterion != likelihood.evaluate
        theta, done = _climb(likelihood, step, [theta, *(others if cheap else [])], maximise)
        converged &= done
    return theta, converged


def _derivatives(criterion: Criterion, theta: Array, directions: Array) -> tuple[Array, Array]:
    """Return those of the daily terms and of the gradient, a row for each column given."""
    daily, rows = [], []
    for direction in directions.T:
        size = 1e-6 * max(np.abs(theta * direction).max(), 0.5)
        _, terms, ahead = criterion(theta + size * direction)
        terms = terms.copy()
        _, earlier, behind = criterion(theta - size * direction)
        daily.append((terms - earlier) / (2 * size))
        rows.append((ahead - behind) / (2 * size))
    return np.array(daily), np.array(rows)


def influence(likelihood: "DCCLikelihood", theta: Array) -> Array:
    """Return each day's share of the estimate's error, ``(parameters, days)``.

    Each step's first-order conditions are linearised, so its error includes what the earlier steps
    pass on (Newey and McFadden 1994, section 6). A parameter on its bound is held there.
    """
    space, (level, variances, correlations) = likelihood.space, _steps(likelihood)
    errors, head = np.zeros((space.size, likelihood.nobs)), likelihood.pairs.min()
    inside = np.minimum(theta - space.lower, space.upper - theta) > 1e-6
    inside &= ~((space.unbounded_fit > 0) & (theta > 1e5))
    inside[likelihood.pairs[1]] &= inside[likelihood.pairs[0]]  # without news, no decay to see
    inside[likelihood.pairs[1]] &= theta[likelihood.pairs].sum(axis=0) < _MOST - 1e-6
    for step in [*([level] if level else []), *variances, correlations]:
        matrix = step.matrix(space.size)
        point = theta.copy()
        for group in step.groups:
            point[group] = theta[group].mean()
        own, matrix = matrix.any(axis=1), matrix[:, inside @ matrix > 0]
        errors[own] = 0.0
        if not matrix.size:
            continue
        scores, rows = _derivatives(step.criterion, point, matrix)
        cross = rows.copy()
        if head and step.criterion != likelihood.evaluate:  # its gradient leaves the level out
            by_level = _derivatives(step.criterion, point, np.eye(space.size, head))[1]
            cross[:, :head] = (by_level @ matrix).T
        errors -= matrix @ np.linalg.solve(rows @ matrix, scores + cross @ errors)
    return errors
