"""The weekly pattern of variances.

A day is taken to be the weekday that usually follows the day before it. That is known the evening
before, so a forecast equals the filter even where a holiday comes between.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Array, diagonal
from bayescaw._base.parameters import Statistics
from bayescaw._data.container import RealizedCov
from bayescaw._tools.errors import DataError, warn

ASSUMPTION = "Weekdays are assumed to follow in turn, with no holiday."
_NAMES = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
_FEWEST = 28  # scored days


def _are_known(data: RealizedCov, start: int) -> bool:
    """Tell whether the data have daily dates, and some weeks of them from ``start`` on."""
    if not isinstance(data.dates, pd.DatetimeIndex) or len(data) - start < _FEWEST:
        return False
    return data.dates[start:].to_series().diff().median() == pd.Timedelta(days=1)


def _weekdays(data: RealizedCov, days: Array) -> Array:
    return (np.asarray(data._dates.values)[days].astype("datetime64[D]").astype(int) + 3) % 7


def are_working_days(data: RealizedCov, start: int) -> bool:
    """Tell whether there are weekday effects to estimate, and no weekends among them.

    A market that never closes is calm on most weekends, but crashes on any day of the week.
    """
    return _are_known(data, start) and len(_week(data, start)) <= 5


def _week(data: RealizedCov, start: int) -> Array:
    """Return the weekdays that usually have data."""
    days = np.bincount(_weekdays(data, np.arange(start, len(data))), minlength=7)
    return np.flatnonzero(days > days.max() / 4)


def _places(data: RealizedCov, week: Array, origins: Array, steps: int) -> Array:
    """Return the place in the ``week`` of the day ``steps`` after each origin."""
    return (np.searchsorted(week, _weekdays(data, origins - 1), "right") + steps) % len(week)


def estimate(data: RealizedCov, start: int) -> Statistics:
    """Return the days of the week, and the mean log variance of each against the week before it.

    The effects are shrunk towards zero, by the share of their spread that noise explains.
    """
    if not _are_known(data, start):
        raise DataError(
            f"Weekday effects need daily dates and {_FEWEST} scored days, and the data run from "
            f"{data._label(0)} to {data._label(-1)}: give dates, or leave out weekday=True"
        )
    week = _week(data, start)
    level = pd.Series(np.log(diagonal(data.values)).mean(axis=1))
    surprises = (level - level.shift().rolling(len(week), min_periods=1).mean())[start:]
    places = _places(data, week, np.arange(start, len(data)), 0)
    means = surprises.groupby(places).mean().reindex(range(len(week))).fillna(0.0).to_numpy()
    noise = np.var(surprises - means[places]) * len(week) / len(places)
    kept = 1 - noise / spread if (spread := means.var(ddof=1)) > noise else 0.0
    return {"week": week.astype(float), "weekday_effect": kept * (means - means.mean())}


def effects(data: RealizedCov, statistics: Statistics, origins: Array, steps: int) -> Array:
    """Return the effect on the day ``steps`` after each origin; without dates, none."""
    if not isinstance(data.dates, pd.DatetimeIndex):
        return np.zeros(len(origins))
    return statistics["weekday_effect"][_places(data, statistics["week"], origins, steps)]


def warn_if_undated(data: RealizedCov) -> None:
    """Say that later data go without the effects."""
    if not isinstance(data.dates, pd.DatetimeIndex):
        warn("the model has weekday effects and these data have no dates, so they are left out")


def labelled(statistics: Statistics) -> xr.DataArray:
    """Return the effects by the weekdays' names."""
    names = _NAMES[statistics["week"].astype(int)]
    return xr.DataArray(statistics["weekday_effect"], {"weekday": names}, ["weekday"])
