"""Daily prices, and the sum of days into weeks or months."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescaw._data.calendar import is_position, label
from bayescaw._readers.layouts.draft import empty_cube
from bayescaw._readers.prices.measures import Days
from bayescaw._readers.prices.ticks import DAY, Ticks
from bayescaw._tools.errors import DataError, count, listing, warn

_STALE_DAYS = 5  # longer than a filled weekend with its holidays
_FREQUENCIES = {"week": "W", "month": "M", "quarter": "Q"}


def check_period(period: object) -> None:
    """Refuse anything but a calendar period, a number of days or None."""
    counted = is_position(period) and period > 0  # type: ignore[operator]
    if not (period is None or counted or (isinstance(period, str) and period in _FREQUENCIES)):
        raise ValueError(
            f"period must be 'week', 'month', 'quarter' or a number of days, not {period!r}"
        )


def from_closes(ticks: Mapping[str, Ticks], period: str | int, notes: list[str]) -> Days:
    """Sum the outer products of close-to-close returns over each period."""
    closes = {}
    for name, asset in ticks.items():
        series = pd.Series(asset.log_price, (asset.clock // DAY).astype("datetime64[D]"))
        by_day = series.groupby(level=0)
        if (differing := by_day.max() - by_day.min() > 1e-12).any():
            days = listing(map(label, differing.index[differing]))
            raise DataError(f"duplicate dates: {name} has different prices on {days}")
        closes[name] = series[~series.index.duplicated()]
    given = pd.DataFrame(closes).sort_index()
    prices = given.ffill(limit_area="inside")
    if carried := int((given.isna() & prices.notna()).to_numpy().sum()):
        notes.append(f"filled with the previous close: {count(carried, 'missing price')}")
        warn(notes[-1])
    if len(prices) < 2:
        raise DataError("a return needs prices on at least two days")
    dates, daily = pd.DatetimeIndex(prices.index[1:]), np.diff(prices.to_numpy(), axis=0)
    _check_stale(list(ticks), dates, daily, given.notna().to_numpy()[1:])
    starts, ends = _bounds(dates, period)
    values = empty_cube(len(starts), len(ticks))
    for t, (start, end) in enumerate(zip(starts, ends, strict=True)):
        values[t] = daily[start:end].T @ daily[start:end]
    moves = np.add.reduceat(daily.any(axis=1).astype(int), starts)
    length = (ends - starts)[:, None]
    returns, fourth = (np.add.reduceat(daily**power, starts) for power in (1, 4))
    return Days(dates[ends - 1], values, returns, fourth, length, moves, length, 0 * length)


def _check_stale(
    names: list[str], dates: pd.DatetimeIndex, daily: np.ndarray, given: np.ndarray
) -> None:
    """Warn of a close that is repeated for longer than its other days make plausible."""
    places = []
    for name, returns, known in zip(names, daily.T, given.T, strict=True):
        still = (returns == 0) & known
        starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
        if len(starts):
            k = np.argmax(ends - starts)
            run = int(ends[k] - starts[k])
            chance = (still.sum() - run + 1) / (len(still) - run + 2)
            if run >= _STALE_DAYS and len(still) * chance**run < 1e-4:
                places.append(f"{name} ({count(run, 'day')} from {label(dates[starts[k]])})")
    if places:
        warn(
            "a close stands still far longer than usual, as a stale or filled one does, which "
            f"distorts the matrices: {listing(places)}; get the missing prices, or leave those "
            "days or assets out"
        )


def add_up(days: Days, period: str | int) -> Days:
    """Sum days into periods, each dated by its last day."""
    starts, ends = _bounds(days.dates, period)
    return Days(days.dates[ends - 1], *(np.add.reduceat(field, starts) for field in days[1:]))


def _bounds(dates: pd.DatetimeIndex, period: str | int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(period, str):
        starts = np.flatnonzero(~dates.to_period(_FREQUENCIES[period]).duplicated())
    else:
        starts = np.arange(0, len(dates), period)
    return starts, np.append(starts[1:], len(dates))
