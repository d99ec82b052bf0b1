"""A factor structure, for hundreds of assets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayescaw._api.model import Model
from bayescaw._api.toml import from_dict
from bayescaw._base.arrays import Array, When, has_full_rank
from bayescaw._base.parameters import Statistics, Values
from bayescaw._combinations import (
    factor_errors,  # noqa: F401  # registers its scenarios
    factoring,  # noqa: F401  # registers how it is estimated
    loadings,
)
from bayescaw._combinations.combination import Combination
from bayescaw._combinations.factored import FACTORS, FactorForecaster, factor_data, factor_values
from bayescaw._combinations.names import under
from bayescaw._data.container import RealizedCov, asset_positions
from bayescaw._distributions.base import Distribution
from bayescaw._model import gaps, irregular
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.shrinkage import shrunk
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import DataError

_FEWEST_DAYS = 10


@dataclass(frozen=True, repr=False)
class Factors(Combination):
    """Any model of a few factors, with each asset's loadings on them and its residual variance.

    ``S_t = B_t F_t B_t' + E_t``. The factors are portfolios of the assets, and ``F_t`` is what
    ``model`` forecasts for them. The loadings ``B_t`` are realized betas, smoothed. In ``E_t`` the
    log variances follow exponential averages, and the correlations are constant and shrunk. The
    matrices may be singular, and may have gaps.

    The parameters and the likelihood are the factors'. All else comes from least squares on the
    fitted days, and is taken as known. ``params`` adds ``portfolios`` and the latest ``loadings``.

    Parameters
    ----------
    factors : int or sequence of str
        So many principal components of the mean correlations; or the names of those assets, such
        as an index or sector funds, that are the factors.
    model : Model, optional
        For the factors' realized covariances; by default ``bc.Pool()``.

    Examples
    --------
    >>> bc.Factors(1).fit(bc.example()).params["loadings"]
    >>> bc.Factors(["SPY", "XLF", "XLK"], bc.CAW())
    """

    factors: int | Sequence[str] = field(default=3, metadata={"words": ()})
    model: Model = field(default_factory=lambda: from_dict({"family": "Pool"}))

    linear, priors = False, None

    def __post_init__(self) -> None:
        given: Any = [self.factors] if isinstance(self.factors, str) else self.factors
        if not isinstance(given, list | tuple):
            self._set(factors=integer("factors", given, 1))
        elif given and all(isinstance(name, str) for name in given):
            self._set(factors=tuple(given))
        else:
            raise ValueError(f"factors must be a number, or names of assets, not {given!r}")
        model = from_dict(self.model) if isinstance(self.model, Mapping) else self.model
        if not isinstance(model, Model) or isinstance(model, Factors) or model._observes != "R":
            raise ValueError(f"model must be one of matrices, such as bc.CAW(), not {model!r}")
        self._set(model=model)

    def _portfolios(self, data: RealizedCov, mean: Array) -> Array:
        n, count = len(data.assets), len(self._names)
        if count >= n:
            raise DataError(f"{self!r} needs more assets than its {count} factors, and has {n}")
        if isinstance(self.factors, int):
            return loadings.principal_portfolios(mean, count)
        return np.eye(n)[:, asset_positions(self.factors, data.assets)]

    @property
    def _names(self) -> list[str]:
        if isinstance(self.factors, int):
            return [f"factor{k + 1}" for k in range(self.factors)]
        return list(self.factors)

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
        portfolios: Array | None = None,
    ) -> FactorForecaster:
        first, own = self._first_scored(data, start), statistics or {}
        if not own and len(data) - first < _FEWEST_DAYS:
            raise DataError(f"Too few days: {self!r} needs {first + _FEWEST_DAYS}, not {len(data)}")
        mean = own["mean"] if own else irregular.sample_mean(data, first)
        filled = gaps.fill_from_mean(data, shrunk(mean, 0.01))
        matrices = filled.series["R"]
        if not own:
            portfolios = self._portfolios(data, mean) if portfolios is None else portfolios
            if not has_full_rank(portfolios.T @ mean @ portfolios):
                raise DataError(f"The factors of {self!r} are combinations of fewer: take fewer")
            own = loadings.estimate(matrices[first:], mean, portfolios)
        cross = matrices @ own["portfolios"]
        factors = factor_data(filled.data, cross, own["portfolios"], self._names)
        bound = self.model._bind(factors, first, init, under(FACTORS, own) or None, engine)
        if bound.scored is not bound:
            raise DataError(f"The factors of {self!r} have singular matrices too: take fewer")
        return FactorForecaster(self, data, filled, cross, bound, own)

    def _bind_at(
        self, params: Values, data: RealizedCov, start: When | None, init: str
    ) -> tuple[Forecaster, Array]:
        portfolios: Any = params.get("portfolios")
        if isinstance(portfolios, xr.DataArray):
            portfolios = portfolios.sel(asset=data.assets).transpose("asset", "factor")
        if portfolios is not None:
            portfolios, shape = np.array(portfolios, float), (len(data.assets), len(self._names))
            if portfolios.shape != shape or not np.isfinite(portfolios).all():
                raise ValueError(f"portfolios must be finite numbers of the shape {shape}")
        whole = self._bind(data, start, init, portfolios=portfolios)
        bound, theta = self.model._bind_at(
            factor_values(params), whole.factors.data, whole.start, init
        )
        return whole.with_factors(bound), theta

    def _simulation_start(self, params: Values) -> Array:
        raise ValueError(
            f"{self!r} takes its loadings from data, so it cannot be simulated without them: take "
            "the draws of a forecast"
        )

    def _orderable(self) -> Distribution:
        return self.model._orderable()

    def _with_dist(self, dist: str) -> Self:
        return replace(self, model=self.model._with_dist(dist))

    @property
    def dist(self) -> str | None:
        """That of the factors' model."""
        return getattr(self.model, "dist", None)

    @property
    def requires(self) -> tuple[str, ...]:
        """The series beside the matrices that the factors' model needs."""
        return getattr(self.model, "requires", ())

    @property
    def _lags(self) -> int:
        return self.model._lags

    @property
    def _is_built_in(self) -> bool:
        return super()._is_built_in and self.model._is_built_in
