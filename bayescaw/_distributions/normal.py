"""The normal distribution of a day's returns."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, log_det
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import Distribution


def square_roots(covariance: Array) -> Array:
    """Return Cholesky factors; or other square roots, if any of the matrices is singular."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(values.clip(0))[..., None, :]


def draw_returns(covariance: Array, rng: np.random.Generator) -> Array:
    """Draw one zero-mean normal vector for each covariance, which may be singular."""
    roots = square_roots(covariance)
    return (roots @ rng.standard_normal((*covariance.shape[:-1], 1)))[..., 0]


class MvNormal(Distribution):
    """Returns ``y`` with mean zero, so that ``mean`` is the mean of ``y y'``."""

    _observes = "returns"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List nothing."""
        return []

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density of returns ``(..., n)``."""
        root = xp.linalg.cholesky(mean)
        white = xp.linalg.solve_triangular(root, value[..., None], lower=True)
        return -(log_det(root, xp) + (white**2 + np.log(2 * np.pi)).sum((-2, -1))) / 2

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw returns."""
        return (xp.linalg.cholesky(mean) @ rng.normal(size=(*tuple(mean.shape)[:-1], 1)))[..., 0]

    def covariance(self, params: Params, n: int) -> tuple[float, float]:
        """Return the second moments of ``y y'``, a Wishart with one degree of freedom."""
        return 1.0, 0.0
