"""The F-Riesz distribution."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, diagonal, outer
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._distributions.base import degrees_of_freedom
from bayescaw._distributions.riesz import Riesz
from bayescaw._distributions.wishart import triangle


def _later(kappa: Tensor, xp: Namespace) -> Tensor:
    """Return how many assets follow each one."""
    return xp.arange(kappa.shape[-1])[::-1]


def _ratios(nu: Tensor, kappa: Tensor, xp: Namespace) -> Tensor:
    """Solve ``m_i = (nu_i + sum_(j<i) m_j) / gap_i``, the scales that give ``Z`` the mean ``I``."""
    gap = kappa - _later(kappa, xp) - 2
    growth = xp.exp(xp.log1p(1 / gap).cumsum(-1))
    return (nu + growth * (nu / gap / growth).cumsum(-1)) / (gap + 1)


class FRiesz(Riesz):
    """A matrix-F in which each asset has its own ``nu`` and its own tail, ``kappa``."""

    name, nests = "f-riesz", "matrix-f"
    _names = ("nu", "kappa")

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``nu`` and ``kappa``, which exceeds 2 plus the number of assets after its own."""
        n, assets = sample.n, {"asset": sample.assets}
        lower = n + 1 - self._places(n)
        kappa = degrees_of_freedom("kappa", n, lower, 2 * n + 20, dims=assets, infinite=True)
        return [*super().parameters(sample), kappa]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        nu, kappa = self._degrees(params)
        terms, white = self._shared_terms(value, mean, nu, _ratios(nu, kappa, xp), xp)
        inflated = xp.linalg.cholesky(xp.eye(mean.shape[-1]) + white @ white.mT)
        half = (kappa - _later(kappa, xp)) / 2
        tails = xp.gammaln(half + nu / 2) - xp.gammaln(half)
        return terms + (tails - (nu + kappa) * xp.log(diagonal(inflated))).sum(-1)

    def draw(
        self, mean: Tensor, params: Params, rng: np.random.Generator, xp: Namespace = NUMPY
    ) -> Tensor:
        """Divide one of Bartlett's factors by another."""
        nu, kappa = self._degrees(params)
        roots = triangle(nu - xp.arange(mean.shape[-1]), mean, rng, xp)
        divisor = triangle(kappa - _later(kappa, xp), mean, rng, xp)
        roots = xp.linalg.solve_triangular(divisor, roots, lower=True)
        return self._around(mean, roots, _ratios(nu, kappa, xp), xp)

    def _second_moments(self, params: Params) -> tuple[Array, Array] | None:
        """Go down the rows of a draw's factor: given those above, each is normal over a chi."""
        nu, kappa = self._degrees(params)
        gap, m = kappa - _later(kappa, NUMPY) - 2, _ratios(nu, kappa, NUMPY)
        if (gap <= 2).any():
            return None
        products, squares = np.zeros((2, len(nu), len(nu)))
        for i in range(len(nu)):
            above, trace = np.s_[:i, :i], m[:i].sum()
            products[i, :i] = products[:i, i] = (nu[i] * m[:i] + products[above].sum(0)) / gap[i]
            squares[i, :i] = squares[:i, i] = (m[:i] + squares[above].sum(0)) / gap[i]
            own = (nu[i] + 2) * (nu[i] + 2 * trace) + products[above].sum()
            own += 2 * squares[above].sum()
            products[i, i] = squares[i, i] = own / (gap[i] * (gap[i] - 2))
        return products / outer(m), squares / outer(m)
