"""A table whose times and prices have been found, and each asset's prices in it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescaw._data.calendar import label
from bayescaw._data.names import key
from bayescaw._readers.prices import contracts
from bayescaw._readers.prices.columns import Columns
from bayescaw._readers.prices.files import File, Piece
from bayescaw._readers.prices.order import in_order
from bayescaw._readers.prices.ticks import Contract, Ticks
from bayescaw._readers.tables.dates import Stamps
from bayescaw._readers.tables.symbols import owners
from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError, count, option


class Series(NamedTuple):
    """Where an asset's prices are. ``name`` is None if the table gives none."""

    name: str | None
    column: int
    rows: np.ndarray


@dataclass(frozen=True)
class Sheet:
    """``written`` are the rows' times as the file has them, and ``stamps`` in the sessions' zone.

    ``labels`` has the rows' contracts for each column of prices that comes with any.
    """

    file: File
    table: Table
    written: np.ndarray
    stamps: Stamps
    columns: Columns
    labels: dict[int, contracts.Labels]

    @cached_property
    def series(self) -> list[Series]:
        """Every asset in the table."""
        if self.columns.symbol is None:
            rows = np.arange(len(self.table))
            return [Series(name, j, rows) for name, j in self.columns.prices]
        j = self.columns.prices[0][1]
        codes, assets = owners(self.table, self.columns.symbol)
        self.table.settle(j)
        order = np.argsort(codes.astype(np.min_scalar_type(len(assets))), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        return [Series(asset, j, rows) for asset, rows in zip(assets, groups, strict=True)]

    def piece(self, series: Series, notes: list[str]) -> Piece:
        """Read an asset's prices, oldest first."""
        name, j, rows = series
        prices = self.table.numbers(j, rows)
        if (bad := (prices <= 0) | np.isinf(prices)).any():
            raise DataError(self._refusal(name or self.file.name, rows[bad]))
        rows, prices = rows[~np.isnan(prices)], prices[~np.isnan(prices)]
        clock, offset = self.stamps.clock[rows].as_unit("us").asi8, self.stamps.offset
        instant = clock if offset is None else clock - offset[rows].as_unit("us").asi8
        ticks = Ticks(instant, clock, np.log(prices))
        ticks, order, evening = in_order(ticks, self.written[rows], notes)
        if len(rows):
            ticks = ticks._replace(contracts=self._contracts(ticks, j, rows[order]))
        return Piece(name, self.file, ticks, evening)

    def _contracts(self, ticks: Ticks, j: int, rows: np.ndarray) -> tuple[Contract, ...]:
        """List the contracts in turn; one without a name if no column gives them."""
        first, names = self.labels[j].changes(rows) if j in self.labels else (np.array([0]), [""])
        closes = opens = ticks.log_price[first]
        fields = [key(name) for name in self.table.names]
        if len(first) and self.columns.bars and fields[j] == "close" and "open" in fields:
            with suppress(DataError):  # an open that is no number is not needed
                given = self.table.numbers(fields.index("open"), rows[first])
                opens = np.log(given, out=closes.copy(), where=given > 0)
        return tuple(map(Contract, ticks.instant[first].tolist(), names, opens, closes))

    def _refusal(self, asset: str, rows: np.ndarray) -> str:
        """Name the ``rows`` of an asset that hold no prices, and the likeliest cure."""
        sound = []
        for name, j, own in self.series:
            with suppress(DataError):
                positive = not (self.table.numbers(j, own) <= 0).any()
                sound += [name] if name and positive and not contracts.is_spread(name) else []
        others = f"keep the other assets with {option('assets', sound)}"
        if not sound or asset in sound:
            cure = "pass prices rather than returns, and empty a cell to mark it missing"
        elif contracts.is_spread(asset):
            cure = f"it is a spread between contracts, which has no log return, so {others}"
        else:
            cure = f"empty a cell to mark it missing or, if this is a spread or a return, {others}"
        return (
            f"{asset} has {count(len(rows), 'price')} at or below zero or infinite, first at "
            f"{label(self.stamps.clock[rows[0]])} ({self.table.place(rows[0])}); {cure}"
        )
