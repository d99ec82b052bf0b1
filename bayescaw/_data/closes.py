"""What a holder needs beside the matrices: last prices, overnight returns and each day's flags."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._data.calendar import label
from bayescaw._tools.errors import listing

FIELDS = ("price", "overnight", "linked", "begin", "end", "latest")
STORED = "closes_"  # before each field's name in a file
_SPLIT = np.log(1.8)  # a night's move by a larger factor is taken for a split
_QUIET = 30  # minutes by which one asset may start after the others, or stop before them


@dataclass(frozen=True, eq=False)
class Closes:
    """A record that `realize` makes, by date and asset. Slices of the data share it whole.

    ``table`` has a column for each of `FIELDS` and each asset:

    - ``price``: the day's last price.
    - ``overnight``: the decimal log return from the previous close to the start of the day's.
    - ``linked``: 1 if that close was known. If not, ``overnight`` is just the first bar's return.
    - ``begin``, ``end``: when trading began and ended, in minutes after midnight.
    - ``latest``: 1 on the last day of the price files, which may not have been over.

    ``options`` are the arguments of `realize` that treat later prices in the same way.
    """

    table: pd.DataFrame
    options: dict[str, Any]

    @classmethod
    def of(cls, fields: Mapping[str, pd.DataFrame], options: dict[str, Any]) -> Self:
        """Join a table of days by assets for each field."""
        return cls(pd.concat({name: fields[name] for name in FIELDS}, axis=1), options)

    @property
    def unit(self) -> float:
        """How many of the data's units of return make 100%."""
        return 100.0 if self.options["percent"] else 1.0

    def get(self, field: str, dates: pd.Index, assets: Sequence[str]) -> np.ndarray:
        """Return a field as ``(days, assets)``, with NaN where nothing is known."""
        return self.table[field].reindex(index=dates, columns=assets).to_numpy(float, copy=True)

    def nights(self, dates: pd.Index, assets: Sequence[str]) -> np.ndarray:
        """Return what a holder bears beyond the days' returns, in their units, without splits."""
        moves = self.get("overnight", dates, assets)
        return self.unit * np.where(np.abs(moves) <= _SPLIT, moves, 0.0)

    @cached_property
    def has_nights(self) -> bool:
        """Whether prices move between one day's return and the next's."""
        moves = self.table["overnight"].where(self.table["linked"] == 1)
        return bool((moves.abs() > 1e-9).any(axis=None))

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return the record with other names for the assets."""
        return replace(self, table=self.table.rename(columns=names, level=1))

    def until(self, day: pd.Timestamp) -> Self:
        """Return the record without the days after this one."""
        return replace(self, table=self.table.loc[:day])

    def finished(self) -> Self:
        """Return the record with its last day declared to be over."""
        table = self.table.copy()
        table.loc[:, "latest"] = 0.0
        return replace(self, table=table)

    def followed_by(self, later: "Closes", first: pd.Timestamp, returns: pd.Series) -> "Closes":
        """Join ``later`` on from the day ``first``, whose ``returns`` are by asset.

        If its prices began on that day, the night before is measured from this record's last close.
        """
        before, after = self.finished().table, later.table.loc[first:].copy()
        for asset, own in returns.items() if len(before) else ():
            if not after.at[first, ("linked", asset)]:
                whole = np.log(after.at[first, ("price", asset)] / before["price", asset].iloc[-1])
                if np.isfinite(night := whole - own / later.unit):
                    after.loc[first, [("overnight", asset), ("linked", asset)]] = night, 1.0
        return replace(self, table=pd.concat([before, after]))

    def splits(self, dates: pd.Index, assets: Sequence[str]) -> list[tuple[int, str]]:
        """Return the position and a description of each night that `nights` leaves out."""
        moves = self.get("overnight", dates, assets)
        return [
            (t, f"{assets[i]} moved {np.expm1(moves[t, i]):+.0%} overnight, as in a split")
            for t, i in np.argwhere(np.abs(moves) > _SPLIT).tolist()
        ]

    def flags(self, dates: pd.Index, assets: Sequence[str]) -> list[str]:
        """Describe what is unusual about each day; a usual one has no words."""
        words: list[list[str]] = [[] for _ in dates]
        for field, verb in (("begin", "began"), ("end", "ended")):
            times = self.get(field, dates, assets)
            for t, odd in enumerate(self._cut_short(field, dates, assets)):
                if odd.any():
                    who = (
                        ""
                        if (odd == np.isfinite(times[t])).all()
                        else f"{listing(np.array(assets)[odd], 3)} "
                    )
                    minute = times[t, odd].min() if field == "end" else times[t, odd].max()
                    words[t].append(
                        f"{who}{verb} at {minute // 60 % 24:02.0f}:{minute % 60 // 1:02.0f}"
                    )
        for t, split in self.splits(dates, assets):
            words[t].append(split)
        for t, days in skipped_weekdays(dates).items():
            words[t].append(f"follows no data for {listing(days, 3)}")
        return ["; ".join(day) for day in words]

    def _cut_short(self, field: str, dates: pd.Index, assets: Sequence[str]) -> np.ndarray:
        """Tell which assets began late or ended early, by the habits of the days that were over."""
        sign = 1 if field == "end" else -1
        times = sign * self.table[field].reindex(columns=assets).loc[: dates[-1]]
        over = self.table["latest"].max(axis=1).loc[: dates[-1]] == 0

        def short(some: pd.DataFrame, grace: float) -> np.ndarray:
            past = some[over] if over.any() else some[:-1]
            low, usual = (past.quantile(q, interpolation="higher") for q in (0.1, 0.5))
            return (some.reindex(dates) < low - 2 * (usual - low) - grace).to_numpy()

        market = short(times.max(axis=1).to_frame(), 2) & times.reindex(dates).notna().to_numpy()
        return market | short(times, _QUIET)

    def is_unfinished(self, day: pd.Timestamp, assets: Sequence[str]) -> bool:
        """Tell whether the prices stop before the end of this day, and it is no known half day."""
        dates = pd.Index([day])
        if not (self.get("latest", dates, assets) == 1).any():
            return False
        if not self._cut_short("end", dates, assets).any():
            return False
        length = (self.table["end"] - self.table["begin"]).reindex(columns=assets).loc[:day]
        return not (_closes_early(day) and (length.loc[day] / length.median()).min() > 0.5)

    def stored(self, dates: pd.Index, assets: Sequence[str]) -> dict[str, Any]:
        """Return the variables that a file keeps for these days and assets."""
        dims, attrs = ("time", "asset"), {"options": json.dumps(self.options)}
        return {STORED + name: (dims, self.get(name, dates, assets), attrs) for name in FIELDS}

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self | None:
        """Rebuild what `stored` gave, if the dataset has it."""
        if not all(STORED + name in dataset for name in FIELDS):
            return None
        fields = {name: dataset[STORED + name].to_pandas() for name in FIELDS}
        return cls.of(fields, json.loads(dataset[STORED + "price"].attrs["options"]))


def _closes_early(day: pd.Timestamp) -> bool:
    """Tell 3 July, the Friday after Thanksgiving, Christmas Eve and New Year's Eve."""
    after_thanksgiving = day.month == 11 and day.day_of_week == 4 and 23 <= day.day <= 29
    return after_thanksgiving or (day.month, day.day) in ((7, 3), (12, 24), (12, 31))


def skipped_weekdays(dates: pd.Index) -> dict[int, list[str]]:
    """Return, by position, the trading days that daily dates pass over before it."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return {}
    days = dates.to_numpy().astype("datetime64[D]")
    week = "1111111" if (dates.day_of_week == 5).any() else "1111100"
    steps = np.busday_count(days[:-1], days[1:], week)
    if np.median(steps) != 1:
        return {}
    between = {
        t + 1: np.arange(days[t], days[t + 1])[1:] for t in np.flatnonzero(steps > 1).tolist()
    }
    return {
        t: [label(pd.Timestamp(day)) for day in some[np.is_busday(some, week)]]
        for t, some in between.items()
    }
