"""The distribution of `LogCAW`: a stretched index-Wishart for the matrix, and returns given it.

A draw ``R*`` of the index-Wishart around ``S`` is stretched, as in `stretch`. Then one asset may
jump, as in `jumps`, and on a rare day the market crashes, which multiplies the whole matrix. All
three raise the mean of ``R`` above ``S``, which here is only a location.

The family supplies ``widening``, four factors that are above 1 after a spell of large surprises.
In order, they apply to the standard deviations of the common log variance and of the assets' own,
and to the variances of the index's return and of the rest of the returns.
"""

import numpy as np

from bayescaw._base.arrays import (
    NUMPY,
    Array,
    Namespace,
    Params,
    Tensor,
    diagonal,
    last_size,
    log_det,
    outer,
)
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.priors import Prior
from bayescaw._distributions import jumps, stretch
from bayescaw._distributions.base import JointDistribution
from bayescaw._distributions.index_wishart import (
    LEAST_KAPPA,
    MOST_DEGREES,
    IndexWishart,
    index_and_betas,
    index_part,
    index_weights,
)

# Neither is estimated, since a sample of a few years often holds no crash.
_CRASH_PROBABILITY, _CRASH_SIZE = 0.01, 5.0
_CRASH_ODDS = _CRASH_PROBABILITY / (1 - _CRASH_PROBABILITY)
_CRASH_MEAN = 1 + _CRASH_PROBABILITY * (_CRASH_SIZE - 1)


def _of_the_day(params: Params) -> Params:
    """Return the parameters, with the spreads that the recent surprises call for."""
    spread = params["widening"][..., 0] ** 2
    kappa = LEAST_KAPPA + (params["kappa_index"] - LEAST_KAPPA) / spread
    found = params | {"nu_index": params["nu_index"] / spread, "kappa_index": kappa}
    return found | {"stretch": params.get("stretch", 1.0) * params["widening"][..., 1]}


def _by_case(no_jump: Tensor, by_asset: Tensor, xp: Namespace) -> Tensor:
    """Join the value without a jump, ``(..., 1)``, to those after each asset's, ``(..., n)``."""
    return xp.concatenate([no_jump + xp.zeros_like(by_asset[..., :1]), by_asset], axis=-1)


def _traces(
    weights: Tensor, value: Tensor, rows: Tensor, location: Tensor, params: Params, xp: Namespace
) -> Tensor:
    """Return the trace of ``weights @ R*`` in each case. ``rows`` are those of `jumps.undo`.

    After a jump, ``R*`` differs from the first case's only in one row and column, and by a common
    factor. So all cases together cost little more than one.
    """
    n, shrinkage = last_size(location), 1 / params["stretch"]
    weights = weights * outer(stretch.scaling(value, location, shrinkage, xp))
    # The asset's own surprise was smaller before its jump, so undoing the stretch moves it less.
    shift = (shrinkage[..., None] - 1) * xp.log(diagonal(rows) / diagonal(value))
    change = (2 - np.eye(n)) * (rows * xp.exp(shift[..., None] * (1 + np.eye(n)) / 2) - value)
    no_jump = (weights * value).sum((-2, -1))[..., None]
    return _by_case(no_jump, xp.exp(-shift / n) * (no_jump + (weights * change).sum(-1)), xp)


class StretchedIndexWishart(IndexWishart, JointDistribution):
    """The methods take the location ``S`` where other distributions take the mean."""

    _from_state = ("widening",)
    _takes_mean = False

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List those of the matrix and, if the sample has returns, theirs."""
        found = super().parameters(sample)
        if sample.n > 1:
            found += stretch.PARAMETERS + jumps.PARAMETERS
        return found + self._returns_parameters(sample)

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density of a mixture of cases: no asset jumped, or one of them did."""
        if last_size(mean) == 1:
            return super().logp(value, mean, _of_the_day(params), xp)
        largest, shares = self._cases(value, mean, _of_the_day(params), xp)
        return largest + xp.log(shares.sum(-1))

    def _cases(
        self, value: Tensor, mean: Tensor, params: Params, xp: Namespace
    ) -> tuple[Tensor, Tensor]:
        """Return the largest log-density of a case, and each one's part of the mixture over it."""
        n, root = last_size(mean), xp.linalg.cholesky(mean)
        inverse = xp.linalg.solve_triangular(root, np.eye(n), lower=True)
        rows, determinants = jumps.undo(value, mean, params)
        z, trace = (
            _traces(weights, value, rows, mean, params, xp)
            for weights in (outer(index_weights(mean)), inverse.mT @ inverse)
        )
        undone = _by_case(0.0, -xp.log(determinants**2), xp)  # from ln|R|; the stretch keeps it
        log_det_Z = log_det(xp.linalg.cholesky(value), xp) - log_det(root, xp)
        each_case = {name: x[..., None] for name, x in params.items()}
        cases = self._logp_whitened(z, trace, log_det_Z[..., None] + undone, n, each_case, xp)
        cases, chance = cases + (n + 1) / 2 * undone, each_case["jump_probability"]
        # The probabilities stay out of the logarithms, since a fit may end at 0 or 1.
        chances, largest = _by_case(1 - chance, chance * np.ones(n) / n, xp), cases.max(-1)
        jacobian = -(n - 1) * xp.log(params["stretch"]) - (n + 1) / 2 * log_det(root, xp)
        return largest + jacobian, chances * xp.exp(cases - largest[..., None])

    def _logp_whitened(
        self, z: Tensor, trace: Tensor, log_det_Z: Tensor, n: int, params: Params, xp: Namespace
    ) -> Tensor:
        """Mix an ordinary day and a crash."""
        size, odds = _CRASH_SIZE, _CRASH_ODDS
        ordinary = super()._logp_whitened(z, trace, log_det_Z, n, params, xp)
        before = z / size, trace / size, log_det_Z - n * np.log(size)
        crash = super()._logp_whitened(*before, n, params, xp) - n * (n + 1) / 2 * np.log(size)
        return ordinary + xp.softplus(crash - ordinary + np.log(odds)) - np.log1p(odds)

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw ``R*``, stretch it, and draw the jump and the crash."""
        params = _of_the_day(params)
        value = super().draw(mean, params, rng)
        if mean.shape[-1] > 1:
            value = value * outer(stretch.scaling(value, mean, params["stretch"], NUMPY))
            value = jumps.draw(value, mean, params, rng)
        crashes = rng.random((*value.shape[:-2], 1, 1)) < _CRASH_PROBABILITY
        return np.where(crashes, _CRASH_SIZE * value, value)

    def _with_known_moments(self, value: Array, mean: Array, params: Params) -> Array:
        """Return the likeliest ``R*``: undo any likely jump, the stretch, and any likely crash."""
        params, n = _of_the_day(params), mean.shape[-1]
        if n > 1:
            case = self._cases(value, mean, params, NUMPY)[1].argmax(-1)
            jumped, rows = (
                case[..., None] == np.arange(1, n + 1),
                jumps.undo(value, mean, params)[0],
            )
            value = np.where(
                jumped[..., None], rows, np.where(jumped[..., None, :], rows.mT, value)
            )
        value = value * outer(stretch.scaling(value, mean, 1 / params["stretch"], NUMPY))
        ordinary, crash = (
            IndexWishart().logp(value, k * mean, params, NUMPY) for k in (1, _CRASH_SIZE)
        )
        crashed = crash + np.log(_CRASH_ODDS) > ordinary
        return np.where(crashed[..., None, None], value / _CRASH_SIZE, value)

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        return super()._entry_covariance(means, _of_the_day(params))

    def _mean(self, location: Array, params: Params) -> Array:
        if location.shape[-1] == 1:
            return _CRASH_MEAN * location
        return _CRASH_MEAN * jumps.mean(
            stretch.mean(location, _of_the_day(params)), location, params
        )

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
        (weights, betas), share = index_and_betas(mean), params["realized_share"][..., None, None]
        blend = share * value + (1 - share) * mean
        sizes = params["return_variance"] * params["widening"][..., 2:]
        index, rest = sizes[..., 0, None, None], sizes[..., -1, None, None]
        covariance = rest * blend + (index - rest) * index_part(blend, weights)
        # The index falls when its variance surprises upwards. On average there is no drift.
        params = _of_the_day(params)
        shrunk = weights * stretch.scaling(value, mean, 1 / params["stretch"], xp)
        usual = -1 / params["nu_index"] - xp.log1p(1 / (params["kappa_index"] - 2))
        usual = usual + _CRASH_PROBABILITY * np.log(_CRASH_SIZE)
        surprise = xp.log((outer(shrunk) * value).sum((-2, -1))) - usual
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
