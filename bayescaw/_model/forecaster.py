"""The outer interface: all that forecasts, risk figures and reports know of a model.

A family implements it with its step (`Likelihood`), and a combination with its members.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Params, When, outer
from bayescaw._base.parameters import Statistics, Values
from bayescaw._base.priors import Prior
from bayescaw._base.space import ParameterSpace
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.history import continued
from bayescaw._distributions.base import Distribution
from bayescaw._distributions.normal import draw_returns
from bayescaw._model.gaps import Filled
from bayescaw._tools.errors import DataError
from bayescaw._tools.spec import Spec, is_built_in


class Paths(ABC):
    """A batch of paths, each with its own parameters and past, that go on one day at a time.

    Attributes
    ----------
    mean : array
        The next day's expected matrix on each path, ``(paths, n, n)``.
    """

    mean: Array

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the next day's matrix; NaN where that is impossible."""

    @abstractmethod
    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        """Draw that day's market return, if the model reads it."""

    @abstractmethod
    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Go on by a simulated day. Returns are needed only if the model reads them."""

    @abstractmethod
    def observe(self) -> None:
        """Go on by the real day."""

    def returns(self, matrices: Array, rng: np.random.Generator) -> Array:
        """Draw the returns of the day whose matrices have just been drawn."""
        return draw_returns(matrices, rng)


class Forecaster(ABC):
    """A model on one data set, scored from day ``start`` on.

    Methods take ``theta``, the vector of `space`, and answer in the units of the data.

    Attributes
    ----------
    statistics : dict of arrays
        All that the model takes from the estimation sample, such as the mean matrix.
    scale, units : array
        Each asset's mean volatility, and their products.
    distribution : Distribution
        That of what is `scored`.
    requires : tuple of str
        The series beside the matrices that paths must be given.
    linear : bool
        Whether forecast means are exact at every horizon.
    sees_future : bool
        Whether a day's mean depends on later days, as under a two-sided kernel.
    variables : tuple of str
        The observed variables, whose log-densities `pointwise` adds up. The first is ``observes``.
    scores : {"R", "returns", "blocks", "factors"}
        What the log-likelihood is of. Only those of the same thing can be compared.
    """

    space: ParameterSpace
    priors: dict[str, Prior]
    n_params: int
    distribution: Distribution
    requires: tuple[str, ...]
    linear: bool
    sees_future: bool
    has_long_run: bool
    scores: str

    def __init__(
        self,
        model: "Bindable",
        data: RealizedCov,
        start: int,
        init: str,
        statistics: Statistics,
        engine: str,
    ) -> None:
        self.model, self.data, self.start, self.init = model, data, start, init
        self.statistics, self.engine_name = statistics, engine
        self.n, self.nobs, self.observes = len(data.assets), len(data) - start, model._observes
        self.variables: tuple[str, ...] = (self.observes,)
        self.scale = np.sqrt(statistics["mean"].diagonal())
        self.units = outer(self.scale)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.data, self.start, self.init, self.statistics, self.engine_name)
        return _unpickle, (type(self.distribution), self.model, *arguments)

    # The data.

    @property
    @abstractmethod
    def filled(self) -> Filled:
        """The data without gaps."""

    @property
    def matrices(self) -> Array:
        """The realized matrices without gaps or, in a model of returns, their outer products."""
        return self.filled.series["R"]

    @property
    def observed(self) -> Array:
        """The scored days' matrices, or returns. What stands in their gaps is not scored."""
        return self.filled.series[self.observes][self.start :]

    # Numbers at given parameters.

    @abstractmethod
    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next; for rows of vectors, its average."""

    @abstractmethod
    def long_run(self, theta: Array) -> Array:
        """Return the long-run component of the same days, or say why there is none."""

    def pointwise(self, thetas: Array) -> Array:
        """Return the daily log-densities of vectors ``(..., size)``, -inf where impossible."""
        rows = thetas.reshape(int(np.prod(thetas.shape[:-1])), self.space.size)
        terms = self.log_densities(rows)
        terms[~self.space.contains(rows)] = -np.inf
        terms[~np.isfinite(terms)] = -np.inf
        return terms.reshape(*thetas.shape[:-1], self.nobs)

    @abstractmethod
    def log_densities(self, thetas: Array) -> Array:
        """Return `pointwise` for rows of vectors, without checking their ranges."""

    @abstractmethod
    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin one path per row of ``thetas``, each after seeing the first ``origins`` days."""

    @abstractmethod
    def distribution_params(self, theta: Array) -> Params:
        """Return what the distribution of each scored day takes beside its mean."""

    def locations(self, theta: Array) -> Array:
        """Return the matrices that the distribution takes for those days: usually their means."""
        return self.means(theta)[:-1]

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw `observed` anew, each day given the real days before it."""
        with np.errstate(over="ignore", invalid="ignore"):  # a prior draw may explode
            params = self.distribution_params(theta)
            return self.distribution.draw(self.locations(theta), params, rng)

    def linear_form(self, theta: Array) -> LinearForm | None:
        """Return the form of ``S``, or under a level that of ``S*``, if it has one."""
        return None

    @abstractmethod
    def dataset(self, theta: Array) -> xr.Dataset:
        """Return what ``result.params`` shows."""

    # What it is made of.

    @property
    def scored(self) -> "Forecaster":
        """The model of what the log-likelihood is of: this one, unless that is other series."""
        return self

    @abstractmethod
    def parts(self, thetas: Array) -> Mapping[str, tuple["Forecaster", slice]]:
        """Return each `Likelihood` that is estimated on its own, and its place in the vector."""

    @abstractmethod
    def joint(self, advice: str) -> "Forecaster":
        """Return the one `Likelihood` of all the parameters, or refuse with this ``advice``."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Say what is unusual in how the days are scored."""

    @abstractmethod
    def assumptions(self) -> tuple[str, ...]:
        """Say what paths from the end of the data take for granted."""

    @abstractmethod
    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        """Return the statistics that set these future values of whichever regressors it has."""

    @abstractmethod
    def filling_at(self, theta: Array) -> Statistics:
        """Return the statistics that have gaps filled by the model at these parameters."""

    @abstractmethod
    def release(self) -> None:
        """Free the buffers of its computations; they come back when needed."""

    # The same model with one thing changed.

    def with_statistics(self, changes: Statistics) -> Self:
        """Return it with some statistics changed or added."""
        statistics = self.statistics | changes
        found = self.model._bind(self.data, self.start, self.init, statistics, self.engine_name)
        found.priors = {name: self.priors.get(name, own) for name, own in found.priors.items()}
        return cast(Self, found)

    def only(self, variable: str) -> Self:
        """Return it with the log-densities of just one of its `variables`."""
        return self

    @property
    def settled_model(self) -> "Bindable":
        """The specification, with whatever it chose in view of these data written out."""
        return self.model

    def anew(self, data: RealizedCov) -> "Forecaster":
        """Return the same model, scored in the same way, with the statistics of other days."""
        where = (data, self.start, self.init)
        fresh = self.settled_model._bind(*where, None, self.engine_name)
        old, new = ({k for k in x.statistics if k.endswith("block_size")} for x in (self, fresh))
        if not old | new:
            return fresh
        statistics = {k: x for k, x in fresh.statistics.items() if k not in new}
        statistics |= {k: self.statistics[k] for k in old}
        return fresh.model._bind(*where, statistics, self.engine_name)

    def filled_at(self, theta: Array) -> Self:
        """Return it with any gaps filled at these parameters."""
        return self.with_statistics(self.filling_at(theta)) if self.data._gaps.any() else self

    def with_data(self, data: RealizedCov | None, thetas: Array | None = None) -> "Forecaster":
        """Return it, with the same statistics, on a longer or newer history.

        Days that follow the fitted ones get those put before them. The recursion starts on the
        same date if the history has that date and its lags. If only the new data have gaps, they
        are filled at the mean of ``thetas``.
        """
        if data is None or data is self.data:
            return self
        data, statistics = continued(self.data, data), self.statistics
        found = np.flatnonzero(data.dates.isin(self.data.dates[self.start : self.start + 1]))
        start = int(found[0]) if len(found) and found[0] >= self.model._lags else None
        if thetas is not None and data._gaps.any():
            statistics = self.filling_at(thetas.mean(axis=0)) | statistics
        return self.model._bind(data, start, self.init, statistics, self.engine_name)


class Bindable(Spec):
    """A model specification, as the layers below the public `Model` see it."""

    @property
    def _lags(self) -> int:
        """The number of days that must precede the first scored one."""
        raise NotImplementedError

    @property
    def _observes(self) -> str:
        """What its density is of: "R" or "returns"."""
        return "R"

    @property
    def _is_built_in(self) -> bool:
        """Whether no class of a user's, which could be redefined, is part of the model."""
        return is_built_in(type(self))

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> Forecaster:
        """Return the model on these data. By default its statistics are estimated from them."""
        raise NotImplementedError

    def _bind_at(
        self, params: Values, data: RealizedCov, start: When | None, init: str
    ) -> tuple[Forecaster, Array]:
        """Return the model on these data, and the vector for a user's parameters."""
        raise NotImplementedError

    def _first_scored(self, data: RealizedCov, start: When | None) -> int:
        """Return the position of the first scored day, or refuse it."""
        require_data(data)
        lags, last = self._lags, len(data) - 1
        if last < lags:
            raise DataError(
                f"{self!r} needs {lags} days of lags and a day to score, but the data have "
                f"{len(data)} days ({data._label(0)} to {data._label(last)})"
            )
        first = lags if start is None else data._position(start)
        if not lags <= first <= last:
            raise DataError(
                f"start={start!r} is position {first}, but {self!r} can start only from position "
                f"{lags} ({data._label(lags)}), which has all its lags, to {last} "
                f"({data._label(last)})"
            )
        return first


def _unpickle(distribution: type, model: Bindable, *arguments: Any) -> Forecaster:
    """Bind again. The distribution's class has come along, and so ``dist=`` finds it by name."""
    return model._bind(*arguments)
