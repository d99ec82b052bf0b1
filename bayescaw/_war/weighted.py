"""Quasi-generalised least squares: errors are weighted by their inverse conditional covariance.

Take a basis in which the intercept ``K Sigma`` is the identity and the day's ``M Y M'`` is diagonal
with entries ``d``. There the errors are uncorrelated, and entry ``(i, j)`` has the variance
``(1 + d_i + d_j) / K``, or twice that on the diagonal. So the weights do not need ``K``.
"""

from typing import override

import numpy as np
from scipy import linalg

from bayescaw._base.arrays import Array, symmetric
from bayescaw._tools.errors import DataWarning, warn
from bayescaw._war.algebra import noncentrality
from bayescaw._war.least_squares import Regression


class WeightedRegression(Regression):
    """The regression with the weights that a ``first``, unweighted estimate of ``M`` implies."""

    def __init__(self, values: Array, first: Array) -> None:
        super().__init__(values, len(first))
        self._first = first
        shares, white = linalg.eigh(super().intercept(first), self.centre)
        if shares[0] <= 0:
            warn(
                "The intercept of unweighted least squares is not positive definite, so the "
                "weights use the absolute values of its eigenvalues. The estimates and their "
                "standard errors stay valid, but are less precise than they could be.",
                DataWarning,
            )
        white = white / np.sqrt(np.abs(shares))
        d, turn = np.linalg.eigh(white.T @ noncentrality(first, self.lagged) @ white)
        self._bases = white @ turn
        self._precisions = 1 / (1 + d[:, :, None] + d[:, None]) / d.size

        # The sum of all days' weights, as a matrix that acts on a flattened error.
        days, n = d.shape
        pairs = (self._bases[:, :, None] * self._bases[:, None]).reshape(days, n * n, n)
        total = np.tensordot(pairs @ self._precisions, pairs, ([0, 2], [0, 2]))
        self._inverse = np.linalg.inv(total.reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, -1))

    @override
    def weighted(self, errors: Array) -> Array:
        bases = self._bases
        return bases @ (bases.mT @ errors @ bases * self._precisions) @ bases.mT

    @override
    def shares(self, errors: Array) -> Array:
        flat = self.weighted(errors).reshape(len(errors), -1) @ self._inverse
        return symmetric(flat.reshape(errors.shape))

    @override
    def intercept(self, M: Array) -> Array:
        return self.shares(self.observed - noncentrality(M, self.lagged)).sum(axis=0)

    @override
    def loss(self, flat: Array) -> tuple[float, Array]:
        """Return the weighted sum of squares at a flattened ``M``, and its gradient."""
        M = flat.reshape(self._first.shape)
        weighted = self.weighted(errors := self.errors(M))
        gradient = -4 * (weighted @ M[:, None] @ self.lagged).sum(axis=1)
        return np.vdot(errors, weighted), gradient.ravel()

    @override
    def starts(self, unit: Array) -> list[Array]:
        """Return the first estimate and the typical start: this loss is dearer to evaluate."""
        return [self._first.ravel() / unit, super().starts(unit)[0]]
