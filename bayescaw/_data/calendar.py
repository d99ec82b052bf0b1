"""The index of days: dates, integer positions or text labels."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._tools.errors import DataError, listing

type Day = str | int | datetime.date | np.datetime64 | pd.Period

_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}([ T].*)?")
_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d{1,2}([-/.]\d{1,2}([ T].*)?)?|\d{4}|Q[1-4])?")


def as_index(dates: Any, days: int) -> pd.Index:
    """Return ``dates`` as dates without a time zone, integers or text, in the order given."""
    if dates is None:
        return pd.RangeIndex(days, name="time")
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise DataError(f"dates must hold one entry a day, not {dates!r}")
    index = pd.Index(dates)
    if len(index) != days:
        raise DataError(f"there are {days} matrices but {len(index)} dates")
    if isinstance(index, pd.MultiIndex):
        raise DataError("dates must have one level")
    if index.hasnans:
        raise DataError(f"dates are missing at positions {listing(np.flatnonzero(index.isna()))}")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    elif index.inferred_type in ("date", "datetime") or (
        index.inferred_type == "string" and all(_ISO_DATE.fullmatch(day) for day in index)
    ):
        try:
            index = pd.DatetimeIndex([pd.Timestamp(day).tz_localize(None) for day in index])
        except ValueError as error:
            raise DataError(f"dates hold a day that does not exist: {error}") from None
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index.tz_localize(None).as_unit("us"), freq=None, name="time")
    if index.inferred_type == "integer" or (index.dtype.kind == "f" and (index % 1 == 0).all()):
        index = index.astype("int64")
        if days and (np.diff(index) == 1).all():
            return pd.RangeIndex(index[0], index[0] + days, name="time")
        return index.rename("time")
    return pd.Index([str(day) for day in index], name="time")


def is_text(index: pd.Index) -> bool:
    """Say whether the days are named by labels that are neither dates nor numbers."""
    return index.dtype.kind not in "Miu"


def sortable(index: pd.Index) -> pd.Index:
    """Return an index that sorts by time: text labels become the numbers in them."""
    if not is_text(index):
        return index
    return pd.Index([_numbers_in(day) for day in index], tupleize_cols=False)


def _numbers_in(text: str) -> tuple[int, ...]:
    """Return a label's numbers, with a closing year moved to the front."""
    parts = re.findall(r"\d+", text)
    return tuple(map(int, parts[::-1] if parts and len(parts[-1]) == 4 > len(parts[0]) else parts))


def check_order(index: pd.Index) -> None:
    """Refuse repeated days, and dates or numbers that do not rise."""
    if index.has_duplicates:
        repeated = map(label, index[index.duplicated()].unique())
        raise DataError(f"duplicate dates: {listing(repeated)}; keep one matrix for each")
    if not is_text(index) and not index.is_monotonic_increasing:
        at = int(np.argmax(index[1:] < index[:-1]))
        raise DataError(
            f"dates must run from oldest to newest, but {label(index[at + 1])} comes after "
            f"{label(index[at])}; sort them, or use bayescaw.read, which does"
        )


def label(day: Any) -> str:
    """Name a day in a message."""
    if isinstance(day, pd.Timestamp):
        return str(day.date()) if day == day.normalize() else str(day)
    return f"day {day}" if isinstance(day, int | np.integer) else str(day)


def is_position(day: Any) -> bool:
    """Say whether ``day`` counts days rather than naming one."""
    return isinstance(day, int | np.integer) and not isinstance(day, bool)


def search(index: pd.Index, day: Any, *, after: bool = False) -> int:
    """Return the position of the first day on or after ``day``, or strictly after it."""
    span = f"{label(index[0])} to {label(index[-1])}"
    if not isinstance(day, str | datetime.date | np.datetime64):
        raise DataError(f"a day is a whole-number position or a date, not {day!r}")
    if isinstance(index, pd.DatetimeIndex):
        first, last = _extent(day)
        return int(index.searchsorted(last, "right") if after else index.searchsorted(first))
    if not is_text(index):
        raise DataError(f"the data have no dates, so give a position ({span}), not {day!r}")
    if day in index:
        return int(index.get_loc(day)) + after
    shape = re.sub(r"\d", "0", str(day))
    if index.is_monotonic_increasing and shape == re.sub(r"\d", "0", index[0]):
        return int(index.searchsorted(day))
    raise DataError(f"{day!r} is not one of the data's labels, which run from {span}")


def _extent(day: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last instant of the year, month, day or moment that ``day`` names."""
    try:
        if not isinstance(day, str):
            moment = pd.Timestamp(day).tz_localize(None).as_unit("us")
            if moment != moment.normalize():
                return moment, moment
            day = str(moment.date())
        if _YEAR_FIRST.fullmatch(day.strip()):
            period = pd.Period(day.strip())
            return period.start_time.as_unit("us"), period.end_time.floor("us").as_unit("us")
    except (ValueError, AttributeError):
        pass
    raise DataError(f"{day!r} is not a date; write it year first, as in '2005-12-31'")


def positions(index: pd.Index, days: slice) -> slice:
    """Turn a slice by position or date (its end included) into one by position."""
    if days.step not in (None, 1):
        raise DataError("a slice of days cannot have a step: the models need consecutive days")
    first, last = (
        day if day is None or is_position(day) else search(index, day, after=after)
        for day, after in ((days.start, False), (days.stop, True))
    )
    if not range(len(index))[first:last]:
        raise DataError(
            f"no days from {'the start' if days.start is None else days.start} to "
            f"{'the end' if days.stop is None else days.stop}: the data have {len(index)}, from "
            f"{label(index[0])} to {label(index[-1])}"
        )
    return slice(first, last)


def periods_a_year(days: pd.Index) -> int | None:
    """Return how many rows make a year: 252 without dates, and None for an unusual spacing."""
    if not isinstance(days, pd.DatetimeIndex) or len(days) < 2:
        return 252
    step = np.median(np.diff(days.to_numpy()) / np.timedelta64(1, "D"))
    if step < 5 and np.diff(days.to_numpy()).min() == np.timedelta64(1, "D"):
        return 365 if (days.day_of_week >= 5).mean() > 0.25 else 252
    return round(365.25 / step) if 5 <= step <= 366 else None
