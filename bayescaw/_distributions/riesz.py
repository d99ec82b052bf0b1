"""The Riesz distribution, and the parts of it that its relatives share.

All are laws of ``Z = inv(L) R inv(L)'``, where ``L`` is the mean's Cholesky factor, and so they
depend on the order of the assets. Their parameters stay in the order of the data.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, diagonal, log_det
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import Distribution, degrees_of_freedom
from bayescaw._distributions.wishart import around, triangle
from bayescaw._tools.errors import listing


class Riesz(Distribution):
    """A Wishart in which each asset has its own degrees of freedom, ``nu``."""

    name, nests = "riesz", "wishart"
    _has_order = True
    _names: tuple[str, ...] = ("nu",)  # the parameters that have an entry for each asset
    _order: Array | None = None  # the assets' positions in the data, unless it has their order

    def _for_assets(self, assets: Sequence[str]) -> Self:
        if self._asset_order is None or self._asset_order == list(assets):
            return self
        if sorted(self._asset_order) != sorted(assets):
            raise ValueError(
                f"dist orders the assets {listing(self._asset_order)}, but the data have "
                f"{listing(assets)}: name each of them once"
            )
        bound = copy.copy(self)
        bound._order = np.array([list(assets).index(name) for name in self._asset_order])
        return bound

    def _places(self, n: int) -> Array:
        """Return each asset's place in the order, from 0."""
        return np.arange(n) if self._order is None else np.argsort(self._order)

    def _ordered(self, matrices: Tensor, back: bool = False) -> Tensor:
        """Put matrices in the distribution's order, or ``back`` in the data's."""
        if self._order is None:
            return matrices
        order = np.argsort(self._order) if back else self._order
        return matrices[..., order, :][..., order]

    def _degrees(self, params: Params) -> list[Tensor]:
        """Return the degrees of freedom in the distribution's order."""
        return [
            params[k] if self._order is None else params[k][..., self._order] for k in self._names
        ]

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu``; each exceeds the number of assets before its own."""
        n, assets = sample.n, {"asset": sample.assets}
        return [degrees_of_freedom("nu", n, self._places(n), 2 * n + 8, dims=assets)]

    def _shared_terms(
        self, value: Tensor, mean: Tensor, nu: Tensor, ratio: Tensor, xp: Namespace
    ) -> tuple[Tensor, Tensor]:
        """Return the terms that the densities have in common, and ``sqrt(ratio) chol(Z)``."""
        n, steps = mean.shape[-1], xp.arange(mean.shape[-1], dtype="float64") / 2
        root, observed = (xp.linalg.cholesky(self._ordered(x)) for x in (mean, value))
        white = xp.sqrt(ratio)[..., None] * xp.linalg.solve_triangular(root, observed, lower=True)
        terms = nu * xp.log(diagonal(white)) - xp.gammaln(nu / 2 - steps) - np.log(np.pi) * steps
        return terms.sum(-1) - (n + 1) / 2 * log_det(observed, xp), white

    def _around(self, mean: Tensor, roots: Tensor, ratio: Tensor, xp: Namespace) -> Tensor:
        """Return the matrices whose ``Z`` has the factors ``roots / sqrt(ratio)``, by rows."""
        roots = roots / xp.sqrt(ratio)[..., None]
        return self._ordered(around(self._ordered(mean), roots, xp.ones(()), xp), back=True)

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        (nu,) = self._degrees(params)
        terms, white = self._shared_terms(value, mean, nu, nu / 2, xp)
        return terms - (white**2).sum((-2, -1))

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw by Bartlett's decomposition."""
        nu = self._degrees(params)[0]
        return self._around(mean, triangle(nu - xp.arange(mean.shape[-1]), mean, rng, xp), nu, xp)

    def _second_moments(self, params: Params) -> tuple[Array, Array] | None:
        """Return ``E[Z_ii Z_jj]`` and, below the diagonal, ``E[Z_ij^2]``; None if infinite."""
        nu = self._degrees(params)[0]
        return 1 + np.diag(2 / nu), np.tile(1 / nu[:, None], len(nu))

    def covariance(self, params: Params, n: int) -> tuple[float, float] | None:
        """Tell only whether there is a variance: it does not have the Wishart's form."""
        return (np.inf, np.inf) if self._second_moments(params) is None else None

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        """Carry over the covariance of ``Z``, in which only diagonal entries are correlated."""
        moments, n = self._second_moments(params), means.shape[-1]
        assert moments is not None
        (b, a), (i, j) = np.triu_indices(n), np.tril_indices(n, -1)
        root = np.linalg.cholesky(self._ordered(means))[..., self._places(n), :]
        left, right = root[..., a, :], root[..., b, :]
        own, cross = left * right, left[..., i] * right[..., j] + left[..., j] * right[..., i]
        return own @ (moments[0] - 1) @ own.mT + (cross * moments[1][i, j]) @ cross.mT
