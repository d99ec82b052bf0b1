"""Find the column that says when each row is, and read it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.names import key
from bayescaw._readers.tables import dates
from bayescaw._readers.tables.table import TEXT, Spelling, Table
from bayescaw._tools.errors import DataError

_DATE_NAME = re.compile(
    r".*(date|time|stamp).*|days?|dt|ts|datum|fecha|data|week|month|period|year"
)
_COUNTER_NAME = re.compile(r"|unnamed0|index|level0|row|obs|t|n|no|id|x")


class When(NamedTuple):
    """Each row's time or label, and the columns that were used up in saying so."""

    stamps: dates.Stamps | None
    labels: pd.Index | None
    columns: list[int]


def find_when(table: Table, *, skip: Sequence[int] = ()) -> When:
    """Look for dates; failing that, for labels or a count.

    The columns in ``skip`` name assets. Beside them, a blank date repeats the one above.
    """
    fill = bool(skip)
    keys = [key(name) for name in table.names]
    width = len(keys)
    named = [j for j in range(width) if _DATE_NAME.fullmatch(keys[j])]
    # In a wide table the dates stand at one end, unless a header says otherwise.
    ends = [j for j in range(width) if j < 6 or j >= width - 3]
    spare = [0] if width > 1 and _COUNTER_NAME.fullmatch(keys[0]) and _counts(table, 0) else []

    def column(j: int) -> pd.Series:
        cells = table.columns[j]
        blank = (cells == "") if cells.dtype == TEXT else cells.isna()
        if blank.any() and (not fill or blank.iloc[0]):
            raise DataError(f"{table.place(int(np.argmax(blank)))} has no date")
        return cells.mask(blank).ffill() if blank.any() else cells

    if {"year", "month", "day"} <= set(keys):
        parts = [keys.index(name) for name in ("year", "month", "day")]
        text = table.text(parts[0]) + "-" + table.text(parts[1]) + "-" + table.text(parts[2])
        return When(dates.from_text(text, "ymd", table.place), None, parts + spare)
    clocks = [j for j in ends if _start_with(table, j, r"\d{1,2}:\d\d")][:1]
    dated = [
        j
        for j in dict.fromkeys(named + ends)
        if table.kind(j) == "date" or (clocks and _start_with(table, j, r"(19|20)\d{6}$"))
    ]
    if dated:
        # Of several, the one that tells the most rows apart is not a date of export or expiry.
        j = dated[0] if len(dated) == 1 else max(dated, key=lambda j: table.columns[j].nunique())
        cells = column(j)
        if _start_with(table, j, r".*\d:\d\d") and not _start_with(table, j, ".*00:00:00$"):
            clocks = []
        if cells.dtype.kind == "M" and not clocks:
            return When(dates.from_index(pd.DatetimeIndex(cells)), None, [j, *spare])
        text = cells.astype(TEXT)
        if clocks:
            text = text.str.replace(r"[ T]00:00:00$", "", regex=True) + " " + table.text(clocks[0])
        stamps = dates.from_text(text, table.spelling.date_order, table.place)
        return When(stamps, None, [j, *clocks, *spare])
    named.sort(key=lambda j: "date" not in keys[j])  # 70000 under "time" is no day number
    for j in [j for j in (*named, 0) if j not in skip and width > 1]:
        if table.kind(j) == "text" and (j in named or _are_labels(column(j))):
            return When(None, _labels(table, column(j)), [j, *spare])
        if table.kind(j) == "number" and (j in named or _is_row_number(table, bool(spare))):
            numbers = pd.Series(table.numbers(j))
            numbers = (numbers.ffill() if fill else numbers).to_numpy()
            if np.isnan(numbers).any() and _counts(table, j):
                raise DataError(f"{table.place(int(np.argmax(np.isnan(numbers))))} has no date")
            if serial := dates.from_numbers(numbers):
                return When(serial, None, [j, *spare])
            if _counts(table, j):
                return When(None, pd.Index(numbers.astype("int64")), [j, *spare])
    return When(None, None, [])


def _is_row_number(table: Table, headed_so: bool) -> bool:
    """Tell a first column that numbers the days from one of whole-number data."""
    if not _counts(table, 0):
        return False
    if headed_so and any(table.names):
        return True
    steps = np.diff(table.numbers(0))
    ordered = (steps >= 0).all() or (steps <= 0).all()
    return bool(ordered and ((steps == 1).all() or not _counts(table, len(table.names) - 1)))


def day_index(when: When) -> pd.Index | None:
    """Return the rows' days, without a time of day unless some day has several times."""
    if when.stamps is None:
        return when.labels
    clock = when.stamps.clock
    return clock.normalize() if clock.normalize().nunique() > clock.nunique() / 2 else clock


def days_of(labels: object, spelling: Spelling) -> pd.Index | None:
    """Read the labels of an array's time axis."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(np.asarray(labels).ravel())
    frame = pd.DataFrame({"date": index, "value": 0.5})
    return day_index(find_when(Table.from_frame(frame, spelling)))


def _start_with(table: Table, j: int, pattern: str) -> bool:
    return all(re.match(pattern, str(cell)) for cell in table.columns[j].iloc[:5])


def _counts(table: Table, j: int) -> bool:
    """Say whether a column holds whole numbers only."""
    if table.kind(j) != "number":
        return False
    numbers = table.numbers(j)
    numbers = numbers[np.isfinite(numbers)]
    return bool(len(numbers) and (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**63)


def _are_labels(cells: pd.Series) -> bool:
    return bool(cells.str.contains(r"\d").mean() > 0.5)


def _labels(table: Table, cells: pd.Series) -> pd.Index:
    """Return labels such as 2006-13, which must all be built alike."""
    shapes = cells.str.replace(r"\d+", "0", regex=True)
    usual = shapes == shapes.mode()[0]
    if not usual.all() or not _are_labels(cells):
        row = int(np.argmin(usual))
        raise DataError(
            f"{table.place(row)}: {cells.iloc[row]!r} is not a date, nor a numbered label like "
            "those of the other rows; correct or remove that row, or write dates as 2005-12-31"
        )
    return pd.Index(cells.tolist())
