"""A factor model bound to data. Its parameters and its likelihood are those of the factors' model.

No series of whole matrices is kept beside the data, and a path holds only ``n`` by ``k`` numbers.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, diagonal, outer, symmetric
from bayescaw._base.parameters import Values, as_dict
from bayescaw._data.container import RealizedCov
from bayescaw._model import gaps
from bayescaw._model.engine import Engine
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.loadings import Loadings, State
from bayescaw._model.paths import Paths
from bayescaw._model.pooled import prefixed
from bayescaw._model.statistics import Statistics

if TYPE_CHECKING:
    from bayescaw._model.family import Family

CORE = "factors"  # the name before the statistics of the factors' model
DIMS = {"asset": "factor", "asset_2": "factor_2"}


def core_values(values: Values) -> dict[str, Any]:
    """Undo `FactorLikelihood.dataset`: return the parameters of the factors' model."""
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
    fields = {"assets": names, "returns": returns, "quarticity": None, "notes": ()}
    return data._replace(values=symmetric(portfolios.T @ cross), **fields)


class FactorLikelihood(Likelihood):
    """``core`` is the factors' model on their series, and ``cross`` is each day's ``R W``."""

    def __init__(
        self,
        model: "Family",
        data: RealizedCov,
        filled: gaps.Filled,
        cross: Array,
        core: Likelihood,
        statistics: Statistics,
    ) -> None:
        self.model, self.data, self.n, self.filled = model, data, len(data.assets), filled
        self.loadings, self._cross, self.statistics = Loadings(statistics), cross, statistics
        self.scale = np.sqrt(statistics["mean"].diagonal())
        self.units, self.linear, self.accelerator = outer(self.scale), False, None
        self._take(core)

    def _take(self, core: Likelihood) -> None:
        self._core, self._plain = core, _FactorEngine(self)
        self.statistics = self.statistics | prefixed({CORE: core.statistics})
        shared = "start init engine_name nobs observes distribution requires sees_future"
        for name in (*shared.split(), "space", "priors", "plan"):
            setattr(self, name, getattr(core, name))

    @property
    def core(self) -> Likelihood:
        """The factors' likelihood."""
        return self._core

    def around(self, core: Likelihood) -> Self:
        """Return this model around another likelihood of the same factors."""
        other = copy.copy(self)
        other._take(core)
        return other

    def for_core(self, values: Values | None) -> Values | None:
        """Return a user's parameters without the portfolios and the loadings."""
        return None if values is None else core_values(values)

    @cached_property
    def history(self) -> tuple[State, Array]:
        """The state before each day and after the last, and each day's log residual variances."""
        return self.loadings.filter(self._cross, diagonal(self.matrices))

    @property
    def scores(self) -> str:
        """What the log-likelihood is of."""
        return "factors"

    def pointwise(self, thetas: Array) -> Array:
        """Return the factors' daily log-densities."""
        return self.core.pointwise(thetas)

    def parts(self, thetas: Array) -> dict[str, tuple[Likelihood, slice]]:
        """Return those of the factors' model."""
        return self.core.parts(thetas)

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin one path per row of ``thetas``."""
        return _FactorPaths(self, self.core.paths(thetas, origins), origins)

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw the scored days anew, each given the real days before it."""
        days = np.arange(self.start, len(self.data))
        return self.paths(np.tile(theta, (len(days), 1)), days).draw(rng)

    def release(self) -> None:
        """Free the factors' buffers."""
        self.core.release()

    @property
    def n_params(self) -> int:
        """Those of the factors' model, whose likelihood it is."""
        return self.core.n_params

    def dataset(self, theta: Array) -> xr.Dataset:
        """Return the factors' parameters, their portfolios, and the next day's loadings."""
        own = self.core.dataset(theta)
        own = own.rename({old: new for old, new in DIMS.items() if old in own.dims})
        latest = self.loadings.loadings(self.history[0].cross[-1])
        found = {"portfolios": self.loadings.W, "loadings": latest}
        own = own.assign({name: (("asset", "factor"), x) for name, x in found.items()})
        return own.assign_coords(asset=self.data.assets, factor=self.core.data.assets)

    def notes(self) -> list[str]:
        """Say what the likelihood is of."""
        return [
            f"The parameters and the likelihood are those of {self.core.model!r} on the factors. "
            "Loadings and residual variances come from least squares, and are taken as known.",
            *self.core.notes(),
        ]

    def _pilot(self, theta: Array) -> Statistics:
        return {}

    def assumptions(self) -> tuple[str, ...]:
        """Say what the factors' model assumes."""
        return self.core.assumptions()

    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        """Return the statistics that set these future values in the factors' model."""
        return prefixed({CORE: self.core.assuming(values)})

    def linear_form(self, theta: Array) -> None:
        """Return none: the loadings move."""


class _FactorEngine(Engine):
    likelihood: FactorLikelihood

    def means(self, thetas: Array) -> Array:
        likelihood, loadings = self.likelihood, self.likelihood.loadings
        factors, (cross, logs) = likelihood.core.means(thetas), likelihood.history[0]
        means = np.empty((len(factors), likelihood.n, likelihood.n))
        for day, (mean, F) in enumerate(zip(means, factors, strict=True), likelihood.start):
            B, variances = loadings.loadings(cross[day]), loadings.variances(logs[day])
            mean[:] = loadings.matrices(B, F, variances)
        return means


class _FactorPaths(Paths):
    def __init__(self, likelihood: FactorLikelihood, factors: Paths, origins: Array) -> None:
        self.likelihood, self._factors, self._loadings = likelihood, factors, likelihood.loadings
        self._show(State(*(x[origins] for x in likelihood.history[0])))

    def _show(self, state: State) -> None:
        self.state, self._B = state, self._loadings.loadings(state.cross)
        self._variances = self._loadings.variances(state.logs)
        self.mean = self._loadings.matrices(self._B, self._factors.mean, self._variances)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        W = self._loadings.W
        self._factors.advance(W.T @ matrices @ W, None if returns is None else returns @ W, market)
        self._show(self._loadings.after(State(*self.state), matrices))

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the factors' matrix and the residual variances. Their correlations stay."""
        (common, own), size = self._loadings.statistics["residual_noise"], self._variances.shape
        logs = common * rng.standard_normal((size[0], 1)) + own * rng.standard_normal(size)
        variances = self._variances * np.exp(logs - (common**2 + own**2) / 2)
        return self._loadings.matrices(self._B, self._factors.draw(rng), variances)

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        W = self._loadings.W
        return self._factors.market(W.T @ matrices @ W, returns @ W, rng)
