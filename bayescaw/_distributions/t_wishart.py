"""The t-Wishart distribution."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import degrees_of_freedom
from bayescaw._distributions.wishart import Wishart, around, bartlett, shared_terms


class TWishart(Wishart):
    """A Wishart matrix times one scale with mean 1, ``(kappa - 2) / chi2(kappa)``."""

    name, nests = "t-wishart", "wishart"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu`` and ``kappa``."""
        kappa = degrees_of_freedom("kappa", sample.n, 2, 2 * sample.n + 20, infinite=True)
        return [*super().parameters(sample), kappa]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        nu, kappa = params["nu"], params["kappa"]
        ratio, power = nu / (kappa - 2), (kappa + nu * mean.shape[-1]) / 2
        terms, white = shared_terms(value, mean, nu, ratio, xp)
        terms = terms + xp.gammaln(power) - xp.gammaln(kappa / 2)
        return terms - power * xp.log1p(ratio * (white**2).sum((-2, -1)))

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw the Wishart, then the scale."""
        nu, kappa = params["nu"], params["kappa"]
        roots = bartlett(nu, mean, rng, xp)
        scale = (kappa - 2) / rng.chisquare(kappa, size=tuple(mean.shape)[:-2])
        return around(mean, roots, scale / nu, xp)

    def _unseen_scale(self, params: Params, n: int, seen: int, surprise: float) -> float:
        nu, kappa = params["nu"], params["kappa"]
        return (kappa - 2 + nu * surprise) / (kappa - 2 + nu * seen)

    def covariance(self, params: Params, n: int) -> tuple[float, float]:
        """Return the second moments."""
        nu, kappa = params["nu"], params["kappa"]
        return (np.inf, np.inf) if kappa <= 4 else ((kappa - 2) / (kappa - 4) / nu, 2 / (kappa - 4))
