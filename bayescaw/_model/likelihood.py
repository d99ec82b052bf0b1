"""A family bound to data: all that inference and forecasts know of a model."""

import hashlib
import threading
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import xarray as xr

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, When, outer
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.space import ParameterSpace
from bayescaw._base.support import choose_priors
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.history import continued
from bayescaw._distributions.blocks import Blocks
from bayescaw._model import gaps, irregular
from bayescaw._model.engine import ENGINES, Engine, accelerators_are_on, find_accelerator
from bayescaw._model.past import History, Past
from bayescaw._model.paths import Paths
from bayescaw._model.statistics import Statistics, sample_statistics
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import DataError, warn

if TYPE_CHECKING:
    from bayescaw._model.family import Family

_LACKING = {
    "returns": "daily returns, and the data have none: use bc.read(..., returns=FILE) or "
    "RealizedCov(..., returns=ARRAY)",
    "market": "the market's daily returns, and the data have none: use "
    "bc.read(..., returns=FILE, market=COLUMN) or RealizedCov(..., market=ARRAY)",
    "quarticity": "realized quarticities, and the data have none: use bc.realize(...) or "
    "RealizedCov(..., quarticity=ARRAY)",
}


class Likelihood:
    """A model on one data set, scored from day ``start`` on.

    Methods take ``theta``, the vector of `space`, and answer in the units of the data.

    Attributes
    ----------
    statistics : dict of arrays
        All that the model takes from the estimation sample, such as the mean matrix.
    scale, units : array
        Each asset's mean volatility, and their products.
    accelerator : type or None
    """

    _filled_by: tuple[int, ...] = ()  # the key of another likelihood that filled the gaps

    def __init__(
        self,
        model: "Family",
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> None:
        require_data(data)
        one_of("init", init, ("mean", "observed"))
        one_of("engine", engine, ENGINES)
        self.model, self.data, self.init, self.engine_name = model, data, init, engine
        self.start, self.n = first_scored(model, data, start), len(data.assets)
        self.nobs = len(data) - self.start
        self.distribution, level = model._distribution._for_assets(data.assets), model._level
        self.observes = self.distribution._observes  # what it is a density of: "R" or "returns"
        self._require({*model.requires, self.observes} - {"R"})
        is_irregular = irregular.is_needed(model, data)
        model._check(data)
        if statistics is None:
            statistics = sample_statistics(model, data, self.start)
        self.statistics = statistics
        by_level = () if level is None else level._requires
        self.requires = tuple(dict.fromkeys(model._requires(statistics) + by_level))
        self._require(self.requires)
        raw = Sample(list(data.assets), statistics["mean"], statistics)
        self.scale, self.units = raw.scale, outer(raw.scale)
        self.sample, head, tail = raw, [], []  # the sample is what the family's step sees
        if level is not None:
            level._check(data, statistics)
            if level._whitens:
                self.sample, head = replace(raw, mean=np.eye(self.n)), level._parameters(raw)
            else:
                tail = level._parameters(raw)
        of_mean = head + self._mean_parameters() + tail
        if is_irregular or "block_size" in statistics:
            self.distribution = irregular.distribution(self, of_mean)
        own = [p for p in self.distribution.parameters(raw) if p.name not in statistics]
        self.space = ParameterSpace(of_mean + own)
        self.priors = choose_priors(self.space, model.priors or {})
        self.plan = model._PLAN(self)
        self.sees_future = level is not None and level._sees_future
        self.linear = model.linear and level is None and not self.requires
        self._wants_kernels = engine == "numba" and accelerators_are_on()
        self.accelerator = find_accelerator(model, self.composite) if self._wants_kernels else None
        self._plain, self._engines = Engine(self), dict[int, Engine]()

    def _mean_parameters(self) -> list[Parameter]:
        return self.model.parameters(self.sample)

    def _require(self, series: Iterable[str]) -> None:
        for name in series:
            one_of("requires", name, _LACKING)
            if getattr(self.data, name) is None:
                raise DataError(f"{self.model!r} needs {_LACKING[name]}")

    def like(
        self, model: "Family | None" = None, data: RealizedCov | None = None, engine: str = ""
    ) -> "Likelihood":
        """Return the likelihood with one thing changed, and statistics of its own.

        On the same data, the gaps stay filled as they are.
        """
        data, engine = self.data if data is None else data, engine or self.engine_name
        other = (model or self.model)._bind(data, self.start, self.init, None, engine)
        if data is self.data and data._gaps.any():
            other.filled, other._filled_by = self.filled, self._filled_by or (self.key,)
        return other

    def on(self, data: RealizedCov | None, thetas: Array | None = None) -> "Likelihood":
        """Return the same model, with the same statistics, on a longer or newer history.

        Days that follow the fitted ones get those put before them. The recursion starts on the
        same date if the result has that date and its lags. ``thetas`` are those of `carried`.
        """
        if data is None or data is self.data:
            return self
        data = continued(self.data, data)
        found = np.flatnonzero(data.dates.isin(self.data.dates[self.start : self.start + 1]))
        start = int(found[0]) if len(found) and found[0] >= self.model._lags else None
        statistics = self.statistics if thetas is None else self.carried(data, thetas)
        return self.model._bind(data, start, self.init, statistics, self.engine_name)

    def carried(self, data: RealizedCov, thetas: Array) -> Statistics:
        """Return the statistics for other data. If only those have gaps, ``thetas`` fill them."""
        return (self._pilot(thetas.mean(axis=0)) if data._gaps.any() else {}) | self.statistics

    def _pilot(self, theta: Array) -> Statistics:
        return {"pilot": theta} if len(theta) else {}

    def filled_at(self, theta: Array) -> Self:
        """Return the likelihood whose gaps, if it has any, are filled at these parameters."""
        return self.restated(self._pilot(theta)) if self.data._gaps.any() else self

    def restated(self, changes: Statistics) -> Self:
        """Return the same likelihood with some statistics changed or added."""
        statistics = self.statistics | changes
        found = self.model._bind(self.data, self.start, self.init, statistics, self.engine_name)
        found.priors = {name: self.priors.get(name, own) for name, own in found.priors.items()}
        return cast(Self, found)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.data, self.start, self.init, self.statistics, self.engine_name)
        return _rebind, (type(self.distribution), self.model, *arguments)

    # The data and the parameters, as a step sees them.

    @property
    def observed(self) -> Array:
        """The scored observations. What stands in their gaps is not scored."""
        return (self.matrices if self.observes == "R" else self.series_of("returns"))[self.start :]

    @cached_property
    def filled(self) -> gaps.Filled:
        """The data without gaps."""
        return gaps.by_filter(self)

    def series_of(self, name: str) -> Array:
        """Return a daily series without gaps."""
        return self.filled.series[name]

    @property
    def composite(self) -> Blocks | None:
        """The blocks, if the likelihood is a composite."""
        blocks = self.distribution
        return blocks if isinstance(blocks, Blocks) and blocks.size else None

    @property
    def scores(self) -> str:
        """What the log-likelihood is of. Only those of the same thing can be compared."""
        return "blocks" if self.composite else self.observes

    @cached_property
    def matrices(self) -> Array:
        """What drives the recursion: the realized matrices, or the returns' outer products."""
        return self.series_of("R") if self.observes == "R" else outer(self.data.returns)

    @cached_property
    def series(self) -> dict[str, Array]:
        """Each series that a step may take from the past."""
        return {"R": self.matrices} | {k: self.series_of(k) for k in self.requires}

    def params(self, theta: Tensor, xp: Namespace = NUMPY) -> Params:
        """Return the statistics, and the full parameters of vectors ``(..., size)``."""
        known = self.statistics
        known = known if xp is NUMPY else {name: xp.as_tensor(x) for name, x in known.items()}
        return known | self.space.unpack(theta)

    def short_run(self, params: Params) -> Params:
        """Return the parameters of the family's step, whose target under a level is ``I``."""
        level = self.model._level
        return params | {"target": self.sample.mean} if level and level._whitens else params

    def level_past(self, days: Array) -> Past:
        """Return what the level's step sees before some days."""
        assert self.model._level is not None
        series = {name: History(x, days) for name, x in self.series.items()}
        return Past(self, series, self.model._level._memory)

    def levels_on(self, days: Array, params: Params) -> Array:
        """Return the long-run level of some days, each from the real days before it."""
        level = self.model._level
        assert level is not None
        levels = level._step(params, self.level_past(days), NUMPY)
        return np.broadcast_to(levels, (len(days), self.n, self.n))

    @cached_property
    def state_shapes(self) -> list[tuple[int, ...]]:
        """The shape of each entry of the family's state, without a batch."""
        series = {name: History(x, np.array([self.start])) for name, x in self.series.items()}
        past = Past(self, series, self.model.lags, pick=lambda batch: batch[0])
        state = self.model.initial_state(self.short_run(self.params(self.space.start)), past, NUMPY)
        if not isinstance(state, tuple):
            raise ValueError(f"The state of {self.model!r} must be a tuple, such as (S,)")
        return [np.shape(value) for value in state]

    @property
    def estimated_apart(self) -> dict[str, int]:
        """The statistics that results show, and the parameters that each counts as."""
        counts = {"target": self.n * (self.n + 1) // 2} if self.model._targets else {}
        counts |= self.model._estimated_apart(self.statistics)
        own = self.distribution.parameters(self.sample)
        counts |= {p.name: p._size for p in own if p.name not in self.space}
        level = self.model._level
        return counts if level is None else counts | level._estimated_apart(self.statistics)

    def dataset(self, theta: Array) -> xr.Dataset:
        """Return a vector's full parameters, what is estimated apart, and what they imply."""
        level, shown = self.model._level, dict[str, Any]()
        for name in self.estimated_apart:
            value = self.statistics[name]
            labelled = level._labelled(name, self.statistics) if level else None
            shown[name] = (
                (("asset", "asset_2")[: value.ndim], value) if labelled is None else labelled
            )
        found = self.space.dataset(theta).assign(shown | self.model._derived(self.params(theta)))
        return found.assign_coords(
            {d: self.data.assets for d in ("asset", "asset_2") if d in found.dims}
        )

    @property
    def shown_beside(self) -> list[str]:
        """The names in `dataset` that are no parameters."""
        return [*self.estimated_apart, *self.model._derived(self.params(self.space.start))]

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        return self.space.size + sum(self.estimated_apart.values())

    def require_days(self) -> None:
        """Refuse to estimate from fewer numbers than can determine the parameters."""
        per_day = self.n * (self.n + 1) // 2 if self.observes == "R" else self.n
        needed = max(10, 2 * self.n_params // per_day + 1)
        if self.nobs < needed:
            raise DataError(
                f"Too few days: {self.model!r} has {self.n_params} parameters and needs at least "
                f"{needed} scored days, but has {self.nobs} ({self.data._label(self.start)} to "
                f"{self.data._label(len(self.data) - 1)})"
            )
        if self.composite:
            irregular.require_density(self.composite, self.model)
        self.model._check_estimable(self)

    # Numbers.

    @property
    def engine(self) -> Engine:
        """The calling thread's engine."""
        if self.accelerator is None:
            return self._plain
        # Not threading.local: it is emptied each time a sampler's own thread leaves Python.
        engine = self._engines.get(thread := threading.get_ident())
        if engine is None:
            engine = self._engines[thread] = self.accelerator(self)
        return engine

    def warm_up(self, module: str) -> None:
        """Import a slow module that will be needed, while a kernel that is not cached compiles."""
        _ = self.engine
        import_module(module)

    def release(self) -> None:
        """Free every thread's buffers; they come back when needed."""
        self._engines = {}
        self._plain.release()

    def announce_fallback(self) -> tuple[str, ...]:
        """Warn, and return a note, if kernels were wanted and none cover the model."""
        if self.accelerator is not None or not self._wants_kernels:
            return ()
        note = "No accelerator covers this model, so it runs on the scan, which is slower."
        advice = 'Choose engine="scan" to be spared this warning.'
        warn(f"{self.model!r}: {note} {advice}", UserWarning)
        return (note,)

    @property
    def settings(self) -> tuple[dict[str, Any], str]:
        """The model's settings other than its priors, and ``init``."""
        return {k: v for k, v in self.model._to_dict().items() if k != "priors"}, self.init

    @cached_property
    def key(self) -> int:
        """A hash of everything that the likelihood depends on. Priors are not part of it.

        Only what kernels compute is known by its settings. A user's class can be redefined under
        its old name, so any other likelihood has a key of its own.
        """
        code = uuid.uuid4() if self.accelerator is None else self.accelerator.__name__
        identity = (code, self.settings, self.data._fingerprint(), self.start, *self._filled_by)
        digest = hashlib.sha256(repr(identity).encode())
        for name in sorted(self.statistics):
            digest.update(np.ascontiguousarray(self.statistics[name]).tobytes())
        return int.from_bytes(digest.digest()[:7])

    def evaluate(self, theta: Array, weights: Array | None = None) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient.

        Impossible parameters give minus infinity and a zero gradient. The daily values may be
        overwritten by the thread's next call.
        """
        total, terms, gradient = self.engine.evaluate(theta, weights)
        if not abs(total) < np.inf:
            return -np.inf, terms, np.zeros(len(theta))
        return total, terms, gradient

    def pointwise(self, thetas: Array) -> Array:
        """Return the daily log-densities of vectors ``(..., size)``, -inf where impossible."""
        flat = thetas.reshape(int(np.prod(thetas.shape[:-1])), self.space.size)
        terms = self.engine.pointwise(flat)
        terms[~self.space.contains(flat)] = -np.inf
        terms[~np.isfinite(terms)] = -np.inf
        return terms.reshape(*thetas.shape[:-1], self.nobs)

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next; for rows of vectors, its average."""
        return self.engine.means(np.atleast_2d(thetas)[: None if self.space.size else 1])

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw `observed` anew, each day given the real days before it."""
        with np.errstate(over="ignore", invalid="ignore"):  # a prior draw may explode
            params = self.params(theta) | self.daily_params(theta)
            return self.distribution.draw(self.means(theta)[:-1], params, rng)

    def daily_params(self, theta: Array) -> Params:
        """Return what the distribution takes from the family's state on each scored day."""
        if not self.distribution._from_state:
            return {}
        after = self.start + 1 + np.arange(self.nobs)
        return self.distribution._of_day(self.engine.states(np.tile(theta, (self.nobs, 1)), after))

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin one path per row of ``thetas``, each after seeing the first ``origins`` days."""
        if self.sees_future and (origins < len(self.data)).any():
            raise ValueError(
                f"{self.model._level!r} smooths over later days, so a forecast from within the "
                "sample would have seen its own future. Use sides=1."
            )
        params = self.params(thetas[:1] if (thetas == thetas[0]).all() else thetas)
        return Paths(self, params, origins, self.engine.states(thetas, origins))

    @property
    def core(self) -> "Likelihood":
        """What is estimated: the likelihood itself, unless it is a factor model's."""
        return self

    def around(self, core: "Likelihood") -> "Likelihood":
        """Undo `core`."""
        return core

    def for_core(self, values: Values | None) -> Values | None:
        """Return a user's parameters as `core` takes them."""
        return values

    def parts(self, thetas: Array) -> dict[str, tuple["Likelihood", slice]]:
        """Return what is estimated on its own, and its place in the vector: here, the whole."""
        return {"": (self, slice(None))}

    def notes(self) -> list[str]:
        """Say what is unusual in how the days are scored."""
        return irregular.notes(self)

    def assumptions(self) -> tuple[str, ...]:
        """Say what paths from the end of the data take for granted."""
        return () if self.model._outside is None else self.model._outside._assumptions(self)

    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        """Return the statistics that set these future values of whichever regressors it has."""
        return {} if self.model._outside is None else self.model._outside._assuming(values)

    def linear_form(self, theta: Array) -> LinearForm | None:
        """Return the form of ``S``, or under a level that of ``S*``, if it has one."""
        params = self.params(theta)
        if (form := self.model._linear_form(self.short_run(params))) is None:
            return None
        noise = self.distribution.covariance(params, self.n)
        return form._replace(noise=noise, short_run=self.model._level is not None)


def _rebind(distribution: type, model: "Family", *arguments: Any) -> Likelihood:
    """Unpickle a likelihood. Its distribution's class has come along, and so is known by name."""
    return model._bind(*arguments)


def first_scored(model: "Family", data: RealizedCov, start: When | None) -> int:
    """Return the position of the first scored day, or refuse it."""
    integer("lags", model.lags, 1)
    lags, last = model._lags, len(data) - 1
    if last < lags:
        raise DataError(
            f"{model!r} needs {lags} days of lags and a day to score, but the data have "
            f"{len(data)} days ({data._label(0)} to {data._label(last)})"
        )
    first = lags if start is None else data._position(start)
    if not lags <= first <= last:
        raise DataError(
            f"start={start!r} is position {first}, but {model!r} can start only from position "
            f"{lags} ({data._label(lags)}), which has all its lags, to {last} ({data._label(last)})"
        )
    return first
