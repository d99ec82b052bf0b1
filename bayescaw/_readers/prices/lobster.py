"""LOBSTER's message files, which have no header and mix trades with other events of the book."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayescaw._readers.tables.table import Table
from bayescaw._tools.errors import DataError

NAME_ENDING = re.compile(r"_\d+_\d+_message_\d+$")
_HEADER = ["seconds (time)", "event", "order", "size", "price", "direction"]
_EVENTS, _TRADES = range(1, 8), (4, 5)


def without_order_books(paths: list[Path]) -> list[Path]:
    """Leave out the order book beside each message file: it has neither times nor trades."""
    books = {
        p.with_name(p.name.replace("_message_", "_orderbook_"))
        for p in paths
        if "_message_" in p.name
    }
    return [path for path in paths if path not in books]


def _are_messages(table: Table) -> bool:
    """Recognise seconds since midnight, types of event and directions in their columns."""
    try:
        seconds, events, signs = (table.numbers(j, np.arange(len(table))[:1000]) for j in (0, 1, 5))
    except DataError:
        return False
    directions = np.isnan(signs) | (np.abs(signs) == 1)
    return bool(np.isin(events, _EVENTS).all() and directions.all() and not any(seconds > 86_400))


def trades(table: Table, notes: list[str]) -> Table:
    """Return the trades of a message file, under a header. Any other table stays as it is."""
    if any(table.names) or len(table.names) not in (6, 7) or not _are_messages(table):
        return table
    notes.append("left out: the order-book messages that are no trades (types other than 4 and 5)")
    named = replace(table, names=_HEADER, headers=[_HEADER], columns=table.columns[:6])
    rows = np.flatnonzero(np.isin(table.numbers(1), _TRADES))
    if not len(rows):
        raise DataError("none of its order-book messages is a trade, of type 4 or 5")
    return named.take(rows)
