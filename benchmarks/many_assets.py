"""Gaps, singular matrices and hundreds of assets: see docs/results/many-assets.md.

    python benchmarks/many_assets.py {gaps,coins,posterior,wide,coverage,gradient} [--fitted-days]

Times are CPU seconds of one process. ``--fitted-days`` judges the last third of the fitted days
instead of the later days: choose settings there.
"""

import argparse
import os
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from leaderboard import rival
from panels import head, panel, row

import bayescaw as bc
from bayescaw._comparison import losses

SCALAR = {"structure": "scalar", "targeting": True}
COMPOSITE = "composite-wishart"
DECAYS = (0.8, 0.85, 0.9, 0.92, 0.94, 0.96, 0.97, 0.98, 0.99)


def timed(function, *args, **options):
    """Return what a call returns, and its CPU seconds."""
    begun = time.process_time()
    return function(*args, **options), time.process_time() - begun


def kept(values, returns, like=None):
    """Read matrices with their gaps."""
    labels = {} if like is None else {"dates": like.dates, "assets": like.assets}
    parts = {"values": values, "returns": returns, **labels}
    return bc.read(parts, variable="values", layout="time-first", bad_days="keep")


def mean_loss(name, forecasts, data, split):
    """Return the mean loss of forecasts that end on the last day, from ``split`` on."""
    days = np.arange(split, len(data))
    return losses.OF_MEANS[name](losses.Case(forecasts[-len(days) :], data, days, 1)).mean()


def gaps(args):
    """Remove 5% of the ten stocks' asset-days, and one stock's first 500; judge on whole days."""
    data, split = panel("ten stocks")
    gone = np.random.default_rng(args.seed).random((len(data), 10)) < 0.05
    gone[:500, args.seed % 10] = True
    values = np.where(gone[:, :, None] | gone[:, None], np.nan, data.values)
    gappy = kept(values, np.where(gone, np.nan, data.returns), data)
    print(f"{len(gappy)} of {len(data)} days kept; {(~gone.any(axis=1)).sum()} have every asset.")
    head("model", "Stein, whole", "with gaps", "rise", "fit, whole", "with gaps", "converged")
    models = [bc.CAW(), bc.HAR(), bc.CommonScale(), bc.LogHAR(), bc.GAS(), bc.Pool()]
    for model in models:
        (_, quick), (fit, slow) = fits = [timed(model.fit, x[:split]) for x in (data, gappy)]
        whole, holed = (
            mean_loss("stein", result.filter(x).values, data, split)
            for (result, _), x in zip(fits, (data, gappy), strict=True)
        )
        cells = (f"{whole:.3f}", f"{holed:.3f}", f"{holed / whole - 1:+.1%}")
        row(repr(model), *cells, f"{quick:.1f} s", f"{slow:.1f} s", fit.converged)


def coin_data(every, assets=100):
    """Return the coins' matrices, in percent squared."""
    file = Path(os.environ["BAYESCAW_DATA"]) / "panels/crypto_5min.parquet"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.DataWarning)  # of jumps, and of an exchange's outage
        data = bc.realize(file, every, percent=True, bad_days="keep", progressbar=False)
    return data.select(data.assets[:assets])


def ledoit_wolf(returns, split, window):
    """Return each later day's estimate from the daily returns before it."""
    from sklearn.covariance import LedoitWolf

    days = range(split, len(returns))
    return np.array([LedoitWolf().fit(returns[max(t - window, 0) : t]).covariance_ for t in days])


def coins(args):
    """Fit 280 days of the coins once, and forecast each later day."""
    for every, loss in (("5min", "stein"), ("30min", "qlike")):
        data = coin_data(every, args.assets or 100)
        data, split = (data[:280], 190) if args.fitted_days else (data, 280)
        models = [bc.Pool(), bc.Factors(), bc.Factors(["BTC", "ETH"])]
        models += [bc.Pool(dist="composite-t-wishart"), bc.CommonScale(dist=COMPOSITE)]
        models += [bc.CAW(**SCALAR, dist=COMPOSITE), bc.HAR(**SCALAR, dist=COMPOSITE)]
        found = {}
        for model in [*models, *map(bc.EWMA, DECAYS)]:
            fit, seconds = timed(model.fit, data[:split])
            name = repr(model) + " NOT CONVERGED" * (not fit.converged)
            found[name] = fit.filter(data).values[split - len(data) :], f"{seconds:.1f} s"
        found["rival"] = rival(data.values, split, 1), ""
        for window in (120, 250, 1000):
            found[f"Ledoit-Wolf, {window} days"] = ledoit_wolf(data.returns, split, window), ""
        head(f"{every}, {len(data.assets)} coins", loss, "minimum variance", "fit")
        for name, (S, seconds) in found.items():
            row(
                name,
                *(f"{mean_loss(x, S, data, split):.3f}" for x in (loss, "min_variance")),
                seconds,
            )


def posterior(args):
    """Sample with the default four chains of 1000 draws, one chain at a time."""
    head("coins", "model", "converged", "largest R-hat", "smallest ESS", "time")
    cases = {
        "30min": [bc.Pool(), bc.CAW(**SCALAR)],
        "5min": [bc.Factors(), bc.Pool(dist="composite-t-wishart")],
    }
    for every, models in cases.items():
        data = coin_data(every, args.assets or 100)[:280]
        for model in models:
            result, seconds = timed(model.sample, data, random_seed=0, cores=1, progressbar=False)
            table = result.summary().table
            mixing = f"{table['r_hat'].max():.3f}", f"{table['ess_bulk'].min():.0f}"
            row(every, repr(model), result.converged, *mixing, f"{seconds:.0f} s")


def market(n, days, rng):
    """Yield each day's true root and 78 returns: a market, ten sectors, and drifting betas."""
    sectors, sizes = np.eye(10)[rng.integers(10, size=n)] * 0.5, rng.lognormal(0.2, 0.3, n)
    betas, drift, logs = rng.normal(1, 0.3, n), np.zeros(n), np.zeros(11 + n)
    for _ in range(days):
        logs = 0.97 * logs + rng.normal(0, 0.12, 11 + n)
        drift = 0.99 * drift + rng.normal(0, 0.02, n)
        volatility = np.exp((logs + logs[0] * (np.arange(11 + n) > 0) / 2) / 2)
        root = np.column_stack([betas + drift, sectors, np.diag(sizes)]) * volatility
        yield root, rng.normal(size=(78, 11 + n)) @ root.T / np.sqrt(78)


def wide(args):
    """Fit 1000 simulated days, and report ten days' risk; then forecast 20 more days."""
    n, rng = args.assets or 500, np.random.default_rng(args.seed)
    values, returns, truth = np.empty((1020, n, n)), np.empty((1020, n)), []
    for day, (root, x) in enumerate(market(n, 1020, rng)):
        values[day], returns[day] = x.T @ x, x.sum(axis=0)
        truth += [root @ root.T] if day >= 1000 else []
    head(f"{n} assets", "time", "peak memory so far")

    def step(name, function, *given, **options):
        found, seconds = timed(function, *given, **options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        row(name, f"{seconds:.0f} s", f"{peak:.1f} GB")
        return found

    data = step("read", kept, values, returns)
    del values
    fit = step("bc.Pool().fit", bc.Pool().fit, data[:1000])
    risk = step("risk(horizon=10)", fit.risk, horizon=10, random_seed=0)
    table = step("its summary, with the parameter band", risk.summary)
    with tempfile.TemporaryDirectory() as folder:
        step("report", fit.report, Path(folder) / "risk.html")
    print(f"\n{fit!r}\n{table}\n{risk.notes[1]}")
    head("forecast", "Stein loss against the truth", "true variance of the safest portfolio")
    true, forecasts = bc.RealizedCov(truth), {}
    for model in (bc.Factors(), bc.Factors(11)):
        forecasts[repr(model)] = model.fit(data[:1000]).filter(data).values[-20:].copy()
    for decay in (0.9, 0.94, 0.97, 0.99):
        S, days = data.values[:100].mean(axis=0), []
        for R in data.values[:-1]:
            days = [*days[-19:], S := decay * S + (1 - decay) * R]
        forecasts[f"EWMA({decay})"] = np.array(days)
    for name, S in (forecasts | {"the truth": true.values}).items():
        row(name, *(f"{mean_loss(x, S, true, 0):.4g}" for x in ("stein", "min_variance")))


def coverage(args):
    """Simulate singular matrices from a scalar CAW, and count the intervals that hold the truth."""
    n, rng, truth = args.assets or 20, np.random.default_rng(args.seed), [0.35, 0.9, 10.0]
    loadings, model = rng.normal([0.8, 0.0], 0.4, (n, 2)), bc.CAW(**SCALAR, dist=COMPOSITE)
    params = {"target": loadings @ loadings.T + np.eye(n)}
    params |= dict(zip(("A", "B", "nu"), truth, strict=True))
    options = {"draws": 400, "chains": 1, "tune": 60, "cores": 1, "progressbar": False}
    found = []
    for _ in range(args.runs):
        data = model.simulate(params, args.days, random_seed=rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.ConvergenceWarning)  # the chains are short
            draws = model.sample(data, random_seed=rng, **options)._estimate.thetas
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        found.append([draws.mean(axis=0), draws.std(axis=0), (low < truth) & (truth < high)])
    mean, sd, held = np.moveaxis(found, 1, 0)
    columns = {"truth": truth, "mean estimate": mean.mean(axis=0), "its spread": mean.std(axis=0)}
    columns |= {"posterior sd": sd.mean(axis=0), "90% intervals cover": held.mean(axis=0)}
    print(f"{args.runs} runs of {n} assets and {args.days} days")
    print(pd.DataFrame(columns, ["A", "B", "nu"]).round(4))


def gradient(args):
    """Time the likelihood with its gradient, on 280 simulated days of full rank."""
    head("assets", "CAW, full", "composite", "CommonScale, full", "composite")
    for n in (25, 50, 100, 200):
        x, cells = np.random.default_rng(0).normal(size=(280, n + 20, n)), []
        data = bc.RealizedCov(x.mT @ x)
        for dist in ("wishart", COMPOSITE):
            for model in (bc.CAW(**SCALAR, dist=dist), bc.CommonScale(dist=dist)):
                likelihood = model._bind(data)
                likelihood.evaluate(theta := likelihood.space.start)
                seconds = min(timed(likelihood.evaluate, theta)[1] for _ in range(7))
                cells.append(f"{1000 * seconds:.1f} ms")
        row(n, *cells[::2], *cells[1::2])


def main():
    studies = {f.__name__: f for f in (gaps, coins, posterior, wide, coverage, gradient)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--fitted-days", action="store_true")
    parser.add_argument("--assets", type=int)
    parser.add_argument("--days", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
