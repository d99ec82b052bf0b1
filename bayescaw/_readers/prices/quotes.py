"""Bids and asks, and their midpoints."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import count, warn

# A side as a word of a header: bid, best_ask, askPrice, BIDPRICE, EURUSD.Ask, bid_px_00, OFR.
_SIDE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]))"
    r"(?i:(?:(?:best|px)[\W_]?)?(?:(?P<bid>bid)|ask|offer|ofr)"
    r"(?:[\W_]?(?:price|px|prc))?(?:[\W_]?\d\d?(?!\d))?)"
    r"(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z])|(?=(?i:open|high|low|close|siz|vol|qty)))"
)
_NO_PRICE = re.compile(
    r"(?:^|[\W_])(?:size?|sz|vol(?:ume)?|qty|quantity|amount|ct|count|ex(?:ch(?:ange)?)?|time)"
    r"[\W_\d]*$",
    re.IGNORECASE,
)


def has_side(header: str) -> bool:
    """Say whether a header names a bid or an ask."""
    return bool(_SIDE.search(header))


def with_midpoints(table: Table, notes: list[str]) -> Table | None:
    """Replace each bid and its ask by their midpoint; return None if there are no such columns.

    The midpoint keeps the rest of their header, such as a ticker or ``close``. Sizes and deeper
    levels of the book are dropped.
    """
    headers = table.names
    if len(table.headers) > 1 and len(set(headers)) < len(
        headers
    ):  # a row of tickers, one of sides
        headers = [" ".join(words).strip() for words in zip(*table.headers[:2], strict=True)]
    bids: dict[str, int] = {}
    asks: dict[str, int] = {}
    sided = set()
    for j, header in enumerate(headers):
        if side := _SIDE.search(header):
            sided.add(j)
            rest = f"{header[: side.start()]} {header[side.end() :]}".strip(" _.-<>()[]")
            if table.kind(j) == "number" and not _NO_PRICE.search(rest):
                (bids if side["bid"] else asks).setdefault(rest or "mid", j)
    pairs = {name: (j, asks[name]) for name, j in bids.items() if name in asks}
    # BID and ASK could be tickers, whose prices would lie far apart.
    if not pairs or not all(_are_near(table, *pair) for pair in pairs.values()):
        return None
    kept = [j for j in range(len(headers)) if j not in sided]
    names = [*(table.names[j] for j in kept), *pairs]
    columns = [table.columns[j] for j in kept]
    columns += [midpoints(table, bid, ask, notes) for bid, ask in pairs.values()]
    return replace(table, names=names, headers=[names], columns=columns)


def _are_near(table: Table, bid: int, ask: int) -> bool:
    rows = np.arange(0, len(table), len(table) // 500 + 1)
    bids, asks = table.numbers(bid, rows), table.numbers(ask, rows)
    both = (bids > 0) & (asks > 0)
    return not both.any() or abs(np.median(np.log(asks[both] / bids[both]))) < 0.1


def are_quotes(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether two series are one asset's bid and ask: they keep their order, and stay close."""
    both = (first > 0) & (second > 0)
    if both.sum() < 3:
        return False
    spread, price = (second - first)[both], first[both]
    ordered = max((spread >= 0).mean(), (spread <= 0).mean()) > 0.99
    steady = spread.std() < max(np.abs(np.diff(price)).mean(), price.std() / 2)
    return bool(ordered and steady and abs(spread.mean()) < 0.01 * price.mean())


def midpoints(table: Table, bid: int, ask: int, notes: list[str]) -> pd.Series:
    """Average two columns. A quote with one side empty or zero has no midpoint."""
    sides = table.matrix([bid, ask])
    sides[sides == 0] = np.nan
    notes.append("prices are the midpoints of bids and asks")
    if len(rows := np.flatnonzero(np.isnan(sides).sum(axis=1) == 1)):
        notes.append(
            f"left out: {count(len(rows), 'quote')} with only one side, first at "
            f"{table.place(rows[0])}, column {table.title(bid)}"
        )
        warn(notes[-1])
    return pd.Series(sides.mean(axis=1))
