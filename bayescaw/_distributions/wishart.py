"""The Wishart distribution, and the parts of it that its relatives share.

Their draws take ``xp`` too, so that the same code builds the graph of a PyMC variable.
"""

import numpy as np

from bayescaw._base.arrays import NUMPY, Namespace, Params, Tensor, log_det, multigammaln
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import Distribution, degrees_of_freedom


def triangle(degrees: Tensor, like: Tensor, rng: np.random.Generator, xp: Namespace) -> Tensor:
    """Draw normal lower triangles with chi(``degrees``) diagonals, in the shape of ``like``."""
    *batch, n, _ = tuple(like.shape)
    normals = rng.normal(size=(*batch, n * (n - 1) // 2))
    squares = rng.chisquare(degrees, size=(*batch, n))
    below = xp.tri(n, k=-1, dtype="int64")
    places = below * below.cumsum().reshape((n, n))  # 0 stands for a zero
    normals = xp.concatenate([xp.zeros((*batch, 1)), normals], axis=-1)
    return normals[..., places] + xp.eye(n) * xp.sqrt(squares)[..., None]


def bartlett(nu: Tensor, like: Tensor, rng: np.random.Generator, xp: Namespace) -> Tensor:
    """Draw Cholesky factors of Wishart(``nu``, I) matrices, in the shape of ``like``.

    For ``nu`` up to ``n - 1`` they have only ``nu`` columns, and a fraction of one keeps the mean.
    """
    degrees = nu[..., None] - xp.arange(like.shape[-1])
    if xp is not NUMPY or not (degrees <= 0).any():
        return triangle(degrees, like, rng, xp)
    shares = np.where(np.eye(like.shape[-1]), 1.0, np.sqrt(degrees.clip(0, 1))[..., None, :])
    return triangle(degrees.clip(1e-12), like, rng, xp) * shares


def shared_terms(
    value: Tensor, mean: Tensor, nu: Tensor, ratio: Tensor, xp: Namespace
) -> tuple[Tensor, Tensor]:
    """Return the terms that the densities have in common, and ``inv(chol(S)) chol(R)``."""
    n, root, observed = mean.shape[-1], xp.linalg.cholesky(mean), xp.linalg.cholesky(value)
    terms = nu * n / 2 * xp.log(ratio) - multigammaln(nu / 2, n, xp)
    terms = terms + (nu - n - 1) / 2 * log_det(observed, xp) - nu / 2 * log_det(root, xp)
    return terms, xp.linalg.solve_triangular(root, observed, lower=True)


def around(mean: Tensor, roots: Tensor, scale: Tensor, xp: Namespace) -> Tensor:
    """Return ``scale L U U' L'``, for the factor ``L`` of the mean and ``roots``, ``U``."""
    roots = xp.linalg.cholesky(mean) @ roots
    return roots @ roots.mT * scale[..., None, None]


class Wishart(Distribution):
    """The Wishart with ``nu`` degrees of freedom and the scale matrix ``mean / nu``."""

    name = "wishart"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu``."""
        return [degrees_of_freedom("nu", sample.n, sample.n - 1, 2 * sample.n + 8)]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        nu = params["nu"]
        terms, white = shared_terms(value, mean, nu, nu / 2, xp)
        return terms - nu / 2 * (white**2).sum((-2, -1))

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw by Bartlett's decomposition."""
        return around(mean, bartlett(params["nu"], mean, rng, xp), 1 / params["nu"], xp)

    def covariance(self, params: Params, n: int) -> tuple[float, float]:
        """Return the second moments."""
        return 1 / params["nu"], 0.0
