"""Every family against a practitioner's log HAR, on six real panels, after one fit.

    python benchmarks/leaderboard.py [--models NAME ...] [--panels NAME ...] [--fitted-days]

Cells are in percent against the rival, and a star marks the 90% model confidence set. The log score
is in nats a day against the CAW's. ``--fitted-days`` scores the second half of the fitted days
instead of the later days: choose settings there. ``--time`` times the pool's fit and nothing else.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from panels import RANKED, head, panel, row

import bayescaw as bc
from bayescaw._comparison import confidence_set, losses
from bayescaw._inference import search

HORIZONS, RIVAL, PATHS = (1, 5, 10), "rival", 200
LOSSES = [(loss, h) for loss in ("stein", "frobenius_norm", "min_variance") for h in HORIZONS]
LOSSES.append(("log_score", 1))


def models(data):
    """Return each family in its usual form; beyond ten assets, in a form that suits so many."""
    many = {"structure": "scalar", "targeting": True} if len(data.assets) > 10 else {}
    found = {
        "LogCAW": bc.LogCAW(),
        "Pool": bc.Pool(),
        "CommonScale": bc.CommonScale(),
        "LogHAR, least squares": bc.LogHAR(method="least-squares"),
        "LogHAR": bc.LogHAR(),
        "GAS": bc.GAS(),
        "CAW": bc.CAW(targeting=bool(many)),
        "HAR": bc.HAR(**many),
        "ReDCC": bc.ReDCC(method="three-step" if many else "joint"),
        "EWMA": bc.EWMA(),
    }
    found |= {} if many else {"WAR": bc.WAR()}
    return found | ({} if data.returns is None else {"BEKK": bc.BEKK(**many)})


def rival(R, split, horizon):
    """Forecast the days from ``split + horizon - 1`` on by direct regressions (Oh and Patton 2016).

    Each log variance has its own, corrected by the mean of its exponentiated residuals; the
    correlations share one, around their mean.
    """
    days, n, _ = R.shape
    volatility = np.sqrt(np.einsum("tii->ti", R))
    correlation = (R / volatility[:, :, None] / volatility[:, None]).reshape(days, -1)
    known, later = np.arange(21, split - horizon), np.arange(split - 1, days - horizon)

    def windows(series):
        return np.stack([pd.DataFrame(series).rolling(w).mean() for w in (1, 5, 22)], axis=-1)

    logs, forecast = 2 * np.log(volatility), np.empty((len(later), n))
    for i, X in enumerate(windows(logs).swapaxes(0, 1)):
        X, y = np.column_stack([np.ones(days), X]), logs[known + horizon, i]
        beta = np.linalg.lstsq(X[known], y)[0]
        forecast[:, i] = np.exp(X[later] @ beta) * np.exp(y - X[known] @ beta).mean()
    mean = correlation[:split].mean(axis=0)
    X, y = windows(correlation - mean), (correlation - mean)[known + horizon]
    P = mean + X[later] @ np.linalg.lstsq(X[known].reshape(-1, 3), y.ravel())[0]
    return P.reshape(-1, n, n) * np.sqrt(forecast[:, :, None] * forecast[:, None])


def scores(data, split, chosen):
    """Return each loss and horizon's table of days by models."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        test = bc.backtest(chosen, data, split, HORIZONS, paths=PATHS)
    failed = test.summary().query("not_converged > 0").index.tolist()
    tables = {key: test.losses(*key) for key in LOSSES}
    for (loss, horizon), table in tables.items():
        if loss != "log_score":
            days = np.arange(split + horizon - 1, len(data))
            case = losses.Case(rival(data.values, split, horizon), data, days, horizon)
            table[RIVAL] = losses.OF_MEANS[loss](case)
    return tables, failed


def show(results):
    """Print a table for each loss and horizon, and then their means over the panels."""
    means = {}
    for loss, horizon in LOSSES:
        gaps, cells = {}, {}
        for name, tables in results.items():
            mean = (table := tables[loss, horizon]).mean(skipna=False)
            gap = mean - mean["CAW"] if loss == "log_score" else 100 * (mean / mean[RIVAL] - 1)
            kept = confidence_set.pvalues(table, min(25, len(table) // 4), 1000, "range", 0) > 0.1
            gaps[name], cells[name] = gap, gap.dropna().map("{:+.1f}".format)
            if RIVAL in mean:
                cells[name][RIVAL] = f"{mean[RIVAL]:.4g}"
            cells[name] += kept[cells[name].index].map({True: "*", False: ""})
        means[f"{loss} {horizon}"] = mean = pd.DataFrame(gaps).mean(axis=1, skipna=False)
        head(f"{loss}, {horizon} ahead", *results, "mean")
        for model in mean.sort_values().index:
            shown = [column.get(model, "") for column in cells.values()]
            row(model, *shown, f"{mean[model]:+.1f}".replace("+nan", ""))
    head("mean over the panels", *means)
    for model, values in pd.DataFrame(means).dropna(how="all").sort_values("stein 1").iterrows():
        row(model, *(f"{value:+.1f}".replace("+nan", "") for value in values))


def time_fits(rounds=7):
    """Print the median time of a fit on the five stocks, by turns and with no search remembered."""
    data, split = panel("five stocks")
    times = {bc.CAW(): [], bc.Pool(): []}
    for _ in range(rounds + 1):
        for model, taken in times.items():
            search._memory.clear()
            begun = time.perf_counter()
            model.fit(data[:split])
            taken.append(time.perf_counter() - begun)
    for model, taken in times.items():
        print(f"{model!r}: {np.median(taken[1:]):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", help="only these, beside the CAW")
    parser.add_argument("--panels", nargs="+", choices=RANKED, default=RANKED)
    parser.add_argument("--fitted-days", action="store_true")
    parser.add_argument("--time", action="store_true")
    args, results = parser.parse_args(), {}
    if args.time:
        return time_fits()
    for name in args.panels:
        data, split = panel(name)
        data, split = (data[:split], split // 2) if args.fitted_days else (data, split)
        chosen = {k: m for k, m in models(data).items() if k in (*(args.models or [k]), "CAW")}
        results[name], failed = scores(data, split, chosen)
        print(f"{name}: {split} days fitted. Not converged: {failed or 'none'}.", flush=True)
    return show(results)


if __name__ == "__main__":
    main()
