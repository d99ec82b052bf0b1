"""When a market trades and when it pauses, from the times of its prices alone."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayescaw._readers.prices.ticks import HOUR, MINUTE, Ticks

MINUTES = 24 * 60
_SHORTEST = 10  # minutes in a pause
_STRAY = 0.1  # a market is closed at a time of day at which it trades on this share of days at most
# One zone for each calendar of daylight saving, with its hours ahead of UTC in winter.
_MARKETS = {"Asia/Tokyo": 9, "America/New_York": -5, "Europe/London": 0, "Australia/Sydney": 10}
_STAMPS = ("UTC", "America/New_York", "Europe/London")


class Pause(NamedTuple):
    """A time of day at which the market is closed, in minutes."""

    start: int
    length: int

    @property
    def middle(self) -> int:
        """The minute of the day that lies furthest from any trading."""
        return (self.start + self.length // 2) % MINUTES

    @property
    def end(self) -> int:
        """The minute of the day at which trading resumes."""
        return (self.start + self.length) % MINUTES


class Spells(NamedTuple):
    """The first and last minute, since 1970, of each stretch in which some asset trades."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, assets: Iterable[Ticks]) -> Self:
        """Split the prices at gaps that neither the length of a bar nor thin trading explains."""
        minutes = np.sort(pd.unique(np.concatenate([asset.clock // MINUTE for asset in assets])))
        gaps = np.diff(minutes)
        usual, long = np.quantile(gaps, [0.5, 0.75]) if len(gaps) else (0, 0)
        ends = np.flatnonzero(gaps > max(_SHORTEST, 1.5 * usual + 10 * (long - usual)))
        return cls(minutes[np.r_[0, ends + 1]], minutes[np.r_[ends, -1]])

    def closed(self) -> np.ndarray:
        """Say for each minute of the day whether the market is usually closed."""
        whole_days, rest = np.divmod(self.last - self.first + 1, MINUTES)
        starts, size = self.first % MINUTES, 2 * MINUTES
        changes = np.bincount(starts, minlength=size) - np.bincount(starts + rest, minlength=size)
        days_open = whole_days.sum() + changes.cumsum().reshape(2, MINUTES).sum(axis=0)
        return days_open <= _STRAY * days_open.max()

    def daily_pauses(self) -> list[Pause]:
        """List the pauses that most days have, the longest first."""
        closed = self.closed()
        origin = int(np.argmin(closed))
        runs = np.flatnonzero(np.diff(np.r_[False, np.roll(closed, -origin), False])).reshape(-1, 2)
        pauses = [Pause((origin + a) % MINUTES, b - a) for a, b in runs.tolist()]
        return sorted((p for p in pauses if p.length >= _SHORTEST), key=lambda p: -p.length)

    def day_start(self) -> int:
        """Return the minute that parts the days: within the longest daily pause, or midnight."""
        if not (pauses := self.daily_pauses()):
            return 0
        start = pauses[0].middle
        sessions, dates = (len(np.unique((np.r_[*self] - at) // MINUTES)) for at in (start, 0))
        # Gaps that met by chance, on a day or two, must not cut those dates in two.
        recurs = sessions > 3 or len(self.first) == sessions == 3
        return start if recurs or sessions <= dates else 0

    def week_start(self) -> int | None:
        """Return the minute of the day at which the week opens, if days spill into the weekend."""
        since_last = np.r_[0, self.first[1:] - self.last[:-1]]
        after_weekend = np.abs(since_last - 2 * MINUTES) <= 75
        whole_week = np.abs(self.last - self.first - 5 * MINUTES) <= 75
        since_sunday = (self.first[after_weekend | whole_week] - 3 * MINUTES) % (7 * MINUTES)
        spills = (np.abs(since_sunday - MINUTES) < MINUTES / 2) & (
            (since_sunday < MINUTES) | (since_sunday > MINUTES + 120)
        )
        return int(since_sunday[spills][0]) % MINUTES // 15 * 15 if spills.any() else None


class ClockChange(NamedTuple):
    """Zones like the market's and the stamps', which change their clocks on different dates."""

    market: str
    stamps: str

    def lead(self, times: np.ndarray) -> np.ndarray:
        """Return how far daylight saving puts the market's clock ahead of the stamps."""
        return _saving(self.market, times) - _saving(self.stamps, times)


def find_clock_change(spells: Spells) -> ClockChange | None:
    """Find the zones that explain hours which move by one hour when some clocks change."""
    long = spells.first[1:] - spells.last[:-1] >= 60  # shorter gaps may be thin trading
    opens, closes = spells.first[np.r_[True, long]], spells.last[np.r_[long, True]]
    minutes, is_close = np.r_[opens, closes], np.repeat([0, 1], len(opens))
    saving = {zone: _saving(zone, minutes * MINUTE) // MINUTE for zone in {*_MARKETS, *_STAMPS}}

    def agreement(minutes: np.ndarray, season: np.ndarray) -> float:
        """Return the share of opens and closes that two seasons have at about the same time."""
        near = (minutes[:, None] + np.arange(-15, 16)) % MINUTES + MINUTES * is_close[:, None]
        counts = [np.bincount(near[s].ravel(), minlength=2 * MINUTES) for s in (season, ~season)]
        return float(np.minimum(*(own / own.sum() for own in counts)).sum())

    best, found = 0.6, None
    for stamps, market in product(_STAMPS, _MARKETS):
        lead = saving[market] - saving[stamps]
        season = lead == lead[0]
        if season.all() or agreement(minutes, season) > 0.3:
            continue
        if (corrected := agreement(minutes + lead, season)) > best:
            best, found = corrected, ClockChange(market, stamps)
    return found


def _saving(zone: str, times: np.ndarray) -> np.ndarray:
    """Return an hour for the times at which a zone keeps daylight saving, and otherwise zero."""
    local = pd.DatetimeIndex(times.view("datetime64[us]"), tz="UTC").tz_convert(zone)
    return local.tz_localize(None).asi8 - times - _MARKETS.get(zone, 0) * HOUR
