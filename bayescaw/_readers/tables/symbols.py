"""The columns that name each row's asset in a long table."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescaw._data.names import key
from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError

# Best first. The short words must be the whole header.
_HEADERS = (
    *("ticker", "symbol", "sym", "symroot", "asset", "ric", "permno", "instrument", "name"),
    *("code", "id", r".*(ticker|symbol)(name|id|code)?", r"tic|isin|n?cusip|sedol|figi|gvkey"),
    r"(stock|sec|security|instrument|product|contract|asset|ts)(id|code|name)",
    r"stock|security|product|contract|(currency|ccy)?pair",
)
_CLASS = re.compile(r"(sym|symbol|ticker)?suffix|shrcls|shareclass")


def symbol_columns(table: Table, among: Iterable[int]) -> list[int]:
    """List the columns whose headers say that they name assets, best first."""
    keys = {j: key(table.names[j]) for j in among}
    found = (j for header in _HEADERS for j, word in keys.items() if re.fullmatch(header, word))
    return [j for j in dict.fromkeys(found) if table.kind(j) != "empty"]


def owners(table: Table, j: int, *, blanks: bool = False) -> tuple[np.ndarray, list[str]]:
    """Number each row's asset, and name the assets. A share class is part of the name.

    With ``blanks``, the rows that name no asset belong to one called ``(blank)``.
    """
    named = table
    if (blank := table.text(j) == "").any():
        if not blanks:
            raise DataError(f"{table.place(int(np.argmax(blank)))} names no asset")
        named = replace(table, columns=[*table.columns[:j], table.text(j).mask(blank, "(blank)")])
    (codes,), names = named.codes([j])
    classes = [k for k, name in enumerate(table.names) if _CLASS.fullmatch(key(name)) and k != j]
    if not classes:
        return codes, names
    class_codes, suffixes = pd.factorize(table.text(classes[0]).str.upper())
    spelled = pd.Series(["" if s in ("NA", "NAN", "NULL", "NONE") else s for s in suffixes])
    merged, suffixes = pd.factorize(spelled)
    codes, pairs = pd.factorize(codes * len(suffixes) + merged[class_codes])
    roots, endings = np.divmod(pairs, len(suffixes))
    # CRSP gives a class even where the ticker alone is the name.
    needed = (np.bincount(roots)[roots] > 1) | ("suffix" in key(table.names[classes[0]]))
    parts = zip(roots, np.where(needed, suffixes[endings], ""), strict=True)
    return codes, [f"{names[root]} {ending}".strip() for root, ending in parts]
