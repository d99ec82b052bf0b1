"""Cut intraday prices into sessions."""

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._readers.prices.hours import Hours, extents, find_hours, usual_hours
from bayescaw._readers.prices.jumps import screen
from bayescaw._readers.prices.pauses import Spells
from bayescaw._readers.prices.rolls import Rolls, without_rolls
from bayescaw._readers.prices.ticks import DAY, HOUR, MINUTE, Prices, Ticks, typical_gap
from bayescaw._tools.errors import DataError, count, listing, option, warn

type Interval = str | datetime.timedelta | np.timedelta64

_SATURDAY = 2  # days after 1970-01-01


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


def _within_hours(
    ticks: Mapping[str, Ticks], hours: Hours, given: bool, notes: list[str]
) -> dict[str, Ticks]:
    """Leave out the prices outside the hours, with a warning unless those were ``given``."""
    kept, outside = {}, 0
    for name, asset in ticks.items():
        inside = (asset.clock - hours.open) % DAY <= hours.close - hours.open
        kept[name] = asset if inside.all() else asset.take(inside)
        outside += int((~inside).sum())
    if absent := [name for name, asset in kept.items() if not len(asset.clock)]:
        whose = "" if len(absent) == len(ticks) else f" of {listing(absent)}"
        starts = {name: Spells.of([ticks[name]]).day_start() * MINUTE for name in absent}
        own = (f"{name} trades {usual_hours([ticks[name]], at)}" for name, at in starts.items())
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
    return kept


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
    prices: Prices, given: Hours | None, rolls: Rolls, bad_prints: str, notes: list[str]
) -> Sessions:
    """Screen the prices within the hours, and give each its session."""
    ticks, hours = find_hours(prices, given)
    ticks = _within_hours(ticks, hours, given is not None, notes)
    delays = _night_delays(list(ticks.values()), hours)

    def trading_days(asset: Ticks) -> np.ndarray:
        return np.maximum.accumulate((_delayed(asset, hours, delays).clock - hours.open) // DAY)

    ticks = without_rolls(ticks, prices, rolls, notes, trading_days, hours.never_closes)
    ticks = screen(ticks, bad_prints, notes, None if hours.never_closes else hours.open)
    at_start = prices.bars and hours.never_closes and not _stamped_at_end(ticks, hours)
    parts = []
    for asset in map(Ticks.latest, ticks.values()):
        asset, day = _delayed(asset, hours, delays), trading_days(asset)
        parts.append(_link(asset, day, hours, at_start) if hours.never_closes else (asset, day))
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


def _night_delays(assets: list[Ticks], hours: Hours) -> dict[int, int]:
    """Find the nights before a weekend or holiday, and count the days to their trading day.

    Such a night ends at one of the session's own pauses, and the next day begins after that pause.
    """
    if hours.open >= 0 or hours.never_closes:
        return {}
    closed = np.roll(Spells.of(assets).closed(), -hours.open // MINUTE)
    part = np.cumsum(np.diff(closed.astype(int), prepend=1) < 0)
    spans = extents(assets, hours.open).groupby("day").agg({"first": "min", "last": "max"})
    days, (first, last) = spans.index.to_numpy(), part[spans.to_numpy().T // MINUTE]
    nights = last[:-1] < first[1:]
    delays = dict(zip(days[:-1][nights].tolist(), np.diff(days)[nights].tolist(), strict=True))
    saturdays = {day for day in days.tolist() if day % 7 == _SATURDAY} - set(delays)
    if saturdays == {days[-1]} and last[-1] < last.max():  # the data stop on a Friday night
        delays[days[-1]] = 2
    return delays


def _delayed(asset: Ticks, hours: Hours, delays: dict[int, int]) -> Ticks:
    """Move the prices of such nights to the eve of their trading day."""
    if not delays:
        return asset
    days = (asset.clock - hours.open) // DAY
    delay = DAY * pd.Series(delays).reindex(days, fill_value=0).to_numpy()
    return asset._replace(instant=asset.instant + delay, clock=asset.clock + delay)


def _stamped_at_end(ticks: Mapping[str, Ticks], hours: Hours) -> bool:
    """Say whether the first bar of all is stamped one bar after the start of its day."""
    first = min(ticks.values(), key=lambda asset: asset.clock[0])
    return bool((first.clock[0] - hours.open) % DAY == typical_gap(first.instant[:100]))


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
