"""One asset's prices through time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label

SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The intervals that people sample at.
STEPS = [k * SECOND for k in (1, 2, 5, 15, 30)] + [k * MINUTE for k in (1, 2, 5, 10, 15, 30, 60)]


class Contract(NamedTuple):
    """A futures contract as it takes over: its first log price, and that bar's open if known."""

    instant: int
    name: str
    log_open: float
    log_price: float


class Ticks(NamedTuple):
    """One asset's log prices, oldest first. Times are microseconds.

    ``clock`` is the local time, which decides the session. ``instant`` is UTC where the offset is
    known, and so never runs backwards when daylight saving ends. ``contracts`` are those that the
    prices belong to, in turn.
    """

    instant: np.ndarray
    clock: np.ndarray
    log_price: np.ndarray
    contracts: tuple[Contract, ...] = ()

    def take(self, rows: np.ndarray | slice) -> "Ticks":
        """Keep some of the prices."""
        return Ticks(self.instant[rows], self.clock[rows], self.log_price[rows], self.contracts)

    def latest(self) -> "Ticks":
        """Keep the last of several prices at one time."""
        last = np.diff(self.instant, append=self.instant[-1:] + 1) > 0
        return self if last.all() else self.take(last)

    def position(self, times: np.ndarray) -> np.ndarray:
        """Find the last price at or before each time; before the first price, that one."""
        return np.searchsorted(self.instant, np.maximum(times, self.instant[0]), "right") - 1

    def when(self, position: int) -> str:
        """Name a price's time in a message."""
        return label(pd.Timestamp(self.clock[position], unit="us"))


class Prices(NamedTuple):
    """Each asset's prices, and what their source says about the times.

    ``bars``: all prices are the closes of bars. ``zoned``: the times' offsets from UTC are known.
    ``in_utc``: they are all zero, and no zone was asked for. ``evening``: the time at which the
    trading day opens, if the source dates an evening by the day that follows it.
    """

    ticks: dict[str, Ticks]
    bars: bool
    zoned: bool
    in_utc: bool
    evening: int | None


def is_daily(ticks: Mapping[str, Ticks]) -> bool:
    """Say whether the assets have about one time a day."""

    def distinct(times: np.ndarray) -> int:
        return 1 + int(np.count_nonzero(np.diff(times)))

    return all(distinct(t.clock) < 1.5 * distinct(t.clock // DAY) for t in ticks.values())


def typical_gap(times: np.ndarray) -> int:
    """Return the median time from one price to the next; a day if there is no next."""
    gaps = np.diff(times)
    return int(np.median(gaps[gaps > 0])) if (gaps > 0).any() else DAY


def duration(micro: float) -> str:
    """Write an interval as the option ``every`` takes it."""
    for unit, size in (("h", HOUR), ("min", MINUTE)):
        if micro % size == 0 or micro > 10 * size:
            return f"{round(micro / size)}{unit}"
    return f"{micro / SECOND:.3g}s"
