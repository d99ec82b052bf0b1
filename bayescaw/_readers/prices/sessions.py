"""Cut intraday prices into sessions."""

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._readers.prices.jumps import screen
from bayescaw._readers.prices.ticks import DAY, HOUR, MINUTE, Ticks, typical_gap
from bayescaw._tools.errors import DataError, count, listing, option, warn

type Interval = str | datetime.timedelta | np.timedelta64
type Session = str | tuple[str | datetime.time, str | datetime.time]


class Hours(NamedTuple):
    """A session's open and close, in microseconds from the midnight that begins its date."""

    open: int
    close: int

    def __str__(self) -> str:
        return "-".join(f"{t % DAY // MINUTE // 60:02}:{t // MINUTE % 60:02}" for t in self)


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
        opens.update(times.min() // MINUTE * MINUTE)
        closes.update(-(-times.max() // MINUTE) * MINUTE)

    def usual(times: Counter[int], widest: Any) -> int:
        most = max(times.values())
        agreed = most > 1 and 4 * most >= times.total()
        return widest(t for t, days in times.items() if not agreed or 4 * days >= 3 * most)

    hours = Hours(usual(opens, min), usual(closes, max))
    gap = min(typical_gap(asset.instant) for asset in ticks.values())
    never_closes = DAY - (hours.close - hours.open) <= np.clip(gap, 10 * MINUTE, 6 * HOUR)
    return Hours(0, DAY) if never_closes else hours


def _within_hours(
    ticks: Mapping[str, Ticks], given: Hours | None, notes: list[str]
) -> tuple[dict[str, Ticks], Hours]:
    """Leave out the prices outside the hours, which are the usual ones unless they are given."""
    hours, kept, outside = given or usual_hours(ticks), {}, 0
    for name, asset in ticks.items():
        inside = (asset.clock - hours.open) % DAY <= hours.close - hours.open
        kept[name] = asset if inside.all() else asset.take(inside)
        outside += int((~inside).sum())
    if absent := [name for name, asset in kept.items() if not len(asset.clock)]:
        whose = "" if len(absent) == len(ticks) else f" of {listing(absent)}"
        own = (f"{name} trades {usual_hours({name: ticks[name]})}" for name in absent)
        raise DataError(
            f"no price{whose} falls in the hours {hours} ({listing(own, 3)}); check them and the "
            "time zone"
        )
    if outside:
        notes.append(f"left out: {count(outside, 'price')} outside the hours {hours}")
        if not given:
            warn(
                f"{notes[-1]}, which most days keep; to choose, pass {option('hours', str(hours))}"
            )
    return kept, hours


@dataclass(frozen=True)
class Sessions:
    """Prices by session: those of asset ``i`` on day ``t`` run from ``edges[i][t]`` to the next.

    ``opening`` is the instant at which each session opens.
    """

    names: list[str]
    ticks: list[Ticks]
    edges: list[np.ndarray]
    dates: pd.DatetimeIndex
    opening: np.ndarray
    hours: Hours

    def __iter__(self) -> Iterator[dict[int, Ticks]]:
        """Yield each day's prices, by the position of the assets that have any."""
        for t in range(len(self.dates)):
            yield {
                i: asset.take(slice(edge[t], edge[t + 1]))
                for i, (asset, edge) in enumerate(zip(self.ticks, self.edges, strict=True))
                if edge[t] < edge[t + 1]
            }


def cut(
    ticks: Mapping[str, Ticks], given: Hours | None, bars: bool, bad_prints: str, notes: list[str]
) -> Sessions:
    """Screen the prices, or the closes of ``bars``, within the hours; give each its session."""
    ticks, hours = _within_hours(ticks, given, notes)
    never_closes = hours.close - hours.open == DAY
    ticks = screen(ticks, bad_prints, notes, None if never_closes else hours.open)
    # Bars are stamped at their start, unless they run up to the very end of a session.
    at_start = bars and any((asset.clock[-1] - hours.open) % DAY for asset in ticks.values())
    parts = []
    for asset in map(Ticks.latest, ticks.values()):
        day = np.maximum.accumulate((asset.clock - hours.open) // DAY)
        parts.append(_link(asset, day, hours, at_start) if never_closes else (asset, day))
    days = np.unique(np.concatenate([pd.unique(day) for _, day in parts]))
    edges = [np.searchsorted(day, np.append(days, days[-1] + 1)) for _, day in parts]
    opening = np.zeros(len(days), "int64")
    for (asset, _), edge in zip(parts, edges, strict=True):
        present = np.diff(edge) > 0
        first = edge[:-1][present]
        opening[present] = asset.instant[first] - asset.clock[first]
    opening += days * DAY + hours.open
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    return Sessions(list(ticks), [asset for asset, _ in parts], edges, dates, opening, hours)


def _link(asset: Ticks, day: np.ndarray, hours: Hours, at_start: bool) -> tuple[Ticks, np.ndarray]:
    """In a market that never closes, begin each day with the price that ended the one before."""
    first = np.flatnonzero(np.diff(day) == 1) + 1
    pause = np.clip(20 * typical_gap(asset.instant), HOUR, 8 * HOUR)
    first = first[asset.instant[first] - asset.instant[first - 1] <= pause]
    on_the_stroke = ((asset.clock[first] - hours.open) % DAY == 0) & (not at_start)
    rows = np.insert(np.arange(len(day)), first, np.where(on_the_stroke, first, first - 1))
    day = np.insert(day, first, day[first] - on_the_stroke)
    # A price that ends one day does not make another on its own.
    copies = (first + np.arange(len(first)) + 1)[on_the_stroke]
    alone = copies[np.append(day, day[-1] + 1)[copies + 1] != day[copies]]
    return asset.take(np.delete(rows, alone)), np.delete(day, alone)
