"""The log-likelihood as a function of unconstrained numbers."""

import numpy as np
from scipy.linalg import cho_solve

from bayescaw._base.arrays import Array
from bayescaw._base.bounds import Bounds
from bayescaw._inference.optimise import DENSE, on_grid
from bayescaw._model.likelihood import Likelihood

_RUNAWAY = 30  # scaled coefficients are of order 1


class Objective:
    """The log-likelihood through ``bounds``, by default those that an optimiser can reach."""

    def __init__(self, likelihood: Likelihood, bounds: Bounds | None = None) -> None:
        self.likelihood, self.bounds = likelihood, bounds or likelihood.space.bounds

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""
        return self.bounds.compose(self.likelihood.evaluate, x)

    def theta(self, x: Array) -> Array:
        """Return the parameters."""
        return self.bounds.constrain(x)[0]

    def runaway(self, x: Array) -> int | None:
        """Return the position of a parameter that is on its way to infinity, if there is one."""
        size = np.abs(x)
        size[self.bounds.bounded] = 0
        return int(size.argmax()) if size.max() > _RUNAWAY else None

    def scores(self, x: Array, central: bool = True, step: float = 1e-6) -> Array:
        """Return each day's gradient, ``(parameters, days)``, by differences.

        Unless ``central`` they are a rough guide, with 0 for what is missing beside a wall. They
        then step towards zero, since a recursion explodes in the other direction.
        """
        steps = np.where(x < 0, step, -step) * np.maximum(np.abs(x), 0.5)
        scores = self.likelihood.pointwise(self.theta(x + np.diag(steps)))
        with np.errstate(invalid="ignore"):
            scores -= self.likelihood.pointwise(self.theta(x - np.diag(steps) if central else x))
        scores /= steps[:, None] * (1 + central)
        scores[~np.isfinite(scores)] = np.nan if central else 0.0
        return scores

    def metric(self, x: Array) -> Array | None:
        """Guess the inverse curvature from the outer product of the scores, if that is feasible."""
        if len(x) > DENSE:
            return None
        scores = self.scores(x, central=False, step=1e-3)  # a short step would magnify rounding
        scores.clip(-1e100, 1e100, out=scores)  # their squares must not overflow
        information = scores @ scores.T
        information[np.diag_indices(len(x))] += 1e-4 * information.diagonal() + 10.0
        # A factor bears a far coarser grid than the matrix, which would lose its definiteness.
        sizes = np.ldexp(1.0, np.frexp(information.diagonal())[1] // 2)[:, None]
        root = on_grid(np.linalg.cholesky(information) / sizes, 11) * sizes
        return cho_solve((root, True), np.eye(len(x)))
