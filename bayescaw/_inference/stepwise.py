"""Estimates made in steps, each of which maximises a criterion of its own, and their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import Array, differences
from bayescaw._base.bounds import MOST
from bayescaw._base.parameters import Values
from bayescaw._inference.search_plan import Maximiser, SearchPlan, Stepwise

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

    def derivatives(self, theta: Array, directions: Array) -> tuple[Array, Array]:
        """Return those of the daily terms and of the gradient, a row for each column given."""
        along = theta @ directions / directions.sum(axis=0)
        rows = differences(
            lambda x: np.concatenate(self.criterion(theta + directions @ (x - along))[1:]), along
        )
        return rows[:, : -len(theta)], rows[:, -len(theta) :]


class StepwisePlan(SearchPlan):
    """The plan of a family that offers such an estimate."""

    def steps(self) -> list[Step]:
        """List the steps; none if the specification asks for a joint estimate."""
        raise NotImplementedError

    @property
    def is_stepwise(self) -> bool:
        """Whether there are steps."""
        return bool(self.steps())

    def _left_out(self, step: Step) -> int:
        """Return how many leading parameters move a criterion, though its gradient omits them."""
        return 0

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
        """Take each step in turn."""
        if not (steps := self.steps()):
            return None
        theta, *others = self.starts() if initvals is None else [self.start_from(initvals)]
        converged = True
        for step in steps:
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
        errors = np.zeros((space.size, likelihood.nobs))
        inside = np.minimum(theta - space.lower, space.upper - theta) > 1e-6
        inside &= ~(space.infinite & (theta > 1e5))
        inside[pairs[1]] &= inside[pairs[0]]  # without news, no decay to see
        inside[pairs[1]] &= theta[pairs].sum(axis=0) < MOST - 1e-6
        for step in self.steps():
            matrix = step.matrix(space.size)
            point = theta.copy()
            for group in step.groups:
                point[group] = theta[group].mean()
            own, matrix = matrix.any(axis=1), matrix[:, inside @ matrix > 0]
            errors[own] = 0.0
            if not matrix.size:
                continue
            scores, rows = step.derivatives(point, matrix)
            cross = rows.copy()
            if head := self._left_out(step):
                by_level = step.derivatives(point, np.eye(space.size, head))[1]
                cross[:, :head] = (by_level @ matrix).T
            errors -= matrix @ np.linalg.lstsq(rows @ matrix, scores + cross @ errors)[0]
        return errors
