"""The way from each kind of prices to its days: daily bars, daily closes or intraday prices."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._readers.prices import closing, periods, ranges, sessions
from bayescaw._readers.prices.activity import check_hours, check_stale, find_activity
from bayescaw._readers.prices.estimators import FROM_TICKS
from bayescaw._readers.prices.hours import Hours
from bayescaw._readers.prices.jumps import screen
from bayescaw._readers.prices.measures import (
    FROM_RANGES,
    ON_GRID,
    USUAL_STEP,
    WITHOUT_JUMPS,
    Days,
    measure,
)
from bayescaw._readers.prices.rolls import Rolls, without_rolls
from bayescaw._readers.prices.synchrony import check_synchrony
from bayescaw._readers.prices.ticks import DAY, Prices, is_daily
from bayescaw._tools.errors import DataError, count, listing, option, warn

# A half day is short by this measure, and a week with one holiday is not.
SHORT = 0.7


class Method(NamedTuple):
    """The options of `realize` that say how prices become matrices."""

    estimator: str
    step: int | None
    grids: int
    hours: Hours | None
    period: str | int | None
    rolls: Rolls
    bad_prints: str


# The days; each asset's first and last prices; and the hours, if later days will keep them.
type Measured = tuple[Days, dict[str, pd.DataFrame], Hours | None]


def measure_prices(read: Prices, how: Method, notes: list[str]) -> Measured:
    """Measure daily bars, daily closes or intraday prices, whichever these are."""
    if how.estimator == FROM_RANGES:
        return _from_ranges(read, how, notes)
    return (_from_closes if is_daily(read.ticks) else _intraday)(read, how, notes)


def _name_unused(how: Method) -> None:
    """Name the options that daily prices have no use for."""
    given = {
        "every": how.step not in (None, USUAL_STEP),
        "subsample": how.grids > 1,
        "hours": how.hours is not None,
    }
    if unused := [name for name, used in given.items() if used]:
        warn(f"there is one price a day, so these options have no effect: {listing(unused)}")


def _from_closes(read: Prices, how: Method, notes: list[str]) -> Measured:
    """Sum the squares of close-to-close returns over each period."""
    if how.estimator != ON_GRID:
        raise DataError(
            f"there is one price a day, and estimator={how.estimator!r} needs ticks or "
            "intraday bars"
        )
    if how.period is None:
        raise DataError(
            "there is one price a day, too few for a matrix a day; pass "
            f"{option('period', 'month')}, 'week' or a number of days; or, if the prices have an "
            f"open, high and low, {option('estimator', FROM_RANGES)}"
        )
    _name_unused(how)
    ticks = screen(without_rolls(read.ticks, read, how.rolls, notes), how.bad_prints, notes)
    ends = {name: closing.of_daily(asset, read.ticks[name]) for name, asset in ticks.items()}
    return periods.from_closes(ticks, how.period, notes), ends, None


def _sessions(read: Prices, how: Method, notes: list[str]) -> tuple[sessions.Sessions, Measured]:
    """Measure the sessions, and warn of what in them would distort the matrices."""
    cut = sessions.cut(read, how.hours, how.rolls, how.bad_prints, notes)
    activity = find_activity(cut)
    days = measure(cut, how.estimator, how.step, how.grids)._replace(length=activity.length)
    check_hours(cut, activity)
    if (on_grid := how.estimator not in FROM_TICKS) or how.estimator == "refresh-time":
        check_synchrony(cut, activity, how.step or USUAL_STEP, on_grid)
    if how.estimator == WITHOUT_JUMPS:
        notes.append(_describe_jumps(days, cut.names))
    check_stale(cut, activity, ~is_short(activity.length) | (how.period is not None))
    # Hours that follow a change of the clocks cannot be given as an option.
    raw, used = read.ticks[cut.names[0]], cut.ticks[0]
    moved = ((raw.clock[raw.position(used.instant[-1:])] - used.clock[-1:]) % DAY).any()
    ends = closing.of_sessions(cut, activity, read.ticks)
    return cut, (days, ends, how.hours or (None if moved else cut.hours))


def _intraday(read: Prices, how: Method, notes: list[str]) -> Measured:
    if dated := [name for name, asset in read.ticks.items() if not (asset.clock % DAY).any()]:
        raise DataError(
            f"there is one price a day for {listing(dated)}, and more for the others; to mix daily "
            f"bars with intraday prices, pass {option('estimator', FROM_RANGES)}"
        )
    days, ends, hours = _sessions(read, how, notes)[1]
    return (
        (days, ends, hours) if how.period is None else (periods.add_up(days, how.period), {}, None)
    )


def _from_ranges(read: Prices, how: Method, notes: list[str]) -> Measured:
    """Measure daily bars. An asset with intraday prices keeps its realized variance."""
    daily = {name: asset for name, asset in read.ticks.items() if asset.bar is not None}
    daily = screen(without_rolls(daily, read, how.rolls, notes), how.bad_prints, notes)
    bars = {name: ranges.of_daily(name, asset) for name, asset in daily.items()}
    ends = {name: closing.of_daily(asset, read.ticks[name]) for name, asset in daily.items()}
    hours = None
    if timed := {name: asset for name, asset in read.ticks.items() if name not in daily}:
        on_grid = how._replace(estimator=ON_GRID)
        cut, (days, more, hours) = _sessions(read._replace(ticks=timed), on_grid, notes)
        bars, ends = bars | ranges.of_sessions(cut, days), ends | more
        notes.append(f"the variances of {listing(timed)} are from their intraday prices")
    else:
        _name_unused(how)
    days = ranges.measure({name: bars[name] for name in read.ticks})
    return (
        (days, ends, hours) if how.period is None else (periods.add_up(days, how.period), {}, None)
    )


def _describe_jumps(days: Days, names: list[str]) -> str:
    places = [
        f"{label(day)} ({listing(np.array(names)[found > 0], 3)})"
        for day, found in zip(days.dates, days.jumps, strict=True)
        if found.any()
    ]
    if not places:
        return "no day has a jump"
    share = f"{len(places)} of {count(len(days.dates), 'day')}"
    return f"left out: jumps on {share}: {listing(places, 60)}"


def is_short(length: np.ndarray) -> np.ndarray:
    """Tell on which days each asset traded for much less than its usual time."""
    usual = np.ma.median(np.ma.masked_equal(length, 0), axis=0)
    return length < SHORT * np.ma.filled(usual, 0)
