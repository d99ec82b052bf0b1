"""The days before the one that a step predicts, on a batch of paths or in a graph."""

import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from bayescaw._base.arrays import Array, Tensor, group, last_size
from bayescaw._base.parameters import Statistics
from bayescaw._data.container import RealizedCov
from bayescaw._model.outside import OutsideSeries


class Context(NamedTuple):
    """What is the same for a step on every day. ``presample`` is the mean matrix, as it sees it."""

    family: object
    data: RealizedCov
    start: int
    init: str
    presample: Array
    statistics: Statistics
    outside: OutsideSeries


class Series(Protocol):
    """One daily series, seen from each of ``origins`` after ``steps`` simulated days."""

    origins: Array
    steps: int

    def at(self, lag: int) -> Tensor:
        """Return the value ``lag`` days back."""

    def weighted(self, weights: Tensor, window: int, lag: int) -> Tensor:
        """Return what `Past.weighted` does."""

    def as_tensor(self, values: Array) -> Tensor:
        """Return one value for each origin as the kind of array that `at` returns."""


class Past:
    """What a step may see: the days before the one that it predicts, and never that day.

    Lag 1 is yesterday. What the methods return may have leading axes, for a batch. Under a long-run
    level, the matrices are standardised by it.

    Attributes
    ----------
    n : int
        The number of assets.
    """

    def __init__(
        self,
        context: Context,
        series: Mapping[str, Series],
        lags: int,
        standardised: Series | None = None,
        pick: Callable[[Tensor], Tensor] = lambda batch: batch,
    ) -> None:
        self._context, self._lags, self._pick = context, lags, pick
        self._series = {**series, "R": standardised or series["R"], "observed": series["R"]}
        self.n = last_size(context.presample)

    @property
    def init(self) -> str:
        """How the recursion is to start: "mean" or "observed". See `presample`."""
        return self._context.init

    def _reach(self, name: str, lag: int, days: int = 1) -> Series:
        if lag < 1 or days < 1 or lag + days - 1 > self._lags:
            raise ValueError(
                f"The step of {self._context.family!r} asks for lags {lag} to {lag + days - 1}. "
                f"They must lie from 1, yesterday, to its `lags`, which is {self._lags}."
            )
        if name not in self._series:
            raise ValueError(
                f"The step of {self._context.family!r} uses past.{name}, so its class must say "
                f"requires = ({name!r},)"
            )
        return self._series[name]

    def R(self, lag: int = 1) -> Tensor:
        """Return the realized matrix of ``lag`` days before, ``(..., n, n)``.

        Parameters
        ----------
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        return self._at("R", lag)

    def average(self, window: int, lag: int = 1) -> Tensor:
        """Return the mean matrix of ``window`` days, the latest of which is ``lag`` days before.

        Parameters
        ----------
        window : int
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor, shape (..., n, n)
        """
        return self.R(lag) if window == 1 else self.weighted(np.ones(1), window, lag)

    def weighted(self, weights: Tensor, window: int = 1, lag: int = 1) -> Tensor:
        """Return ``sum_l weights[..., l] * average(window, lag + l * window)``.

        The weights may depend on the parameters, but not on the state or the past.

        Parameters
        ----------
        weights : array or tensor, shape (..., count)
        window : int
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor, shape (..., n, n)
        """
        count = last_size(weights)
        if count is None:
            raise ValueError("The number of weights must be known before the graph runs")
        return self._pick(self._reach("R", lag, count * window).weighted(weights, window, lag))

    def returns(self, lag: int = 1) -> Tensor:
        """Return the assets' returns of ``lag`` days before, ``(..., n)``.

        Parameters
        ----------
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        return self._at("returns", lag)

    def market(self, lag: int = 1) -> Tensor:
        """Return the market's return of ``lag`` days before, ``(...)``.

        Parameters
        ----------
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        return self._at("market", lag)

    def quarticity(self, lag: int = 1) -> Tensor:
        """Return the assets' realized quarticities of ``lag`` days before, ``(..., n)``.

        Parameters
        ----------
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        return self._at("quarticity", lag)

    def observed(self, lag: int = 1) -> Tensor:
        """Return `R` as it was observed, without standardising it by a level or regressors.

        Parameters
        ----------
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        return self._at("observed", lag)

    def regressor(self, name: str, lag: int = 1) -> Tensor:
        """Return an outside series' value of ``lag`` days before, ``(...)``.

        Forecasts hold it at its last value, unless `Result.assuming` sets others.

        Parameters
        ----------
        name : str
            A column of ``data.regressors``.
        lag : int
            From 1, yesterday, to the family's ``lags``.

        Returns
        -------
        array or tensor
        """
        days, context = self._reach("observed", lag), self._context
        where = (context.data, context.statistics, days.origins, days.steps - lag)
        return self._pick(days.as_tensor(context.outside.lagged_values(name, *where)))

    def _at(self, name: str, lag: int) -> Tensor:
        return self._pick(self._reach(name, lag).at(lag))

    def _sum(self, name: str, window: int, lag: int) -> Tensor:
        """Return a series' sum over ``window`` days, the latest of which is ``lag`` days before."""
        series = self._reach(name, lag, window)
        return self._pick(sum(series.at(day) for day in range(lag, lag + window)))

    def presample(self, lag: int = 1) -> Tensor:
        """Return what stands for ``S`` before the first scored day, as ``init`` chooses.

        Parameters
        ----------
        lag : int
            How many days before the first scored one.

        Returns
        -------
        array or tensor, shape (..., n, n)
        """
        return self.R(lag) if self.init == "observed" else self._context.presample


class History:
    """A series on a batch of paths: the data before each origin, then the path's own days.

    Paths share the data, so a long memory costs nothing per path.
    """

    def __init__(self, values: Array, origins: Array, memory: int = sys.maxsize) -> None:
        self._values, self.origins, self._memory = values, origins, max(memory, 1)
        self._own = np.empty((len(origins), 0, values[0].size))
        self._kept = self.steps = 0

    @cached_property
    def _groups(self) -> list[Array]:
        return group(self.origins)

    def append(self, day: Array) -> None:
        """Add a day to every path."""
        day, self.steps = day.reshape(-1, self._own.shape[2]), self.steps + 1
        if self._memory == 1 and len(day) == len(self._own):  # so no copy is needed
            self._own, self._kept = day[:, None], 1
            return
        if self._kept == self._own.shape[1]:
            kept = self._own[:, -self._memory :]
            paths, self._kept, width = kept.shape
            self._own = np.empty((paths, 2 * self._kept + 2, width))
            self._own[:, : self._kept] = kept
        self._own[:, self._kept] = day
        self._kept += 1

    def at(self, lag: int) -> Array:
        """Return the value ``lag`` days back."""
        if lag > self._kept:
            return self._values[self.origins + self._kept - lag]
        return self._own[:, self._kept - lag].reshape(-1, *self._values.shape[1:])

    def weighted(self, weights: Array, window: int = 1, lag: int = 1) -> Array:
        """Return what `Past.weighted` does, with one row of weights or one for each path."""
        daily = np.repeat(np.atleast_2d(weights)[:, ::-1] / window, window, axis=1)  # oldest first
        daily = np.concatenate([daily, np.zeros((len(daily), lag - 1))], axis=1)
        own = min(self._kept, daily.shape[1])
        earlier = daily.shape[1] - own
        total = (daily[:, None, earlier:] @ self._own[:, self._kept - own : self._kept])[:, 0]
        for rows in self._groups if earlier else ():
            origin = self.origins[rows[0]]
            days = self._values[origin - earlier : origin].reshape(earlier, -1)
            total[rows] += daily[rows if len(daily) > 1 else 0, :earlier] @ days
        return total.reshape(-1, *self._values.shape[1:])

    def as_tensor(self, values: Array) -> Array:
        """Return the values as they are."""
        return values
