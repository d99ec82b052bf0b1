"""Matrices in a table: a row for each day, for each row of a matrix, or for each entry."""

from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._data.names import find, fold, in_number_order, key, only_count
from bayescaw._readers.layouts import unlabelled
from bayescaw._readers.layouts.draft import Draft, empty_cube
from bayescaw._readers.layouts.pairs import Pairs, find_pairs
from bayescaw._readers.tables.blocks import join_by_date
from bayescaw._readers.tables.dates import is_date
from bayescaw._readers.tables.days import day_index, find_when
from bayescaw._readers.tables.symbols import owners, symbol_columns
from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError, count, listing, option, warn

_VALUE_NAMES = ("value", "cov", "covariance", "rcov", "rc")


def from_table(table: Table, layout: str | None, variable: str | None) -> Draft:
    """Find the matrices in a table."""
    variable = None if variable == table.sheet else variable
    if len(table.names) > 1 and all(map(is_date, table.names[1:])):
        table = _transposed(table)
    table = join_by_date(table)
    kinds = [table.kind(j) for j in range(len(table.names))]
    keys = _asset_columns(table, kinds) if layout in (None, "long", "stacked") else []
    when = find_when(table, skip=keys)
    days = day_index(when)
    rest = [j for j in range(len(kinds)) if j not in when.columns and j not in keys]
    numeric = [j for j in rest if kinds[j] == "number"]
    if variable is not None and len(keys) != 2:
        if (chosen := find(variable, table.names)) is None:
            raise DataError(f"it has no sheet or column named {variable!r}")
        rest = numeric = [chosen]
    if not numeric:
        raise DataError("it has no columns of numbers")
    if len(keys) == 2:
        draft, used = _long(table, days, keys, numeric, variable)
    elif layout == "long":
        raise DataError("a long table needs two columns that name the same assets")
    elif keys:
        draft, used = _stacked(table, days, keys[0], rest)
    else:
        # A column that has lost its numbers still counts if its header names a pair.
        rest = [j for j in rest if kinds[j] == "number" or table.names[j]]
        headers = [[row[j] for j in rest] for row in table.headers]
        pairs = None
        # A stated layout overrides only headers that cannot be understood.
        with suppress(*([DataError] if layout else [])):
            pairs = find_pairs([table.names[j] for j in rest], headers)
        if pairs:
            draft, used = _paired(table, days, pairs, rest)
        else:
            draft, used = _by_position(table, days, numeric, layout), numeric
    if draft.index.equals(pd.RangeIndex(1, len(draft.values) + 1)):
        draft.dates = None  # R numbers its rows from 1.
    if draft.dates is None and table.hollow and len(draft.values) == len(table):
        warn(f"empty rows were skipped, and may be missing days: line {listing(table.hollow)}")
    draft.remarks[:0] = table.remarks
    if unused := [j for j in rest if j not in used and kinds[j] != "empty"]:
        draft.remarks.append(f"columns left out: {listing(map(table.title, unused))}")
        if variable is None and set(unused) & set(numeric):
            warn(f"these columns are no entries of a matrix: {listing(map(table.title, unused))}")
    return draft


def one_asset(table: Table, variable: str, assets: list[str]) -> Draft | None:
    """Read one asset's variances from the column ``variable`` of a long table of assets.

    Return None for any other table.
    """
    symbols, j = symbol_columns(table, range(len(table.names))), find(variable, table.names)
    kinds = [table.kind(k) for k in range(len(table.names))]
    if j is None or not symbols or _asset_columns(table, kinds):
        return None
    codes, names = owners(table, symbols[0])
    chosen = find(assets[0], names) if len(assets) == 1 else None
    if chosen is None and len(names) == 1:
        return None
    if chosen is None:
        raise DataError(
            f"column {table.title(j)} holds variances of {listing(names, 30)}, and no covariances; "
            f"choose one of them, as in {option('assets', names[:1])}"
        )
    draft = from_table(table.take(np.flatnonzero(codes == chosen)), None, variable)
    draft.assets = [names[chosen]]
    return draft


def _transposed(table: Table) -> Table:
    """Turn a table with a column for each day."""
    start = int(not is_date(table.names[0]))
    numbers = table.matrix(list(range(start, len(table.names)))).T
    frame = pd.DataFrame(numbers, table.names[start:], table.text(0) if start else None)
    turned = Table.from_frame(frame, table.spelling)
    turned.remarks = [*table.remarks, "transposed from a column for each day"]
    return turned


def _asset_columns(table: Table, kinds: list) -> list[int]:
    """Return the two columns that name a long table's assets, or the one of stacked matrices."""
    width = len(kinds)
    candidates = {}
    for j in range(width) if width <= 12 else [0, 1, 2, width - 2, width - 1]:
        if kinds[j] in ("text", "number"):
            start = table.columns[j].iloc[:50]
            fractions = pd.to_numeric(start, errors="coerce").astype(float).fillna(0) % 1
            if kinds[j] == "text" or not (fractions.any() or "," in "".join(map(str, start))):
                names = {fold(name) for name in table.text(j).unique()} - {""}
                if names and (len(names) < len(table) or len(table) == 1):
                    candidates[j] = names
    for a, b in combinations(candidates, 2):
        shared = len(candidates[a] & candidates[b])
        alike = candidates[a] == candidates[b] or (
            kinds[a] == kinds[b] == "text" and 2 * shared >= len(candidates[a] | candidates[b])
        )
        named = kinds[a] == "text"  # three columns of whole numbers may be two assets' entries
        if alike and 2 < width <= 12 and (named or (width > 3 and _is_long(table, a, b, shared))):
            return [a, b]
    headers = {key(name) for name in table.names}
    for j, names in candidates.items():
        if 2 * sum(key(name) in headers for name in names) > len(names):
            return [j]
    return []


def _is_long(table: Table, a: int, b: int, n: int) -> bool:
    """Say whether two columns of whole numbers run through every pair, as asset numbers do."""
    pairs = (table.text(a) + " " + table.text(b)).nunique()
    return n > 1 and pairs in (n * n, n * (n + 1) // 2)


def _paired(
    table: Table, days: pd.Index | None, pairs: Pairs, columns: list[int]
) -> tuple[Draft, list[int]]:
    values = empty_cube(len(table), len(pairs.assets))
    given = set(pairs.entries.values())
    for position, (i, j) in pairs.entries.items():
        numbers = values[:, i, j] = table.numbers(columns[position])
        if (j, i) not in given:
            values[:, j, i] = numbers
    assets = None if _are_positions(pairs.assets) else pairs.assets
    remark = "a row for each day, with headers that name pairs of assets"
    return Draft(values, days, assets, [remark]), [columns[k] for k in pairs.entries]


def _are_positions(names: list[str]) -> bool:
    return all(name.isdecimal() for name in names) and only_count(names)


def _by_position(
    table: Table, days: pd.Index | None, columns: list[int], layout: str | None
) -> Draft:
    columns = [columns[k] for k in in_number_order([table.names[j] for j in columns])]
    names = [table.names[j] for j in columns]
    n = len(columns)
    stacked_days = None
    if days is not None and n > 1 and len(days) % n == 0 and days[::n].repeat(n).equals(days):
        stacked_days, layout = days[::n], layout or "stacked"
    reading = unlabelled.choose(table.matrix(columns), layout)
    draft = Draft(reading.unpack(reading.items), days, None, [unlabelled.describe(reading)])
    if reading.layout == "stacked":
        if stacked_days is None and days is not None and days.dtype.kind != "i":
            raise DataError(f"stacked matrices need {n} rows with the same date for each day")
        draft.dates = stacked_days
    if only_count(names):
        return draft
    if reading.layout == "stacked" or n == 1:
        draft.assets = names
    elif layout is None:
        warn(
            f"the headers ({listing(names, 3)}) name no pairs of assets, so the columns were taken "
            f"in order, as {unlabelled.describe(reading)}; confirm it with "
            f"{option('layout', reading.layout)}"
        )
    return draft


def _asset_codes(table: Table, columns: list[int]) -> tuple[list[np.ndarray], list[str]]:
    coded, assets = table.codes(columns)
    if not all(name.isdecimal() for name in assets):
        return coded, assets
    order = in_number_order(assets)
    return [np.argsort(order)[codes] for codes in coded], [assets[i] for i in order]


def _day_codes(days: pd.Index | None, entry: np.ndarray) -> tuple[np.ndarray, pd.Index | None]:
    """Number the days. Without dates, a day begins where an entry comes round again."""
    if days is None or (days.dtype.kind == "i" and days.is_unique and entry.max() > 0):
        counts = np.unique(entry, return_counts=True)[1]
        # A last day that is cut short is the only gap whose place is certain.
        if np.ptp(counts) and (entry[len(counts) :] != entry[: -len(counts)]).any():
            raise DataError(
                f"some entries have {count(int(counts.min()), 'row')} and others {counts.max()}, "
                "and no dates say which days lack them; add a column of dates or day numbers"
            )
        return pd.Series(entry).groupby(entry).cumcount().to_numpy(), None
    return pd.factorize(days)


def _refuse_repeats(table: Table, slots: np.ndarray, days: pd.Index | None) -> None:
    if (again := pd.Index(slots).duplicated()).any() and days is not None:
        raise DataError(
            f"duplicate dates: {listing(map(label, days[again].unique()))} give an entry twice "
            f"(first at {table.place(int(np.argmax(again)))}); keep one matrix for each"
        )


def _long(
    table: Table, days: pd.Index | None, keys: list[int], numeric: list[int], variable: str | None
) -> tuple[Draft, list[int]]:
    names = [table.names[j] for j in numeric]
    usual = (find(name, names) for name in ([variable] if variable else _VALUE_NAMES))
    chosen = next((k for k in usual if k is not None), None)
    if chosen is None and (variable or len(numeric) > 1):
        raise DataError(
            f"the values could be in {listing(map(table.title, numeric))}; choose one, as in "
            f"{option('variable', names[0])}"
        )
    column = numeric[chosen or 0]
    (i, j), assets = _asset_codes(table, keys)
    n = len(assets)
    t, dates = _day_codes(days, i * n + j)
    _refuse_repeats(table, (t * n + i) * n + j, days)
    values = empty_cube(int(t.max()) + 1, n)
    numbers = table.numbers(column)
    values[t, j, i] = numbers
    values[t, i, j] = numbers
    remark = f"a long table, with its values in column {table.title(column)}"
    return Draft(values, dates, None if _are_positions(assets) else assets, [remark]), [column]


def _stacked(
    table: Table, days: pd.Index | None, column: int, rest: list[int]
) -> tuple[Draft, list[int]]:
    (rows,), assets = _asset_codes(table, [column])
    names = [table.names[j] for j in rest]
    found = [find(name, names) for name in assets]
    if absent := [name for name, k in zip(assets, found, strict=True) if k is None]:
        raise DataError(f"the stacked matrices have rows but no column for {listing(absent)}")
    # The columns give the order of the assets, whatever the order of the rows.
    order = np.argsort([k for k in found if k is not None])
    used = sorted(rest[k] for k in found if k is not None)
    assets = [table.names[j] for j in used]
    rows = np.argsort(order)[rows]
    t, dates = _day_codes(days, rows)
    _refuse_repeats(table, t * len(assets) + rows, days)
    values = empty_cube(int(t.max()) + 1, len(assets))
    values[t, rows] = table.matrix(used)
    remark = "matrices stacked one under another, with a column that names each row"
    return Draft(values, dates, None if _are_positions(assets) else assets, [remark]), used
