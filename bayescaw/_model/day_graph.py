"""A family's step and its density as the graph of one day, from which code is generated.

It is the body of the scan in `scan`, with the level and the density moved inside. The data and the
sample's statistics are its inputs, so another data set of the same width has the same graph.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayescaw._base.arrays import Array, Params, Tensor
from bayescaw._compiler.tracing import DayGraph, Input, Trace
from bayescaw._model.bound import BoundFamily
from bayescaw._model.past import Past


class _Inputs:
    """The inputs of a graph, with the vector of each."""

    def __init__(self) -> None:
        self.inputs, self.data = dict[Tensor, Input](), dict[Tensor, Array]()
        self.positions = dict[Tensor, Array]()  # of a parameter's vector in ``theta``

    def _new(self, pattern: Array, is_daily: bool = False, is_parameter: bool = False) -> Tensor:
        variable = pt.tensor(dtype="float64", shape=pattern.shape)
        self.inputs[variable] = Input(pattern, is_daily, is_parameter)
        return variable

    def parameter(self, positions: Array) -> Tensor:
        """Add a parameter, given the position in ``theta`` of each entry, or -1."""
        free = np.unique(positions[positions >= 0])
        pattern = np.where(positions < 0, -1, np.searchsorted(free, positions))
        self.positions[variable := self._new(pattern, is_parameter=True)] = free
        return variable

    def known(self, values: Array, is_daily: bool = False) -> Tensor:
        """Add data. Of symmetric matrices, one triangle is kept."""
        values = np.asarray(values, dtype=float)
        shape = values.shape[is_daily:]
        pattern = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        is_square = len(shape) > 1 and shape[-1] == shape[-2]
        if is_square and np.allclose(values, values.mT, rtol=1e-12, atol=0):
            pattern = np.maximum(pattern, pattern.mT)
        kept, pattern = np.unique(pattern, return_inverse=True)
        variable = self._new(pattern.reshape(shape), is_daily)
        self.data[variable] = values.reshape(*values.shape[:is_daily], -1)[..., kept]
        return variable


class _Series:
    """A series as one day sees it. If it is daily, that is each of ``origins`` in turn."""

    steps = 0

    def __init__(self, inputs: _Inputs, values: Array, origins: Array, is_daily: bool) -> None:
        self._inputs, self._values, self.origins, self._is_daily = inputs, values, origins, is_daily
        self._average: Callable[[int, int], Tensor] = cache(self._new_average)

    def _new_average(self, window: int, lag: int) -> Tensor:
        days = (self._values[self.origins - day] for day in range(lag, lag + window))
        return self.as_tensor(sum(days, np.zeros(())) / window)

    def at(self, lag: int) -> Tensor:
        return self._average(1, lag)

    def weighted(self, weights: Tensor, window: int, lag: int) -> Tensor:
        lags = range(lag, lag + pt.as_tensor(weights).type.shape[-1] * window, window)
        return (pt.stack([self._average(window, k) for k in lags], axis=-1) * weights).sum(axis=-1)

    def as_tensor(self, values: Array) -> Tensor:
        return self._inputs.known(values if self._is_daily else values[0], self._is_daily)


class _Standardised(_Series):
    """The matrices with their level taken out, which are variables of the graph, latest first."""

    def __init__(self, like: _Series, matrices: list[Tensor]) -> None:
        vars(self).update(vars(like))
        self._average = lambda window, lag: pt.add(*matrices[lag - 1 : lag - 1 + window]) / window


class TracedFamily:
    """The trace of a family on the scored days and the next, and the data for its inputs.

    The output is the day's log-density, or with ``density=False`` the lower triangle of its mean.
    The mean is also kept, and the family's state comes first in the trace's.
    """

    def __init__(self, bound: BoundFamily, density: bool = True) -> None:
        self._bound, self._inputs = bound, _Inputs()
        inputs, model, level = self._inputs, bound.model, bound.model._level
        params = {name: inputs.known(x) for name, x in bound.statistics.items()}
        params |= {name: inputs.parameter(x) for name, x in bound.space.positions.items()}
        presample = bound.context.presample
        if level is None or not level._whitens:  # or else it is the identity
            presample = inputs.known(presample)
        self._context, short = bound.context._replace(presample=presample), bound.short_run(params)

        # Under a level, the latest standardised matrices go round with the state.
        days = np.arange(bound.start, len(bound.data) + 1)
        lags = range(1, model.lags + 1) if level else ()
        earlier = [self._level_of(params, self._series(days[:1] - lag, False))[1] for lag in lags]
        first = model.initial_state(short, self._past(self._series(days[:1], False), earlier), pt)
        shapes = [*bound.state_shapes, *[(bound.n, bound.n)] * len(earlier)]
        state, own = [pt.tensor(dtype="float64", shape=shape) for shape in shapes], len(first)

        series = self._series(days, True)
        mean, after = model.step(short, self._past(series, state[own:]), tuple(state[:own]), pt)
        if level is not None:
            root, standardised = self._level_of(params, series)
            mean, after = level._restore(root, mean), (*after, standardised, *state[own:-1])
        mean = pt.broadcast_to(mean, (bound.n, bound.n))
        if density:
            value = series["R" if bound.observes == "R" else "returns"].at(0)
            returns = series["returns"].at(0) if bound.joint else None
            output = bound.logp(
                value, mean, params | bound.distribution._of_day(after), pt, returns
            )
        else:
            output = mean[np.tril_indices(bound.n)]
        first, after = (
            tuple(pt.broadcast_to(x, shape) for x, shape in zip(xs, shapes, strict=True))
            for xs in ([*first, *earlier], after)
        )
        self.trace = Trace(DayGraph(inputs.inputs, output, state, first, after, [mean], density))
        used = self.trace.inputs
        self.data = {x: values for x, values in inputs.data.items() if x in used}
        self.positions = {x: at for x, at in inputs.positions.items() if x in used}

    def _series(self, origins: Array, is_daily: bool) -> dict[str, _Series]:
        """Return each series. The day after the data has a copy of the last, and is not scored."""
        bound = self._bound
        series = bound.series | {bound.observes: bound.filled.series[bound.observes]}
        longer = {name: np.concatenate([x, x[-1:]]) for name, x in series.items()}
        return {name: _Series(self._inputs, x, origins, is_daily) for name, x in longer.items()}

    def _past(self, series: dict[str, _Series], standardised: list[Tensor]) -> Past:
        matrices = _Standardised(series["R"], standardised) if standardised else None
        return Past(self._context, series, self._bound.model.lags, matrices)

    def _level_of(self, params: Params, series: dict[str, _Series]) -> tuple[Tensor, Tensor]:
        """Return the root of a day's level, and that day's matrix with the level taken out."""
        level = self._bound.model._level
        assert level is not None
        root = level._root(params, Past(self._context, series, level._memory), pt)
        return root, level._remove(root, series["R"].at(0), pt)
