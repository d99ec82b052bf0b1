"""The time of each row of prices, in the ways that vendors write it."""

import re
from contextlib import suppress

import numpy as np

from bayescaw._data.names import key
from bayescaw._readers.prices.ticks import DAY
from bayescaw._readers.tables import dates
from bayescaw._readers.tables.dates import Stamps
from bayescaw._readers.tables.days import find_when
from bayescaw._readers.tables.table import TEXT, Table
from bayescaw._tools.errors import DataError

_TIME = re.compile(r".*time.?|hhmm(ss)?|tod|zeit|uhrzeit|heure|hora|sec(ond)?s|ms(ofday)?")
_UNITS = ((("hour", "hr", "hh"), 3600), (("minute", "min", "mm"), 60), (("second", "sec", "ss"), 1))


def find_stamps(table: Table) -> tuple[Stamps, list[int]]:
    """Return the rows' times, and the columns that were used up in saying so."""
    stamps, used = _unheaded(table) or (None, [])
    if stamps is None:
        stamps, _, used = find_when(table)
    if stamps is None:
        if used and table.kind(used[0]) == "number":
            _refuse_strays(table, used[0])
        raise DataError("no column holds dates or times, such as 2024-01-31 09:30:00")
    if _are_dates(stamps) and (found := _time_of_day(table, stamps, used)):
        clock = stamps.clock + np.round(found[0] * 1e6).astype("timedelta64[us]")
        return Stamps(clock), used + found[1]
    return stamps, used


def localise(stamps: Stamps, timezone: str | None, stamped_in: str | None) -> Stamps:
    """Move times to the sessions' time zone. Dates without a time keep their day."""
    if _are_dates(stamps):
        return Stamps(stamps.clock)
    if stamps.offset is not None and timezone:
        moments = (stamps.clock - stamps.offset).tz_localize("UTC")
    elif stamps.offset is None and (zone := stamped_in or timezone):
        # An hour that the clocks repeat is taken as standard time.
        standard = np.zeros(len(stamps.clock), bool)
        moments = stamps.clock.tz_localize(zone, standard, nonexistent="shift_forward")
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
    if not any(table.names) and days.clock.has_duplicates and max(used) + 2 < len(table.names):
        candidates = [max(used) + 1]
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
    # Numbers this small count intervals, and fractions without a header are prices.
    if top < 100 or top > 2.4e8 or not (whole or table.names[j]):
        return None
    digits = numbers * 100 if top <= 2400 else numbers if top <= 240_000 else numbers / 1000
    if (seconds := dates.clock_seconds(digits.astype("int64"))) is not None:
        return seconds + digits % 1
    if top <= 2400 or not table.names[j]:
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
