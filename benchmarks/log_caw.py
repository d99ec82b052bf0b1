"""How well LogCAW's own predictive distribution holds, on six real panels.

    python benchmarks/log_caw.py [--panels NAME ...] [--fitted-days] [--quick]

Each panel has one posterior, and for ten days ahead a short new one every 250 days.
``--fitted-days`` judges the last 40% of the fitted days, not the later ones: choose settings there.
``--quick`` takes the maximum-likelihood estimate for the posterior, and fewer paths.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from leaderboard import rival
from panels import RANKED, head, panel, row

import bayescaw as bc
from bayescaw._forecasting.ranks import books

KINDS, LEVEL, REFIT = ["long", "hedged", "single-asset"], 0.975, 250


def stein(means, days):
    ratios = np.linalg.solve(means, days)
    return np.mean(np.einsum("tii->t", ratios) - np.linalg.slogdet(ratios)[1]) - days.shape[-1]


def log_score(result, data, split):
    """The mean log-density of the later days' matrices, each averaged over the draws."""
    matrices = result._estimate.forecaster_for(data).only("R")
    terms = matrices.pointwise(result._estimate.thinned(200))[:, split - len(data) :]
    return np.mean(np.logaddexp.reduce(terms) - np.log(len(terms)))


def historical_simulation(returns, split):
    """Each later day's value at risk and shortfall, from a GJR-GARCH's last 1000 residuals."""
    unit = returns[:split].std()
    garch = arch_model(returns / unit, mean="Zero", o=1)
    params = garch.fit(last_obs=split, disp="off").params.to_numpy()
    if params[1] + params[2] / 2 < 0.005:  # it ignores the news, so take RiskMetrics
        params = [0, 0.06, 0, 0.94]
    volatility = unit * garch.fix(params).conditional_volatility.clip(0.1)
    losses = -returns / volatility
    windows = [losses[max(day - 1000, 0) : day] for day in range(split, len(returns))]
    cuts = np.array([np.quantile(window, LEVEL) for window in windows])
    tails = np.array([x[x >= cut].mean() for x, cut in zip(windows, cuts, strict=True)])
    return volatility[split:] * cuts, volatility[split:] * tails


def fz0(value_at_risk, shortfall, returns):
    """The mean joint loss of the two figures (Patton, Ziegel and Chen 2019)."""
    excess = (-returns - value_at_risk).clip(0) / (1 - LEVEL)
    return np.mean((excess + value_at_risk) / shortfall + np.log(shortfall) - 1)


def judge(data, split, quick):
    """Return one panel's figures by name."""

    def estimate(model, days, **options):
        if quick:
            return model.fit(data[:days])
        return model.sample(data[:days], random_seed=0, progressbar=False, **options)

    def check(result, days, horizon, draws, innovations="model"):
        options = {"level": LEVEL, "draws": draws, "innovations": innovations, "random_seed": 0}
        return result.calibration(data[:days], weights, horizon, **options).days

    def held(pit):
        inside = np.abs(np.asarray(pit) - 0.5).T <= 0.45
        return {kind: 100 * inside[kinds == kind].mean() for kind in KINDS}

    def against_history(days):
        return np.mean(
            [
                fz0(
                    *(
                        days[x].values[:, k]
                        for x in ("value_at_risk", "expected_shortfall", "returns")
                    )
                )
                - fz0(*historical_simulation(data.returns @ w, split), data.returns[split:] @ w)
                for k, w in enumerate(weights.to_numpy()[kinds != "single-asset"])
            ]
        )

    result, later, paths = estimate(bc.LogCAW(), split), data.values[split:], 500 if quick else 2000
    if not result.converged:
        print("Not converged:", *result.summary().notes)
    by_kind = books(result._estimate.forecaster.scale)
    weights = pd.DataFrame(np.vstack(list(by_kind.values())), columns=data.assets).rename(str)
    kinds = np.repeat(list(by_kind), [len(x) for x in by_kind.values()])
    ours = stein(result.filter(data).values[-len(later) :], later)
    found = {"Stein loss, %": 100 * (ours / stein(rival(data.values, split, 1), later) - 1)}
    other = bc.CommonScale(dist="f-riesz").fit(data[:split])
    found["Log score"] = log_score(result, data, split) - log_score(other, data, split)
    days = check(result, len(data), 1, paths)
    found |= {f"One day, {kind}": x for kind, x in held(days["pit"]).items()}
    found["One day, above 99%"] = 100 * float((days["pit"] > 0.99).mean())
    if data.returns is not None:
        found["FZ0, own"] = against_history(days)
        found["FZ0, calibrated"] = against_history(check(result, len(data), 1, paths, "calibrated"))
    pits = {"model": [], "calibrated": []}
    for first in range(split, len(data) - 9, REFIT):
        latest = result if first == split else estimate(bc.LogCAW(), first, draws=100, chains=2)
        for how, pit in pits.items():
            pit.append(
                check(latest, first + REFIT + 9, 10, 100 if quick else 200, how)["pit"].values
            )
    for how, pit in pits.items():
        found |= {f"Ten days, {how}, {kind}": x for kind, x in held(np.vstack(pit)).items()}
        found[f"Ten days, {how}, above 99%"] = 100 * (np.vstack(pit) > 0.99).mean()
    for dist in ("wishart", "index-wishart"):
        caw = bc.CAW(dist=dist, targeting=len(data.assets) > 10).fit(data[:split])
        found[f"CAW, {dist}, long"] = held(check(caw, len(data), 1, 200)["pit"])["long"]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", nargs="+", choices=RANKED, default=RANKED)
    parser.add_argument("--fitted-days", action="store_true")
    parser.add_argument("--quick", action="store_true")
    args, results = parser.parse_args(), {}
    warnings.simplefilter(
        "ignore", bc.ConvergenceWarning
    )  # the refits are short; see convergence.py
    for name in args.panels:
        data, split = panel(name)
        data, split = (data[:split], int(0.6 * split)) if args.fitted_days else (data, split)
        results[name] = judge(data, split, args.quick)
        print(name, np.round(list(results[name].values()), 3).tolist(), flush=True)
    table = pd.DataFrame(results)
    head("", *table, "mean")
    for name, values in table.assign(mean=table.mean(axis=1)).iterrows():
        form = "+.3f" if "FZ0" in name else "+.2f" if name == "Log score" else ".1f"
        row(name, *("" if np.isnan(x) else format(x, form) for x in values))


if __name__ == "__main__":
    main()
