"""The tables of docs/results/calibration.md: models fitted once, and judged on later real days.

    python benchmarks/calibration.py [--tables pooled panels shares distributions]

The stocks' value at risk is judged against open-to-close returns, which span the matrices' hours.
Calibrated scenarios have their default 2000 paths a day, and the slower kinds have --draws.
"""

import argparse
import itertools
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from panels import head, panel, row

import bayescaw as bc

SAMPLES = ["five stocks", "other five", "banks", "fx5", "crypto30"]
UNSEEN = ["coins 31 to 60", "30 stocks"]  # these had no part in choosing any setting
MODELS = {"CAW": bc.CAW(), "Pool": bc.Pool()}
HORIZONS, SEEDS = (1, 5, 10), 8
DISTRIBUTIONS = ["wishart", "t-wishart", "matrix-f"]
COLUMNS = ["90% band covers", "99% bound exceeded", "99% VaR exceeded"]


def realized(name):
    folder = Path(os.environ["BAYESCAW_DATA"])
    if name == "30 stocks":
        return bc.realize(folder / "intraday" / "close30.csv.gz", percent=True), 140
    coins = bc.realize(folder / "panels" / "crypto_5min.parquet", percent=True)
    return coins.select(coins.assets[30:60]), 280


@cache
def sample(name):
    """Return a panel, and the number of days to fit."""
    if name in UNSEEN:
        return realized(name)
    data, split = panel(name)
    if "five" in name:
        folder = Path(os.environ["BAYESCAW_DATA"])
        stocks = bc.read(folder / "djia10_cov.csv", folder / "djia10_returns_open_close.csv")
        data = stocks.select(data.assets)
    return data, split


@cache
def fitted(name, model):
    data, split = sample(name)
    return (MODELS.get(model) or bc.CAW(dist=model)).fit(data[:split])


def books(data):
    signs = (-1.0) ** np.arange(len(data.assets))  # long and short in turn, with no net position
    return {"equal": "equal", "long-short": signs - signs.mean()}


@cache
def judge(name, model, innovations, horizon, draws):
    data = sample(name)[0]
    options = {} if innovations == "calibrated" else {"draws": draws, "innovations": innovations}
    return fitted(name, model).calibration(data, books(data), horizon, random_seed=0, **options)


def shares(*tables):
    """Word the share of misses over all the days of some summaries."""
    counts = pd.concat(tables).groupby("check")[["misses", "days"]].sum()
    missed = counts["misses"] / counts["days"]
    at_risk = f"{missed['value_at_risk']:.1%}" if "value_at_risk" in missed else "no returns"
    return [f"{1 - missed['band']:.1%}", f"{missed['bound']:.1%}", at_risk]


def scores(check):
    """Return each portfolio's mean losses, by their names."""
    days = check.days
    real, found = days["variance"].values, {}
    for name, scale in (("logs", np.log), ("levels", np.asarray)):
        limits = (("lower", 0.05), ("upper", 0.95), ("bound", 0.99))
        errors = [(scale(real) - scale(days[end].values), p) for end, p in limits]
        found[name] = sum(e * (p - (e < 0)) for e, p in errors).mean(axis=0)
    names = ["quantile", "crps", *["value_at_risk"] * ("returns" in days)]
    return pd.DataFrame(found | {name: check.losses(name).mean() for name in names})


def ratios(names, model, horizon, draws):
    """Word the calibrated scenarios' losses over the empirical ones', averaged over portfolios."""
    new, old = (
        pd.concat([scores(judge(name, model, kind, horizon, draws)) for name in names])
        for kind in ("calibrated", "empirical")
    )
    return [f"{ratio:.2f}" for ratio in (new / old).mean()]


def pooled(draws):
    head("Model", "Days ahead", "Innovations", *COLUMNS)
    for model, horizon, kind in itertools.product(MODELS, HORIZONS, ("calibrated", "empirical")):
        checks = [judge(name, model, kind, horizon, draws) for name in SAMPLES]
        row(model, horizon, kind, *shares(*(check.summary() for check in checks)))
    head(
        "Model",
        "Days ahead",
        "Three quantiles, in logs",
        "In levels",
        "99% bound",
        "CRPS",
        "99% VaR",
    )
    for model, horizon in itertools.product(MODELS, HORIZONS):
        row(model, horizon, *ratios(SAMPLES, model, horizon, draws))


def panels(draws):
    head("Data", "Model", "Days ahead", *COLUMNS, "Least cover of a portfolio")
    for name, model, horizon in itertools.product(SAMPLES + UNSEEN, MODELS, HORIZONS):
        table = judge(name, model, "calibrated", horizon, draws).summary()
        least = 1 - table.xs("band", level="check")["observed"].max()
        row(name, model, horizon, *shares(table), f"{least:.1%}")


def value_at_risk_shares(_):
    head("Days ahead", "Portfolio", "Median move", "Largest move", "Spread over reported error")
    for horizon in (1, 10):
        tables = [
            fitted(name, "CAW").risk(books(data), horizon, data, random_seed=seed).contributions
            for name, (data, _) in zip(SAMPLES, map(sample, SAMPLES), strict=True)
            for seed in range(SEEDS)
        ]
        keys = itertools.product(SAMPLES, range(SEEDS))
        table = pd.concat(tables, keys=list(keys), names=["sample", "seed"])
        for book, part in table.groupby("portfolio"):
            by_asset = part.groupby(["sample", "asset"])
            moves = 100 * by_asset["value_at_risk_share"].diff().abs()
            spread = by_asset["value_at_risk_share"].std()
            honesty = (spread / by_asset["value_at_risk_share_error"].mean()).median()
            row(horizon, book, f"{moves.median():.2f}", f"{moves.max():.2f}", f"{honesty:.2f}")


def distributions(draws):
    head("Data", "Distribution", "Innovations", *COLUMNS, "Kupiec p", "Christoffersen p")
    for name, kind, dist in itertools.product(SAMPLES[:3], ("model", "empirical"), DISTRIBUTIONS):
        table = judge(name, dist, kind, 1, draws).summary().loc["equal"]
        tests = [f"{table.loc['bound', p]:.3f}" for p in ("kupiec_p", "christoffersen_p")]
        row(name, dist, kind, *shares(table), *tests)


def main():
    tables = {"panels": panels, "pooled": pooled, "shares": value_at_risk_shares}
    tables["distributions"] = distributions
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args.draws)


if __name__ == "__main__":
    main()
