"""Simulated bars whose variances, by day and by night, are known."""

import numpy as np
import pandas as pd

import bayescaw as bc

ASSETS, BARS = ["A", "B", "SPY"], 13
CORRELATIONS = np.array([[1, 0.4, 0.7], [0.4, 1, 0.5], [0.7, 0.5, 1]])
DAY = 1e-4 * CORRELATIONS * np.outer([1.2, 1.0, 0.7], [1.2, 1.0, 0.7])
NIGHT = 0.8 * DAY
SHARES = pd.DataFrame(
    {"book": ["long", "long", "hedge"], "ticker": ASSETS, "shares": [30_000, 20_000, -25_000]}
)


def bars(days, seed=0, end="2025-11-28"):
    """Return half-hour bars from 09:30 to 15:30, stamped at their start, as a long table."""
    rng = np.random.default_rng(seed)
    steps = rng.multivariate_normal(np.zeros(3), DAY / BARS, (days, BARS + 1))
    steps[:, 0] = rng.multivariate_normal(np.zeros(3), NIGHT, days)
    path = 100 * np.exp(steps.reshape(-1, 3).cumsum(axis=0)).reshape(steps.shape)
    clock = pd.timedelta_range("09:30:00", periods=BARS, freq="30min")
    times = (pd.bdate_range(end=end, periods=days).values[:, None] + clock.values).ravel()
    opens, closes = path[:, :-1].ravel(), path[:, 1:].ravel()
    ends = {"high": np.maximum(opens, closes), "low": np.minimum(opens, closes)}
    labels = {"time": times.repeat(3), "ticker": ASSETS * len(times)}
    return pd.DataFrame(labels | {"open": opens, **ends, "close": closes})


def daily(table):
    """Return the daily bars of intraday ones."""
    days = table.groupby([table["time"].dt.normalize().rename("date"), "ticker"])
    return days.agg({"open": "first", "high": "max", "low": "min", "close": "last"}).reset_index()


def closes(table):
    return daily(table).pivot(index="date", columns="ticker", values="close")


def realize(table, **options):
    return bc.realize(table, **{"every": "30min", "percent": True} | options)
