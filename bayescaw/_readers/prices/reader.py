"""Read prices: wide, long, or in many files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.names import asset_names, asset_positions, find, key, respell
from bayescaw._readers.prices import contracts, lobster, quotes
from bayescaw._readers.prices.columns import ColumnFinder, has_trades, is_erratic
from bayescaw._readers.prices.files import (
    File,
    Piece,
    join,
    list_files,
    possible_names,
    written_dates,
)
from bayescaw._readers.prices.sheet import Sheet
from bayescaw._readers.prices.stamps import find_stamps, localise
from bayescaw._readers.prices.ticks import DAY, Prices, Ticks, is_daily
from bayescaw._readers.tables.blocks import split_by_dates
from bayescaw._readers.tables.sources import blaming, load_table
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._readers.tables.zones import is_zone
from bayescaw._tools.errors import DataError, listing, option, warn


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
    contract: str | None = None

    def __post_init__(self) -> None:
        for zone in (self.timezone, self.stamped_in):
            if zone is not None and not is_zone(zone):
                raise ValueError(f"unknown time zone {zone!r}; write it like 'America/New_York'")
        if self.wanted == []:
            raise DataError("select at least one asset")

    @cached_property
    def wanted(self) -> list[str] | None:
        """The assets to keep; faults in the others do not matter."""
        return None if self.assets is None else respell(self.assets, [])

    def read(self, prices: Any, notes: list[str]) -> Prices:
        """Return each asset's prices, and add to ``notes`` what was done to get them."""
        pieces: list[Piece] = []
        others: list[str] = []
        done: list[str] = []
        seen, zoned, bars = [], set(), True
        for file in list_files(prices):
            with blaming(file.source, file.name if file.named else ""):
                for sheet in self._open(file, done):
                    seen += [series.name or sheet.file.name for series in sheet.series]
                    if wanted := [s for s in sheet.series if self._wants(s.name, sheet.file)]:
                        pieces += [sheet.piece(series, done) for series in wanted]
                        zoned.add(sheet.stamps.offset is not None)
                        bars &= sheet.columns.bars
                    others += map(sheet.table.title, sheet.columns.others)
                    del sheet, wanted
        notes += dict.fromkeys(done)
        assets = self._gather(pieces, list(dict.fromkeys(seen)))
        _check_rows(assets)
        in_utc = not self.timezone and _check_clocks(assets, zoned)
        if others and self.wanted is None:
            warn(
                "these columns hold no prices, and were left out: "
                f"{listing(dict.fromkeys(others))}; the assets option chooses the columns"
            )
        evenings = (piece.evening for piece in pieces if piece.evening is not None)
        return Prices(assets, bars, all(zoned), in_utc, min(evenings, default=None))

    def _open(self, file: File, notes: list[str]) -> Iterator[Sheet]:
        """Yield a file's table or, if its series have their own dates, a table for each."""
        table = load_table(file.source, self.spelling, self.variable or self.column or "prices")
        if self.variable is not None and table.sheet is None:
            raise DataError(f"it has no sheet or object named {self.variable!r}")
        if blocks := split_by_dates(table):
            for title, block in blocks:
                own = File(file.source, title, True, None) if title else file._replace(named=False)
                yield self._understand(own, block, notes)
        else:
            yield self._understand(file, lobster.trades(table, notes), notes)

    def _understand(self, file: File, table: Table, notes: list[str]) -> Sheet:
        """Find the times, the prices and the contracts."""
        # The option column may name the sheet instead.
        column = None if self.variable is None and self.column == table.sheet else self.column
        if mids := quotes.with_midpoints(table, notes) if self._averages(table, column) else None:
            table, column = mids, "mid" if "mid" in mids.names else None
        written, used, dated_by_name = find_stamps(table, written_dates(file))
        if dated_by_name:
            file = file._replace(name=possible_names(file)[1])
        stamps = localise(written, self.timezone, self.stamped_in)
        rest = [j for j in range(len(table.names)) if j not in used]
        candidates = contracts.columns(table, rest, self.contract)
        if self.contract:
            rest.remove(candidates[0])
        times = stamps.clock.asi8
        finder = ColumnFinder(table, times, column, self.symbol, self.wanted, candidates)
        columns = finder.find(rest, file.named)
        if columns.ask is not None:
            j = columns.prices[0][1]
            table.columns[j] = quotes.midpoints(table, j, columns.ask, notes)
        candidates = [j for j in candidates if j != columns.symbol]
        labels = contracts.by_price(table, candidates, [j for _, j in columns.prices])
        return Sheet(file, table, written.clock.as_unit("us").asi8, stamps, columns, labels)

    def _averages(self, table: Table, column: str | None) -> bool:
        """Say whether quotes should give midpoints: if asked for, or no other price is there."""
        if column:
            return column == "mid" and find(column, table.names) is None
        sides = [
            name for row in (table.names, *table.headers) for name in row if quotes.has_side(name)
        ]
        if not sides or {*map(key, sides)} & {*map(key, self.wanted or ())}:
            return False
        return not has_trades(table)

    def _wants(self, name: str | None, file: File) -> bool:
        if self.wanted is None:
            return True
        names = [name] if name else possible_names(file)
        names += filter(None, list(map(contracts.root, names)))
        return bool({*map(key, names)} & {*map(key, self.wanted)})

    def _gather(self, pieces: list[Piece], seen: list[str]) -> dict[str, Ticks]:
        """Join the pieces into the wanted assets, and name any that has no prices."""
        filled = [piece for piece in pieces if len(piece.ticks.clock)]
        chained = contracts.chain(filled, self.wanted)
        ticks = join(chained) if filled else {}
        known = {*map(key, ticks), *(key(piece.name) for piece in filled if piece.name)}
        empty = [piece.names for piece in pieces if not len(piece.ticks.clock)]
        if absent := [names[0] for names in empty if not known & {*map(key, names)}]:
            if self.wanted or not ticks:
                raise DataError(f"{absent[0]} has no prices; leave it out with the assets option")
            warn(
                f"these assets have no prices, and were left out: {listing(dict.fromkeys(absent))}"
            )
        ticks = self._select(ticks, chained, seen)
        asset_names(ticks, len(ticks))
        return ticks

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


def _check_clocks(ticks: dict[str, Ticks], zoned: set[bool]) -> bool:
    """Make sure that all intraday prices keep one local time, and say whether that is UTC."""
    if not any(zoned) or is_daily(ticks):
        return False
    leads = pd.DataFrame(
        {
            a: pd.Series(t.clock - t.instant).groupby(t.instant // DAY).last()
            for a, t in ticks.items()
        }
    )
    if not all(zoned) or (leads.nunique(axis=1) > 1).mean() > 0.1:
        raise DataError(
            "the assets' times are not all in one time zone; name the market's, as in "
            f"{option('timezone', 'America/New_York')}"
        )
    return not leads.any(axis=None)
