"""The tables of docs/results/value-at-risk.md: one-day losses in money, against two usual rivals.

    python benchmarks/value_at_risk.py [--panels NAME ...] [--tables rivals ranges]

Everything is estimated once, on a panel's first days, and judged on the rest.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from panels import head, panel, row
from scipy import stats

import bayescaw as bc

BARS = ["AAPL", "JPM", "XOM", "WMT", "SPY"]
SEVEN = ["JPM", "IBM", "MSFT", "XOM", "AXP", "GE", "KO"]
DAILY = "panels/stocks30_daily.csv.gz"
# The price files, the options of realize, and the number of days to fit.
FROM_PRICES = {
    "seven, daily bars": (DAILY, {"estimator": "range", "assets": SEVEN}, 1000),
    "thirty, daily bars": (DAILY, {"estimator": "range"}, 1000),
    "five, intraday": ("intraday", {}, 140),
    "thirty, intraday": ("intraday/close30.csv.gz", {}, 140),
}
PANELS = ["five stocks", "other five", "ten stocks", "fx5", "crypto30", *FROM_PRICES]


def real(name):
    return Path(os.environ["BAYESCAW_DATA"]) / name


def sample(name):
    """Return a panel, its log returns from close to close in percent, and the days to fit."""
    if name not in FROM_PRICES:
        data, split = panel(name)
        return data, data.returns, split
    file, options, split = FROM_PRICES[name]
    files = [real(file) / f"{asset}.csv" for asset in BARS] if file == "intraday" else real(file)
    data = bc.realize(files, percent=True, **options)
    data = data[:-1] if file.startswith("intraday") else data  # their last day is unfinished
    nights = np.where(np.abs(data.overnight) < 100 * np.log(1.8), data.overnight, 0)
    return data, data.returns + nights, split


def books(assets):
    """Return four long books and four with no net position, each of a million gross."""
    values = np.random.default_rng(0).exponential(size=(8, len(assets)))
    values[0] = 1
    values[4:] -= values[4:].mean(axis=1, keepdims=True)
    values *= 1e6 / np.abs(values).sum(axis=1, keepdims=True)
    return pd.DataFrame(values, [f"book {k}" for k in range(8)], assets)


def smoothed(profit, start):
    """Return each day's RiskMetrics variance, from the days before it."""
    squares = pd.Series(np.append(start, profit[:-1] ** 2))
    return squares.ewm(alpha=0.06, adjust=False).mean().to_numpy()


def riskmetrics(profit, split, level):
    """Return the value at risk and the shortfall of a normal with that variance."""
    deviation, z = np.sqrt(smoothed(profit, profit[:split].var())[split:]), stats.norm.ppf(level)
    return z * deviation, stats.norm.pdf(z) / (1 - level) * deviation


def filtered_history(profit, split, level):
    """Return them from the last 1000 residuals of a GJR-GARCH, or of RiskMetrics if it is flat."""
    scale = profit[:split].std()
    model = arch_model(profit / scale, mean="Zero", o=1, rescale=False)
    params = model.fit(last_obs=split, disp="off").params
    variance = smoothed(profit / scale, 1.0)
    if params["alpha[1]"] + params["gamma[1]"] / 2 >= 0.005:
        whole = arch_model(profit / scale, mean="Zero", o=1, rescale=False)
        variance = whole.fix(params).conditional_volatility ** 2
    deviation = scale * np.sqrt(variance)
    past = pd.Series(-profit / deviation).shift().rolling(1000, min_periods=1)
    at_risk = past.quantile(level)
    beyond = past.apply(lambda x: x[x >= np.nanquantile(x, level)].mean(), raw=True)
    return (deviation * at_risk.to_numpy())[split:], (deviation * beyond.to_numpy())[split:]


def joint_loss(loss, at_risk, shortfall):
    """Return the FZ0 loss of both figures at 97.5% (Patton, Ziegel and Chen 2019)."""
    excess = (loss > at_risk) * (loss - at_risk) / 0.025
    return np.log(shortfall) + (at_risk - shortfall + excess) / shortfall


def figures(name):
    """Return the later days' losses, and by method and level their two figures."""
    data, returns, split = sample(name)
    values = books(data.assets)
    profits = np.expm1(returns / 100) @ values.to_numpy().T
    positions = values.stack().rename_axis(["book", "ticker"]).rename("value").reset_index()
    fit, found = bc.Pool().fit(data[:split]), {}
    for level in (0.975, 0.99):
        options = {"positions": positions, "units": "percent", "level": level, "random_seed": 0}
        days = fit.calibration(data, **options).days.sel(portfolio=list(values.index))
        np.testing.assert_allclose(days["returns"], profits[split:], atol=1e-3)
        found["Pool", level] = days["value_at_risk"].values, days["expected_shortfall"].values
        for method, rival in (("FHS", filtered_history), ("RiskMetrics", riskmetrics)):
            found[method, level] = np.stack([rival(x, split, level) for x in profits.T], axis=-1)
    return -profits[split:], found


def rivals(names):
    methods, rows = ["Pool", "FHS", "RiskMetrics"], []
    head("Panel", "Days", "Books", "Pool less FHS", "Pool less RiskMetrics")
    for name in names:
        loss, found = figures(name)
        scores = {method: joint_loss(loss, *found[method, 0.975]) for method in methods}
        for kind, some in (("long", slice(4)), ("hedged", slice(4, 8))):
            gaps = [(scores["Pool"] - scores[rival])[:, some].mean(axis=1) for rival in methods[1:]]
            row(name, len(loss), kind, *(f"{x.mean():+.3f} ± {stats.sem(x):.3f}" for x in gaps))
        misses = [f"{np.mean(loss > found[method, 0.99][0]):.2%}" for method in methods]
        tails = (found[method, 0.975] for method in methods)
        sizes = [f"{np.mean((loss > x) * loss / es) / 0.025:.2f}" for x, es in tails]
        rows.append([name, " / ".join(misses), " / ".join(sizes)])
    head("Panel", "99% value at risk passed", "Tail losses over the 97.5% shortfall")
    for cells in rows:
        row(*cells)


def ranges():
    """Judge forecasts from daily bars by the realized matrices of the same days."""
    truth = bc.read(real("djia10_cov.csv"), assets=SEVEN)["2006-01-04":]
    bars = bc.realize(real(DAILY), estimator="range", assets=SEVEN, percent=True)[: truth.dates[-1]]
    later = truth.values[truth.dates.get_indexer(bars.dates[500:])]
    head("Model", "Stein loss")
    for model in (bc.Pool(), bc.CAW(structure="scalar")):
        ratios = np.linalg.solve(model.fit(bars[:500]).filter(bars).values[-len(later) :], later)
        stein = np.einsum("tii->t", ratios) - np.linalg.slogdet(ratios)[1] - len(SEVEN)
        row(f"`{model!r}`", f"{stein.mean():.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", nargs="+", default=PANELS, choices=PANELS)
    parser.add_argument("--tables", nargs="+", default=["rivals", "ranges"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", bc.DataWarning)
    if "rivals" in args.tables:
        rivals(args.panels)
    if "ranges" in args.tables:
        ranges()
