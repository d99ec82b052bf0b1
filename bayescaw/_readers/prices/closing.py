"""Each day's first and last prices, from which a holder's record is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.closes import Closes
from bayescaw._readers.prices.activity import Activity
from bayescaw._readers.prices.sessions import Sessions
from bayescaw._readers.prices.ticks import DAY, MINUTE, Ticks

# An asset's days have these columns. ``first`` and ``last`` are the log prices between which the
# day's return runs, without rolls. ``before`` is the first bar's own return, where that is known.
COLUMNS = ("price", "first", "last", "before", "begin", "end")


def of_sessions(
    sessions: Sessions, activity: Activity, quoted: Mapping[str, Ticks]
) -> dict[str, pd.DataFrame]:
    """Return each asset's `COLUMNS` by day. ``quoted`` are the prices before any roll."""
    found = {}
    for i, (name, asset) in enumerate(zip(sessions.names, sessions.ticks, strict=True)):
        edge, raw = sessions.edges[i], quoted[name]
        days = np.flatnonzero(np.diff(edge))
        first, last = edge[days], edge[days + 1] - 1
        opens = {bar.instant: bar.log_price - bar.log_open for bar in raw.contracts}
        columns = (
            np.exp(raw.log_price[raw.position(asset.instant[last])]),
            asset.log_price[first],
            asset.log_price[last],
            [opens.get(instant, 0.0) for instant in asset.instant[first].tolist()],
            *((sessions.hours.open + x[days, i]) / MINUTE for x in (activity.first, activity.end)),
        )
        found[name] = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), sessions.dates[days])
    return found


def of_daily(asset: Ticks, quoted: Ticks) -> pd.DataFrame:
    """Return the `COLUMNS` of one price a day. Its return starts at the open, if bars give one."""
    last = asset.log_price
    first = np.append(last[0], last[:-1]) if asset.bar is None else last + asset.bar[:, 0]
    price = np.exp(quoted.log_price[quoted.position(asset.instant)])
    columns = dict(zip(COLUMNS, (price, first, last, 0.0, np.nan, np.nan), strict=True))
    days = pd.DataFrame(columns, (asset.clock // DAY).astype("datetime64[D]"))
    return days[~days.index.duplicated(keep="last")]


def record(assets: Mapping[str, pd.DataFrame], options: dict[str, Any]) -> Closes:
    """Link each asset's days to the close before them."""
    table = pd.concat(assets, axis=1, sort=True)
    table.index = pd.DatetimeIndex(table.index).as_unit("us")
    fields = {name: table.xs(name, axis=1, level=1) for name in COLUMNS}
    previous = fields["last"].ffill().shift()
    fields["overnight"] = (fields["first"] - previous).fillna(fields["before"])
    fields["linked"] = previous.notna().astype(float)
    fields["latest"] = pd.DataFrame(0.0, table.index, list(assets))
    fields["latest"].iloc[-1] = 1.0
    return Closes.of(fields, options)
