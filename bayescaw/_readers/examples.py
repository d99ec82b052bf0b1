"""Example data that need no download."""

from functools import cache
from importlib import import_module

import numpy as np
import pandas as pd

from bayescaw._data.container import RealizedCov
from bayescaw._readers.realize import realize


def example(name: str = "simulated") -> RealizedCov:
    """Return example data, in percent and percent squared.

    Parameters
    ----------
    name : {"simulated", "daily", "indices"}
        ``"simulated"``: 1500 simulated business days of five made-up assets, with their returns
        and a market return. They follow a diagonal CAW(1,1) that reacts more after the market
        falls, with tails a little heavier than a Wishart's.

        ``"daily"``: 1510 real days of the S&P 500 and the NASDAQ, 2013 to 2018, with their returns.
        Each matrix comes from the day's open, high, low and close, which the ``arch`` package
        ships. Such matrices are noisier than those from intraday prices.

        ``"indices"``: 501 real ten-day covariances of the S&P 500, the NASDAQ and WTI oil, 1999
        to 2018, with ten-day returns, from the daily prices that the ``arch`` package ships.

    Returns
    -------
    RealizedCov
    """
    examples = {"simulated": _simulated, "daily": _daily, "indices": _indices}
    if not isinstance(name, str) or name not in examples:
        raise ValueError(f"no example named {name!r}; choose 'simulated', 'daily' or 'indices'")
    return examples[name]()


@cache
def _simulated() -> RealizedCov:
    days, burn, nu, tail = 1500, 200, 20, 40
    assets = ["ALPHA", "BRAVO", "CHARLIE", "DELTA", "ECHO"]
    volatility = np.array([1.5, 1.7, 1.2, 1.3, 1.0])
    loading = np.array([0.75, 0.8, 0.7, 0.6, 0.55])
    level = (np.outer(loading, loading) + np.diag(1 - loading**2)) * np.outer(
        volatility, volatility
    )
    a = np.array([0.50, 0.52, 0.48, 0.47, 0.46])
    b = np.array([0.825, 0.812, 0.835, 0.84, 0.845])
    up, down, carry = np.outer(a, a), np.outer(a + 0.08, a + 0.08), np.outer(b, b)
    intercept = level * (1 - (up + down) / 2 - carry)

    rng = np.random.default_rng(2012)
    values, returns = np.empty((burn + days, 5, 5)), np.empty((burn + days, 5))
    market = np.empty(burn + days)
    mean = level
    for t in range(burn + days):
        # A day is nu intraday returns that share one inverse-gamma scale of mean one.
        scale = (tail - 2) / rng.chisquare(tail)
        steps = rng.standard_normal((nu, 5)) @ np.linalg.cholesky(mean * scale / nu).T
        values[t], returns[t] = steps.T @ steps, steps.sum(axis=0)
        market[t] = returns[t].mean() + 0.3 * rng.standard_normal()
        mean = intercept + (down if market[t] < 0 else up) * values[t] + carry * mean
    dates = pd.bdate_range("2015-01-01", periods=days)
    return RealizedCov(values[burn:], dates, assets, returns[burn:], market[burn:])


def _prices(name: str) -> pd.DataFrame:
    return import_module(f"arch.data.{name.lower()}").load()


@cache
def _daily() -> RealizedCov:
    bars = {name: _prices(name).loc["2013":] for name in ("SP500", "NASDAQ")}
    return realize(bars, estimator="range", percent=True)


@cache
def _indices() -> RealizedCov:
    columns = {"SP500": "Adj Close", "NASDAQ": "Adj Close", "WTI": "DCOILWTICO"}
    prices = pd.DataFrame({name: _prices(name)[c] for name, c in columns.items()}).dropna()
    daily = 100 * np.diff(np.log(prices.to_numpy()), axis=0)
    periods = daily[: len(daily) // 10 * 10].reshape(-1, 10, 3)
    values = periods.swapaxes(1, 2) @ periods
    return RealizedCov(values, prices.index[10::10], list(columns), periods.sum(axis=1))
