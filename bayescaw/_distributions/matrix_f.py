"""The matrix-F distribution."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Namespace, Params, Tensor, log_det, multigammaln
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import degrees_of_freedom
from bayescaw._distributions.wishart import Wishart, around, bartlett, shared_terms


class MatrixF(Wishart):
    """A Wishart whose mean is itself inverse-Wishart, with ``kappa`` degrees of freedom."""

    name, nests = "matrix-f", "wishart"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu`` and ``kappa``."""
        n = sample.n
        kappa = degrees_of_freedom("kappa", n, n + 1, 2 * n + 20, infinite=True)
        return [*super().parameters(sample), kappa]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        nu, kappa, n = params["nu"], params["kappa"], mean.shape[-1]
        ratio, power = nu / (kappa - n - 1), (nu + kappa) / 2
        terms, white = shared_terms(value, mean, nu, ratio, xp)
        inflated = xp.eye(n) + ratio[..., None, None] * (white @ white.mT)
        terms = terms + multigammaln(power, n, xp) - multigammaln(kappa / 2, n, xp)
        return terms - power * log_det(xp.linalg.cholesky(inflated), xp)

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw the Wishart, then the inverse Wishart."""
        nu, kappa = params["nu"], params["kappa"]
        roots = bartlett(nu, mean, rng, xp)
        roots = xp.linalg.solve_triangular(bartlett(kappa, mean, rng, xp).mT, roots, lower=False)
        return around(mean, roots, (kappa - mean.shape[-1] - 1) / nu, xp)

    def _of_block(self, params: Params, left_out: int) -> Params:
        return params | {"kappa": params["kappa"] - left_out}

    def _unseen_scale(self, params: Params, n: int, seen: int, surprise: float) -> float:
        gap = params["kappa"] - n - 1
        return (gap + surprise) / (gap + seen)

    def covariance(self, params: Params, n: int) -> tuple[float, float]:
        """Return the second moments."""
        nu, gap = params["nu"], params["kappa"] - n - 1
        if gap <= 2:
            return np.inf, np.inf
        size = (nu + gap) / (nu * (gap + 1) * (gap - 2))
        return size * gap, 2 * size
