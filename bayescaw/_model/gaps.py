"""Filling the gaps that a recursion has to pass over, by their conditional expectation.

What is filled in drives the recursion, and is never scored. It comes from the model's own ``S_t``
at a fixed vector of parameters, a statistic that a fit makes equal to its estimate. So to the
likelihood the filled days are ordinary data, and the same kernels serve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Array, cholesky, diagonal
from bayescaw._data.container import RealizedCov

FILLED_AT = "pilot"  # that statistic's name, which saved files have
type FillRule = Callable[[Array, Array, Array], Array]  # as `Family.fill_gaps`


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

    @property
    def expected(self) -> RealizedCov:
        """The days as a step reads them, with its mean for a missing return."""
        if self.series.get("returns") is self.data.returns:
            return self.data
        return self.data._replace(returns=self.series["returns"])


class Filler:
    """Fills copies of the series in place, a day at a time."""

    def __init__(self, data: RealizedCov, rule: FillRule) -> None:
        self._rule, self._data, variances = rule, data, diagonal(data.values)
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
            matrix[:] = self._rule(matrix, mean, precision)
        if self._drawn is not None and not (there := np.isfinite(self._drawn[day])).all():
            (slopes, left), returns = regression(precision, there), self.series["returns"][day]
            returns[~there] = slopes[:, there] @ returns[there]
            own = cholesky(left) @ np.random.default_rng(day).standard_normal(len(left))
            self._drawn[day, ~there] = returns[~there] + self._size[day, ~there] * own
        if "quarticity" in self.series:
            typical, row = (self._noise[day] * matrix.diagonal()) ** 2, self.series["quarticity"]
            row[day] = np.where(np.isnan(row[day]), typical, row[day])

    def fill_from_mean(self, mean: Array, stop: int) -> None:
        """Fill the days before ``stop`` from one mean matrix, scaled to each day's variances."""
        precision, variances = np.linalg.inv(mean), diagonal(self._data.values)
        sizes = pd.DataFrame(variances / mean.diagonal()).mean(axis=1).ffill().fillna(1.0).values
        for day in np.flatnonzero(self._data._gaps[:stop]).tolist():
            self.fill(day, mean * sizes[day], precision / sizes[day])

    def done(self) -> Filled:
        """Return the filled series."""
        fields = self.series | {"values": self.series["R"], "returns": self._drawn}
        return Filled(self.series, self._data._replace(**fields))


def wishart_rule(matrix: Array, mean: Array, precision: Array) -> Array:
    """Fill a matrix with its expectation under a Wishart, the default `FillRule`."""
    return expected_matrix(matrix, precision)


def fill_from_mean(data: RealizedCov, mean: Array, rule: FillRule = wishart_rule) -> Filled:
    """Fill the gaps without a filter, as the statistics of a sample need."""
    if not data._gaps.any():
        return Filled({"R": data.values} | data._series(), data)
    filler = Filler(data, rule)
    filler.fill_from_mean(mean, len(data))
    return filler.done()
