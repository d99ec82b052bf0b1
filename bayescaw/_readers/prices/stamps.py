"""The time of each row of prices, in the ways that vendors write it."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayescaw._data.names import key
from bayescaw._readers.prices.ticks import DAY
from bayescaw._readers.tables import dates
from bayescaw._readers.tables.dates import Stamps
from bayescaw._readers.tables.days import find_when
from bayescaw._readers.tables.table import TEXT, Table
from bayescaw._readers.tables.zones import in_zone
from bayescaw._tools.errors import DataError

_TIME = re.compile(r".*time.?|hhmm(ss)?|tod|zeit|uhrzeit|heure|hora|sec(ond)?s.*|ms(ofday)?")
_SECONDS = re.compile(r"seconds.*", re.IGNORECASE)
_UNITS = ((("hour", "hr", "hh"), 3600), (("minute", "min", "mm"), 60), (("second", "sec", "ss"), 1))


def find_stamps(table: Table, file_dates: list[str]) -> tuple[Stamps, list[int], bool]:
    """Return the rows' times, the columns that hold them, and whether the file's name dates them.

    It does so if the rows have only a time of day, and ``file_dates`` are just one.
    """
    stamps, used = _unheaded(table) or (None, [])
    if stamps is None:
        stamps, _, used = find_when(table)
    if len(file_dates) == 1 and (stamps is None or _are_seconds(table, used[0])):
        text = pd.Series(file_dates, dtype=TEXT)
        day = dates.from_text(text, table.spelling.date_order, lambda _: "the file's name")
        day = Stamps(day.clock.repeat(len(table)))
        if found := _time_of_day(table, day, []):
            return _at(day, found[0]), found[1], True
    if stamps is None:
        if used and table.kind(used[0]) == "number":
            _refuse_strays(table, used[0])
        raise DataError(
            "no column holds dates or times, such as 2024-01-31 09:30:00; times of day alone need "
            "one date in the file's name, as in GE_2024-01-31.csv"
        )
    if _are_dates(stamps) and (found := _time_of_day(table, stamps, used)):
        return _at(stamps, found[0]), used + found[1], False
    return stamps, used, False


def _at(days: Stamps, seconds: np.ndarray) -> Stamps:
    return Stamps(days.clock + np.round(seconds * 1e6).astype("timedelta64[us]"))


def _are_seconds(table: Table, j: int) -> bool:
    """Tell seconds since midnight from a spreadsheet's day numbers, which stay under 50,000."""
    if table.kind(j) != "number" or "date" in key(table.names[j]):
        return False
    return bool(50_000 < table.numbers(j).max() <= 86_400 or _SECONDS.fullmatch(table.names[j]))


def localise(stamps: Stamps, timezone: str | None, stamped_in: str | None) -> Stamps:
    """Move times to the sessions' time zone. Dates without a time keep their day."""
    if _are_dates(stamps):
        return Stamps(stamps.clock)
    if stamps.offset is not None and timezone:
        moments = (stamps.clock - stamps.offset).tz_localize("UTC")
    elif stamps.offset is None and (zone := stamped_in or timezone):
        moments = in_zone(stamps.clock, zone)
    else:
        return stamps
    clock = moments.tz_convert(timezone or stamped_in).tz_localize(None)
    return Stamps(clock, clock - moments.tz_convert(None))


def _are_dates(stamps: Stamps) -> bool:
    return not (stamps.clock.as_unit("us").asi8 % DAY).any()


def _unheaded(table: Table) -> tuple[Stamps, list[int]] | None:
    """Find Unix times or dates such as 20240131 where no header and no written date leads to them.

    Trade numbers can pass for seconds, so of the columns that run in order a finer unit wins.
    """
    columns = range(min(len(table.names), 16))
    if any(re.search("date|time|stamp", key(name)) for name in table.names) or any(
        table.kind(j) == "date" for j in columns
    ):
        return None
    found = []
    for j in columns:
        with suppress(DataError):  # raised by a column that does not hold numbers
            some = table.numbers(j, np.arange(min(len(table), 200)))
            steps = np.diff(some[np.isfinite(some)])
            ordered = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 5
            if some[0] >= 1.8e7 and ordered:
                found.append((bool(some[0] < 1e11), j))
    for _, j in sorted(found):
        if stamps := dates.from_numbers(table.numbers(j)):
            return stamps, [j]
        _refuse_strays(table, j)
    return None


def _refuse_strays(table: Table, j: int) -> None:
    """Name the row that keeps a column of numbers from being read as times."""
    numbers = table.numbers(j)
    usual = np.median(numbers[np.isfinite(numbers)])
    stray = ~(np.abs(numbers - usual) < usual / 10)
    if 0 < stray.mean() < 0.1 and dates.from_numbers(np.array([usual // 1])):
        row = int(np.argmax(stray))
        raise DataError(
            f"{table.place(row)}, column {table.title(j)}: {table.text(j).iloc[row]!r} is no time "
            "like those of the other rows; correct or remove that row"
        )


def _time_of_day(
    table: Table, days: Stamps, used: list[int]
) -> tuple[np.ndarray, list[int]] | None:
    """Return seconds since midnight from columns of their own, and those columns."""
    keys = {key(name): j for j, name in enumerate(table.names) if j not in used}
    parts = [(keys[word], unit) for words, unit in _UNITS for word in words if word in keys]
    parts = [(j, unit) for j, unit in parts if table.kind(j) == "number"]
    if parts and parts[0][1] == 3600 and days.clock.has_duplicates:
        seconds = np.sum([table.numbers(j) * unit for j, unit in parts], axis=0)
        return _within_a_day(table, seconds), [j for j, _ in parts]
    candidates = [j for word, j in keys.items() if _TIME.fullmatch(word)]
    following = max(used, default=-1) + 1
    if not any(table.names) and days.clock.has_duplicates and following + 1 < len(table.names):
        candidates = [following]
    elif not used:
        candidates += [] if table.names[0] else [0]
    for j in candidates:
        column = table.columns[j]
        if table.kind(j) == "number":
            if (counted := _from_number(table, j)) is not None:
                return counted, [j]
        elif re.match(r"(0 days )?\d?\d:\d\d", str(column.iloc[0])):
            text = ("1970-01-01 " + column.str.removeprefix("0 days ")).astype(TEXT)
            return dates.from_text(text, None, table.place).clock.asi8 / 1e6, [j]
    return None


def _from_number(table: Table, j: int) -> np.ndarray | None:
    """Read 1530, 153000 or 153000250; failing those, seconds or milliseconds since midnight."""
    numbers = table.numbers(j)
    if not np.isfinite(numbers).all():
        if table.names[j]:
            raise DataError(f"{table.place(int(np.argmin(np.isfinite(numbers))))} has no time")
        return None
    top, whole = numbers.max(), bool((numbers % 1 == 0).all())
    if top == 0:
        return numbers
    # Numbers this small count intervals, and those without a header may be prices.
    known = bool(table.names[j]) or (j == 0 and (np.diff(numbers) >= 0).all())
    if top < 100 or top > 2.4e8 or not (whole or known):
        return None
    digits = numbers * 100 if top <= 2400 else numbers if top <= 240_000 else numbers / 1000
    if (seconds := dates.clock_seconds(digits.astype("int64"))) is not None:
        return seconds + digits % 1
    if top <= 2400 or not known:
        return None
    if 86_400 < top <= 240_000:
        valid = (digits % 100 < 60) & (digits // 100 % 100 < 60)
        return _within_a_day(table, np.where(valid, 0, -1))
    return _within_a_day(table, numbers if top <= 86_400 else numbers / 1000)


def _within_a_day(table: Table, seconds: np.ndarray) -> np.ndarray:
    if not (valid := (seconds >= 0) & (seconds <= 86_400)).all():
        raise DataError(
            f"{table.place(int(np.argmin(valid)))} has no time of day that can be read; write "
            "times as 09:30:00"
        )
    return seconds
