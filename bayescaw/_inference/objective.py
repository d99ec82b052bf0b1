"""The log-likelihood as a function of unconstrained numbers."""

import numpy as np

from bayescaw._families.likelihood import Likelihood
from bayescaw._inference.optimise import DENSE

Array = np.ndarray
_RUNAWAY = 30  # scaled coefficients are of order 1
_FLOOR = 1e-6  # keeps a parameter whose best value is infinite at about a million
_MOST = 1 - 1e-5  # the highest sum of a pair


class Objective:
    """Bounded parameters are squares, ``lower + x^2``, as in the papers.

    A maximum on a bound is then an ordinary one at ``x = 0``, where a logarithm would have the
    optimiser walk to minus infinity. The second of a pair is a share of what the first leaves.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, space = likelihood, likelihood.space
        below, above = np.isfinite(space.lower), np.isfinite(space.upper)
        self.bounded = np.flatnonzero(below | above)
        self._edge = np.where(below, space.lower, space.upper)[self.bounded]
        self._span = np.where(below & above, space.upper - space.lower, np.where(below, 1.0, -1.0))[
            self.bounded
        ]
        self._both = np.flatnonzero((below & above)[self.bounded])
        self._inverse = np.flatnonzero(space.unbounded_fit[self.bounded])
        self._first, self._second = likelihood.pairs
        self._slots = np.searchsorted(self.bounded, likelihood.pairs)

    def theta(self, x: Array) -> tuple[Array, Array]:
        """Return the parameters, and the derivatives of the bounded ones."""
        part = x[self.bounded]
        square, slope = part * part, 2 * part
        if len(self._both):
            angle = part[self._both]
            square[self._both], slope[self._both] = np.sin(angle) ** 2, np.sin(2 * angle)
        for k in self._inverse:
            square[k] = 1 / (square[k] + _FLOOR)
            slope[k] *= -(square[k] ** 2)
        theta = x.copy()
        theta[self.bounded] = self._edge + self._span * square
        slope *= self._span
        if len(self._first):
            left = (_MOST - theta[self._first]).clip(0)
            theta[self._second] *= left
            slope[self._slots[1]] *= left
        return theta, slope

    def couple(self, x: Array, moves: Array, sign: int = 1) -> Array:
        """Add to rows of moves of ``x`` what the first of each pair does to the second.

        Times the derivatives that `theta` returns, they are then moves of the parameters.
        """
        first, second = self.theta(x)[1][self._slots]
        ratio = (
            np.sin(x[self._second]) ** 2 * first / np.where(np.abs(second) < 1e-6, np.inf, second)
        )
        moves = moves.copy()
        moves[self._second] -= sign * ratio[:, None] * moves[self._first]
        return moves

    def free(self, theta: Array) -> Array:
        """Undo `theta`."""
        theta = theta.copy()
        theta[self._second] /= (_MOST - theta[self._first]).clip(1e-12)
        square = ((theta[self.bounded] - self._edge) / self._span).clip(0)
        square[self._inverse] = (1 / square[self._inverse].clip(_FLOOR) - _FLOOR).clip(0)
        part = np.sqrt(square)
        part[self._both] = np.arcsin(part[self._both].clip(max=1))
        x = theta.copy()
        x[self.bounded] = part
        return x

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        theta, slope = self.theta(x)
        value, _, gradient = self.likelihood.evaluate(theta)
        if len(self._first):
            gradient[self._first] -= gradient[self._second] * np.sin(x[self._second]) ** 2
        gradient[self.bounded] *= slope
        return value, gradient

    def runaway(self, x: Array) -> int | None:
        """Return the position of a parameter that is on its way to infinity, if there is one."""
        size = np.abs(x)
        size[self.bounded] = 0
        return int(size.argmax()) if size.max() > _RUNAWAY else None

    def terms(self, x: Array) -> Array:
        """Return a copy of the daily log-densities."""
        return self.likelihood.evaluate(self.theta(x)[0], backward=False)[1].copy()

    def scores(self, x: Array, central: bool = True) -> Array:
        """Return each day's gradient, ``(parameters, days)``, by differences."""
        rows, here = np.empty((len(x), self.likelihood.nobs)), self.terms(x)
        for k, step in enumerate(1e-6 * np.maximum(np.abs(x), 0.5)):
            move = np.zeros(len(x))
            move[k] = step
            behind = self.terms(x - move) if central else here
            rows[k] = (self.terms(x + move) - behind) / (step * (1 + central))
        return rows

    def metric(self, x: Array) -> Array | None:
        """Guess the inverse curvature from the outer product of the scores, if that is feasible."""
        if len(x) > DENSE:
            return None
        with np.errstate(invalid="ignore"):
            scores = self.scores(x, central=False)
        scores[~np.isfinite(scores)] = 0.0
        information = scores @ scores.T
        information[np.diag_indices(len(x))] += 1e-4 * information.diagonal() + 10.0
        return np.linalg.inv(information)
