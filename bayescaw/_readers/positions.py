"""Read a file of positions: shares or money by ticker, in one book or several."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.names import find, fold, key
from bayescaw._readers.tables import cells
from bayescaw._readers.tables.sources import Source, blaming, is_file, load_table
from bayescaw._readers.tables.symbols import symbol_columns
from bayescaw._readers.tables.table import TEXT, Spelling, Table
from bayescaw._tools.errors import DataError, listing, warn

_CURRENCY = "(in)?(usd|eur|gbp|chf|jpy|cad|aud)"
_HEADERS = {
    "shares": "(net|position|numberof|noof|num|n)?(shares?|quantity|qty|units)(held)?",
    "money": "(net|position)?(money|(market|mkt)?val(ue)?|mv|amount|notional|exposure|dollars?)"
    f"({_CURRENCY})?|(position)?{_CURRENCY}",
    "price": f"(last|market|close)?price({_CURRENCY})?",
    "book": "(book|portfolio|desk|account|strategy|fund)s?(name|id)?",
    "side": "side|direction|longshort|ls",
    "currency": "currency|ccy",
}
_SIDES = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_TOTAL = re.compile("(grand|sub|net)?totals?")
_EXAMPLE = "the columns ticker and shares, or ticker and value, and optionally book"


def read_positions(source: Source, assets: Sequence[str]) -> pd.DataFrame:
    """Return a row for each position: ``book``, ``asset``, ``shares``, ``money`` and ``price``.

    A number that the source does not give is NaN, and a book without a name is "".
    """
    if not (is_file(source) or isinstance(source, pd.DataFrame | pd.Series)):
        raise TypeError(f"positions must be a file or a DataFrame, with {_EXAMPLE}")
    with blaming(source, "positions"):
        table = _below_header(load_table(source, Spelling(verbatim=True), "positions"))
        found = {what: _column(table, what) for what in _HEADERS}
        tickers = _ticker_column(table, assets, [j for j in found.values() if j is not None])
        table = _positions_only(table, tickers, assets)
        if (j := found["currency"]) is not None and table.text(j).str.upper().nunique() > 1:
            raise DataError(
                f"it has several currencies ({listing(table.text(j).unique())}); give each "
                "position's value in one"
            )
        rows = pd.DataFrame({"book": _books(table, found["book"])})
        rows["asset"] = _assets(table, tickers, assets)
        for what in ("shares", "money", "price"):
            rows[what] = np.nan if (j := found[what]) is None else _numbers(table, j)
        if (blank := rows["shares"].isna() & rows["money"].isna()).any():
            row = int(blank.argmax())
            raise DataError(f"{table.place(row)} gives no amount for {rows['asset'][row]}")
        if (j := found["side"]) is not None:
            _apply_sides(table, j, rows)
    return rows


def _rows(table: Table) -> list[list[str]]:
    return [list(row) for row in zip(*map(table.text, range(len(table.names))), strict=True)]


def _has_number(row: list[str]) -> bool:
    return "number" in map(cells.kind, row)


def _is_header(row: list[str]) -> bool:
    amounts = f"{_HEADERS['shares']}|{_HEADERS['money']}"
    return any(re.fullmatch(amounts, key(cell)) for cell in row) and not _has_number(row)


def _header_row(rows: list[list[str]]) -> int | None:
    """Find the header. A title such as "Currency, USD" only looks like one, so it comes second."""
    found = [i for i, row in enumerate(rows) if _is_header(row) and sum(map(bool, row)) > 1]
    plain = [i for i in found if not any(re.fullmatch(_CURRENCY, key(cell)) for cell in rows[i])]
    return next(iter(plain or found), None)


def _below_header(table: Table) -> Table:
    """Return the rows below the one that heads a column of shares or money."""
    if _is_header(table.names):
        return table
    if (at := _header_row(rows := _rows(table))) is None:
        first = table.names if any(table.names) else rows[0]
        raise DataError(
            "no header says whether the numbers are shares or money (it begins with "
            f"{listing(filter(None, first), 10)}); it needs {_EXAMPLE}"
        )
    names, width = rows[at], max(j for j, name in enumerate(rows[at]) if name) + 1
    below = [i for i in range(at + 1, len(rows)) if rows[i] != names]
    for i in below:
        if _has_number(rows[i][width:]):
            raise DataError(
                f"{table.place(i)} has a number beyond the last header, as an unquoted 20,000 "
                "would leave; quote such numbers, or head that column"
            )
    return replace(table.take(np.array(below, int)), names=names)


def _column(table: Table, what: str) -> int | None:
    found = [j for j, name in enumerate(table.names) if re.fullmatch(_HEADERS[what], key(name))]
    if what == "book":  # beside an account or a fund, the book is the book
        found = [j for j in found if key(table.names[j]).startswith("book")] or found
    if len(found) > 1:
        titles = listing(map(table.title, found))
        raise DataError(f"the columns {titles} could each give the {what}; keep one")
    return found[0] if found else None


def _ticker_column(table: Table, assets: Sequence[str], taken: list[int]) -> int:
    """Take the column that names the most assets; among equals, the one that is headed so."""
    rest = [j for j in range(len(table.names)) if j not in taken]
    rest = list(dict.fromkeys(symbol_columns(table, rest) + rest))
    if not rest:
        raise DataError(f"no column names the assets; it needs {_EXAMPLE}")
    known = {*map(key, assets)}
    return max(rest, key=lambda j: sum(key(cell) in known for cell in table.text(j)))


def _positions_only(table: Table, tickers: int, assets: Sequence[str]) -> Table:
    """Leave out the rows that are empty, that add up others, or that hold only a remark."""
    kept = []
    for i, row in enumerate(_rows(table)):
        words, known = [cell for cell in row if cell], find(row[tickers], assets) is not None
        labels = [row[tickers]] if row[tickers] else words
        is_total = any(_TOTAL.fullmatch(key(label)) for label in labels)
        is_remark = len(words) == 1 and " " in words[0] and words[0] == row[0]
        if not known and (is_total or is_remark):
            warn(f"{table.place(i)} is no position, and was left out: {' '.join(words)[:40]!r}")
        elif words:
            kept.append(i)
    if not kept:
        raise DataError("it holds no positions")
    return table.take(np.array(kept))


def _assets(table: Table, j: int, assets: Sequence[str]) -> list[str]:
    written = list(table.text(j))
    if "" in written:
        raise DataError(f"{table.place(written.index(''))} names no asset")
    found = {name: find(name, assets) for name in written}
    if unknown := [name for name, i in found.items() if i is None]:
        places = (f"{name!r} ({table.place(written.index(name))})" for name in unknown)
        raise DataError(
            f"the data have no asset {listing(places, 10)}, so its risk would be left out; they "
            f"hold {listing(assets, 30)}. Correct the ticker, or add its prices"
        )
    return [assets[found[name] or 0] for name in written]


def _books(table: Table, j: int | None) -> list[str]:
    """Return each row's book, in its first spelling."""
    if j is None or not any(names := list(table.text(j))):
        return [""] * len(table)
    if "" in names:
        raise DataError(f"{table.place(names.index(''))} names no book")
    first: dict[str, str] = {}
    return [first.setdefault(fold(name), name) for name in names]


def _decimal_mark(table: Table, j: int, written: list[str]) -> str:
    """Settle whether 12,500 and 12.500 are thousands: by other cells, or else by the separator."""

    def reads(cell: str, mark: str) -> bool:
        return cells.to_number(cell, mark) is not None

    others = (table.text(k) for k, column in enumerate(table.columns) if column.dtype == TEXT)
    for some in (written, [cell for column in others for cell in column]):
        if marks := {".,"[reads(x, ",")] for x in some if reads(x, ".") != reads(x, ",")}:
            return min(marks, key=".,".index)
    unclear = [x for x in written if reads(x, ".") and re.search("[.,]", x)]
    separator = table.remarks[0].rpartition("separated by ")[2] if table.remarks else ""
    if not unclear or separator not in ("semicolons", "tabs", "bars", "spaces"):
        return "."
    mark = "." if "," in unclear[0] else ","
    if mark == "," and separator != "semicolons":
        raise DataError(
            f"column {table.title(j)}: {unclear[0]!r} could be thousands or a fraction; write it "
            "without a thousands mark, or with another number of decimals"
        )
    if separator == "semicolons":
        warn(f"in the positions, {unclear[0]!r} is read as {cells.to_number(unclear[0], mark):.0f}")
    return mark


def _numbers(table: Table, j: int) -> np.ndarray:
    if table.columns[j].dtype != TEXT:
        numbers: list[Any] = list(table.numbers(j))
    else:
        mark = _decimal_mark(table, j, written := list(table.text(j)))
        numbers = [None if "%" in cell else cells.to_number(cell, mark) for cell in written]
    for row, number in enumerate(numbers):
        if number is None or np.isinf(number):
            raise DataError(
                f"{table.place(row)}, column {table.title(j)}: cannot read "
                f"{str(table.columns[j].iloc[row])[:40]!r} as an amount; write it like the others, "
                "as in -5200000"
            )
    return np.array(numbers, float)


def _apply_sides(table: Table, j: int, rows: pd.DataFrame) -> None:
    """Make the amounts of short positions negative."""
    for row, word in enumerate(table.text(j)):
        amounts, sign = rows.loc[row, ["shares", "money"]].astype(float), _SIDES.get(key(word))
        if sign is None or (sign > 0 and (amounts < 0).any()):
            raise DataError(
                f"{table.place(row)}: the side {word!r} must be long or short, and agree with the "
                "amount's sign"
            )
        rows.loc[row, ["shares", "money"]] = sign * amounts.abs()
