"""Match returns and other daily series to the matrices, by date and by name."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data import calendar
from bayescaw._data.names import find, key, only_count
from bayescaw._data.series import named_regressors
from bayescaw._readers.layouts.draft import Draft
from bayescaw._readers.tables.blocks import join_by_date
from bayescaw._readers.tables.days import day_index, find_when
from bayescaw._readers.tables.sources import blaming, load_table
from bayescaw._readers.tables.symbols import owners, symbol_columns
from bayescaw._readers.tables.table import TEXT, Spelling, Table
from bayescaw._tools.errors import DataError, listing, option, warn

_RETURN_HEADERS = ("ret", "dlyret", "return", "returns", "logret", "logreturn", "retx", "dlyretx")
_LETTER_CODE = r"\.?[A-Z]"  # CRSP's reasons for a missing return


@dataclass
class Daily:
    """Named daily series, whose numbers are read only when they are asked for."""

    table: Table
    days: pd.Index | None
    names: list[str]
    columns: list[int]
    # In a long table, the position in ``names`` of each row's series.
    owners: np.ndarray | None = None

    @classmethod
    def read(
        cls, source: Any, spelling: Spelling, what: str, assets: Sequence[str] = ()
    ) -> "Daily":
        """Read a column for each series, or a long table of dates, names and values."""
        table = join_by_date(load_table(source, spelling, what))
        when = find_when(table)
        days = day_index(when)
        rest = [j for j in range(len(table.names)) if j not in when.columns]
        if days is not None and (long := cls._long(table, days, rest, assets)):
            return long
        texts = [j for j in rest if table.kind(j) == "text"]
        columns = [
            j for j in rest if j not in texts and (table.names[j] or table.kind(j) == "number")
        ]
        if not columns:
            raise DataError("it has no columns of numbers")
        if days is not None and texts and len(columns) == 1 and days.has_duplicates:
            (codes,), names = table.codes(texts[:1])
            table.settle(columns[0])
            return cls(table, days, names, columns, codes)
        return cls(table, days, [table.names[j] for j in columns], columns)

    @classmethod
    def _long(
        cls, table: Table, days: pd.Index, rest: list[int], assets: Sequence[str]
    ) -> "Daily | None":
        """Read a long table by its headers, as CRSP's, by the column that names most ``assets``."""
        keys = {key(table.names[j]): j for j in rest}
        j = next((keys[word] for word in _RETURN_HEADERS if word in keys), None)
        symbols = [
            k for k in symbol_columns(table, rest) if table.columns[k].nunique() <= len(table) / 2
        ]
        if j is None or not symbols:
            return None
        wanted = set(map(key, assets))
        found = [owners(table, k, blanks=True) for k in symbols]
        codes, names = max(found, key=lambda named: len(wanted & set(map(key, named[1]))))
        if (cells := table.columns[j]).dtype == TEXT:
            table.columns[j] = cells.mask(cells.str.fullmatch(_LETTER_CODE), "")
        table.settle(j)
        return cls(table, days, names, [j], codes)

    def on_days(self, k: int, draft: Draft) -> np.ndarray:
        """Return series number ``k`` on the draft's days, with NaN where it has none."""
        days, index = self.days, draft.index
        if days is not None and self.owners is not None:
            rows = np.flatnonzero(self.owners == k)
            days, numbers = days[rows], self.table.numbers(self.columns[0], rows)
        else:
            numbers = self.table.numbers(self.columns[k])
        if days is None or draft.dates is None or days.dtype.kind != index.dtype.kind:
            return self._by_position(numbers, days, draft)
        if (twice := days.duplicated() & days.isin(index)).any():
            raise DataError(
                f"duplicate dates: {listing(map(calendar.label, days[twice].unique()))}"
            )
        if not days.isin(index).any():
            raise DataError(
                f"its days ({_span(days)}) are none of those of the matrices ({_span(index)})"
            )
        return pd.Series(numbers, days)[~days.duplicated()].reindex(index).to_numpy()

    def _by_position(self, numbers: np.ndarray, days: pd.Index | None, draft: Draft) -> np.ndarray:
        if len(numbers) != len(draft.values):
            raise DataError(
                f"there are {len(numbers)} rows for {len(draft.values)} matrices, and no dates on "
                "both sides to match them by"
            )
        rising = calendar.sortable(draft.index).is_monotonic_increasing
        if days is not None and not (rising and calendar.sortable(days).is_monotonic_increasing):
            raise DataError(
                "there are no dates on both sides to match the rows by, so both must run oldest "
                "first"
            )
        if not rising:
            warn("the matrices do not run oldest first; an undated series was taken in their order")
        if (remark := "daily series were matched by row, for want of dates") not in draft.remarks:
            draft.remarks.append(remark)
        return numbers


def _span(days: pd.Index) -> str:
    return f"{calendar.label(days.min())} to {calendar.label(days.max())}"


def attach_series(
    draft: Draft,
    returns: Any,
    others: dict[str, Any],
    keep: Callable[[Draft], np.ndarray],
    spelling: Spelling,
) -> None:
    """Add the returns of the assets that ``keep(draft)`` lists, and the market and covariate."""
    daily = None
    if returns is not None:
        with blaming(returns, "returns"):
            daily = Daily.read(returns, spelling, "returns", draft.names)
    taken = []
    for what, source in others.items():
        if source is None:
            continue
        if isinstance(source, str) and daily and (k := find(source, daily.names)) is not None:
            with blaming(returns, "returns"):
                draft.series[what] = daily.on_days(k, draft)
            taken.append(k)
        else:
            draft.series[what] = _single(draft, what, source, daily, spelling)
    if daily:
        with blaming(returns, "returns"):
            by_position = _positions(draft, daily, taken)
        wanted = keep(draft)
        with blaming(returns, "returns"):
            draft.series["returns"] = _asset_returns(draft, daily, by_position, wanted)


def attach_regressors(draft: Draft, source: Any, spelling: Spelling) -> None:
    """Add every column of a table as a regressor."""
    with blaming(source, "regressors"):
        daily = Daily.read(source, spelling, "regressors")
        for name, k in named_regressors((name, k) for k, name in enumerate(daily.names)):
            draft.series[name] = daily.on_days(k, draft)


def _single(
    draft: Draft, what: str, source: Any, daily: Daily | None, spelling: Spelling
) -> np.ndarray:
    if isinstance(source, str) and not os.path.exists(os.path.expanduser(source)):
        if "returns" in draft.series and (k := find(source, draft.names)) is not None:
            return draft.series["returns"][:, k].copy()
        among = f"the returns have {listing(daily.names, 30)}" if daily else "no returns were given"
        raise DataError(f"{what}={source!r} is neither a file nor a column of returns: {among}")
    with blaming(source, what):
        series = Daily.read(source, spelling, what)
        k = 0 if len(series.names) == 1 else find(what, series.names)
        if k is None:
            raise DataError(f"it must hold one series, but has {listing(series.names)}")
        return series.on_days(k, draft)


def _positions(draft: Draft, daily: Daily, taken: list[int]) -> list[int] | None:
    """Return each asset's column by position, where one side has no names to match."""
    n = draft.values.shape[1]
    free = [k for k in range(len(daily.names)) if k not in taken or len(daily.names) == n]
    names = [daily.names[k] for k in free]
    if any(find(name, daily.names) is not None for name in draft.names if name):
        return None
    if draft.assets is not None and not only_count(names):
        return None
    if len(free) != n:
        raise DataError(
            f"there are {len(free)} columns for {n} assets, and no names on both sides to match "
            f"them by; name the matrices' assets, as in {option('names', ['A', 'B'])}"
        )
    if not only_count(names):
        draft.assets = names
        warn(
            f"the matrices name no assets, so they were named after the returns, in order "
            f"({listing(names)}); confirm it with the names option"
        )
    return free


def _asset_returns(
    draft: Draft, daily: Daily, by_position: list[int] | None, wanted: np.ndarray
) -> np.ndarray:
    names = draft.names
    columns = {i: by_position[i] if by_position else find(names[i], daily.names) for i in wanted}
    # Two assets that differ only in punctuation must not share a column.
    owner = {k: i for i, k in columns.items() if k is not None and daily.names[k] == names[i]}
    absent = [names[i] for i, k in columns.items() if k is None or owner.setdefault(k, i) != i]
    if absent:
        raise DataError(
            f"no column for {listing(absent, 10)} among {listing(daily.names, 30)}; add it, or "
            "leave the asset out with the assets option"
        )
    out = np.full(draft.values.shape[:2], np.nan)
    for i, k in columns.items():
        assert k is not None
        out[:, i] = daily.on_days(k, draft)
    return out
