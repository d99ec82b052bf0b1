"""The move from one futures contract to the next is no return, and is left out."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.names import find
from bayescaw._readers.prices.ticks import DAY, Prices, Ticks, is_daily
from bayescaw._tools.errors import DataError, count, listing, option, warn

type Moment = str | datetime.date | np.datetime64
type RollOption = Moment | Iterable[Moment] | Mapping[str, Moment | Iterable[Moment]]


class Rolls(NamedTuple):
    """What the user said of rolls: the column of contracts, or dates by asset (None for all)."""

    column: str | None
    dates: dict[str | None, list[datetime.date]]


def parse_rolls(rolls: Any) -> Rolls:
    """Read the option: a column's name, dates or times, or a dict of those by asset."""
    if rolls is None or (isinstance(rolls, str) and not re.match(r"\d+[-/.]\d|\d{8}", rolls)):
        return Rolls(rolls, {})
    dates: dict[str | None, list[datetime.date]] = {}
    for name, own in rolls.items() if isinstance(rolls, Mapping) else [(None, rolls)]:
        several = isinstance(own, Iterable) and not isinstance(own, str)
        dates[name if name is None else str(name)] = list(map(_moment, own if several else [own]))
    return Rolls(None, dates)


def _moment(given: Any) -> datetime.date:
    """Return a date, or a Timestamp if a time of day was given."""
    try:
        if not re.match(r"\d{4}-?\d\d-?\d\d", str(given)):
            raise ValueError
        moment = pd.Timestamp(str(given))
    except ValueError:
        raise ValueError(
            f"rolls must be dates like '2024-03-12' or '2024-03-12 10:30', not {given!r}"
        ) from None
    timed = ":" in given if isinstance(given, str) else moment != moment.normalize()
    return moment if timed else moment.date()


def without_rolls(
    ticks: dict[str, Ticks],
    prices: Prices,
    rolls: Rolls,
    notes: list[str],
    trading_days: Callable[[Ticks], np.ndarray] = lambda asset: asset.clock // DAY,
    across_days: bool = True,
) -> dict[str, Ticks]:
    """Shift the log prices after each roll by the move that the roll made, and say so.

    ``ticks`` are the part of the ``prices`` that is used. Unless returns run ``across_days``, a
    roll between two days enters no return, and is not mentioned.
    """
    named = _by_asset(rolls, list(prices.ticks))
    ticks, places, found, used = dict(ticks), [], False, False
    for name, asset in ticks.items():
        if name in named:
            days = trading_days(asset)
            rows = (_named_row(when, asset, days, prices, name) for when in named[name])
            after = {k: asset.log_price[k] for k in rows if 0 < k < len(days)}
            used |= bool(after)
        elif len({contract.name for contract in asset.contracts} - {""}) > 1:
            days = trading_days(asset)
            after = _changes(name, asset, len(pd.unique(days)))
        else:
            continue
        gaps = np.zeros(len(days))
        for k in sorted(after):
            gaps[k] = after[k] - asset.log_price[k - 1]
            if across_days or days[k] == days[k - 1]:
                places.append(f"{name} at {asset.when(k)} ({np.expm1(gaps[k]):+.2%})")
                found |= name not in named
        ticks[name] = asset._replace(log_price=asset.log_price - gaps.cumsum())
    if any(named.values()) and not used:
        warn("none of the roll dates falls within the prices, so the rolls option has no effect")
    if places:
        notes.append(
            f"left out: {count(len(places), 'move')} between contracts: {listing(places, 20)}"
        )
        if found and rolls.column is None:
            warn(f"{notes[-1]}; a change of contract is no return")
    return ticks


def _by_asset(rolls: Rolls, names: list[str]) -> dict[str, list[datetime.date]]:
    named = dict.fromkeys(names, rolls.dates[None]) if None in rolls.dates else {}
    for word, dates in rolls.dates.items():
        if word is not None:
            if (i := find(word, names)) is None:
                raise DataError(f"rolls names {word}, but the assets are {listing(names, 30)}")
            named[names[i]] = [*named.get(names[i], []), *dates]
    return named


def _named_row(
    when: datetime.date,
    asset: Ticks,
    days: np.ndarray,
    prices: Prices,
    name: str,
) -> int:
    """Find the first price from a time on or, for a date, the largest move of that trading day."""
    if not isinstance(when, pd.Timestamp):
        day = np.datetime64(when, "D").astype("int64")
        first, last = np.searchsorted(days, [day, day + 1])
        moves = np.abs(np.diff(asset.log_price, prepend=asset.log_price[0]))[first:last]
        return int(first + (np.argmax(moves) if len(moves) else 0))
    if when.tz and prices.zoned:
        return int(np.searchsorted(asset.instant, when.value // 1000))
    read = prices.ticks[name]  # whose clock is the one that the user knows
    later = read.instant[read.clock >= when.tz_localize(None).value // 1000]
    return int(np.searchsorted(asset.instant, later[0])) if len(later) else 0


def _changes(name: str, asset: Ticks, days: int) -> dict[int, float]:
    """Find the rows at which another contract takes over, and the log price that it starts from."""
    contracts = [contract for contract in asset.contracts if contract.name]
    changes = [new for old, new in pairwise(contracts) if new.name != old.name]
    at_once = len(changes) > days + len({contract.name for contract in contracts})
    if at_once or (len(changes) > max(5, days / 2) and is_daily({name: asset})):
        when = asset.when(int(asset.position(np.array(changes[0].instant))))
        raise DataError(
            f"{name} changes contract {len(changes)} times in {count(days, 'day')}, first from "
            f"{contracts[0].name} to {changes[0].name} at {when}; keep one contract at a time, or "
            f"make each an asset by naming their column, as in {option('symbol', 'NAME')}. If "
            "they are no contracts, pass rolls=[] (--rolls without a value)"
        )
    after = {}
    for new in changes:
        first, last = np.searchsorted(asset.instant, [new.instant, new.instant + 1])
        # The old contract may have a price at the same time, and the hours may exclude both.
        if len(own := np.flatnonzero(asset.log_price[first:last] == new.log_price)):
            after[int(first + own[0])] = new.log_open
        elif first < len(asset.instant):
            after[int(first)] = asset.log_price[first]
    return {k: price for k, price in after.items() if k}
