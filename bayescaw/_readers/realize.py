"""Realized covariances from prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescaw._data import validate
from bayescaw._data.calendar import is_position, label
from bayescaw._data.container import RealizedCov
from bayescaw._data.validate import Fault
from bayescaw._readers.cleaning import BAD_DAYS, finish
from bayescaw._readers.layouts.draft import Draft
from bayescaw._readers.plausibility import check_logarithms
from bayescaw._readers.prices import closing, periods, sessions
from bayescaw._readers.prices.estimators import FROM_TICKS
from bayescaw._readers.prices.hours import Session, parse_hours
from bayescaw._readers.prices.jumps import BAD_PRINTS
from bayescaw._readers.prices.measures import (
    ESTIMATORS,
    FROM_RANGES,
    USUAL_STEP,
    Days,
)
from bayescaw._readers.prices.methods import SHORT, Method, is_short, measure_prices
from bayescaw._readers.prices.reader import PriceReader
from bayescaw._readers.prices.rolls import RollOption, parse_rolls
from bayescaw._readers.prices.sessions import Interval
from bayescaw._readers.prices.ticks import duration
from bayescaw._readers.tables.sources import Source
from bayescaw._readers.tables.table import Spelling
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import count, listing, warn
from bayescaw._tools.progress import showing_progress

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
    estimator : {"previous-tick", "threshold", "refresh-time", "kernel", "pre-averaging", "range"}
        ``"threshold"`` gives the continuous part of the matrix: it sets the returns on the grid
        that are jumps to zero, and lists their days in ``notes``.
        The next three are for ticks, and sample whenever every asset has traded again.
        ``"kernel"`` (Barndorff-Nielsen, Hansen, Lunde and Shephard 2011) and ``"pre-averaging"``
        (Christensen, Kinnebrock and Podolskij 2010) also stand up to noise. ``"range"`` is for
        daily bars of open, high, low and close, alone or beside intraday prices of other assets.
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
        Give one matrix for each period or number of days. Daily closes need it.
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
        With ``returns``, ``overnight`` returns, last ``prices``, ``flags`` and, unless it is made
        from ranges, ``quarticity``.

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
    of_ranges = estimator == FROM_RANGES
    reader = PriceReader(
        spelling, assets, column, symbol, variable, timezone, stamped_in, rolled.column, of_ranges
    )
    how = Method(estimator, step, subsample, session, period, rolled, bad_prints)
    notes: list[str] = []
    with showing_progress(progressbar):
        read = reader.read(prices, notes)
        names, levels = list(read.ticks), np.exp([t.log_price[0] for t in read.ticks.values()])
        days, ends, kept_hours = measure_prices(read, how, notes)
        del read
    unit = 100 if percent else 1
    days.values[:] *= unit**2
    series = {"returns": days.returns * unit}
    if not of_ranges:
        series["quarticity"] = days.intervals / 3 * days.fourth * unit**4
    options: dict[str, Any] = {
        "every": duration(step or USUAL_STEP) if step or estimator not in FROM_TICKS else None,
        "estimator": estimator,
        "subsample": int(subsample),
        "hours": kept_hours and str(kept_hours),
        "timezone": timezone,
        "stamped_in": stamped_in,
        "period": int(period) if period and is_position(period) else period,
        "percent": bool(percent),
        "column": column,
        "symbol": symbol,
        "variable": variable,
        "rolls": rolled.column,
        "bad_prints": bad_prints,
        "bad_days": bad_days,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
    }
    closes = closing.record(ends, options) if ends else None
    draft, recorded = Draft(days.values, days.dates, names, [], series, notes, closes), len(notes)
    faults = None if bad_days == "keep" else _faults(draft, days)
    data = finish(draft, bad_days, faults)
    for note in data.notes[recorded:] if faults else ():
        warn(note)
    _warn_of_short(days, data, "period" if period else "day")
    check_logarithms(data, levels, percent)
    return data


def _warn_of_short(days: Days, data: RealizedCov, noun: str) -> None:
    there = np.zeros(days.returns.shape, bool)
    there[days.dates.isin(data.dates)] = data._present
    short = is_short(days.length) & there
    if not short.any():
        return
    names, dates = np.array(data.assets), map(label, days.dates[short.any(axis=1)])
    whose = "" if short.any(axis=0).all() else f" for {listing(names[short.any(axis=0)])}"
    warn(
        f"{count(int(short.any(axis=1).sum()), noun)} with under {SHORT:.0%} of the usual trading "
        f"time{whose}, and smaller variances for it: {listing(dates)}"
        + ("; a forecast from the last would be too low" if short[-1].any() else "")
    )


def _faults(draft: Draft, days: Days) -> list[Fault]:
    """Name each bad day's cause in terms of its prices."""
    faults, names = [], draft.names
    for t, cause, detail in draft.faults():
        if cause == validate.MISSING:
            absent = (names[i] for i in np.flatnonzero(np.isnan(days.returns[t])))
            cause, detail = "no prices", listing(absent, 3)
        elif cause == validate.VARIANCE:
            cause = "a price that never moves"
        elif days.moves[t] < len(names):
            detail += f", from too few returns: {days.moves[t]}"
        faults.append(Fault(t, cause, detail))
    return faults
