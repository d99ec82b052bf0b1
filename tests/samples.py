"""Small data sets and parameter values for tests."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

C = np.array([[0.3, 0.0], [0.2, 0.5]])
TRUTH = {"C": C, "A": [0.5, 0.45], "B": [0.8, 0.83], "nu": 12.5}


def noise_data(n, days, seed=0):
    """Independent days, with variances that differ by orders of magnitude."""
    rng = np.random.default_rng(seed)
    scale = np.geomspace(0.1, 3, n)
    x = (rng.normal(size=(days, 3 * n + 5, n)) + rng.normal(size=(days, 3 * n + 5, 1))) * scale
    returns = x[:, 0] * (rng.random((days, n)) > 0.1)  # some are exactly zero
    return bc.RealizedCov(x.mT @ x / x.shape[1], returns=returns, market=returns[:, 0])


def somewhere(model, data, init="mean", start=None):
    """A result at parameters with no zeros or ties."""
    likelihood = model._bind(data, start, init)
    theta = plan_for(likelihood).starts()[0]
    theta = 0.93 * theta + np.random.default_rng(1).normal(0, 0.03 / likelihood.n, len(theta))
    return model.fix(likelihood.space.dataset(theta), data, start, init)


def dated_data(n, days, seed=0):
    """The same on business days with a holiday, and with quarticities and two regressors."""
    data, rng = noise_data(n, days, seed), np.random.default_rng(seed + 1)
    dates = pd.bdate_range("2020-01-06", periods=days + 1).delete(30)
    values = data.values * np.where(dates.day_of_week == 2, 2.0, 1.0)[:, None, None]
    quarticity = values.diagonal(axis1=1, axis2=2) ** 2 * rng.uniform(1, 3, (days, n))
    outside = {"vix": rng.normal(20, 3, days), "fomc": np.arange(days) % 9 == 0}
    series = {"returns": data.returns, "market": data.market, "quarticity": quarticity}
    return bc.RealizedCov(values, dates, **series, regressors=outside)


def kept(values, returns=None, **series):
    """Any matrices and daily series, read with their gaps."""
    series = {k: x for k, x in (series | {"returns": returns}).items() if x is not None}
    return bc.read({"values": values, **series}, layout="time-first", bad_days="keep")


def with_gaps(data, gone):
    """The same data without some asset-days."""
    values = np.where(gone[:, :, None] | gone[:, None], np.nan, data.values)
    series = {k: getattr(data, k) for k in ("returns", "quarticity")}
    series = {k: np.where(gone, np.nan, x) for k, x in series.items() if x is not None}
    return kept(values, **series, market=data.market)


def factor_data(n, days, count, seed=0):
    """Sums of ``count`` returns a day on two factors, and each day's true covariance.

    The first two assets are the factors themselves. All log variances are AR(1).
    """
    rng, logs = np.random.default_rng(seed), np.zeros(n)
    loadings = np.vstack([np.eye(2), rng.normal([1, 0], [0.3, 0.6], (n - 2, 2))])
    means, values, returns = np.empty((days, n, n)), np.empty((days, n, n)), np.empty((days, n))
    for day in range(days):
        logs = 0.95 * logs + rng.normal(0, 0.15, n)
        root = np.hstack([loadings, np.eye(n)[:, 2:]]) * np.exp(logs / 2)
        x = rng.normal(size=(count, n)) @ root.T / np.sqrt(count)
        means[day], values[day], returns[day] = root @ root.T, x.T @ x, x.sum(axis=0)
    return kept(values, returns), means, loadings


MODELS = {
    file.stem: bc.from_toml(file)
    for file in sorted((Path(__file__).parents[1] / "models").glob("*.toml"))
}


def short_example():
    """Three of the example's assets, on enough days for every model in ``models/``."""
    return bc.example().select(["ALPHA", "BRAVO", "CHARLIE"])[:400]
