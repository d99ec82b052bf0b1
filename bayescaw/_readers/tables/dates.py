"""Dates and times as people spell them. A day and month that could be swapped are not guessed."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescaw._readers.tables.zones import NAMED_ZONE, utc_offsets
from bayescaw._tools.errors import DataError, option

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = {
    spelling: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_CLOCK = re.compile(
    r"(?:^|[ t_,]+|(?<=\d)[d-])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?$"
)
_ISO = r"[12]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_OFFSET = r"(?:Z|[+-]\d\d:\d\d)"
_COMPACT = r"^(\d{8})[ Tt_](\d\d)(\d\d)(\d\d)[. ]?(\d{0,9})$"
_FRACTION = r"(\d:\d\d:\d\d)[ :](\d{3}|\d{6,9})$"  # of a second; four digits would be a year
# Day numbers of spreadsheets and of MATLAB: the lowest, the highest, and that of 1970-01-01.
_SERIALS = ((25_569, 73_050, 25_569), (693_962, 767_011, 719_529))
_UNIX = (3e8, 4.2e9)  # seconds, from 1979 to 2103


class Stamps(NamedTuple):
    """Times on the clock they were written in, and that clock's lead on UTC if it was stated."""

    clock: pd.DatetimeIndex
    offset: pd.TimedeltaIndex | None = None


def is_date(cell: str) -> bool:
    """Say whether a cell is a date in some order."""
    if len(cell) >= 80:
        return False
    zoned = re.match(NAMED_ZONE, cell)
    return bool(_readings(_split(zoned["time"] if zoned else cell)[0]))


def from_index(index: pd.DatetimeIndex) -> Stamps:
    """Split a pandas index into clock time and offset."""
    index = index.as_unit("us")
    if index.tz is None:
        return Stamps(index)
    return Stamps(index.tz_localize(None), index.tz_localize(None) - index.tz_convert(None))


def from_numbers(numbers: np.ndarray) -> Stamps | None:
    """Read 20240131, spreadsheet and MATLAB serial numbers, and Unix times; else return None."""
    if not np.isfinite(numbers).all():
        return None
    low, high = numbers.min(), numbers.max()
    for digits in (0, 4, 6):  # of the time of day, as in 20240131093000
        if low >= 1.8e7 * 10**digits and high < 2.3e7 * 10**digits and (numbers % 1 == 0).all():
            return _from_digits(numbers.astype("int64") * 10 ** (6 - digits))
    for lowest, highest, origin in _SERIALS:
        if lowest <= low and high <= highest:
            return from_index(_from_micro((numbers - origin) * 86_400e6).round("10ms"))
    if low < _UNIX[0]:
        return None
    # Seconds, or any thousandth part. A vendor may change the unit midway, so each has its own.
    thousands = np.searchsorted(_UNIX[0] * 1e3 ** np.arange(1, 4), numbers, "right")
    micro = numbers * (1e6 / 1e3 ** np.arange(4))[thousands]
    if micro.max() > _UNIX[1] * 1e6:
        return None
    return Stamps(_from_micro(micro), pd.TimedeltaIndex(np.zeros(len(micro), "timedelta64[us]")))


def _from_micro(micro: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(micro).astype("int64").view("datetime64[us]"))


def _from_digits(numbers: np.ndarray) -> Stamps:
    codes, written = pd.factorize(numbers // 10**6)
    days = pd.to_datetime(written.astype(str), format="%Y%m%d", errors="coerce")
    if days.hasnans:
        raise DataError(f"{written[days.isna()][0]} is not a date")
    if (seconds := clock_seconds(numbers % 10**6)) is None:
        raise DataError(f"not all the numbers like {numbers[0]} end in a time of day")
    return Stamps(days.as_unit("us")[codes] + seconds.astype("timedelta64[s]"))


def clock_seconds(digits: np.ndarray) -> np.ndarray | None:
    """Read times such as 93000 and 153000 as seconds since midnight; None if some are no times."""
    hour, minute, second = digits // 10**4, digits // 100 % 100, digits % 100
    if digits.min() < 0 or digits.max() > 240_000 or max(minute.max(), second.max()) >= 60:
        return None
    return 3600 * hour + 60 * minute + second


def _in_bulk(text: pa.Array, order: str | None, place: Callable[[int], str]) -> Stamps | None:
    """Read the usual spellings without a loop, for files of millions of rows."""

    def all_match(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(text, f"^{pattern}$")).as_py())

    def cast(iso: pa.Array, zone: str | None = None) -> pd.DatetimeIndex:
        try:
            times = pc.cast(iso, pa.timestamp("us", zone))
        except pa.ArrowInvalid:
            times = pc.cast(iso, pa.timestamp("ns", zone))
        return pd.DatetimeIndex(times.to_numpy(zero_copy_only=False).astype("datetime64[us]"))

    if all_match(_ISO):
        return Stamps(cast(text))
    if all_match(_ISO + _OFFSET):
        clock = cast(pc.replace_substring_regex(text, _OFFSET + "$", ""))
        return Stamps(clock, clock - cast(text, "UTC"))
    if all_match(_COMPACT):
        text = pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3:\4.\50")
    elif re.search(_FRACTION, text[0].as_py()):
        text = pc.replace_substring_regex(text, _FRACTION, r"\1.\2")
    if not all_match(r"[^:]*\d \d?\d:\d\d(?::\d\d(?:\.\d+)?)?"):
        return None
    days, times = [], []
    for first in range(0, len(text), 2**20):
        parts = pc.split_pattern(text[first : first + 2**20], " ", max_splits=1, reverse=True)
        days.append(pd.Series(pc.list_element(parts, 0), dtype="string[pyarrow]"))
        time = pd.Series(pc.list_element(parts, 1), dtype="string[pyarrow]")
        time = time.mask(time.str.slice(1, 2) == ":", "0" + time)
        times.append(cast(pa.array("1970-01-01 " + time)).asi8.view("timedelta64[us]"))
    return Stamps(from_text(pd.concat(days), order, place).clock + np.concatenate(times))


def from_text(cells: pd.Series, order: str | None, place: Callable[[int], str]) -> Stamps:
    """Read a column of dates, with or without times. ``place`` names a row in a message."""
    if re.match(NAMED_ZONE, cells.iloc[0]):
        return _with_zones(cells, order, place)
    with suppress(pa.ArrowInvalid):
        if stamps := _in_bulk(pa.array(cells), order, place):
            return stamps

    codes, spellings = pd.factorize(cells)
    days, seconds, offsets = zip(*map(_split, spellings), strict=True)

    def cite(i: int) -> str:
        return f"{place(int(np.argmax(codes == i)))}: {spellings[i]!r}"

    readings = {day: _readings(day, order) for day in set(days)}
    orders = [order] if order else list(ORDERS)
    for i, day in enumerate(days):
        left = [name for name in orders if name in readings[day]]
        if not left:
            how = f" in the order {' or '.join(orders)}" if readings[day] else ""
            raise DataError(f"{cite(i)} is not a date{how}; correct or remove that row")
        orders = left
    for i, day in enumerate(days):
        if len({readings[day][name] for name in orders}) > 1:
            choices = (f"{readings[day][o]} with {option('date_order', o)}" for o in orders)
            raise DataError(f"{cite(i)} is ambiguous: it is {' or '.join(choices)}")
    clock = np.array([readings[day][orders[0]] for day in days], dtype="datetime64[us]")
    clock += np.round(np.array(seconds) * 1e6).astype("timedelta64[us]")
    stated = [offset is not None for offset in offsets]
    if any(stated) and not all(stated):
        raise DataError(f"{cite(stated.index(False))} has no time zone, but other rows have")
    offset = pd.to_timedelta(np.array(offsets)[codes], unit="min") if all(stated) else None
    return Stamps(pd.DatetimeIndex(clock[codes]), offset)


def _with_zones(cells: pd.Series, order: str | None, place: Callable[[int], str]) -> Stamps:
    """Read times that end in the name of their zone."""
    parts = pc.extract_regex(pa.array(cells), f"^{NAMED_ZONE}")
    if parts.null_count:
        row = pc.index(parts.is_null(), True).as_py()
        raise DataError(f"{place(row)}: {cells.iloc[row]!r} names no time zone, but other rows do")
    times, zones = (pd.Series(part, dtype="string[pyarrow]") for part in parts.flatten())
    stamps = from_text(times, order, place)
    if stamps.offset is not None:
        return stamps
    codes, names = pd.factorize(zones)
    offset = np.zeros(len(cells), "timedelta64[us]")
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        known = "US/Central" if name == "CST" and "CDT" in names else name
        if (found := utc_offsets(stamps.clock[rows], known)) is None:
            raise DataError(
                f"{place(rows[0])}: the time zone {name!r} is unknown or ambiguous; replace it "
                "with a name such as America/Chicago or Asia/Shanghai"
            )
        offset[rows] = found
    return Stamps(stamps.clock, pd.TimedeltaIndex(offset))


def _split(cell: str) -> tuple[str, float, int | None]:
    """Return a cell's date part, its seconds since midnight and its offset in minutes."""
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    text = re.sub(_FRACTION, r"\1.\2", re.sub(_COMPACT, r"\1 \2:\3:\4.\g<5>0", text))
    found = _CLOCK.search(text)
    if not found:
        return text, 0, None
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return text, 0, None
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "pm")
    offset = None
    if found[5]:
        digits = re.sub(r"\D", "", found[5]).ljust(4, "0")
        offset = (-1 if "-" in found[5] else 1) * (60 * int(digits[:2]) + int(digits[2:]))
    return text[: found.start()], 3600 * hour + 60 * minute + second, offset


def _readings(text: str, order: str | None = None) -> dict[str, datetime.date]:
    """Return the date that ``text`` is under each order of day, month and year that fits."""
    text = _WEEKDAY.sub("", re.sub(r"^x(?=\d)|(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)).strip()
    if re.fullmatch(r"(18|19|2[012])\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not re.fullmatch(r"\w[\w\s,./-]*", text) or re.fullmatch(r"\d+[ ,]\d+[ ,.]\d+", text):
        return {}
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    fields: dict[str, tuple[str, ...]] = {}
    if len(words) == 1 and words[0] in _MONTHS:
        month = _MONTHS[words[0]]
        if len(numbers) == 1 and len(numbers[0]) == 4:
            numbers.append(str(calendar.monthrange(int(numbers[0]), month)[1]))
        if len(numbers) == 2:
            year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
            year, day = numbers if year_first else numbers[::-1]
            fields = dict.fromkeys(ORDERS, (year, str(month), day))
    elif not words and len(numbers) == 3:
        a, b, c = numbers
        fields = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        if len(a) == 4:
            fields = dict.fromkeys(ORDERS, (a, b, c))
    dates = {}
    for name, (y, m, d) in fields.items():
        if len(y) in (2, 4) and len(m) <= 2 and len(d) <= 2:
            century = 0 if len(y) == 4 else 1900 if int(y) >= 69 else 2000
            with suppress(ValueError):
                dates[name] = datetime.date(century + int(y), int(m), int(d))
    return dates
