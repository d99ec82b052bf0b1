"""Which futures contract each price belongs to: by a column, or by a code such as ESH4."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.names import find, key
from bayescaw._readers.prices.files import Piece
from bayescaw._readers.tables.symbols import symbol_columns
from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError, listing

_HEADER = (
    r"(front|active|current|dominant|futures?)?"
    r"((contract|instrument|expiry|expiration|expire|maturity|delivery)"
    r"(id|code|name|symbol|month|date)?|(raw|local|mapped)symbol|conid)"
)
# A root and its month: ESH4, 6EM24, SR3Z2024, or rb2405.
_CODE = re.compile(
    r"(\w{0,4}?[A-Za-z]\d?)[ _]?[FGHJKMNQUVXZ](?:\d\d?|20\d\d)|([A-Za-z]+)\d\d?(?:0[1-9]|1[0-2])"
)


class Labels(NamedTuple):
    """Each row's contract, as a position in ``names``; -1 where it is blank."""

    codes: np.ndarray
    names: list[str]

    def changes(self, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return the positions among ``rows`` at which a contract takes over, and its name."""
        known = np.flatnonzero(self.codes[rows] >= 0)
        first = known[np.diff(self.codes[rows[known]], prepend=-1) != 0]
        return first, [self.names[code] for code in self.codes[rows[first]]]


def root(name: str) -> str | None:
    """Return the ES of ESH4; None if a name is no contract's code."""
    code = _CODE.fullmatch(name)
    return (code[1] or code[2]) if code else None


def is_spread(name: str) -> bool:
    """Say whether a name holds the codes of several contracts, as ESH4-ESM4 does."""
    return sum(root(part) is not None for part in re.split(r"[-:/&\s]+", name)) > 1


def columns(table: Table, among: list[int], chosen: str | None) -> list[int]:
    """List the columns that name a contract: of every price, or of one as in ``ES_contract``."""
    names = [table.names[j] or str(j + 1) for j in among]
    if chosen is not None:
        if (k := find(chosen, names)) is None:
            raise DataError(
                f"rolls={chosen!r} is neither a date such as 2024-03-12 nor one of its columns, "
                f"{listing(names, 10)}"
            )
        return [among[k]]
    keys = dict(zip(among, map(key, names), strict=True))
    endings = {j: re.search(f"{_HEADER}$", word) for j, word in keys.items()}
    owners = {"", *keys.values()}
    headed = [j for j, end in endings.items() if end and keys[j][: end.start()] in owners]
    coded = [j for j in symbol_columns(table, among) if root(str(table.columns[j].iloc[0]))]
    return list(dict.fromkeys(headed + coded))


def by_price(table: Table, candidates: list[int], prices: list[int]) -> dict[int, Labels]:
    """Give each column of prices the contracts under its own name, or else those of the table."""
    found: dict[str, Labels] = {}
    headers = {key(table.names[j]) for j in prices}
    for j in candidates:
        owner = re.sub(f"{_HEADER}$", "", key(table.names[j]))
        owner = owner if owner in headers else ""
        codes, names = pd.factorize(table.columns[j].mask(table.columns[j] == ""))
        if owner not in found or len(names) > len(found[owner].names):
            found[owner] = Labels(codes, [str(name) for name in names])
    own = {j: found.get(key(table.names[j])) or found.get("") for j in prices}
    return {j: held for j, held in own.items() if held}


def is_one_series(names: pd.Series, times: np.ndarray, wide: bool) -> bool:
    """Say whether a column's contracts follow each other, and so name no assets of their own.

    Codes with a root are left to `chain`, unless the table is ``wide``.
    """
    codes, distinct = pd.factorize(names)
    if len(distinct) < 2 or (not wide and all(map(root, distinct))):
        return False
    spans = pd.Series(times).groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((spans[1:, 0] >= spans[:-1, 1]).all())


def chain(pieces: list[Piece], wanted: list[str] | None) -> list[Piece]:
    """Name contracts by their root if they follow each other in time, or it alone is ``wanted``."""
    groups, pieces = defaultdict(list), list(pieces)
    for k, piece in enumerate(pieces):
        if code := next(filter(root, piece.names[:2]), None):
            groups[str(root(code))].append(
                (piece.ticks.instant[0], piece.ticks.instant[-1], code, k)
            )
    for name, group in groups.items():
        several = len({code for _, _, code, _ in group}) > 1
        in_turn = all(b[0] >= a[1] or a[2] == b[2] for a, b in pairwise(sorted(group)))
        if in_turn and (several if wanted is None else find(name, wanted) is not None):
            for _, _, code, k in group:
                ticks = pieces[k].ticks
                named = tuple(contract._replace(name=code) for contract in ticks.contracts)
                pieces[k] = pieces[k]._replace(name=name, ticks=ticks._replace(contracts=named))
    return pieces
