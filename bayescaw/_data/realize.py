"""Realized covariances from prices."""

import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescaw._data import validate
from bayescaw._data.arguments import one_of
from bayescaw._data.calendar import is_position, label
from bayescaw._data.cleaning import BAD_DAYS, finish
from bayescaw._data.container import RealizedCov, asset_positions
from bayescaw._data.errors import DataError, count, listing, option, warn
from bayescaw._data.layouts.draft import Draft
from bayescaw._data.names import respell
from bayescaw._data.prices import periods, sessions
from bayescaw._data.prices.ticks import PriceReader, is_daily
from bayescaw._data.tables.table import Spelling
from bayescaw._data.validate import Fault

# A half day is short by this measure, and a week with one holiday is not.
_SHORT = 0.7
_MOST_GRIDS = 3600


def realize(
    prices: Any,
    every: Any = "5min",
    *,
    subsample: int = 1,
    hours: Any = None,
    timezone: str | None = None,
    stamped_in: str | None = None,
    period: str | int | None = None,
    percent: bool = False,
    assets: Sequence[str] | None = None,
    column: str | None = None,
    bad_days: str = "drop",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RealizedCov:
    """Compute realized covariances and returns from prices.

    Each session is sampled on a grid that starts at its open, taking the last price at or before
    each point. The matrix is the sum of the outer products of the log returns, and the day's
    return is their sum. No return spans two sessions.

    Parameters
    ----------
    prices : path, DataFrame, or a list or dict of them
        A column for each asset, a long table of times, tickers and prices, or a file for each
        ticker (a list, a folder, a pattern, or a dict by name).
    every : str or timedelta
        The sampling interval within a day, such as ``"5min"``.
    subsample : int
        Average over this many evenly shifted grids. Golosnoy, Gribisch and Liesenfeld (2012,
        section 4.1) use 30 at five minutes.
    hours : str or pair of times, optional
        The session, such as ``"09:30-16:00"``, both ends included. ``"18:00-17:00"`` runs
        overnight and takes the date it closes on. By default, the hours that most days keep.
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
        the close or the price.
    bad_days : {"drop", "error", "repair"}
        What to do with a day that has too few returns for a full-rank matrix, or no price for an
        asset. A drop or repair draws a warning and is recorded in ``notes``.
    date_order, decimal, encoding : str, optional
        As in ``read``.

    Returns
    -------
    RealizedCov
        With ``returns``.
    """
    one_of("bad_days", bad_days, BAD_DAYS)
    periods.check_period(period)
    if not is_position(subsample) or not 1 <= subsample <= _MOST_GRIDS:
        raise ValueError(f"subsample must be from 1 to {_MOST_GRIDS} grids, not {subsample!r}")
    step = sessions.parse_interval(every)
    session = None if hours is None else sessions.parse_hours(hours)
    for zone in (timezone, stamped_in):
        _check_zone(zone)
    wanted = None if assets is None else respell(assets, [])
    if wanted == []:
        raise DataError("select at least one asset")
    spelling = Spelling(date_order, decimal, encoding)
    ticks = PriceReader(spelling, column, timezone, stamped_in, wanted).read(prices)
    if wanted:
        names = list(ticks)
        ticks = {names[i]: ticks[names[i]] for i in asset_positions(respell(wanted, names), names)}

    notes: list[str] = []
    if not is_daily(ticks):
        days = sessions.sample_days(ticks, step, subsample, session, notes)
        days = days if period is None else periods.add_up(days, period)
    elif period is not None:
        days = periods.from_closes(ticks, period, notes)
    else:
        raise DataError(
            "there is one price a day, too few for a matrix a day; pass "
            f"{option('period', 'month')}, 'week' or a number of days"
        )
    if percent:
        days.values[:] *= 1e4
        days.returns[:] *= 100
    draft = Draft(days.values, days.dates, list(ticks), [], {"returns": days.returns}, notes)
    recorded = len(notes)
    data = finish(draft, bad_days, _faults(days, draft.names))
    for note in data.notes[recorded:]:
        warn(note)
    short = (days.length < _SHORT * np.median(days.length, axis=0)).any(axis=1)
    short &= days.dates.isin(data.dates)
    if short.any():
        warn(
            f"{count(int(short.sum()), 'period' if period else 'day')} with under {_SHORT:.0%} of "
            f"the usual trading time, and smaller variances for it: "
            f"{listing(map(label, days.dates[short]))}"
            + ("; a forecast from the last would be too low" if short[-1] else "")
        )
    return data


def _check_zone(zone: str | None) -> None:
    try:
        if zone is not None:
            zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"unknown time zone {zone!r}; write it like 'America/New_York'") from None


def _faults(days: sessions.Days, names: list[str]) -> list[Fault]:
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
