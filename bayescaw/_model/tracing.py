"""Finding out what a step reads, by running it once on a past that keeps a record."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Params, Tensor
from bayescaw._base.parameters import Sample
from bayescaw._base.space import ParameterSpace
from bayescaw._data.container import RealizedCov
from bayescaw._model.declarations import estimate_statistics
from bayescaw._model.outside import OutsideSeries
from bayescaw._model.past import Context, Past, Series


class Reads(NamedTuple):
    """How many days back a step looks, and which series and regressors it reads."""

    lags: int = 1
    requires: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()


class _Constant:
    """A series that has the same value on every day, on a batch of one path."""

    steps = 0

    def __init__(self, value: Array, origin: int) -> None:
        self._value, self.origins = value[None], np.array([origin])

    def at(self, lag: int) -> Array:
        return self._value

    def weighted(self, weights: Array, window: int, lag: int) -> Array:
        return self._value

    def as_tensor(self, values: Array) -> Array:
        return values


class _RecordingPast(Past):
    def __init__(self, context: Context) -> None:
        vector = np.ones(len(context.presample))
        values = {"returns": vector, "quarticity": vector, "market": vector[0]}
        values["R"] = context.presample
        super().__init__(context, {k: _Constant(x, context.start) for k, x in values.items()}, 1)
        self.series_read, self.regressors_read = dict[str, None](), dict[str, None]()

    def _reach(self, name: str, lag: int, days: int = 1) -> Series:
        self._lags, self.series_read[name] = max(self._lags, lag + days - 1), None
        return super()._reach(name, lag, days)

    def presample(self, lag: int = 1) -> Tensor:
        self._reach("R", lag)
        return super().presample(lag)

    def regressor(self, name: str, lag: int = 1) -> Tensor:
        self.regressors_read[name] = None
        self._reach("R", lag)
        return np.ones(1)

    def reads(self) -> Reads:
        series = tuple(name for name in self.series_read if name not in ("R", "observed"))
        return Reads(self._lags, series, tuple(self.regressors_read))


def trace(family: Any, params: Params, context: Context) -> Reads:
    """Return what a family's initial state and step read at these parameters.

    If they fail, the record ends there. The same error then comes from the real filter.
    """
    past = _RecordingPast(context)
    with np.errstate(all="ignore"), suppress(Exception):
        family.step(params, past, family.initial_state(params, past, NUMPY), NUMPY)
    return past.reads()


def _trace_without_data(family: Any) -> Reads:
    """Trace a family on two made-up assets. One that needs real data must state its `lags`."""
    returns = np.random.default_rng(0).standard_normal((300, 2))
    values = np.eye(2) * (1 + returns[:, None] ** 2)
    data = RealizedCov(values, None, None, returns, returns[:, 0], quarticity=returns**4)
    try:
        statistics = {"mean": np.eye(2), "target": np.eye(2)}
        statistics |= estimate_statistics(family.sample_statistics(), data, len(data) // 2)
        sample = Sample(data.assets, np.eye(2), statistics, len(data))
        own = family.make_distribution().parameters(sample)
        space = ParameterSpace([*family.parameters(sample), *own])
    except Exception:
        return Reads()
    context = Context(family, data, 1, "mean", sample.mean, statistics, OutsideSeries())
    return trace(family, statistics | space.unpack(space.start), context)


class Traced:
    """A field of `Reads`, as the attribute of a family that does not state it."""

    def __init__(self, name: str) -> None:
        self._name, self._default = name, Reads._field_defaults[name]

    def __get__(self, family: Any, owner: type) -> Any:
        if family is None:
            return self._default
        known = vars(family)
        if "_reads" not in known:
            known["_reads"] = Reads()  # what a step that looks at this very attribute gets
            known["_reads"] = _trace_without_data(family)
        return getattr(known["_reads"], self._name)
