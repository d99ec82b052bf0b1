"""Which columns of a table hold prices, and whose they are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.names import find, key
from bayescaw._readers.prices.contracts import is_one_series
from bayescaw._readers.prices.quotes import are_quotes, has_side
from bayescaw._readers.tables.symbols import symbol_columns
from bayescaw._readers.tables.table import TEXT, Table
from bayescaw._tools.errors import DataError, listing, option

_PRICES = (
    *("adjclose", "adjustedclose", "adjusted", "close", "closelast", "price", "last", "mid"),
    *("closeprice", "lastprice", "tradeprice", "pxlast", "prc", "px"),
)
_SIZES = ("volume", "size", "vol", "qty", "quantity", "amount", "turnover", "vwap")
_BAR = {"open", "high", "low", "bid", "ask", "pxopen", "pxhigh", "pxlow", *_SIZES, *_PRICES}
_NO_PRICE = re.compile(r".*(volume|turnover|vwap|openint(erest)?)|quantity|(num|n|no)?(of)?trades")
# Headers and values of text that describes a trade, and does not name its asset.
_DETAIL = re.compile(r"ex|exch(ange)?|venue|side|.*cond(itions?)?|.*flags?|type|currency")
_FLAGS = {"true", "false", "buy", "sell", "bid", "ask", "b", "s", ""}
# Where vendors put the open, high, low and close among four columns; the usual order first.
_BAR_ORDERS = ((0, 1, 2, 3), (0, 2, 3, 1), (2, 1, 0, 3), (0, 2, 1, 3), (3, 1, 2, 0))
_JOINT = re.compile(r"[\W_]+|(?<=[A-Z\d])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])")  # in GE_x, GEOpen
_SAMPLE = 2000


class Columns(NamedTuple):
    """The columns of prices, each with its asset's name if the table gives one.

    ``symbol`` is the column that names each row's asset, and ``bars`` says whether rows are bars.
    ``others`` could have been taken for assets, but hold no prices. ``ask`` is the other side of
    quotes that have no header.
    """

    prices: list[tuple[str | None, int]]
    symbol: int | None = None
    bars: bool = False
    others: Sequence[int] = ()
    ask: int | None = None


@dataclass(frozen=True)
class ColumnFinder:
    """A table, its rows' times, and the options that choose among its columns.

    ``contracts`` are the columns that may name a contract.
    """

    table: Table
    times: np.ndarray
    column: str | None
    symbol: str | None
    wanted: list[str] | None
    contracts: list[int]

    def find(self, rest: list[int], named: bool) -> Columns:
        """Look among the columns ``rest``. A ``named`` table is expected to hold one asset."""
        table = self.table
        fields = {_field(table.names[j]) for j in rest}
        bars, words = {"open", "high", "low"} <= fields, fields & _BAR
        if self.symbol is None and (grouped := self._by_field(rest, fields)):
            return grouped
        numeric = [j for j in rest if table.kind(j) == "number"]
        # LOW and OPEN are tickers too, so a table is one of bars only if it has several such names.
        one_price = bool(self.column or words & {"price", "close", "closeprice", "tradeprice"})
        priced = bool(words & {*_PRICES} - {"px", "prc"})
        one_price |= len(words) > 1 and (priced or 2 * len(words) > len(numeric))
        symbol = self._symbol(rest, numeric, one_price, named)
        numeric = [j for j in numeric if j not in self.contracts]
        rest = [j for j in rest if j not in self.contracts]
        if symbol in self.contracts and self.symbol is None:
            several = not one_price and len(numeric) > 1
            if is_one_series(table.text(symbol), self.times, several):
                symbol = self._symbol(rest, numeric, one_price, named)
        numeric = [j for j in numeric if j != symbol]
        if not numeric:
            raise DataError("it has no column of prices")
        wide = not (one_price or named) and symbol is None
        others = [j for j in rest if wide and table.names[j] and table.kind(j) == "empty"]
        if not one_price and len(numeric) > 1:
            rows = self._rows(symbol)
            if (close := self._close(numeric, rows)) is not None:
                return Columns([(None, close)], symbol, True)
            if symbol is None or not any(table.names):
                kept = self._without_others(numeric, rows)
                if self._are_quotes(kept, rows):
                    return Columns([(None, kept[0])], symbol, ask=kept[1])
                unnamed = numeric if len(kept) > 1 else []
                others = [j for j in rest if j not in kept and (table.names[j] or j in unnamed)]
                numeric = kept
            if symbol is None and len(numeric) > 1:
                names = (table.names[j] or f"asset{k + 1}" for k, j in enumerate(numeric))
                return Columns(list(zip(names, numeric, strict=True)), others=others)
        j = self._price(numeric)
        name = None if named or one_price else table.names[j] or None
        return Columns([(name, j)], symbol, bars, others)

    def _symbol(
        self, rest: list[int], numeric: list[int], one_price: bool, named: bool
    ) -> int | None:
        table = self.table
        if self.symbol is not None:
            return self._chosen("symbol", self.symbol, rest)
        for j in symbol_columns(table, rest):
            # Such a header may also stand over a ticker's prices, or over numbers of trades.
            cells = table.text(j).iloc[: 100 * _SAMPLE]
            whole = (one_price or len(numeric) == 2) and cells.str.fullmatch(r"\d*").all()
            if cells.nunique() <= max(len(cells) / 2, 1) and (j not in numeric or whole):
                return j
        texts = [j for j in rest if table.kind(j) == "text" and self._could_name(j)]
        if not texts or not numeric or (len(numeric) > 1 and not one_price and any(table.names)):
            return None
        if len(texts) == 1 and not named and (one_price or len(numeric) == 1):
            return texts[0] if table.text(texts[0]).nunique() > 1 else None
        # Otherwise only the prices can tell: they leap about until the right column sorts them.
        price = self._price(numeric) if one_price else numeric[0]
        logs = (self._logs(price, self._rows(j)) for j in (None, *texts))
        mixed, *apart = (np.abs(np.diff(x)).mean() if len(x) > 5 else np.inf for x in logs)
        if max(3 * min(apart), 0.002) < mixed < np.inf:
            return texts[int(np.argmin(apart))]
        return texts[0] if texts == [0] and not any(table.names) else None

    def _could_name(self, j: int) -> bool:
        flags = set(self.table.columns[j].iloc[:_SAMPLE].str.lower()) <= _FLAGS
        return not flags and not _DETAIL.fullmatch(key(self.table.names[j]))

    def _rows(self, symbol: int | None) -> np.ndarray:
        """Return the first rows in time, of the first asset if a column names them."""
        rows = np.arange(len(self.table))
        if symbol is not None:
            names = self.table.text(symbol)
            rows = rows[(names == names.iloc[0]).to_numpy(bool)]
        return rows[np.argsort(self.times[rows], kind="stable")[:_SAMPLE]]

    def _numbers(self, j: int, rows: np.ndarray) -> np.ndarray:
        """Return a sample of a column. A cell that is no number matters only if it is used."""
        try:
            return self.table.numbers(j, np.sort(rows))[np.argsort(np.argsort(rows))]
        except DataError:
            cells = self.table.columns[j].iloc[rows].astype(TEXT).str.replace(",", ".")
            return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)

    def _logs(self, j: int, rows: np.ndarray) -> np.ndarray:
        numbers = self._numbers(j, rows)
        return np.log(numbers[(numbers > 0) & np.isfinite(numbers)])

    def _by_field(self, rest: list[int], fields: set[str]) -> Columns | None:
        """Find prices headed by a field and a ticker: in two rows, or as in Close_GE."""
        names = [self.table.names[j] for j in rest]
        rows = [[row[j] for j in rest] for row in self.table.headers]
        readings = [rows[:2], rows[1::-1]] if len(rows) > 1 else []
        as_given = [self.column] if self.column else self.wanted
        if not fields & {*_PRICES} and not (as_given and all(_has(n, names) for n in as_given)):
            readings += [_split_headers(names, first) for first in (True, False)]
        for k, (kinds, tickers) in enumerate(readings):
            kinds, in_rows = [key(kind) for kind in kinds], len(rows) > 1 and k < 2
            assets = set(tickers) - ({""} if not in_rows else set())
            if not in_rows and (len(set(kinds) - {""}) < 2 or {*map(key, assets)} <= _BAR):
                continue
            for word in [key(self.column)] if self.column else _PRICES:
                hits = [i for i, kind in enumerate(kinds) if kind == word]
                if len(hits) == len(assets) > in_rows:
                    prices: list[tuple[str | None, int]] = [(tickers[i], rest[i]) for i in hits]
                    return Columns(prices, None, {"open", "high", "low"} <= set(kinds))
            if not in_rows and all(kinds):
                offered = list(dict.fromkeys(kinds))
                raise DataError(
                    f"not every asset has a column {self.column or 'close or price'}; choose among "
                    f"{listing(offered, 10)}, as in {option('column', offered[0])}"
                )
        return None

    def _close(self, numeric: list[int], rows: np.ndarray) -> int | None:
        """Recognise bars by their numbers, where headers are missing or unknown."""
        headed = any(self.table.names)
        if not 4 <= len(numeric) <= 16 or len(rows) < (10 if headed else 2):
            return None
        sample = np.array([self._numbers(j, rows) for j in numeric])
        for first in range(len(numeric) - 3):
            four = sample[first : first + 4]
            four = four[:, (np.isfinite(four) & (four > 0)).all(axis=0)]
            fits = []
            for order in _BAR_ORDERS if four.shape[1] > 1 else ():
                opens, high, low, close = np.log(four[list(order)])
                within = (high >= np.maximum(opens, close)) & (low <= np.minimum(opens, close))
                move, gap = np.abs(np.diff(close)).mean(), np.abs(opens[1:] - close[:-1]).mean()
                narrow = (high - low).mean() <= 20 * move and not is_erratic(close)
                if within.mean() > 0.98 and narrow and (gap < 0.9 * move or not headed):
                    fits.append((gap * (1 if order == _BAR_ORDERS[0] else 2), -order[3]))
            if fits:
                return numeric[first - min(fits)[1]]
        return None

    def _without_others(self, numeric: list[int], rows: np.ndarray) -> list[int]:
        """Leave out the columns that are no prices, unless they were asked for by name."""
        table, headed = self.table, any(self.table.names)

        def is_price(j: int) -> bool:
            if self.wanted and headed and _has(table.names[j], self.wanted):
                return True
            numbers = self._numbers(j, rows)
            numbers = numbers[np.isfinite(numbers)]
            steps = np.sign(np.diff(numbers))
            counts = len(steps) > 20 and (numbers % 1 == 0).all() and steps.any()
            counts = counts and (steps < 0).sum() <= (steps > 0).sum() / 20 > 1
            flat = not headed and len(steps) > 0 and not steps.any()
            erratic = is_erratic(np.log(numbers[numbers > 0])) and (numbers >= 0).all()
            return not (counts or flat or erratic or _NO_PRICE.fullmatch(key(table.names[j])))

        return [j for j in numeric if is_price(j)] or numeric

    def _are_quotes(self, kept: list[int], rows: np.ndarray) -> bool:
        """Say whether the prices of a table without a header are one asset's bid and ask."""
        if any(self.table.names) or len(kept) not in (2, 3):
            return False
        quotes = are_quotes(*(self._numbers(j, rows) for j in kept[-2:]))
        if quotes and len(kept) == 3:
            raise DataError(
                f"columns {kept[1] + 1} and {kept[2] + 1} look like one asset's bid and ask; "
                f"choose the prices, as in {option('column', str(kept[0] + 1))}"
            )
        return quotes

    def _price(self, numeric: list[int]) -> int:
        if self.column:
            return self._chosen("column", self.column, numeric)
        names = [self.table.names[j] for j in numeric]
        fields = [_field(name) for name in names]
        for word in _PRICES:
            if word in fields:
                k = find(word, names)
                return numeric[fields.index(word) if k is None else k]
        if len(numeric) == 1 and fields[0] not in ("volume", "size"):
            return numeric[0]
        return self._chosen("column", "close or price", numeric)

    def _chosen(self, what: str, word: str, among: list[int]) -> int:
        """Find a column by its header or, where it has none, by its number from 1."""
        names = [self.table.names[j] or str(j + 1) for j in among]
        if (k := find(str(word), names)) is None:
            cure = f", as in {option(what, names[0])}" if names else ""
            raise DataError(f"it has no column {word}; choose among {listing(names, 10)}{cure}")
        return among[k]


def has_trades(table: Table) -> bool:
    """Say whether some column, other than a bid or an ask, is headed as a price and holds any."""
    for j, header in enumerate(table.names):
        names = [header, *(row[j] for row in table.headers)]
        fields = [*names, *_split_headers(names, True)[0], *_split_headers(names, False)[0]]
        priced = any(_field(field) in _PRICES for field in fields) and table.kind(j) == "number"
        if priced and not any(map(has_side, names)) and (table.numbers(j) > 0).any():
            return True
    return False


def is_erratic(logs: np.ndarray, size: float = 0.2) -> bool:
    """Say whether numbers often leap back and forth by ``size``, as volumes or mixed prices do."""
    steps = np.abs(np.diff(logs))
    if len(steps) < (12 if size >= 0.2 else 100) or (steps > size).mean() < 0.1:
        return False
    # A random walk's moves grow with the interval, and those of such numbers do not.
    lag = min(20, len(steps) // 4)
    longer = np.abs(logs[lag:] - logs[:-lag])
    return bool(np.quantile(longer, 0.92) < 1.7 * np.quantile(steps, 0.92))


def _has(name: str, names: list[str]) -> bool:
    return key(name) in map(key, names)


def _field(name: str) -> str:
    """Reduce a header such as ``<CLOSE>`` or ``4. close`` to its word."""
    return key(re.sub(r"^\d\. ", "", name))


def _split_headers(names: list[str], field_first: bool) -> list[list[str]]:
    """Return the fields and tickers of headers such as Close_GE or GE.Close, or else blanks."""
    fields, tickers = [], []
    for name in names:
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _JOINT.finditer(name)]
        pairs = cuts[::-1] if field_first else [(after, before) for before, after in cuts]
        field, ticker = next((p for p in pairs if key(p[0]) in _BAR and p[1]), ("", ""))
        fields.append(field)
        tickers.append(ticker.strip("()[]'\" "))
    return [fields, tickers]
