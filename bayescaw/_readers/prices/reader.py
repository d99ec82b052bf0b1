"""Read prices: wide, long, or in many files."""

import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._data.names import asset_names, asset_positions, find, key, respell
from bayescaw._readers.prices.columns import ColumnFinder, Columns, is_erratic
from bayescaw._readers.prices.files import File, Piece, join, list_files, possible_names
from bayescaw._readers.prices.sessions import usual_hours
from bayescaw._readers.prices.stamps import find_stamps, localise
from bayescaw._readers.prices.ticks import DAY, Ticks, is_daily
from bayescaw._readers.tables.dates import Stamps
from bayescaw._readers.tables.sources import blaming, load_table
from bayescaw._readers.tables.symbols import owners
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._tools.errors import DataError, count, listing, option, warn


@dataclass(frozen=True)
class PriceReader:
    """The options of `realize` that say how prices are read."""

    spelling: Spelling
    assets: Sequence[str] | None = None
    column: str | None = None
    symbol: str | None = None
    variable: str | None = None
    timezone: str | None = None
    stamped_in: str | None = None

    def __post_init__(self) -> None:
        for zone in (self.timezone, self.stamped_in):
            try:
                if zone is not None:
                    zoneinfo.ZoneInfo(zone)
            except (KeyError, ValueError, TypeError, OSError):
                raise ValueError(
                    f"unknown time zone {zone!r}; write it like 'America/New_York'"
                ) from None
        if self.wanted == []:
            raise DataError("select at least one asset")

    @cached_property
    def wanted(self) -> list[str] | None:
        """The assets to keep; faults in the others do not matter."""
        return None if self.assets is None else respell(self.assets, [])

    def read(self, prices: Any) -> tuple[dict[str, Ticks], bool]:
        """Return each asset's prices, and whether all are the closes of bars."""
        pieces: list[Piece] = []
        others: list[str] = []
        seen, zoned, bars = [], set(), True
        for file in list_files(prices):
            with blaming(file.source, file.name if file.named else ""):
                table, stamps, columns = self._open(file)
                for name, j, rows in _series(table, columns):
                    names = [name] if name else possible_names(file)
                    seen.append(names[0])
                    if self.wanted is None or {*map(key, names)} & {*map(key, self.wanted)}:
                        pieces.append(Piece(name, file, _ticks(table, stamps, names[0], j, rows)))
                        zoned.add(stamps.offset is not None)
                        bars &= columns.bars
                others += map(table.title, columns.others)
                del table, stamps
        filled = [piece for piece in pieces if len(piece.ticks.clock)]
        ticks = join(filled) if filled else {}
        for name, file, _ in (piece for piece in pieces if not len(piece.ticks.clock)):
            names = [name] if name else possible_names(file)
            if not any(key(known) in map(key, names) for known in ticks):
                raise DataError(f"{names[0]} has no prices; leave it out with the assets option")
        ticks = self._select(ticks, filled, list(dict.fromkeys(seen)))
        asset_names(ticks, len(ticks))
        _check_rows(ticks)
        _check_clocks(ticks, zoned, self.timezone)
        if others and self.wanted is None:
            warn(
                "these columns hold no prices, and were left out: "
                f"{listing(dict.fromkeys(others))}; the assets option chooses the columns"
            )
        return ticks, bars

    def _open(self, file: File) -> tuple[Table, Stamps, Columns]:
        table = load_table(file.source, self.spelling, self.variable or self.column or "prices")
        if self.variable is not None and table.sheet is None:
            raise DataError(f"it has no sheet or object named {self.variable!r}")
        stamps, used = find_stamps(table)
        stamps = localise(stamps, self.timezone, self.stamped_in)
        # The option column may name the sheet instead.
        column = None if self.variable is None and self.column == table.sheet else self.column
        finder = ColumnFinder(table, stamps.clock.asi8, column, self.symbol, self.wanted)
        rest = [j for j in range(len(table.names)) if j not in used]
        return table, stamps, finder.find(rest, file.named)

    def _select(
        self, ticks: dict[str, Ticks], pieces: list[Piece], seen: list[str]
    ) -> dict[str, Ticks]:
        if self.wanted is None:
            return ticks
        for word in self.wanted:
            if find(word, list(ticks)) is not None:
                continue
            # A file may be asked for by any name that it could have had.
            own = [
                piece._replace(name=name)
                for piece in pieces
                for name in dict.fromkeys([] if piece.name else possible_names(piece.file))
                if key(name) == key(word)
            ]
            if not own:
                raise DataError(f"no prices for {word}; there are {listing(seen, 30)}")
            ticks |= join(own)
        names = list(ticks)
        kept = asset_positions(respell(self.wanted, names), names)
        return {names[i]: ticks[names[i]] for i in kept}


def _series(table: Table, columns: Columns) -> Iterator[tuple[str | None, int, np.ndarray]]:
    """Yield each asset's name, if the table gives one, with its column and its rows."""
    if columns.symbol is None:
        yield from ((name, j, np.arange(len(table))) for name, j in columns.prices)
        return
    j = columns.prices[0][1]
    codes, assets = owners(table, columns.symbol)
    table.settle(j)
    order = np.argsort(codes.astype(np.min_scalar_type(len(assets))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    yield from ((asset, j, rows) for asset, rows in zip(assets, groups, strict=True))


def _ticks(table: Table, stamps: Stamps, asset: str, j: int, rows: np.ndarray) -> Ticks:
    prices = table.numbers(j, rows)
    if (bad := (prices <= 0) | np.isinf(prices)).any():
        first = rows[np.argmax(bad)]
        raise DataError(
            f"{asset} has {count(int(bad.sum()), 'price')} at or below zero or infinite, first at "
            f"{label(stamps.clock[first])} ({table.place(first)}); pass prices rather than "
            "returns, and empty a cell to mark it missing"
        )
    rows, prices = rows[~np.isnan(prices)], prices[~np.isnan(prices)]
    clock = stamps.clock[rows].as_unit("us").asi8
    instant = clock if stamps.offset is None else clock - stamps.offset[rows].as_unit("us").asi8
    ticks, steps = Ticks(instant, clock, np.log(prices)), np.diff(instant)
    if not (steps < 0).any():
        return ticks
    # Of several prices at one time the latest counts, so a file that runs backwards is reversed.
    order = np.arange(len(rows))[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    return ticks.take(order[np.argsort(instant[order], kind="stable")])


def _check_rows(ticks: dict[str, Ticks]) -> None:
    """Catch rows that lack their time of day, or their asset's name."""
    cure = f"if a column names each row's asset, pass it, as in {option('symbol', 'NAME')}"
    for name, asset in ticks.items():
        days = len(np.unique(asset.clock // DAY)) if is_daily({name: asset}) else len(asset.clock)
        if np.count_nonzero(np.diff(asset.log_price)) >= 2 * days:
            raise DataError(
                f"{name} has about {len(asset.clock) / days:.0f} prices a day from {asset.when(0)} "
                f"on, but the rows have no time of day; add it, as in 09:30:00, or {cure}"
            )
    erratic = [
        name
        for name, asset in ticks.items()
        if is_erratic(asset.log_price, 0.1) or is_erratic(asset.latest().log_price, 0.01)
    ]
    if erratic:
        warn(
            f"the prices of {listing(erratic)} leap back and forth from "
            f"{ticks[erratic[0]].when(0)} on, as those of several assets in one column would, or "
            f"volumes; {cure}, or choose the prices with the column option"
        )


def _check_clocks(ticks: dict[str, Ticks], zoned: set[bool], timezone: str | None) -> None:
    """Make sure that all intraday prices keep one local time."""
    if timezone or not any(zoned) or is_daily(ticks):
        return
    advice = f"name the market's, as in {option('timezone', 'America/New_York')}"
    leads = pd.DataFrame(
        {
            a: pd.Series(t.clock - t.instant).groupby(t.instant // DAY).last()
            for a, t in ticks.items()
        }
    )
    if not all(zoned) or (leads.nunique(axis=1) > 1).mean() > 0.1:
        raise DataError(f"the assets' times are not all in one time zone; {advice}")
    # For a market that never closes, days in UTC are the convention.
    if not leads.any(axis=None) and usual_hours(ticks) != (0, DAY):
        warn(f"the times are in UTC, so days and hours are too; for another zone, {advice}")
