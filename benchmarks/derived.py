"""Derived quantities: how often their bands hold, how long they take, and their size on real data.

python benchmarks/derived.py [coverage] [stocks]
"""

import sys
import time
import warnings

import numpy as np
from common import machine, real_data
from panels import head, panel, row
from statsmodels.tsa.api import VAR

import bayescaw as bc

QUIET = {"cores": 1, "progressbar": False}


def coverage():
    """See whether 90% bands hold the truth, for a closed form and for a simulation."""
    head("Model", "Data sets", "Beta, last day", "Beta, all days", "Half-life", "True half-life")
    recover(bc.CAW(), {"C": [[0.3, 0], [0.2, 0.5]], "A": [0.5, 0.45], "B": [0.8, 0.83], "nu": 12.5})
    recover(bc.CommonScale(), bc.CommonScale().fit(real_data(["JPM", "IBM"])).params, range(60))


def recover(model, params, seeds=range(200)):
    """Simulate 1000 days for each seed, sample, and print how often the bands held."""
    held = []
    for seed in seeds:
        data = model.simulate(params, 1000, random_seed=seed)
        posterior = model.sample(data, draws=200, chains=2, tune=200, random_seed=seed, **QUIET)
        both = posterior, model.fix(params, data)
        beta = holds(*(x.betas(data.assets[0])[..., 1] for x in both))
        lives = [x.half_life(random_seed=seed + k)[..., 0] for k, x in enumerate(both)]
        held.append([beta[-1], beta.mean(), holds(*lives), lives[1]])
    *shares, life = np.mean(held, axis=0)
    row(type(model).__name__, len(seeds), *(f"{x:.0%}" for x in shares), f"{life:.1f} days")


def holds(draws, truth):
    """Tell whether the central 90% of some draws hold the truth."""
    lower, upper = draws.clip(max=1e9).quantile([0.05, 0.95], ("chain", "draw")).values
    return (lower <= truth.values) & (truth.values <= upper)


def timed(function, *arguments, **options):
    """Return a call's result, and its CPU seconds."""
    begun = time.process_time()
    return function(*arguments, **options), f"{time.process_time() - begun:.1f}"


def band(draws):
    """Write a median and a 90% band."""
    ends = np.quantile(draws, [0.5, 0.05, 0.95], method="inverted_cdf")
    return "{:.3g} ({:.3g} to {:.3g})".format(*ends)


def var_total(data, lags=4, horizon=10):
    """Return the total spillover of a least-squares VAR of log variances."""
    fit = VAR(np.log(data.values.diagonal(axis1=1, axis2=2))).fit(lags)
    squares = ((fit.ma_rep(horizon - 1) @ fit.sigma_u) ** 2).sum(axis=0) / fit.sigma_u.diagonal()
    return 100 * (1 - (squares.diagonal() / squares.sum(axis=1)).mean())


def stocks():
    """Time 1000 draws of ten stocks, their betas, and the other quantities at their defaults."""
    data = panel("ten stocks")[0]
    times = ["Sampling", "Betas", "Response", "Half-lives", "Spillovers"]
    head("Model", *times, "IBM's half-life", "Total spillover")
    for model in (bc.CAW(), bc.Pool(), bc.LogCAW()):
        model.sample(data[:300], draws=10, chains=1, tune=20, **QUIET)  # compiles
        posterior, sampling = timed(model.sample, data, draws=500, chains=2, random_seed=0, **QUIET)
        seconds = [timed(posterior.betas, "equal", draws=1000)[1]]
        seconds.append(timed(posterior.impulse_response, "JPM")[1])
        (lives, first), (table, second) = timed(posterior.half_life), timed(posterior.spillovers)
        found = band(lives.sel(asset="IBM")), band(table["total"])
        row(type(model).__name__, sampling, *seconds, first, second, *found)
    print(f"\nTotal spillover of a VAR(4) of log variances: {var_total(data):.3g}\n{machine()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ConvergenceWarning)  # the chains are short
    for name in sys.argv[1:] or ["coverage", "stocks"]:
        {"coverage": coverage, "stocks": stocks}[name]()
