"""Tables in which each series has its own column of dates."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._data.names import key
from bayescaw._readers.tables import cells, dates
from bayescaw._readers.tables.days import day_index, find_when
from bayescaw._readers.tables.symbols import symbol_columns
from bayescaw._readers.tables.table import TEXT, Table
from bayescaw._tools.errors import DataError, listing, warn

_WHEN = re.compile(r"date|time|datum|fecha", re.IGNORECASE)
_COPY = re.compile(r"\.+\d+$|^Unnamed: .*")  # as pandas and R rename repeated and blank headers
# Such headers show that the columns describe one asset, whatever dates stand between them.
_FIELD = re.compile(r"open|high|low|close|price|bid|ask|size|qty|ret(urn)?|value|.*volume|yield")


def split_by_dates(table: Table) -> list[tuple[str | None, Table]]:
    """Cut a table into blocks of one column of dates and its series; none if it is one block.

    Blocks whose series have the same headers hold one asset each, and come with its name.
    """
    width = len(table.names)
    dated = [j for j in range(width) if _holds_dates(table, j)]
    # Of several rows of headers, the one with one word over all the dates names the columns.
    for row in table.headers:
        if dated[1:] and row[dated[0]] and len({row[j] for j in dated}) == 1:
            table = replace(table, names=row)
    # A series without data leaves its column of dates empty too, and only the header shows it.
    words = [key(_COPY.sub("", name)) for name in table.names]
    repeated = {words[j] for j in dated} - {""}
    marks = [j for j in range(width) if j in dated or words[j] in repeated]
    if len(marks) < 2:
        return []
    dates_last = marks[0] > 0 and marks[-1] == width - 1
    edges = [0, *(j + 1 for j in marks)] if dates_last else [*marks, width]
    spans = [range(start, stop) for start, stop in pairwise(edges)]
    series = [[j for j in span if j not in marks and _holds_numbers(table, j)] for span in spans]
    headers = [tuple(words[j] for j in some) for some in series if some]
    if len(headers) < (1 if len({words[j] for j in marks}) == 1 else 2):
        return []
    alike = len(set(headers)) == 1 and words.count(headers[0][0]) > 1
    fields = any(not word or _FIELD.fullmatch(word) for some in headers for word in some)
    symbols = [j for j in symbol_columns(table, range(width)) if table.kind(j) == "text"]
    if symbol_columns(table, range(edges[0])) or (not alike and (fields or symbols)):
        return []
    titles = _titles(table, spans)
    empty = [title for title, some in zip(titles, series, strict=True) if not some]
    if empty:
        warn(f"these series hold no prices or other numbers, and were left out: {listing(empty)}")
    blocks = zip(titles, spans, series, strict=True)
    return [(title if alike else None, _block(table, span)) for title, span, some in blocks if some]


def join_by_date(table: Table) -> Table:
    """Return a table with one column of dates, on which the series of all blocks are matched."""
    frames = []
    for title, block in split_by_dates(table):
        when = find_when(block)
        days, rest = day_index(when), [j for j in range(len(block.names)) if j not in when.columns]
        assert days is not None
        if days.has_duplicates:
            raise DataError(f"duplicate dates: {listing(map(label, days[days.duplicated()]))}")
        rest = [j for j in rest if block.kind(j) == "number"]
        names = [block.names[j] for j in rest]
        if title:
            names = [title] if len(rest) == 1 else [f"{title} {name}" for name in names]
        frames.append(pd.DataFrame(block.matrix(rest), days.rename("date"), names))
    if not frames:
        return table
    joined = Table.from_frame(pd.concat(frames, axis=1, sort=True), table.spelling)
    remarks = [*table.remarks, f"{len(frames)} columns of dates, matched by date"]
    return replace(joined, remarks=remarks, sheet=table.sheet)


def _holds_dates(table: Table, j: int) -> bool:
    """Say whether a column holds dates, and too many to be those of expiry or export."""
    if table.kind(j) == "number" and _WHEN.search(table.names[j]):
        first = cells.to_number(str(table.columns[j].iloc[0]), table.decimal)
        if not (first and dates.from_numbers(np.array([first]))):
            return False
    elif table.kind(j) != "date":
        return False
    sample = table.columns[j].iloc[:200]
    beside = table.columns[min(j + 1, len(table.names) - 1)].iloc[0]
    timed = bool(re.match(r"\d?\d:\d\d", str(beside)))
    return timed or bool(2 * sample.nunique() > _filled(sample).sum())


def _holds_numbers(table: Table, j: int) -> bool:
    column = table.columns[j]
    return table.kind(j) == "number" and any(_filled(part).any() for part in (column[:20], column))


def _filled(column: pd.Series) -> np.ndarray:
    filled = ~column.str.lower().isin(cells.MISSING) if column.dtype == TEXT else column.notna()
    return filled.to_numpy(bool)


def _titles(table: Table, spans: list[range]) -> list[str]:
    """Name the blocks after a row of headers that tells them apart, or else number them."""
    for row in table.headers:
        own = [[word for j in span if (word := _COPY.sub("", row[j]))] for span in spans]
        shared = set.intersection(*map(set, own))
        titles = [next((word for word in words if word not in shared), "") for words in own]
        if all(titles) and len(set(titles)) == len(spans):
            return titles
    return [f"asset{k + 1}" for k in range(len(spans))]


def _block(table: Table, span: range) -> Table:
    """Take some columns, without the empty rows that pad them to the length of the others."""
    rows = np.flatnonzero(np.any([_filled(table.columns[j]) for j in span], axis=0))
    names = [_COPY.sub("", name) for name in table.names[span.start : span.stop]]
    columns = table.columns[span.start : span.stop]
    return replace(table, names=names, columns=columns, headers=[names]).take(rows)
