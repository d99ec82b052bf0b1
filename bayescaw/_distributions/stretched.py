"""The distribution of `LogCAW`: a stretched index-Wishart for the matrix, and returns given it.

In real data each asset's own log variance is more uncertain than the correlations imply. So a draw
``R*`` of the index-Wishart around ``S`` keeps its correlations, and each asset's surprise in log
variance is moved ``stretch`` times as far from the assets' mean surprise. That raises the mean of
``R`` above ``S``, which here is only a location.

The family supplies ``recent``: how large the surprises of the last months were beside those of the
sample. In order, its entries are for the common log variance, the assets' own, the index's return
and the assets' returns. Each widens its part of the distribution, by a power ``adaptation``.
"""

import numpy as np

from bayescaw._base.arrays import (
    NUMPY,
    Array,
    Namespace,
    Params,
    Tensor,
    diagonal,
    log_det,
    outer,
    symmetric,
)
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.priors import Prior
from bayescaw._distributions.base import JointDistribution
from bayescaw._distributions.index_wishart import (
    LEAST_KAPPA,
    MOST_DEGREES,
    IndexWishart,
    index_part,
    index_weights,
    log_moment,
)

_NODES = (-1.0, 1.0)  # of a Gauss-Hermite rule with equal weights


def _of_the_day(params: Params) -> Params:
    """Return the parameters, with the spreads that the recent surprises call for."""
    spread = params["recent"][..., 0] ** (2 * params["adaptation"][..., 0])
    kappa = LEAST_KAPPA + (params["kappa_index"] - LEAST_KAPPA) / spread
    found = params | {"nu_index": params["nu_index"] / spread, "kappa_index": kappa}
    own = params["recent"][..., 1] ** params["adaptation"][..., 1]
    return found | {"stretch": params.get("stretch", 1.0) * own}


def _scaling(value: Tensor, location: Tensor, stretch: Tensor, xp: Namespace) -> Tensor:
    """Return the factors on the volatilities that multiply own surprises by ``stretch``."""
    surprises = xp.log(diagonal(value) / diagonal(location))
    return xp.exp((stretch[..., None] - 1) / 2 * (surprises - surprises.mean(-1, keepdims=True)))


class StretchedIndexWishart(IndexWishart, JointDistribution):
    """The methods take the location ``S`` where other distributions take the mean."""

    _from_state = ("recent",)
    _takes_mean = False

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List those of the matrix and, if the sample has returns, theirs."""
        kinds = ["common", "own"] + ["returns"] * self._has_returns(sample.statistics)
        usual = Prior("Beta", alpha=7, beta=3)
        found = super().parameters(sample)
        found += [Parameter("stretch", Prior("LogNormal", mu=0.6, sigma=0.6), 1.7, lower=0.0)] * (
            sample.n > 1
        )
        found.append(Parameter("adaptation", usual, 0.7, {"surprise": kinds}, lower=0.0, upper=1.0))
        return found + self._returns_parameters(sample)

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density of ``R*``, plus the Jacobian of the stretch."""
        params = _of_the_day(params)
        root = (
            xp.linalg.cholesky(value) * _scaling(value, mean, 1 / params["stretch"], xp)[..., None]
        )
        return self._logp_of_root(root, mean, params, xp) - (mean.shape[-1] - 1) * xp.log(
            params["stretch"]
        )

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw ``R*``, and stretch it."""
        params = _of_the_day(params)
        value = super().draw(mean, params, rng)
        return value * outer(_scaling(value, mean, params["stretch"], NUMPY))

    def _with_known_moments(self, value: Array, mean: Array, params: Params) -> Array:
        return value * outer(_scaling(value, mean, 1 / _of_the_day(params)["stretch"], NUMPY))

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        return super()._entry_covariance(means, _of_the_day(params))

    def _mean(self, location: Array, params: Params) -> Array:
        """Return the mean of ``R``, which on real data is within 0.3% of a long simulation's.

        The mean of ``R*`` is the location. What the stretch adds is ``z`` times a smooth function
        of ``s / z``, whose logarithm is nearly normal, and so a quadrature gives its mean.
        """
        if location.shape[-1] == 1:
            return location
        params, index = _of_the_day(params), index_part(location, index_weights(location))
        variance = -8 * log_moment(0.5, 0.5, params)[..., None, None]
        total, scale = location, outer(diagonal(location) ** 0.5)
        index, rest = index / scale, (location - index) / scale
        for node in _NODES:  # under a law halfway between those that z and s tilt it to
            ratio = np.exp(node * variance**0.5 - variance / 4)
            weight = np.exp(-node * variance**0.5 / 4 - variance / 32) / len(_NODES)
            total = total + weight * scale * _added_by_stretch(index, index + ratio * rest, params)
        return total

    # The returns, which are multivariate t given the day's matrix.

    def _has_returns(self, params: Params) -> bool:
        return "return_scale" in params

    def _returns_parameters(self, sample: Sample) -> list[Parameter]:
        if not self._has_returns(sample.statistics):
            return []
        parts = {"part": ["index", "rest"][: sample.n]}
        return [
            Parameter(
                "return_variance", Prior("LogNormal", mu=0, sigma=0.5), 1.0, parts, lower=0.0
            ),
            Parameter("realized_share", Prior("Beta", alpha=2, beta=2), 0.7, lower=0.0, upper=1.0),
            Parameter("leverage", Prior("Normal", sigma=1), 0.2),
            Parameter(
                "return_df", Prior("LogNormal", mu=2.5, sigma=1), 12, lower=2.0, upper=MOST_DEGREES
            ),
        ]

    def _returns_moments(
        self, value: Tensor, mean: Tensor, params: Params, xp: Namespace
    ) -> tuple[Tensor, Tensor]:
        """Return the mean of the returns over ``return_scale``, and their covariance's root."""
        weights, share = index_weights(mean), params["realized_share"][..., None, None]
        blend = share * value + (1 - share) * mean
        sizes = (
            params["return_variance"] * params["recent"][..., 2:] ** params["adaptation"][..., 2:]
        )
        index, rest = sizes[..., 0, None, None], sizes[..., -1, None, None]
        covariance = rest * blend + (index - rest) * index_part(blend, weights)
        # The index falls when its variance surprises upwards. On average there is no drift.
        params = _of_the_day(params)
        shrunk = weights * _scaling(value, mean, 1 / params["stretch"], xp)
        usual = -1 / params["nu_index"] - xp.log1p(1 / (params["kappa_index"] - 2))
        surprise = xp.log((outer(shrunk) * value).sum((-2, -1))) - usual
        betas = (mean * weights[..., None, :]).sum(-1)
        return -(params["leverage"] * surprise)[..., None] * betas, xp.linalg.cholesky(covariance)

    def _returns_logp(
        self, returns: Tensor, value: Tensor, mean: Tensor, params: Params, xp: Namespace
    ) -> Tensor:
        (centre, root), scale = (
            self._returns_moments(value, mean, params, xp),
            params["return_scale"],
        )
        white = xp.linalg.solve_triangular(root, (returns / scale - centre)[..., None], lower=True)
        df, n = params["return_df"], mean.shape[-1]
        terms = xp.gammaln((df + n) / 2) - xp.gammaln(df / 2) - n / 2 * xp.log(np.pi * (df - 2))
        terms = terms - log_det(root, xp) / 2 - xp.log(scale).sum(-1)
        return terms - (df + n) / 2 * xp.log1p((white**2).sum((-2, -1)) / (df - 2))

    def _draw_returns(
        self, value: Array, mean: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        (centre, root), df = self._returns_moments(value, mean, params, NUMPY), params["return_df"]
        normal = (root @ rng.standard_normal((*root.shape[:-1], 1)))[..., 0]
        size = np.sqrt((df - 2) / rng.chisquare(df, root.shape[:-2]))
        return params["return_scale"] * (centre + size[..., None] * normal)


def _added_by_stretch(index: Array, mean: Array, params: Params) -> Array:
    """Return what the stretch adds to the ``mean`` of a Wishart with noncentrality ``index``.

    The variances are taken to be lognormal, with their true means and covariances.
    """
    noise, extra = (x[..., None, None] for x in (2 / params["nu"], params["stretch"] - 1))
    n, variances = mean.shape[-1], diagonal(mean)
    explained = diagonal(index) / variances
    # The mean and covariance of the assets' own log variances.
    spread = np.log1p(noise * (mean**2 - index**2) / outer(variances))
    centring = np.eye(n) - 1 / n
    logs, spread = (
        (np.log(variances) - diagonal(spread) / 2) @ centring,
        centring @ spread @ centring,
    )
    half = extra / 2 * (logs + extra[..., 0] * diagonal(spread) / 4)[..., None]
    factor = np.exp(half + half.mT + extra**2 * spread / 4)
    # The covariance of each entry with the own log variances of its two assets.
    with_own = symmetric(mean - explained[..., None] * index)
    with_all = (mean / variances[..., None, :]) @ mean / n - explained.mean(-1)[
        ..., None, None
    ] * index
    return factor * (mean + extra * noise * (with_own - with_all)) - mean
