"""Matrices from each day's open, high, low and close."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._readers.prices.measures import Days
from bayescaw._readers.prices.sessions import Sessions
from bayescaw._readers.prices.ticks import DAY, Ticks
from bayescaw._tools.errors import DataError, listing
from bayescaw._tools.limits import require_memory

# An asset's days have the logs of high, low and close over the open, and their variance.
_COLUMNS = ["high", "low", "close", "variance"]


def of_daily(name: str, asset: Ticks) -> pd.DataFrame:
    """Return an asset's daily bars, with the variance of Garman and Klass (1980)."""
    assert asset.bar is not None
    opens = asset.bar[:, 0]
    high, low, close = asset.bar[:, 1] - opens, asset.bar[:, 2] - opens, -opens
    variance = (high - low) ** 2 / 2 - (2 * np.log(2) - 1) * close**2
    dates = (asset.clock // DAY).astype("datetime64[D]")
    days = pd.DataFrame(np.column_stack([high, low, close, variance]), dates, _COLUMNS)
    differing = days.assign(price=asset.log_price).groupby(level=0).nunique().max(axis=1) > 1
    if differing.any():
        when = listing(map(label, differing.index[differing]))
        raise DataError(f"duplicate dates: {name} has different prices on {when}")
    return days[~days.index.duplicated()]


def of_sessions(sessions: Sessions, measured: Days) -> dict[str, pd.DataFrame]:
    """Return the bar that each session's prices make, with its realized variance."""
    rows = np.full((len(sessions.names), len(sessions.dates), len(_COLUMNS)), np.nan)
    for t, today in enumerate(sessions):
        for i, asset in today.items():
            path = asset.log_price - asset.log_price[0]
            rows[i, t] = path.max(), path.min(), path[-1], measured.values[t, i, i]
    tables = (pd.DataFrame(own, sessions.dates, _COLUMNS) for own in rows)
    return dict(zip(sessions.names, tables, strict=True))


def measure(assets: Mapping[str, pd.DataFrame]) -> Days:
    """Give the correlations of Rogers and Zhou (2008) the assets' own variances: rank two."""
    table = pd.concat(assets, axis=1, sort=True)
    high, low, close, variance = (table.xs(x, axis=1, level=1).to_numpy() for x in _COLUMNS)
    days, n = close.shape
    require_memory(8 * days * n * n, f"{days} days of {n} assets", "Use fewer assets or days")
    parts = np.stack([close, (high + low - close) / np.sqrt(3 - 4 * np.log(2))], axis=-1)
    size = np.linalg.norm(parts, axis=-1)
    # A bar that closes at its open, in the middle of its range, says nothing of correlations.
    parts *= (np.sqrt(variance) / np.where(size > 0, size, 1))[..., None]
    values = parts @ parts.mT
    values[:, np.arange(n), np.arange(n)] = variance
    ones = np.ones((days, n), int)
    return Days(
        pd.DatetimeIndex(table.index),
        values,
        close.copy(),
        0 * ones,
        ones,
        n * ones[:, 0],
        ones,
        0 * ones,
    )
