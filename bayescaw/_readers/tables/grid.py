"""Find the table in rows of text: below its titles and header, above its footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import batched, chain, islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescaw._data.names import only_count, tidy
from bayescaw._readers.tables import cells
from bayescaw._readers.tables.table import TEXT, Spelling, Table
from bayescaw._tools.errors import DataError, listing
from bayescaw._tools.limits import MOST_COLUMNS, require_memory
from bayescaw._tools.writing import unshield

Row = tuple[int, list[str]]
# Rows still to be judged, or the first line and the columns of rows known to be plain data.
Block = Iterator[Row] | tuple[int, list[pa.Array]]

SAMPLE_ROWS = 100
# Columns that are enough to tell a row of data from a header.
_SAMPLE_COLUMNS = 40
_DIGIT = re.compile(r"\d")
_VALUE = ("number", "missing")


def build_table(
    rows: Iterable[Row],
    spelling: Spelling,
    *,
    padded: bool = False,
    rest: Callable[[int, list[str]], Iterator[Block]] | None = None,
) -> Table:
    """Build a table from numbered rows. ``padded`` rows may leave out their empty last cells.

    ``rest(line, names)`` is a faster way to the rows that follow the sample.
    """
    hollow: list[int] = []
    filled = _filled(rows, hollow)
    sample = list(islice(filled, SAMPLE_ROWS))
    if not sample:
        raise DataError("it is empty")
    if spelling.verbatim:
        return _verbatim([*sample, *filled], spelling)
    head = [_trimmed(row) for _, row in sample]
    first = _first_data_row(head)
    while first and _has_gaps(sample[first - 1][1], sample[first][1], padded):
        first -= 1
    usual = Counter(map(len, head[first:])).most_common(1)[0][0]
    headers = [row for row in head[:first] if 2 * len(row) >= usual]
    names = max(reversed(headers), key=lambda row: len(set(row) - {""}), default=[])
    remarks = [
        f"line {line} is above the data and was skipped"
        for (line, _), row in zip(sample, head[:first], strict=False)
        if row is not names
    ]
    if names and len(names) == usual - 1 and names[0] and _has_row_names(names, head[first:]):
        names.insert(0, "")
    width = max(len(names), usual) if names else max(map(len, head[first:]))
    headers = [[unshield(tidy(c)) for c in (row + [""] * width)[:width]] for row in headers]
    notes: list[Row] = []

    def batches() -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        later = rest(sample[-1][0] + 1, (names + [""] * width)[:width]) if rest else [filled]
        for block in chain([iter(sample[first:])], later):
            if isinstance(block, tuple):
                _refuse_notes(notes)
                yield block[0] + np.arange(len(block[1][0])), block[1]
            else:
                needed = 0 if padded else usual
                body = _body(_filled(block, hollow), names, width, needed, remarks, notes)
                yield from _batches(body, width)

    lines, columns = _columns(batches())
    if notes:
        remarks.append(f"text below the data was skipped: line {listing(at for at, _ in notes)}")
    some = (cell for row in head[first:] for cell in row[:_SAMPLE_COLUMNS])
    decimal = spelling.decimal or cells.decimal_mark(some)
    if decimal == ",":
        remarks.append("numbers have a decimal comma")
    names = [unshield(tidy(name)) for name in (names + [""] * width)[:width]]
    hollow = [line for line in hollow if lines[0] < line < lines[-1]]
    return Table(names, columns, spelling, headers, lines, decimal, remarks, hollow=hollow)


def _verbatim(rows: list[Row], spelling: Spelling) -> Table:
    width = max(len(row) for _, row in rows)
    lines, columns = _columns(
        _batches(((at, row + [""] * (width - len(row))) for at, row in rows), width)
    )
    return Table([""] * width, columns, spelling, lines=lines)


def _filled(rows: Iterable[Row], hollow: list[int]) -> Iterator[Row]:
    """Yield the rows that hold something, and note those of bare separators."""
    for line, row in rows:
        if len(row) > MOST_COLUMNS:
            raise DataError(
                f"line {line} has {len(row):,} cells, and the limit is {MOST_COLUMNS:,}; check "
                "the line endings, or save so many assets as an array (npy or netCDF)"
            )
        if any(map(str.strip, row)):
            yield line, row
        elif len(row) > 1:
            hollow.append(line)


def _trimmed(row: list[str]) -> list[str]:
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def _first_data_row(rows: list[list[str]]) -> int:
    kinds = [[cells.kind(cell) for cell in row[:_SAMPLE_COLUMNS]] for row in rows]
    counts = [sum(kind in _VALUE for kind in row) for row in kinds]
    numeric = [i for i, row in enumerate(kinds) if "number" in row]
    if not numeric:
        raise DataError("it holds no rows of numbers")
    typical = sorted(numeric, key=counts.__getitem__)[len(numeric) // 2]
    model = kinds[typical]
    dated = [j for j, kind in enumerate(model) if kind == "date"][:1]
    for i, row in enumerate(kinds):
        words = sum(a in ("text", "date") and b in _VALUE for a, b in zip(row, model, strict=False))
        if dated and row[dated[0] : dated[0] + 1] == ["date"]:
            # A date alone on a line above the header is a title.
            if len(row) > 1 or kinds[min(i + 1, typical)][0] == "date":
                return i
        elif "number" not in row and (dated or "-" in rows[i]):
            continue  # a header, or a row of units
        elif counts[i] > words and (
            2 * counts[i] > counts[typical] or len(rows[i]) == len(rows[typical])
        ):
            if i == typical or not _is_numbered_header(rows[i], rows[typical], rows[i + 1 : i + 2]):
                return i
        elif counts[i] and i >= typical:
            return i
    return typical


def _has_gaps(row: list[str], below: list[str], padded: bool) -> bool:
    """Tell a row of data with mostly empty cells, as before a late listing, from a title."""
    if len(row) < len(below) and not padded:
        return False
    row, below = _trimmed(row), _trimmed(below)
    kinds, model = ([cells.kind(cell) for cell in some] for some in (row, below))
    alike = (
        ours in (*_VALUE, "empty") or (ours == theirs and bool(_DIGIT.search(cell)))
        for cell, ours, theirs in zip_longest(row, kinds, model[: len(row)], fillvalue="")
    )
    if not all(alike):
        return False
    if any(
        kind == "number" and not cell.isdecimal() for cell, kind in zip(row, kinds, strict=True)
    ):
        return True
    # Whole numbers may be a header or a title, unless the first is a day like the one below it.
    day = bool(_DIGIT.search(row[0])) and _DIGIT.sub("0", row[0]) == _DIGIT.sub("0", below[0])
    return day and not _is_numbered_header(row, below, [below])


def _is_numbered_header(row: list[str], data: list[str], below: list[list[str]]) -> bool:
    """Tell a header such as ``0,1,2`` or ``date,7203,6758`` from a row of data."""
    numbers = [cell for cell in row if cells.kind(cell) == "number"]
    if not all(cell.isdecimal() for cell in numbers):
        return False
    if numbers == row and numbers[0] in "01" and only_count(numbers):
        return not all(cell.isdecimal() for cell in data)
    # A ticker or a date that the next row repeats shows a row of data with a code in it.
    if any(len(a) > 1 and a == b for other in below for a, b in zip(row, other, strict=False)):
        return False
    return bool(numbers) and not _DIGIT.search(row[0]) and bool(_DIGIT.search(data[0]))


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """Say whether a header that is one cell short leaves out the first column, as R's does."""
    if re.search("date|time", names[0], re.IGNORECASE) and cells.kind(rows[0][0]) == "date":
        return False
    return all(row[0].isdecimal() or cells.kind(row[0]) != "number" for row in rows)


def _body(
    rows: Iterable[Row],
    names: list[str],
    width: int,
    needed: int,
    remarks: list[str],
    notes: list[Row],
) -> Iterator[Row]:
    """Yield the rows of data at one width, without repeated headers and closing ``notes``."""
    for line, row in rows:
        if not (len(row) == width and row[-1][-1:].isdecimal() and row != names):
            trimmed = _trimmed(row)
            if trimmed == names:
                remarks.append(f"line {line} repeats the header and was skipped")
                continue
            labelled = len(row) >= width and trimmed[0][:1].isdecimal()
            wordy = all(cells.kind(cell) in ("text", "empty") for cell in trimmed)
            if wordy and not labelled and len(trimmed) < max(width, 2):
                notes.append((line, trimmed))
                continue
            if len(trimmed) > width or len(row) < needed:
                late = ", or add a header if the last columns begin late" * (not names)
                raise DataError(
                    f"line {line} has {len(row)} cells where the table has {width}: it is cut "
                    f"short or holds a stray separator; correct or remove it{late}"
                )
            row = (trimmed + [""] * width)[:width]
        _refuse_notes(notes)
        yield line, row


def _refuse_notes(notes: list[Row]) -> None:
    """Refuse text that turns out to have data below it."""
    if notes:
        at, note = notes[0]
        raise DataError(f"line {at} holds no data ({' '.join(note)[:40]!r}); remove it")


def _batches(rows: Iterable[Row], width: int) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
    """Yield the lines and the columns of a few rows at a time."""
    for batch in batched(rows, max(256, 2**15 // width)):
        columns = (pa.array(c, pa.large_string()) for c in zip(*(r for _, r in batch), strict=True))
        yield np.array([line for line, _ in batch]), list(map(pc.utf8_trim_whitespace, columns))


def _columns(
    batches: Iterable[tuple[np.ndarray, list[pa.Array]]],
) -> tuple[np.ndarray, list[pd.Series]]:
    """Store the rows by column, in Arrow."""
    lines, chunks, size = [], [], 0
    for numbers, columns in batches:
        lines.append(numbers)
        chunks.append(columns)
        size += sum(column.nbytes for column in columns)
        require_memory(2 * size, "Reading this table", "Save it as Parquet or npy, or split it")
    if not lines:
        raise DataError("it holds no rows of numbers")
    stored = [pd.Series(pa.chunked_array(parts), dtype=TEXT) for parts in zip(*chunks, strict=True)]
    return np.concatenate(lines), stored
