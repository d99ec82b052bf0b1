"""A session's hours: as the user gives them, or as most days keep them."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._readers.prices.pauses import MINUTES, ClockChange, Spells, find_clock_change
from bayescaw._readers.prices.ticks import DAY, HOUR, MINUTE, Prices, Ticks, typical_gap
from bayescaw._tools.errors import option, warn

type Session = str | tuple[str | datetime.time, str | datetime.time]


class Hours(NamedTuple):
    """A session's open and close, in microseconds from the midnight that begins its date."""

    open: int
    close: int

    def __str__(self) -> str:
        times = self if self.close > DAY else (t % DAY for t in self)
        return "-".join(f"{t // HOUR:02}:{t // MINUTE % 60:02}" for t in times)

    @property
    def never_closes(self) -> bool:
        """Whether each session begins as the one before it ends."""
        return self.close - self.open == DAY

    def dated_by(self, moment: int) -> "Hours":
        """Give the session the date on which one of its moments falls."""
        return Hours(self.open - moment // DAY * DAY, self.close - moment // DAY * DAY)


def parse_hours(hours: Any) -> Hours:
    """Read "09:30-16:00" or a pair of times.

    An overnight session takes the date it closes on, unless it is written as in "09:00-25:00".
    """
    parts = re.split(r"\s*[-\u2013]\s*", hours) if isinstance(hours, str) else hours
    try:
        first, last = map(_time_of_day, parts)
        last = last or DAY
        if not -DAY < last - first <= DAY:
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(f"hours must be like '09:30-16:00', not {hours!r}") from None
    return Hours(first - DAY if first >= last else first, last)


def _time_of_day(time: Any) -> int:
    hour, rest = str(time).strip().split(":", 1)
    if not 0 <= int(hour) < 48:
        raise ValueError
    clock = datetime.time.fromisoformat(f"00:{rest}")
    return (3600 * int(hour) + 60 * clock.minute + clock.second) * 10**6


def extents(assets: Iterable[Ticks], start: int) -> pd.DataFrame:
    """List each asset's first and last time on each day, for days that begin at ``start``."""
    rows = []
    for asset in assets:
        day, since = np.divmod(asset.clock - start, DAY)
        edges = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        ends = (extreme.reduceat(since, edges) for extreme in (np.minimum, np.maximum))
        rows.append(np.column_stack([day[edges], *ends]))
    return pd.DataFrame(np.concatenate(rows), columns=["day", "first", "last"])


def usual_hours(assets: list[Ticks], start: int) -> Hours:
    """Return the minutes at which days that are parted at ``start`` most often begin and end.

    Where fewer than a quarter of the days agree, the earliest or latest time of all stands. The
    session takes the date that holds most of it.
    """

    def usual(minutes: pd.Series, widest: Any) -> int:
        times = Counter(minutes.tolist())
        most = max(times.values())
        agreed = most > 1 and 4 * most >= times.total()
        chosen = widest(t for t, days in times.items() if not agreed or 4 * days >= 3 * most)
        return start + chosen * MINUTE

    days = extents(assets, start)
    hours = Hours(usual(days["first"] // MINUTE, min), usual(-(-days["last"] // MINUTE), max))
    shut = DAY - (hours.close - hours.open)
    if shut <= 6 * HOUR and shut <= max(10 * MINUTE, min(typical_gap(a.instant) for a in assets)):
        hours = Hours(start, start + DAY)
    return hours.dated_by(sum(hours) // 2)


def find_hours(prices: Prices, given: Hours | None) -> tuple[dict[str, Ticks], Hours]:
    """Return the prices on a clock that keeps the market's hours steady, and those hours.

    Warn wherever the data leave the trading day in doubt, and name the option that settles it.
    """
    ticks, spells = prices.ticks, Spells.of(prices.ticks.values())
    if change := find_clock_change(spells):
        _advise_zones(change, prices.zoned)
        steady = _on_steady_clock(ticks, change)
        if not given and (steady_spells := Spells.of(steady.values())).daily_pauses():
            ticks, spells = steady, steady_spells
    elif prices.in_utc and spells.daily_pauses():  # round the clock, days in UTC are the convention
        warn(
            "the times are in UTC, so days and hours are too; for another zone, name the market's, "
            f"as in {option('timezone', 'America/New_York')}"
        )
    assets = list(ticks.values())
    if given:
        return ticks, given
    if prices.evening is not None:
        return ticks, _from_evening(assets, prices.evening)
    hours = usual_hours(assets, spells.day_start() * MINUTE)
    if hours.never_closes:
        _advise_week(spells, change)
    elif len(spells.daily_pauses()) > 1:
        _advise_night(assets, hours)
    return ticks, hours


def _on_steady_clock(ticks: dict[str, Ticks], change: ClockChange) -> dict[str, Ticks]:
    """Undo the changes of the clocks that come after the first price."""
    at_first = change.lead(np.array([min(asset.clock[0] for asset in ticks.values())]))
    return {
        name: asset._replace(clock=asset.clock + change.lead(asset.clock) - at_first)
        for name, asset in ticks.items()
    }


def _from_evening(assets: list[Ticks], start: int) -> Hours:
    hours = usual_hours(assets, start)
    return hours.dated_by(hours.close - 1)


def _advise_zones(change: ClockChange, zoned: bool) -> None:
    zones, whose = option("timezone", change.market), "the market's zone"
    if not zoned:
        zones = f"{option('stamped_in', change.stamps)} and {zones}"
        whose = "the zones of the stamps and of the market"
    warn(
        "the hours move by one hour when daylight saving changes, as a market's do in UTC or any "
        f"other zone than its own, so no fixed hours fit every day; name {whose}, as in {zones}, "
        "and give any hours on the market's clock"
    )


def _advise_week(spells: Spells, change: ClockChange | None) -> None:
    """Warn if a market that pauses only at weekends opens far from midnight, as currencies do."""
    if (minute := spells.week_start()) is None:
        return
    day = Hours(minute * MINUTE, minute * MINUTE + DAY)
    day = day.dated_by(sum(day) // 2)
    cure = option("hours", "17:00-17:00" if change else str(day))
    warn(
        f"the week opens at {str(day)[:5]} and days are cut at midnight, so a few hours of each "
        f"weekend make a day of their own; cut them at the open, with {cure}"
        + (" if that is its local time" if change else "")
    )


def _advise_night(assets: list[Ticks], hours: Hours) -> None:
    """Warn if a second pause, too long or too late for lunch, could be the one that parts days."""
    for pause in Spells.of([max(assets, key=lambda asset: len(asset.clock))]).daily_pauses()[1:]:
        evening = pause.length >= 30 and 15 * 60 <= pause.end <= 22 * 60
        lasts = (hours.close // MINUTE - pause.end) % MINUTES
        if (evening or pause.length >= 180) and lasts >= 90:
            night = _from_evening(assets, pause.middle * MINUTE)
            warn(
                f"days were taken to run {hours}, but trading also pauses until {str(night)[:5]}; "
                "if the session that opens then belongs to the next trading day, as the night "
                f"session of futures does, pass {option('hours', str(night))}, and otherwise "
                f"hours='{hours}'"
            )
            return
