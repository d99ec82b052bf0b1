"""The open, high and low that go with a column of closes."""

import re

import numpy as np

from bayescaw._data.names import key
from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError, count, warn

_PARTS = ("open", "high", "low", "close")
_CLOSE = re.compile(r"adj(usted)?(close)?|close(last)?|last|^price$")
_ROUNDING = 1e-6


def _columns(table: Table, j: int) -> list[int] | None:
    """Find the four columns whose headers differ from that of ``j`` only in naming their part."""
    if not any(table.names):
        return list(range(j - 3, j + 1)) if j > 3 else None
    for rows in ([table.names], table.headers):
        headers = [
            "".join(key(re.sub(r"^\d\. ", "", cell)) for cell in column)
            for column in zip(*rows, strict=True)
        ]
        owner = _CLOSE.sub("", headers[j], 1) if headers else ""
        found = [
            [
                k
                for k, text in enumerate(headers)
                if part in text and text.replace(part, "", 1) == owner
            ]
            for part in _PARTS
        ]
        if all(len(columns) == 1 for columns in found[:3]):
            return [(columns or [j])[0] for columns in found]
    return None


def read_bars(table: Table, j: int, rows: np.ndarray, asset: str) -> np.ndarray:
    """Return the logs of open, high and low over the close, ``(rows, 3)``; NaN if one is lacking.

    As ratios, they also serve where ``j`` is an adjusted close.
    """
    if (columns := _columns(table, j)) is None:
        raise DataError(
            f"estimator='range' needs columns headed open, high, low and close, and {asset} lacks "
            "them. Closes alone serve bc.BEKK(), with period=1"
        )
    prices = np.column_stack([table.numbers(k, rows) for k in columns])
    if (bad := ((prices <= 0) | np.isinf(prices)).any(axis=1)).any():
        raise DataError(
            f"{asset} has an open, high or low at or below zero or infinite, first at "
            f"{table.place(rows[bad][0])}; empty a cell to mark it missing"
        )
    logs = np.log(prices / prices[:, 3:])
    high, low = logs.max(axis=1), logs.min(axis=1)
    if (odd := np.maximum(high - logs[:, 1], logs[:, 2] - low) > _ROUNDING).any():
        what = (
            f"{asset} has {count(int(odd.sum()), 'bar')} whose high and low do not enclose the "
            f"open and close, first at {table.place(rows[odd][0])}"
        )
        if odd.sum() > max(2, len(odd) / 5):
            raise DataError(f"{what}; check the columns' order, and that all are adjusted alike")
        warn(f"{what}; the highest and lowest of the four prices were used")
    return np.column_stack([logs[:, 0], high, low])
