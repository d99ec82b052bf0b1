"""The t-Riesz distribution."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.riesz import Riesz
from bayescaw._distributions.t_wishart import TWishart


class TRiesz(Riesz):
    """A Riesz matrix times one scale with mean 1, ``(kappa - 2) / chi2(kappa)``."""

    name, nests = "t-riesz", "t-wishart"

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu``, and the t-Wishart's ``kappa``."""
        return [*super().parameters(sample), TWishart().parameters(sample)[-1]]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        (nu,), kappa = self._degrees(params), params["kappa"]
        terms, white = self._shared_terms(value, mean, nu, nu / (kappa[..., None] - 2), xp)
        power = (kappa + nu.sum(-1)) / 2
        terms = terms + xp.gammaln(power) - xp.gammaln(kappa / 2)
        return terms - power * xp.log1p((white**2).sum((-2, -1)))

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Draw the Riesz matrix, then the scale."""
        kappa, matrices = params["kappa"], super().draw(mean, params, rng, xp)
        scale = (kappa - 2) / rng.chisquare(kappa, size=tuple(mean.shape)[:-2])
        return matrices * scale[..., None, None]

    def _second_moments(self, params: Params) -> tuple[Array, Array] | None:
        kappa, riesz = params["kappa"], super()._second_moments(params)
        if kappa <= 4 or riesz is None:
            return None
        square = (kappa - 2) / (kappa - 4)
        return square * riesz[0], square * riesz[1]
