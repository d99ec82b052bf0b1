"""Read prices: wide, long, or a file for each ticker."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._data.container import asset_names
from bayescaw._data.errors import DataError, count, listing, option, warn
from bayescaw._data.names import find, key
from bayescaw._data.tables.dates import Stamps
from bayescaw._data.tables.days import find_when
from bayescaw._data.tables.sources import blaming, load_table
from bayescaw._data.tables.table import Spelling, Table

DAY = 86_400 * 10**6
_LEAP = 1.8
_PRICES = ("adjclose", "adjustedclose", "close", "closelast", "price", "last", "mid")
_BAR = {"open", "high", "low", "volume", "size", "bid", "ask", *_PRICES}
_SYMBOLS = ("ticker", "symbol", "sym", "asset", "ric", "permno", "instrument", "name", "code", "id")
_SUFFIXES = re.compile(r"\.(csv|tsv|txt|xlsx|parquet|rds|zip)(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)


class Ticks(NamedTuple):
    """One asset's log prices, oldest first. Times are microseconds.

    ``clock`` is the local time, which decides the session. ``instant`` is UTC where the offset is
    known, and so never runs backwards when daylight saving ends.
    """

    instant: np.ndarray
    clock: np.ndarray
    log_price: np.ndarray


@dataclass(frozen=True)
class PriceReader:
    """The options for reading prices. ``wanted`` limits the assets that are read."""

    spelling: Spelling
    column: str | None
    timezone: str | None
    stamped_in: str | None
    wanted: list[str] | None

    def read(self, prices: Any) -> dict[str, Ticks]:
        """Return each asset's prices."""
        found: list[tuple[str, Ticks]] = []
        seen, offsets = [], {}
        for name, source, named in _sources(prices):
            with blaming(source, name if named else ""):
                table = load_table(source, self.spelling, self.column or "prices")
                when = find_when(table)
                if when.stamps is None:
                    raise DataError("no column holds dates or times, such as 2024-01-31 09:30:00")
                stamps = self._localise(when.stamps)
                for asset, j, rows in self._series(table, when.columns, name, named):
                    seen.append(asset)
                    if self.wanted is None or find(asset, self.wanted) is not None:
                        found.append((asset, _ticks(table, stamps, asset, j, rows)))
                        offsets[asset] = stamps.offset is not None
        if absent := [name for name in self.wanted or [] if find(name, seen) is None]:
            raise DataError(f"no prices for {listing(absent)}; there are {listing(seen, 30)}")
        asset_names([asset for asset, _ in found], len(found))
        _check_clocks(dict(found), offsets, self.timezone)
        _check_jumps(dict(found))
        return dict(found)

    def _localise(self, stamps: Stamps) -> Stamps:
        """Move times to the sessions' time zone."""
        if stamps.offset is not None and self.timezone:
            moments = (stamps.clock - stamps.offset).tz_localize("UTC")
        elif stamps.offset is None and (zone := self.stamped_in or self.timezone):
            # An hour that the clocks repeat is taken as standard time.
            standard = np.zeros(len(stamps.clock), bool)
            moments = stamps.clock.tz_localize(zone, standard, nonexistent="shift_forward")
        else:
            return stamps
        clock = moments.tz_convert(self.timezone or self.stamped_in).tz_localize(None)
        return Stamps(clock, clock - moments.tz_convert(None))

    def _series(
        self, table: Table, used: list[int], name: str, named: bool
    ) -> Iterator[tuple[str, int, np.ndarray]]:
        """Yield each asset with its column and its rows."""
        rest = [j for j in range(len(table.names)) if j not in used]
        kinds = {j: table.kind(j) for j in rest}
        every_row = np.arange(len(table))
        if grouped := self._grouped(table, rest):
            yield from ((asset, j, every_row) for asset, j in grouped)
            return
        keys = {key(table.names[j]): j for j in rest}
        symbol = next((keys[word] for word in _SYMBOLS if word in keys), None)
        numeric = [j for j in rest if kinds[j] == "number" and j != symbol]
        # LOW and OPEN are tickers too, so a table is one of bars only if it has several such names.
        bars = [word for word in keys if word in _BAR]
        is_bars = (
            self.column != table.sheet or len(bars) > 1 or bool(keys.keys() & {"price", "close"})
        )
        texts = [j for j in rest if kinds[j] == "text"]
        if symbol is None and len(texts) == 1 and (is_bars or len(numeric) == 1):
            symbol = texts[0] if not named and table.text(texts[0]).nunique() > 1 else None
        if symbol is not None and kinds[symbol] == "number" and not is_bars and len(numeric) > 1:
            symbol, numeric = None, [j for j in rest if kinds[j] == "number"]
        if not numeric:
            raise DataError("it has no column of prices")
        if symbol is None and not is_bars and len(numeric) > 1:
            if hollow := [table.title(j) for j in rest if kinds[j] != "number" and table.names[j]]:
                warn(f"these columns hold no prices, and were left out: {listing(hollow)}")
            yield from (
                (table.names[j] or f"asset{k + 1}", j, every_row) for k, j in enumerate(numeric)
            )
            return
        j = self._price_column(table, numeric)
        if symbol is None:
            yield (name if named or is_bars else table.names[j] or name), j, every_row
            return
        if (blank := table.text(symbol) == "").any():
            raise DataError(f"{table.place(int(np.argmax(blank)))} names no asset")
        (codes,), assets = table.codes([symbol])
        for code, rows in pd.Series(codes).groupby(codes).indices.items():
            yield assets[code], j, rows

    def _grouped(self, table: Table, rest: list[int]) -> list[tuple[str, int]]:
        """Find the prices under two header rows, one of fields and one of tickers."""
        rows = [[row[j] for j in rest] for row in table.headers]
        for fields, tickers in (rows[:2], rows[1::-1]) if len(rows) > 1 else ():
            for word in [key(self.column)] if self.column else _PRICES:
                hits = [k for k, field in enumerate(fields) if key(field) == word]
                if hits and len(hits) == len(set(tickers)) > 1:
                    return [(tickers[k], rest[k]) for k in hits]
        return []

    def _price_column(self, table: Table, numeric: list[int]) -> int:
        names = [table.names[j] for j in numeric]
        asked = None if self.column == table.sheet else self.column
        for word in [asked] if asked else _PRICES:
            if (k := find(word, names)) is not None:
                return numeric[k]
        if len(numeric) == 1 and not asked and key(names[0]) not in ("volume", "size"):
            return numeric[0]
        raise DataError(
            f"it has no column {asked or 'close or price'}; choose among {listing(names, 10)}, as "
            f"in {option('column', names[0])}"
        )


def _sources(prices: Any) -> list[tuple[str, Any, bool]]:
    """List each source, with a name for it and whether that name stands for its one asset."""
    if isinstance(prices, Mapping) and prices:
        return [(str(name), source, True) for name, source in prices.items()]
    files: list[Any] = []
    for source in prices if isinstance(prices, list | tuple) else [prices]:
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        if path and path.is_dir():
            listed = (p for p in path.iterdir() if not p.name.startswith((".", "~$")))
            files += sorted(p for p in listed if _SUFFIXES.search(p.name))
        elif path and not path.exists() and (matches := glob.glob(str(path))):
            files += sorted(matches)
        else:
            files.append(source)
    if not files:
        raise DataError(f"there are no files of prices in {prices}")
    return [(_name(source, k), source, len(files) > 1) for k, source in enumerate(files)]


def _name(source: Any, k: int) -> str:
    if isinstance(source, str | os.PathLike):
        return _SUFFIXES.sub("", Path(source).name)
    name = source.name if isinstance(source, pd.Series) else None
    return f"asset{k + 1}" if name is None else str(name)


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
    if not len(rows):
        raise DataError(f"{asset} has no prices; leave it out with the assets option")
    clock = stamps.clock[rows].as_unit("us").asi8
    instant = clock if stamps.offset is None else clock - stamps.offset[rows].as_unit("us").asi8
    # Of several prices at one time the latest counts, so a file that runs backwards is reversed.
    steps = np.diff(instant)
    order = np.arange(len(rows))[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    order = order[np.argsort(instant[order], kind="stable")]
    return Ticks(instant[order], clock[order], np.log(prices[order]))


def is_daily(ticks: Mapping[str, Ticks]) -> bool:
    """Say whether the assets have about one time a day."""
    return all(
        len(np.unique(t.clock)) < 1.5 * len(np.unique(t.clock // DAY)) for t in ticks.values()
    )


def _check_jumps(ticks: Mapping[str, Ticks]) -> None:
    """Warn of a leap between prices that one return would span."""
    daily, found = is_daily(ticks), []
    for name, asset in ticks.items():
        leaps = np.abs(np.diff(asset.log_price)) > np.log(_LEAP)
        if (leaps := leaps & (daily | (np.diff(asset.clock // DAY) == 0))).any():
            moment = pd.Timestamp(asset.clock[np.argmax(leaps) + 1], unit="us")
            found.append(f"{name} at {label(moment)} ({count(int(leaps.sum()), 'time')})")
    if found:
        warn(
            f"a price moves by a factor of more than {_LEAP} in one step, as a split, a misprint "
            f"or two assets in one column would make it: {listing(found)}"
        )


def _check_clocks(ticks: dict[str, Ticks], zoned: dict[str, bool], timezone: str | None) -> None:
    """Make sure that all intraday prices keep one local time."""
    if timezone or not any(zoned.values()) or is_daily(ticks):
        return
    advice = f"name the market's, as in {option('timezone', 'America/New_York')}"
    leads = pd.DataFrame(
        {
            a: pd.Series(t.clock - t.instant).groupby(t.instant // DAY).last()
            for a, t in ticks.items()
        }
    )
    if not all(zoned.values()) or (leads.nunique(axis=1) > 1).mean() > 0.1:
        raise DataError(f"the assets' times are not all in one time zone; {advice}")
    if not leads.any(axis=None):
        warn(f"the times are in UTC, so days and hours are too; for another zone, {advice}")
