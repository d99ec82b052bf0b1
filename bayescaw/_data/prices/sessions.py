"""Cut intraday prices into sessions, and sample each on a grid."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.errors import DataError, count, option, warn
from bayescaw._data.layouts.draft import empty_cube
from bayescaw._data.limits import require_memory
from bayescaw._data.prices.ticks import DAY, Ticks

_MINUTE = 60 * 10**6


class Days(NamedTuple):
    """Each day's matrix and returns, how many returns moved, and how long each asset traded."""

    dates: pd.DatetimeIndex
    values: np.ndarray
    returns: np.ndarray
    moves: np.ndarray
    length: np.ndarray


class Hours(NamedTuple):
    """A session's open and close, in microseconds from the midnight that begins its date."""

    open: int
    close: int

    def __str__(self) -> str:
        return "-".join(f"{t % DAY // _MINUTE // 60:02}:{t // _MINUTE % 60:02}" for t in self)


def parse_hours(hours: Any) -> Hours:
    """Read "09:30-16:00" or a pair of times. An overnight session takes the date it closes on."""
    parts = re.split(r"\s*[-\u2013]\s*", hours) if isinstance(hours, str) else hours
    try:
        first, last = map(_time_of_day, parts)
    except (TypeError, ValueError):
        raise ValueError(f"hours must be like '09:30-16:00', not {hours!r}") from None
    last = last or DAY
    return Hours(first - DAY if first >= last else first, last)


def _time_of_day(time: Any) -> int:
    text = str(time).strip()
    if text == "24:00":
        return DAY
    if ":" not in text:
        raise ValueError
    clock = datetime.time.fromisoformat(f"0{text}" if text[1] == ":" else text)
    return (3600 * clock.hour + 60 * clock.minute + clock.second) * 10**6


def parse_interval(every: Any) -> int:
    """Read "5min" or a timedelta, as microseconds."""
    step = 0
    if isinstance(every, datetime.timedelta | np.timedelta64) or (
        isinstance(every, str) and re.fullmatch(r"[\d. ]+(ms|s|sec\w*|m|min\w*|h|hours?)", every)
    ):
        try:
            step = pd.Timedelta(every) // pd.Timedelta(microseconds=1)
        except ValueError:
            step = 0
    if not 0 < step < DAY:
        raise ValueError(
            f"every must be an interval within a day, such as '5min' or '30s', not {every!r}; for "
            f"a matrix a week or a month, pass {option('period', 'week')}"
        )
    return step


def usual_hours(ticks: Mapping[str, Ticks]) -> Hours:
    """Return the minutes at which days most often begin and end.

    Where fewer than a quarter of the days agree, the earliest or latest time of all stands.
    """
    opens: Counter[int] = Counter()
    closes: Counter[int] = Counter()
    for asset in ticks.values():
        times = pd.Series(asset.clock % DAY).groupby(asset.clock // DAY)
        opens.update(times.min() // _MINUTE * _MINUTE)
        closes.update(-(-times.max() // _MINUTE) * _MINUTE)

    def usual(times: Counter[int], widest: Any) -> int:
        most = max(times.values())
        agreed = most > 1 and 4 * most >= times.total()
        return widest(t for t, days in times.items() if not agreed or 4 * days >= 3 * most)

    return Hours(usual(opens, min), usual(closes, max))


def sample_days(
    ticks: Mapping[str, Ticks], step: int, grids: int, hours: Hours | None, notes: list[str]
) -> Days:
    """Sum the outer products of each session's returns, averaged over shifted grids."""
    given, hours = hours is not None, hours or usual_hours(ticks)
    points = (hours.close - hours.open) // step + 3
    require_memory(32 * points * len(ticks), "A grid this fine", "Sample less often")
    sessions = [_sessions(asset, hours) for asset in ticks.values()]
    days = np.unique(np.concatenate([day for day, _ in sessions]))
    if not len(days):
        raise DataError(f"no price falls in the hours {hours}; check them and the time zone")
    outside = sum(len(t.clock) for t in ticks.values()) - sum(len(day) for day, _ in sessions)
    if outside:
        notes.append(f"left out: {count(outside, 'price')} outside the hours {hours}")
        if not given:
            warn(
                f"{notes[-1]}, which most days keep; to choose, pass {option('hours', str(hours))}"
            )

    n = len(ticks)
    values, returns = empty_cube(len(days), n), np.full((len(days), n), np.nan)
    moves, length = np.zeros(len(days), int), np.zeros((len(days), n))
    edges = [np.searchsorted(day, np.append(days, days[-1] + 1)) for day, _ in sessions]
    for t, day in enumerate(days):
        today = {
            i: Ticks(*(field[edge[t] : edge[t + 1]] for field in asset))
            for i, ((_, asset), edge) in enumerate(zip(sessions, edges, strict=True))
            if edge[t] < edge[t + 1]
        }
        earliest = min(today.values(), key=lambda asset: asset.instant[0])
        first, last = earliest.instant[0], max(asset.instant[-1] for asset in today.values())
        opening = first - (earliest.clock[0] - day * DAY - hours.open)
        total = np.zeros((len(today), len(today)))
        for k in range(grids):
            # Every grid is closed at both ends, so that each spans the whole session.
            grid = np.r_[first, np.arange(opening + k * step // grids, last, step), last]
            steps = np.diff([_previous_tick(asset, grid) for asset in today.values()])
            total += steps @ steps.T
            moves[t] += steps.any(axis=0).sum()
        present = list(today)
        values[t][np.ix_(present, present)] = total / grids
        returns[t, present] = steps.sum(axis=1)
        length[t, present] = [asset.instant[-1] - asset.instant[0] for asset in today.values()]
    return Days(pd.DatetimeIndex(days.astype("datetime64[D]")), values, returns, moves, length)


def _sessions(asset: Ticks, hours: Hours) -> tuple[np.ndarray, Ticks]:
    """Return the prices within the hours, and the day number of each one's session."""
    day, since_open = np.divmod(asset.clock - hours.open, DAY)
    inside = since_open <= hours.close - hours.open
    return np.maximum.accumulate(day[inside]), Ticks(*(field[inside] for field in asset))


def _previous_tick(asset: Ticks, grid: np.ndarray) -> np.ndarray:
    """Return the last price at or before each time; before the day's first price, that one."""
    times = np.maximum(grid, asset.instant[0])
    return asset.log_price[np.searchsorted(asset.instant, times, "right") - 1]
