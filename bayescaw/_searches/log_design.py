"""A log family's averages for all days at once, which least squares and the kernels work from.

They depend on no parameter but the regressors' ``delta``, and on that linearly.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, State
from bayescaw._families.log_linear import LogLinear, News, memory_weights
from bayescaw._model.bound import BoundFamily
from bayescaw._model.past import History, Past


class Design:
    """Rows are the scored days and the next. Matrices are lower triangles, by rows.

    With ``entries``, their rows and columns, matrices have only these.
    """

    def __init__(self, bound: BoundFamily, entries: tuple[Array, Array] | None = None) -> None:
        assert isinstance(bound.model, LogLinear)
        self.bound, self.model, space = bound, bound.model, bound.space
        self.days = np.arange(bound.start, len(bound.data) + 1)
        self.delta = space.slices.get("delta", slice(0, 0))
        self.shares = space.slices.get("share", slice(0, 0))
        n, (i, j) = bound.n, entries or np.tril_indices(bound.n)
        self.target = bound.statistics["target"][i, j]
        self.deviations = np.empty((0, len(self.days) * len(i)))  # of averages from the target
        tables: list[Array] = []
        for log_scale, _, averages in self._runs(i * n + j):
            if "share" in averages and not tables:
                gaps = averages["share"].swapaxes(0, 1) - self.target
                self.deviations = gaps.reshape(len(gaps), -1)
            params, past = bound.params(space.start), self._past(self.days, None)
            predictors = {"c": np.ones((1, 1, 1))} | self.model._predictors(
                averages, params, past, NUMPY
            )
            places, columns = [], []
            for name, x in predictors.items():
                at = np.atleast_2d(self.model._by_asset(space.positions[name]))
                places.append(at := at[at[:, 0] >= 0])  # the shortest memories
                columns.append(np.broadcast_to(x[:, : len(at)], (len(self.days), *at.shape)))
            columns.append(np.broadcast_to(log_scale[:, None, None], columns[0].shape))
            tables.append(np.concatenate(columns, axis=1).transpose(2, 0, 1))
        self._places = np.concatenate(places).T  # (assets or 1, coefficients)
        self._tables = np.ascontiguousarray(_slopes(tables))

    def _past(self, origins: Array, standardised: Array | None) -> Past:
        series = {name: History(x, origins) for name, x in self.bound.series.items()}
        matrices = None if standardised is None else History(standardised, origins)
        return Past(self.bound.context, series, self.model.lags, matrices)

    def _runs(self, entries: Array | slice = slice(None)) -> Iterator[tuple[Array, News, News]]:
        """Yield ``ln k``, the latest news and the averages, at ``delta = 0`` and each unit step."""
        bound, model, level = self.bound, self.model, self.model._level
        days = np.arange(bound.start - model.lags, len(bound.data) + 1)
        steps = np.eye(bound.space.size)[self.delta]
        for step in [np.zeros(bound.space.size), *steps]:
            params, scales = bound.params(step), np.ones((days[-1] + 1, 1, 1))
            if level is not None:
                scales[days] = level._root(params, bound.level_past(days), NUMPY) ** 2
            matrices = bound.matrices / scales[:-1]
            news = model._news(params, self._past(days[1:], matrices), 1, NUMPY)
            state = model.initial_state(params, self._past(self.days[:1], matrices), NUMPY)
            pairs = zip(news.items(), state, strict=True)
            kept = {name: entries if name == "share" else slice(None) for name in news}
            averages = {k: model._filter(x[:, kept[k]], at[0][:, kept[k]]) for (k, x), at in pairs}
            yield np.log(scales[self.days, 0, 0]), news, averages

    def _coefficients(self, theta: Array) -> Array:
        return np.column_stack([theta[self._places], np.ones(len(self._places))])[..., None]

    def _at(self, theta: Array, slopes: Array) -> Array:
        """Return the value at ``delta`` of what `_slopes` has stacked."""
        return sum((d * x for d, x in zip(theta[self.delta], slopes[1:], strict=True)), slopes[0])

    def log_variances(self, theta: Array) -> Array:
        """Return ``2 ln D_t`` less ``log_mean``, ``(days, assets or 1)``."""
        parts = (self._tables @ self._coefficients(theta))[..., 0]
        return self._at(theta, parts).T

    def log_variances_backward(self, theta: Array, slopes: Array) -> Array:
        """Return the gradient of a function that has these ``slopes`` on the scored days."""
        sums = (np.ascontiguousarray(slopes.T)[:, None] @ self._tables[:, :, :-1])[:, :, 0]
        by_coefficient = self._at(theta, sums[..., :-1])
        gradient = np.bincount(self._places.ravel(), by_coefficient.ravel(), len(theta))
        gradient[self.delta] = (sums[1:] * self._coefficients(theta)[..., 0]).sum(axis=(1, 2))
        return gradient

    def shapes(self, theta: Array) -> Array:
        """Return ``Q_t``, the matrices without their scale, ``(days, entries)``."""
        count = len(self.deviations)
        weights = memory_weights(theta[self.shares], count, np) if count else np.empty(0)
        shapes = (weights @ self.deviations).reshape(len(self.days), -1)
        return np.add(shapes, self.target, out=shapes)

    def shapes_backward(self, theta: Array, slopes: Array) -> Array:
        """Return the gradient of a function that has these ``slopes`` on the scored days."""
        by_weight, shares = self.deviations[:, : slopes.size] @ slopes.ravel(), theta[self.shares]
        gradient, longer, left = np.zeros(len(theta)), 0.0, np.cumprod([1.0, *(1 - shares)])
        for k in reversed(range(len(shares))):
            gradient[self.shares.start + k] = left[k] * (by_weight[k] - longer)
            longer += shares[k] * (by_weight[k] - longer)
        return gradient

    @cached_property
    def _states(self) -> list[Array]:
        found: dict[str, list[Array]] = {}
        for _, news, averages in self._runs():
            for name, x in averages.items():
                if name != "share" or name not in found:  # no scale is left in the matrices
                    latest = news[name][-len(self.days) :, None]
                    found.setdefault(name, []).append(x - self.model._newest * latest)
        return [_slopes(runs) for runs in found.values()]

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state at its origin."""
        rows, deltas = origins - self.bound.start, thetas[:, self.delta].T[..., None, None]
        return tuple(
            sum((d * slope[rows] for d, slope in zip(deltas, x[1:], strict=False)), x[0, rows])
            for x in self._states
        )


def _slopes(runs: list[Array]) -> Array:
    """Stack the first run, and what each later one adds to it."""
    return np.array([runs[0], *(run - runs[0] for run in runs[1:])])
