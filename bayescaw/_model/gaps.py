"""Filling the gaps that a recursion has to pass over, by their conditional expectation.

What is filled in drives the recursion, and is never scored. It comes from the model's own ``S_t``
at the parameters ``pilot``, a statistic that a fit makes equal to its estimate. So the filled days
are data to the likelihood, and every kernel serves as it is.
"""

import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Array, cholesky, diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._model.paths import Paths

if TYPE_CHECKING:
    from bayescaw._model.family import Family
    from bayescaw._model.likelihood import Likelihood


def regression(precision: Array, there: Array) -> tuple[Array, Array]:
    """Return the slopes of the missing assets on the others, and the covariance that is left."""
    rows = precision[~there]
    left = np.linalg.inv(rows[:, ~there])
    return -left @ rows * there, left


def expected_matrix(matrix: Array, precision: Array) -> Array:
    """Return the mean of a Wishart matrix given all but its NaN rows; ``precision`` is ``inv(S)``.

    With slopes ``B`` on the observed block ``R``, the rows are ``B R``, and ``B R B'`` plus the
    covariance that is left.
    """
    there = np.isfinite(matrix.diagonal())
    (slopes, left), whole = regression(precision, there), matrix.copy()
    whole[~there], whole[:, ~there] = 0.0, 0.0
    rows = slopes @ whole
    own = rows @ slopes.T + left
    rows[:, ~there] = (own + own.T) / 2
    whole[~there], whole[:, ~there] = rows, rows.T
    return whole


def _usual(ratios: Array) -> Array:
    """Return each asset's mean up to each day; before it has any, that of the others, or 1."""
    means = pd.DataFrame(ratios).expanding().mean()
    return means.T.fillna(means.mean(axis=1)).T.fillna(1.0).to_numpy()


class Filled(NamedTuple):
    """The series that a step reads, and the same days as past surprises for scenarios.

    There a missing return is drawn, and not its mean, which would lack the asset's own risk.
    """

    series: dict[str, Array]
    data: RealizedCov


class _Filler:
    """Fills copies of the series in place, a day at a time."""

    def __init__(self, model: "Family", data: RealizedCov) -> None:
        self._model, self._data, variances = model, data, diagonal(data.values)
        self.series = {"R": data.values} | data._series()
        self.series = {name: np.array(x) for name, x in self.series.items()}
        self._drawn = None if data.returns is None else data.returns.copy()
        if data.returns is not None:  # they may span the night, or have other units
            self._size = np.sqrt(_usual(data.returns**2 / variances))
        if data.quarticity is not None:
            self._noise = _usual(np.sqrt(data.quarticity) / variances)

    def fill(self, day: int, mean: Array, precision: Array) -> None:
        """Fill one day, whose expected matrix is ``mean``."""
        matrix = self.series["R"][day]
        if not self._data._present[day].all():
            matrix[:] = self._model._filled(matrix, mean, precision)
        if self._drawn is not None and not (there := np.isfinite(self._drawn[day])).all():
            (slopes, left), returns = regression(precision, there), self.series["returns"][day]
            returns[~there] = slopes[:, there] @ returns[there]
            own = cholesky(left) @ np.random.default_rng(day).standard_normal(len(left))
            self._drawn[day, ~there] = returns[~there] + self._size[day, ~there] * own
        if "quarticity" in self.series:
            typical, row = (self._noise[day] * matrix.diagonal()) ** 2, self.series["quarticity"]
            row[day] = np.where(np.isnan(row[day]), typical, row[day])

    def around(self, mean: Array, stop: int) -> None:
        """Fill the days before ``stop`` around one matrix, scaled to each day's variances."""
        precision, variances = np.linalg.inv(mean), diagonal(self._data.values)
        sizes = pd.DataFrame(variances / mean.diagonal()).mean(axis=1).ffill().fillna(1.0).values
        for day in np.flatnonzero(self._data._gaps[:stop]).tolist():
            self.fill(day, mean * sizes[day], precision / sizes[day])

    def done(self) -> Filled:
        """Return the result."""
        fields = self.series | {"values": self.series["R"], "returns": self._drawn}
        return Filled(self.series, self._data._replace(**fields))


def around_mean(model: "Family", data: RealizedCov, mean: Array) -> Filled:
    """Fill the gaps without a filter, as the statistics of a sample need."""
    if not data._gaps.any():
        return Filled({"R": data.values} | data._series(), data)
    filler = _Filler(model, data)
    filler.around(mean, len(data))
    return filler.done()


def by_filter(likelihood: "Likelihood") -> Filled:
    """Fill each day around its own ``S_t``, which has seen only the days before."""
    model, data, start = likelihood.model, likelihood.data, likelihood.start
    if not data._gaps.any():
        return around_mean(model, data, likelihood.statistics["mean"])
    filler, view = _Filler(model, data), copy.copy(likelihood)
    filler.around(likelihood.statistics["mean"], start)
    view.matrices = filler.series["R"]
    view.series = {name: filler.series[name] for name in ("R", *likelihood.requires)}
    pilot = likelihood.statistics.get("pilot", likelihood.space.start)
    with np.errstate(all="ignore"):  # what explodes ends as NaN
        paths = Paths(view, likelihood.params(pilot[None]), np.array([start]))
        for day in range(start, np.flatnonzero(data._gaps)[-1] + 1):
            if day > start:
                paths.observe()
            if data._gaps[day]:
                filler.fill(day, paths.mean[0], np.linalg.inv(paths.mean[0]))
    return filler.done()
