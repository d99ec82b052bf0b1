"""Realized covariances from prices."""

from collections.abc import Sequence

import numpy as np

from bayescaw._data import validate
from bayescaw._data.calendar import is_position, label
from bayescaw._data.container import RealizedCov
from bayescaw._data.validate import Fault
from bayescaw._readers.cleaning import BAD_DAYS, finish
from bayescaw._readers.layouts.draft import Draft
from bayescaw._readers.plausibility import check_logarithms
from bayescaw._readers.prices import periods, sessions
from bayescaw._readers.prices.activity import check_hours, check_stale, find_activity
from bayescaw._readers.prices.estimators import FROM_TICKS
from bayescaw._readers.prices.hours import Session, parse_hours
from bayescaw._readers.prices.jumps import BAD_PRINTS, screen
from bayescaw._readers.prices.measures import (
    ESTIMATORS,
    ON_GRID,
    USUAL_STEP,
    WITHOUT_JUMPS,
    Days,
    measure,
)
from bayescaw._readers.prices.reader import PriceReader
from bayescaw._readers.prices.rolls import RollOption, parse_rolls, without_rolls
from bayescaw._readers.prices.sessions import Interval
from bayescaw._readers.prices.synchrony import check_synchrony
from bayescaw._readers.prices.ticks import is_daily
from bayescaw._readers.tables.sources import Source
from bayescaw._readers.tables.table import Spelling
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError, count, listing, option, warn
from bayescaw._tools.progress import showing_progress

# A half day is short by this measure, and a week with one holiday is not.
_SHORT = 0.7
_MOST_GRIDS = 3600


def realize(
    prices: Source,
    every: Interval | None = None,
    *,
    estimator: str = "previous-tick",
    subsample: int = 1,
    hours: Session | None = None,
    timezone: str | None = None,
    stamped_in: str | None = None,
    period: str | int | None = None,
    percent: bool = False,
    assets: Sequence[str] | None = None,
    column: str | None = None,
    symbol: str | None = None,
    variable: str | None = None,
    rolls: RollOption | None = None,
    bad_prints: str = "warn",
    bad_days: str = "drop",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progressbar: bool = True,
) -> RealizedCov:
    """Compute realized covariances and returns from prices.

    By default each session is sampled on a grid that starts at its open, taking the last price at
    or before each point. The matrix is the sum of the outer products of the log returns, and the
    day's return is their sum. No return spans the hours in which the market is closed.

    Parameters
    ----------
    prices : path, DataFrame, or a list or dict of them
        A column for each asset, a long table of times, tickers and prices, or files by
        ticker, by period or both (a list, a folder, a pattern, or a dict of these by name).
    every : str or timedelta, optional
        The sampling interval within a day: by default ``"5min"``. The estimators for ticks use
        every tick by default, and otherwise the last in each interval.
    estimator : {"previous-tick", "threshold", "refresh-time", "kernel", "pre-averaging"}
        ``"threshold"`` gives the continuous part of the matrix: it sets the returns on the grid
        that are jumps to zero, and lists their days in ``notes``.
        The last three are for ticks, and sample whenever every asset has traded again.
        ``"kernel"`` (Barndorff-Nielsen, Hansen, Lunde and Shephard 2011) and ``"pre-averaging"``
        (Christensen, Kinnebrock and Podolskij 2010) also stand up to noise.
    subsample : int
        Average over this many evenly shifted grids. Golosnoy, Gribisch and Liesenfeld (2012,
        section 4.1) use 30 at five minutes.
    hours : str or pair of times, optional
        The session, such as ``"09:30-16:00"``, both ends included. ``"18:00-17:00"`` runs
        overnight and takes the date it closes on; ``"09:00-25:00"`` takes the date it opens on. By
        default, the hours that most days keep between the longest daily pause and the next.
    timezone : str, optional
        The zone of the days and hours, such as ``"America/New_York"``. By default, times count as
        they are written.
    stamped_in : str, optional
        The zone of times that state none, if it is not ``timezone``.
    period : {"week", "month", "quarter"} or int, optional
        Give one matrix for each period or number of days. Daily prices need it.
    percent : bool
        Give returns in percent and covariances in percent squared, instead of decimals.
    assets : sequence of str, optional
        Keep these assets, in this order.
    column : str, optional
        The column of prices in a long table or a ticker's file. By default the adjusted close,
        the close, the price, or the midpoint of bid and ask (``"mid"``). Columns without a header
        are numbered from ``"1"``.
    symbol : str, optional
        The column that names each row's asset, if it is not found.
    variable : str, optional
        The sheet or the R object that holds the prices.
    rolls : str, dates, or a dict of dates by asset, optional
        Where futures change contract; the move between contracts is left out, and recorded in
        ``notes``. Give the column that names the contract, or the time of each new contract's
        first price. For a date alone, the largest move of that trading day is left out. By
        default a column such as ``contract`` or ``instrument_id`` is used; ``[]`` uses none.
    bad_prints : {"warn", "drop", "error", "keep"}
        What to do with a single price far from both its neighbours. Those dropped are recorded in
        ``notes``.
    bad_days : {"drop", "error", "repair", "keep"}
        What to do with a day that has too few returns for a full-rank matrix, or no price for an
        asset. A drop or repair draws a warning and is recorded in ``notes``. ``"keep"`` keeps
        the day, with its singular matrix or with that asset missing, and records it.
    date_order, decimal, encoding : str, optional
        As in ``read``.
    progressbar : bool
        Show the progress of a long read, on a terminal or in a notebook.

    Returns
    -------
    RealizedCov
        With ``returns`` and ``quarticity``.

    Warns
    -----
    DataWarning
        If the prices would distort the matrices: different hours or grids, offset stamps, stale
        stretches, bad prints, splits, or columns that are no prices.
    """
    one_of("estimator", estimator, ESTIMATORS)
    one_of("bad_prints", bad_prints, BAD_PRINTS)
    one_of("bad_days", bad_days, BAD_DAYS)
    periods.check_period(period)
    if not is_position(subsample) or not 1 <= subsample <= _MOST_GRIDS:
        raise ValueError(f"subsample must be from 1 to {_MOST_GRIDS} grids, not {subsample!r}")
    if subsample > 1 and estimator in FROM_TICKS:
        raise ValueError(f"subsample shifts a grid, and estimator={estimator!r} uses none")
    step = None if every is None else sessions.parse_interval(every)
    session = None if hours is None else parse_hours(hours)
    spelling = Spelling(date_order, decimal, encoding)
    rolled = parse_rolls(rolls)
    reader = PriceReader(
        spelling, assets, column, symbol, variable, timezone, stamped_in, rolled.column
    )
    notes: list[str] = []
    with showing_progress(progressbar):
        read = reader.read(prices, notes)
        names, levels = list(read.ticks), np.exp([t.log_price[0] for t in read.ticks.values()])
        if is_daily(read.ticks):
            _check_daily(period, estimator, step not in (None, USUAL_STEP), subsample, hours)
            assert period is not None
            closes = screen(without_rolls(read.ticks, read, rolled, notes), bad_prints, notes)
            days = periods.from_closes(closes, period, notes)
        else:
            cut = sessions.cut(read, session, rolled, bad_prints, notes)
            del read
            days = _intraday(cut, estimator, step, subsample, period, notes)
    unit = 100 if percent else 1
    days.values[:] *= unit**2
    quarticity = days.intervals / 3 * days.fourth * unit**4
    series = {"returns": days.returns * unit, "quarticity": quarticity}
    recorded = len(notes)
    faults = None if bad_days == "keep" else _faults(days, names)
    data = finish(Draft(days.values, days.dates, names, [], series, notes), bad_days, faults)
    for note in data.notes[recorded:] if faults else ():
        warn(note)
    _warn_of_short(days, data, "period" if period else "day")
    check_logarithms(data, levels, percent)
    return data


def _check_daily(
    period: str | int | None, estimator: str, every: bool, subsample: int, hours: Session | None
) -> None:
    """Refuse daily prices without a period, and name the options that they have no use for."""
    if estimator != ON_GRID:
        raise DataError(
            f"there is one price a day, and estimator={estimator!r} needs ticks or intraday bars"
        )
    if period is None:
        raise DataError(
            "there is one price a day, too few for a matrix a day; pass "
            f"{option('period', 'month')}, 'week' or a number of days"
        )
    given = {"every": every, "subsample": subsample > 1, "hours": hours is not None}
    if unused := [name for name, used in given.items() if used]:
        warn(f"there is one price a day, so these options have no effect: {listing(unused)}")


def _intraday(
    cut: sessions.Sessions,
    estimator: str,
    step: int | None,
    grids: int,
    period: str | int | None,
    notes: list[str],
) -> Days:
    """Measure the sessions, and warn of what in them would distort the matrices."""
    activity = find_activity(cut)
    days = measure(cut, estimator, step, grids)._replace(length=activity.length)
    check_hours(cut, activity)
    if (on_grid := estimator not in FROM_TICKS) or estimator == "refresh-time":
        check_synchrony(cut, activity, step or USUAL_STEP, on_grid)
    if estimator == WITHOUT_JUMPS:
        notes.append(_describe_jumps(days, cut.names))
    check_stale(cut, activity, ~_short(activity.length) | (period is not None))
    return days if period is None else periods.add_up(days, period)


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


def _short(length: np.ndarray) -> np.ndarray:
    usual = np.ma.median(np.ma.masked_equal(length, 0), axis=0)
    return length < _SHORT * np.ma.filled(usual, 0)


def _warn_of_short(days: Days, data: RealizedCov, noun: str) -> None:
    there = np.zeros(days.returns.shape, bool)
    there[days.dates.isin(data.dates)] = data._present
    short = _short(days.length) & there
    if not short.any():
        return
    names, dates = np.array(data.assets), map(label, days.dates[short.any(axis=1)])
    whose = "" if short.any(axis=0).all() else f" for {listing(names[short.any(axis=0)])}"
    warn(
        f"{count(int(short.any(axis=1).sum()), noun)} with under {_SHORT:.0%} of the usual trading "
        f"time{whose}, and smaller variances for it: {listing(dates)}"
        + ("; a forecast from the last would be too low" if short[-1].any() else "")
    )


def _faults(days: Days, names: list[str]) -> list[Fault]:
    """Name each bad day's cause in terms of its prices."""
    faults = []
    for t, cause, detail in validate.find_faults(days.values, names):
        if cause == validate.MISSING:
            absent = (names[i] for i in np.flatnonzero(np.isnan(days.returns[t])))
            cause, detail = "no prices", listing(absent, 3)
        elif cause == validate.VARIANCE:
            cause = "a price that never moves"
        elif days.moves[t] < len(names):
            detail += f", from too few returns: {days.moves[t]}"
        faults.append(Fault(t, cause, detail))
    return faults
