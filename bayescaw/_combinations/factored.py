"""A factor model bound to data. Its parameters and its likelihood are those of the factors' model.

No series of whole matrices is kept beside the data, and a path holds only ``n`` by ``k`` numbers.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self, override

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Params, diagonal, symmetric
from bayescaw._base.parameters import Statistics, Values, as_dict
from bayescaw._combinations.loadings import Loadings, State
from bayescaw._combinations.names import prefixed
from bayescaw._data.container import RealizedCov
from bayescaw._model.forecaster import Bindable, Forecaster, Paths
from bayescaw._model.gaps import Filled

FACTORS = "factors"  # the name before the statistics of the factors' model
DIMS = {"asset": "factor", "asset_2": "factor_2"}


def factor_values(values: Values) -> dict[str, Any]:
    """Return those of a user's parameters that are the factors' model's, as it names them."""
    own = {k: x for k, x in as_dict(values).items() if k not in ("portfolios", "loadings")}
    for name, value in own.items():
        if isinstance(value, xr.DataArray):
            own[name] = value.rename({new: old for old, new in DIMS.items() if new in value.dims})
    return own


def factor_data(
    data: RealizedCov, cross: Array, portfolios: Array, names: list[str]
) -> RealizedCov:
    """Return the factors' own series, from days without gaps and their ``R W``."""
    returns = None if data.returns is None else data.returns @ portfolios
    fields = {"assets": names, "returns": returns, "quarticity": None, "notes": (), "closes": None}
    return data._replace(values=symmetric(portfolios.T @ cross), **fields)


class FactorForecaster(Forecaster):
    """``factors`` is the factors' model on their own series. ``cross`` is each day's ``R W``."""

    linear, scores = False, "factors"

    def __init__(
        self,
        model: Bindable,
        data: RealizedCov,
        filled: Filled,
        cross: Array,
        factors: Forecaster,
        statistics: Statistics,
    ) -> None:
        statistics = statistics | prefixed({FACTORS: factors.statistics})
        super().__init__(model, data, factors.start, factors.init, statistics, factors.engine_name)
        self.factors, self.loadings = factors, Loadings(statistics)
        self._filled, self._cross = filled, cross
        self.space, self.priors, self.n_params = factors.space, factors.priors, factors.n_params
        self.distribution, self.requires = factors.distribution, factors.requires
        self.sees_future, self.has_long_run = factors.sees_future, factors.has_long_run

    def with_factors(self, factors: Forecaster) -> Self:
        """Return it with another binding of the factors' model to the same series."""
        return type(self)(
            self.model, self.data, self._filled, self._cross, factors, self.statistics
        )

    @cached_property
    def history(self) -> tuple[State, Array]:
        """The state before each day and after the last, and each day's log residual variances."""
        return self.loadings.filter(self._cross, diagonal(self.matrices))

    def _for_assets(self, factors: Array, logs: Array) -> Array:
        """Return the assets' matrices from the factors', and from each day's averages of logs."""
        loadings, cross = self.loadings, self.history[0].cross
        matrices = np.empty((len(factors), self.n, self.n))
        for day, (matrix, F) in enumerate(zip(matrices, factors, strict=True), self.start):
            B, variances = loadings.loadings(cross[day]), loadings.variances(logs[day])
            matrix[:] = loadings.matrices(B, F, variances)
        return matrices

    @property
    @override
    def filled(self) -> Filled:
        return self._filled

    @property
    @override
    def scored(self) -> Forecaster:
        return self.factors

    @override
    def means(self, thetas: Array) -> Array:
        return self._for_assets(self.factors.means(thetas), self.history[0].logs)

    @override
    def long_run(self, theta: Array) -> Array:
        """Return that of the factors under each day's loadings, plus typical residuals."""
        return self._for_assets(self.factors.long_run(theta), 0 * self.history[0].logs)

    @override
    def log_densities(self, thetas: Array) -> Array:
        return self.factors.log_densities(thetas)

    @override
    def paths(self, thetas: Array, origins: Array) -> Paths:
        return _FactorPaths(self, self.factors.paths(thetas, origins), origins)

    @override
    def distribution_params(self, theta: Array) -> Params:
        raise ValueError(
            f"{self.model!r} has a distribution for its factors only, so residuals cannot be "
            "standardised"
        )

    @override
    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        days = np.arange(self.start, len(self.data))
        return self.paths(np.tile(theta, (len(days), 1)), days).draw(rng)

    @override
    def dataset(self, theta: Array) -> xr.Dataset:
        own = self.factors.dataset(theta)
        own = own.rename({old: new for old, new in DIMS.items() if old in own.dims})
        latest = self.loadings.loadings(self.history[0].cross[-1])
        found = {"portfolios": self.loadings.W, "loadings": latest}
        own = own.assign({name: (("asset", "factor"), x) for name, x in found.items()})
        return own.assign_coords(asset=self.data.assets, factor=self.factors.data.assets)

    @override
    def parts(self, thetas: Array) -> Mapping[str, tuple[Forecaster, slice]]:
        return self.factors.parts(thetas)

    @override
    def joint(self, advice: str) -> Forecaster:
        return self.factors.joint(advice)

    @override
    def notes(self) -> list[str]:
        return [
            f"The parameters and the likelihood are those of {self.factors.model!r} on the "
            "factors. Loadings and residual variances come from least squares, and are taken as "
            "known.",
            *self.factors.notes(),
        ]

    @override
    def assumptions(self) -> tuple[str, ...]:
        return self.factors.assumptions()

    @override
    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        return prefixed({FACTORS: self.factors.assuming(values)})

    @override
    def filling_at(self, theta: Array) -> Statistics:
        return {}  # its gaps are filled from the sample mean

    @override
    def release(self) -> None:
        self.factors.release()


class _FactorPaths(Paths):
    def __init__(self, whole: FactorForecaster, factors: Paths, origins: Array) -> None:
        self._whole, self._factors, self._loadings = whole, factors, whole.loadings
        self._see(origins)

    def _see(self, origins: Array) -> None:
        self._origins = origins
        self._show(State(*(x[origins] for x in self._whole.history[0])))

    def observe(self) -> None:
        self._factors.observe()
        self._see(self._origins + 1)

    def _show(self, state: State) -> None:
        self.state, self._B = state, self._loadings.loadings(state.cross)
        self._variances = self._loadings.variances(state.logs)
        self.mean = self._loadings.matrices(self._B, self._factors.mean, self._variances)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        W = self._loadings.W
        self._factors.advance(W.T @ matrices @ W, None if returns is None else returns @ W, market)
        self._show(self._loadings.after(self.state, matrices))

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the factors' matrix and the residual variances. Their correlations stay."""
        (common, own), size = self._loadings.statistics["residual_noise"], self._variances.shape
        logs = common * rng.standard_normal((size[0], 1)) + own * rng.standard_normal(size)
        variances = self._variances * np.exp(logs - (common**2 + own**2) / 2)
        return self._loadings.matrices(self._B, self._factors.draw(rng), variances)

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        W = self._loadings.W
        return self._factors.market(W.T @ matrices @ W, returns @ W, rng)
