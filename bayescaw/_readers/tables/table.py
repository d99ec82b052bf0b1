"""A table whose columns are not yet known to be dates, names or numbers."""

import codecs
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescaw._data.names import fold, tidy
from bayescaw._readers.tables import cells
from bayescaw._readers.tables.dates import ORDERS
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError, option
from bayescaw._tools.writing import unshield

TEXT = pd.StringDtype("pyarrow")


@dataclass(frozen=True)
class Spelling:
    """The user's answers about text that can be read in more than one way."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        one_of("date_order", self.date_order, (*ORDERS, None))
        one_of("decimal", self.decimal, (".", ",", None))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise ValueError(f"unknown encoding {self.encoding!r}; try 'cp1252'") from None


@dataclass
class Table:
    """Columns of text, numbers or times.

    ``names`` are the headers, blank where there are none. ``headers`` are all the rows that could
    be headers, ``lines`` each row's line in its file, ``remarks`` what was understood,
    ``sheet`` the sheet that was asked for, and ``hollow`` the lines of bare separators.
    """

    names: list[str]
    columns: list[pd.Series]
    spelling: Spelling
    headers: list[list[str]] = field(default_factory=list)
    lines: np.ndarray | None = None
    decimal: str = "."
    remarks: list[str] = field(default_factory=list)
    sheet: str | None = None
    hollow: list[int] = field(default_factory=list)
    _kinds: dict[int, cells.Kind] = field(default_factory=dict, init=False)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, spelling: Spelling) -> Self:
        """Take a DataFrame. Its index, unless it only counts rows, gives the leading columns."""
        if frame.empty:
            raise DataError("the table is empty")
        index = frame.index
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        if isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1:
            levels = []
        lead = ["" if level.name is None else str(level.name) for level in levels]
        headers = [
            lead + [tidy(str(name)) for name in frame.columns.get_level_values(i)]
            for i in range(frame.columns.nlevels)
        ]
        columns = [_plain(column) for column in (*levels, *(c for _, c in frame.items()))]
        texts = (cell for c in columns if c.dtype == TEXT for cell in c.iloc[:20])
        decimal = spelling.decimal or cells.decimal_mark(texts)
        names = max(reversed(headers), key=lambda row: len(set(row)))
        return cls(names, columns, spelling, headers, None, decimal)

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: np.ndarray) -> Self:
        """Keep some rows. Messages still cite their places in the source."""
        columns = [column.iloc[rows].reset_index(drop=True) for column in self.columns]
        lines = rows + 1 if self.lines is None else self.lines[rows]
        return replace(self, columns=columns, lines=lines)

    def place(self, row: int) -> str:
        """Name a row in a message."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def title(self, j: int) -> str:
        """Name a column in a message."""
        return repr(self.names[j]) if self.names[j] else f"number {j + 1}"

    def kind(self, j: int) -> cells.Kind:
        """Return what most of a column's filled cells are, from a sample of them."""
        if j not in self._kinds:
            self._kinds[j] = self._sampled_kind(j)
        return self._kinds[j]

    def _sampled_kind(self, j: int) -> cells.Kind:
        column = self.columns[j]
        if column.dtype != TEXT:
            return "date" if column.dtype.kind == "M" else "number"
        filled = pa.array(column)
        if not pc.all(present := pc.not_equal(filled, "")).as_py():
            filled = pc.filter(filled, present)
        if not len(filled):
            return "empty"
        # An uneven step, so that a repeating pattern of rows is not sampled at one phase.
        rows = np.unique((np.arange(15) * 0.618034 % 1 * len(filled)).astype(int))
        kinds = Counter(cells.kind(filled[row].as_py()) for row in rows.tolist())
        if len(kinds) > 1:
            del kinds["missing"]
        commonest = kinds.most_common(1)[0][0]
        return "number" if commonest == "missing" else commonest

    def text(self, j: int) -> pd.Series:
        """Return a column as text."""
        column = self.columns[j]
        if column.dtype == TEXT:
            return column.map(unshield).astype(TEXT) if column.str.startswith("'").any() else column
        if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
        return column.astype(TEXT).fillna("")

    def codes(self, columns: list[int]) -> tuple[list[np.ndarray], list[str]]:
        """Number the names in some columns by first appearance, each in its commonest spelling.

        A blank repeats the name above it.
        """
        spellings: dict[str, Counter[str]] = defaultdict(Counter)
        coded = []
        for j in columns:
            text = self.text(j)
            if text.iloc[0] == "":
                raise DataError(f"{self.place(0)} names no asset")
            codes, names = pd.factorize(text.mask(text == "").ffill())
            for name, times in zip(names, np.bincount(codes).tolist(), strict=True):
                spellings[fold(name)][tidy(name)] += times
            number = {folded: i for i, folded in enumerate(spellings)}
            coded.append(np.array([number[fold(name)] for name in names])[codes])
        return coded, [counts.most_common(1)[0][0] for counts in spellings.values()]

    def numbers(self, j: int, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a column, or some rows of it, as floats; NaN where marked missing."""
        column = self.columns[j]
        if rows is not None and 0 < len(rows) < len(column):
            # Arrow copies a column to take rows from it, so it is cut down first.
            column = column.iloc[rows.min() : rows.max() + 1].iloc[rows - rows.min()]
        if column.dtype.kind in "fiu":
            return column.to_numpy(dtype=float, na_value=np.nan)
        text = pa.array(column if column.dtype == TEXT else column.astype(TEXT).fillna(""))
        if self.decimal == "." or not pc.any(pc.match_substring(text, ".")).as_py():
            plain = text if self.decimal == "." else pc.replace_substring(text, ",", ".")
            absent = pc.is_in(plain, pa.array(["", "NA"], plain.type))
            try:
                numbers = pc.cast(pc.if_else(absent, None, plain), pa.float64())
                return numbers.to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
        return np.array([self._number(cell, row, j) for row, cell in column.astype(str).items()])

    def settle(self, j: int) -> None:
        """Read a column's numbers once, before many parts of it are asked for.

        A cell that is no number leaves the column as text, and matters only in the part it is in.
        """
        with suppress(DataError):
            self.columns[j] = pd.Series(self.numbers(j))

    def matrix(self, columns: list[int]) -> np.ndarray:
        """Return some columns as a (rows, columns) array of floats."""
        out = np.empty((len(self), len(columns)), order="F")
        for k, j in enumerate(columns):
            out[:, k] = self.numbers(j)
        return out

    def _number(self, cell: str, row: int, j: int) -> float:
        number = cells.to_number(cell, self.decimal, certain=self.spelling.decimal is not None)
        if number is not None:
            return number
        hint = "correct it, or empty the cell to mark it missing"
        if cells.kind(cell) == "number":
            hint = f"the decimal mark is unclear: pass {option('decimal', ',')} or decimal='.'"
            if self.spelling.decimal:
                hint = f"the decimal mark was given as {self.decimal!r}"
        raise DataError(
            f"{self.place(row)}, column {self.title(j)}: cannot read {cell[:40]!r} as a number; "
            f"{hint}"
        )


def _plain(values: Any) -> pd.Series:
    """Return a column as real numbers, times or trimmed text."""
    column = pd.Series(values).reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column)).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp(how="end").dt.normalize()
    if column.dtype.kind == "M" and isinstance(column.dtype, pd.ArrowDtype):
        return pa.array(column).to_pandas(date_as_object=False)
    if column.dtype.kind in "fiuM":
        return column
    return column.astype(TEXT).fillna("").str.strip()
