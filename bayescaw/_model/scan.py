"""A family's step as a ``pytensor.scan`` graph.

The step is traced once. Whatever it takes from the past is worked out for all days beforehand, and
becomes a sequence of the scan, so that only the state goes round the loop.
"""

from collections.abc import Callable

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayescaw._base.arrays import Array, Params, Tensor
from bayescaw._model.bound import BoundFamily
from bayescaw._model.past import Past


class _Days:
    """A series as seen from each day of a range; ``values`` begin on day ``first``."""

    steps = 0

    def __init__(self, values: Tensor, origins: Array, first: int = 0) -> None:
        self._values, self.origins, self._row = values, origins, int(origins[0]) - first

    def _shifted(self, lag: int) -> Tensor:
        return self._values[self._row - lag : self._row - lag + len(self.origins)]

    def at(self, lag: int) -> Tensor:
        return pt.as_tensor(self._shifted(lag))

    def weighted(self, weights: Tensor, window: int, lag: int) -> Tensor:
        count = pt.as_tensor(weights).type.shape[-1]
        sums = [
            sum(self._shifted(day) for day in range(latest, latest + window))
            for latest in range(lag, lag + count * window, window)
        ]
        stack = np.stack if isinstance(self._values, np.ndarray) else pt.stack
        return (pt.as_tensor(stack(sums, axis=-1) / window) * weights).sum(axis=-1)

    def as_tensor(self, values: Array) -> Tensor:
        return pt.as_tensor(values)


def filter_graph(bound: BoundFamily, params: Params) -> tuple[Tensor, Params]:
    """Return ``S_t`` of the scored days, ``(nobs, n, n)``, and the distribution's parameters."""
    model, start, n = bound.model, bound.start, bound.n
    days = np.arange(start - model.lags, len(bound.data))
    series = {name: _Days(x, days[model.lags :]) for name, x in bound.series.items()}
    standardised = None
    if (level := model._level) is not None:
        earlier = {name: _Days(x, days) for name, x in bound.series.items()}
        past = Past(bound.context, earlier, level._memory)
        root = level._root(params, past, pt)
        root = pt.broadcast_to(root, (len(days), *root.shape[-2:]))
        matrices = level._remove(root, pt.as_tensor(bound.matrices[days]), pt)
        standardised = _Days(matrices, days[model.lags :], days[0])

    def past_by(pick: Callable[[Tensor], Tensor]) -> Past:
        return Past(bound.context, series, model.lags, standardised, pick)

    short = bound.short_run(params)
    if state := model.initial_state(short, past_by(lambda days: days[0]), pt):
        *states, mean = _scan(bound, short, state, past_by)
        params = params | bound.distribution._of_day(states)
    else:  # all days at once, as a batch
        mean = model.step(short, past_by(lambda days: days), (), pt)[0]
    mean = pt.broadcast_to(mean, (bound.nobs, n, n))
    return mean if level is None else level._restore(root[model.lags :], mean), params


def _scan(
    bound: BoundFamily,
    params: Params,
    state: tuple[Tensor, ...],
    past_by: Callable[[Callable[[Tensor], Tensor]], Past],
) -> list[Tensor]:
    """Return each day's state after its step, and then its mean."""
    state = tuple(
        pt.specify_shape(pt.as_tensor(value).astype("float64"), shape)
        for value, shape in zip(state, bound.state_shapes, strict=True)
    )
    sequences: dict[Tensor, Tensor] = {}

    def record(days: Tensor) -> Tensor:
        sequences[day := days[0].type()] = days
        return day

    free = {name: params[name].type() for name in params if name in bound.space}
    before = tuple(value.type() for value in state)
    mean, after = bound.model.step(params | free, past_by(record), before, pt)
    after = tuple(pt.specify_shape(x, old.type.shape) for x, old in zip(after, before, strict=True))
    outside = {inner: params[name] for name, inner in free.items()}

    def body(*inputs: Tensor) -> list[Tensor]:
        traced = dict(zip([*sequences, *before, *outside], inputs, strict=True))
        return graph_replace([*after, mean], traced, strict=False)

    return pytensor.scan(
        body,
        sequences=graph_replace(list(sequences.values()), outside, strict=False),
        outputs_info=[*state, None],
        non_sequences=list(outside.values()),
        n_steps=bound.nobs,
        return_updates=False,
    )


def logp_graph(bound: BoundFamily, theta: Tensor, value: Tensor) -> Tensor:
    """Return each scored day's log-density of ``value``; impossible parameters give -inf."""
    params = bound.params(theta, pt)
    terms = bound.logp(value, *filter_graph(bound, params), pt)
    valid = bound.space.contains(theta) & bound.model.is_valid(params, pt)
    return pt.switch(valid & ~pt.isnan(terms), terms, -np.inf)


def compile_gradient(bound: BoundFamily) -> Callable[[Array, Array], list[Array]]:
    """Compile the daily log-densities, and the gradient of their weighted sum."""
    theta = pt.vector("theta", shape=(bound.space.size,))
    weights = pt.vector("weights", shape=(bound.nobs,))
    terms = logp_graph(bound, theta, pt.as_tensor(bound.observed))
    gradient = pt.grad((terms * weights).sum(), theta, disconnected_inputs="ignore")
    return pytensor.function([theta, weights], [terms, gradient], on_unused_input="ignore")
