"""Estimating the realized DCC model, jointly or in three steps.

The steps are the level, each asset's variance, and the correlations. A constant or kernel level is
there before the first. A MIDAS level is estimated with one ``gamma`` and ``delta`` for all assets:
with no short run at all, it would take on that persistence. The variances are estimated by the
gamma quasi-likelihood that a Wishart implies for its diagonal, and the correlations and degrees of
freedom by the full likelihood given the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, cholesky, diagonal, standardise
from bayescaw._base.bounds import MOST
from bayescaw._base.parameters import Values
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.search_plan import Maximiser, SearchPlan, Stepwise

Criterion = Callable[[Array], tuple[float, Array, Array]]  # as `Likelihood.evaluate`


class Step(NamedTuple):
    """A criterion, and the positions that it is maximised over; those of one list share a value."""

    criterion: Criterion
    groups: list[list[int]]

    def matrix(self, size: int) -> Array:
        """Return how each group's value moves the parameter vector, ``(size, groups)``."""
        matrix = np.zeros((size, len(self.groups)))
        for column, group in enumerate(self.groups):
            matrix[group, column] = 1.0
        return matrix


class _Variances:
    """Each asset's quasi-likelihood, on the data standardised by the level in ``theta``."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.known: dict[bytes, Array] = {}

    def __call__(self, asset: int, theta: Array) -> tuple[float, Array, Array]:
        from scipy.signal import lfilter

        likelihood = self.likelihood
        key = theta[: likelihood.space.pairs.min()].tobytes()
        if key not in self.known:
            days = np.arange(likelihood.start - 1, len(likelihood.data))
            root = cholesky(likelihood.levels_on(days, likelihood.params(theta)))
            self.known[key] = diagonal(standardise(root, likelihood.matrices[days], NUMPY)).T.copy()
        series, at = self.known[key][asset], likelihood.space.pairs[:, asset]
        (gamma, delta), news = theta[at], series[:-1] - 1
        before = news[0] if likelihood.init == "observed" else 0.0
        state = lfilter([gamma], [1, -delta], news, zi=[delta * before])[0]
        slopes = lfilter([1], [1, -delta], [news, np.append(before, state[:-1])])
        ratios, half_nu = series[1:] / (1 + state), likelihood.n + 4  # a typical weight
        terms, gradient = -half_nu * (np.log1p(state) + ratios), np.zeros(len(theta))
        gradient[at] = slopes @ (half_nu * (ratios - 1) / (1 + state))
        return terms.sum(), terms, gradient


class ReDCCSearch(SearchPlan):
    """The joint search, and the three steps."""

    def starts(self) -> list[Array]:
        """Return a persistent short run, and a fleeting one around a quicker level."""
        fleeting = {"gamma": 0.3, "delta": 0.3, "alpha": 0.1, "beta": 0.4, "omega": 25.0}
        return [*super().starts(), self.space.join(fleeting, self.space.start)]

    def simplifications(self) -> list[dict[str, Any]]:
        """List the model with a simpler distribution, and that with decaying weights."""
        long_run, changes = self.model.long_run, super().simplifications()
        if getattr(long_run, "weights", None) == "beta":
            changes.append({"long_run": replace(long_run, weights="decay")})
        return changes

    def _steps(self) -> list[Step]:
        pairs, n, joint = self.space.pairs, self.n, self.likelihood.evaluate
        level, variances = [[k] for k in range(pairs.min())], _Variances(self.likelihood)
        last = [[k] for k in range(pairs[1, n - 1] + 1, self.space.size)]
        steps = [Step(joint, level + pairs[:, :n].tolist() + last)] if level else []
        steps += [Step(partial(variances, i), pairs[:, i, None].tolist()) for i in range(n)]
        return [*steps, Step(joint, last)]

    def _maximise(self, step: Step, starts: list[Array], maximise: Maximiser) -> tuple[Array, bool]:
        """Return the first start with the step's parameters at their best, and if it converged."""
        bounds, matrix = self.space.bounds, step.matrix(self.space.size)
        rest = np.where(matrix.any(axis=1), 0.0, bounds.unconstrain(starts[0]))

        def function(x: Array) -> tuple[float, Array]:
            value, gradient = bounds.compose(step.criterion, rest + matrix @ x)
            return value, gradient @ matrix

        heads = [group[0] for group in step.groups]
        # A start on a bound would stay there.
        ends = [maximise(function, bounds.unconstrain(x, margin=1e-3)[heads]) for x in starts]
        x, converged = ends[0] if len(ends) == 1 else max(ends, key=lambda end: function(end[0])[0])
        return bounds.constrain(rest + matrix @ x)[0], converged

    def in_steps(self, maximise: Maximiser, initvals: Values | None) -> Stepwise | None:
        """Estimate in three steps, if the specification asks for that."""
        if self.model.method != "three-step":
            return None
        theta, *others = self.starts() if initvals is None else [self.start_from(initvals)]
        converged = True
        for step in self._steps():
            cheap = step.criterion != self.likelihood.evaluate
            theta, done = self._maximise(step, [theta, *(others if cheap else [])], maximise)
            converged &= done
        last = [name for name, at in self.space.slices.items() if [at.start] in step.groups]
        return Stepwise(theta, converged, last)

    def influence(self, theta: Array) -> Array:
        """Return each day's share of the estimate's error, ``(parameters, days)``.

        Each step's first-order conditions are linearised, so its error includes what the earlier
        steps pass on (Newey and McFadden 1994, section 6). A parameter on its bound is held there.
        """
        likelihood, space, pairs = self.likelihood, self.space, self.space.pairs
        errors, head = np.zeros((space.size, likelihood.nobs)), pairs.min()
        inside = np.minimum(theta - space.lower, space.upper - theta) > 1e-6
        inside &= ~(space.infinite & (theta > 1e5))
        inside[pairs[1]] &= inside[pairs[0]]  # without news, no decay to see
        inside[pairs[1]] &= theta[pairs].sum(axis=0) < MOST - 1e-6
        for step in self._steps():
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
