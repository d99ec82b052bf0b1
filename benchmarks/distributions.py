"""The tables of docs/results/distributions.md: each one on the later days of real panels.

    python benchmarks/distributions.py [--tables scores cost] [--panels fx5 banks]

The mean is a diagonal CAW(1,1), or for crypto30 a scalar one with targeting, fitted once.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np
from common import machine, simulated_data
from panels import PANELS, head, panel, row

import bayescaw as bc
from bayescaw._inference.nuts import log_posterior

DISTRIBUTIONS = ["wishart", "t-wishart", "matrix-f", "riesz", "t-riesz", "f-riesz"]


def judge(model, data, split):
    """Return the fit, the later days' log-densities and Stein loss, and their bands' misses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.ConvergenceWarning)  # shown in the table
        fit = model.fit(data[:split])
    scores = fit._estimate.forecaster.with_data(data).pointwise(fit._estimate.thetas[0])[fit.nobs :]
    ratios = np.linalg.solve(fit.filter(data).values[fit.nobs :], data.values[split:])
    stein = np.trace(ratios, axis1=1, axis2=2) - np.linalg.slogdet(ratios)[1] - len(data.assets)
    check = fit.calibration(data, innovations="model", draws=1000, random_seed=0)
    return fit, scores.mean(), stein.mean(), check.summary().loc["equal"]["observed"]


def scores(names):
    columns = ["Log score", "Stein loss", "90% band covers", "99% bound exceeded"]
    head("Data", "Distribution", "Log-likelihood", *columns)
    for name in names:
        (data, split), wisharts = panel(name), None
        plain = bc.CAW(1, 1, "scalar", targeting=True) if name == "crypto30" else bc.CAW()
        models = {dist: replace(plain, dist=dist) for dist in DISTRIBUTIONS}
        begun = time.process_time()
        if len(data.assets) <= 10:  # the search takes minutes for more
            models["f-riesz, ordered"] = bc.order_assets(models["f-riesz"], data[:split])
        seconds = time.process_time() - begun
        for dist, model in models.items():
            fit, score, stein, missed = judge(model, data, split)
            wisharts = score if wisharts is None else wisharts
            loglik = f"{fit.loglik:.2f}" + ("" if fit.converged else ", not converged")
            shares = f"{1 - missed['band']:.1%}", f"{missed['bound']:.1%}"
            row(name, dist, loglik, f"{score - wisharts:.2f}", f"{stein:.3f}", *shares)
        print(f"The order of {model.dist} took {seconds:.0f} s to find.")


def cost(names):
    """Time the gradient that ``sample`` calls, by turns, against the Wishart's."""
    print(f"\n{machine()}")
    head("Data", "Wishart", *DISTRIBUTIONS[1:])
    stocks, split = panel("five stocks")
    cases = {"five stocks, 1236 days": (stocks[:split], False)}
    cases |= {f"{n} simulated, 2000 days": (simulated_data(n, 2000), True) for n in (10, 30, 100)}
    for name, (data, targeting) in cases.items():
        targets = [
            log_posterior(bc.CAW(targeting=targeting, dist=d)._bind(data)) for d in DISTRIBUTIONS
        ]
        points = [target.unconstrain(target.likelihood.space.start) for target in targets]
        times, calls = np.empty((15, len(targets))), max(1, 8000 // len(data.assets) ** 2)
        for turn, k in np.ndindex(times.shape):
            begun = time.process_time()
            for _ in range(calls):
                assert np.isfinite(targets[k](points[k])[0])
            times[turn, k] = (time.process_time() - begun) / calls
        ratios = np.median(times[:, 1:] / times[:, :1], axis=0)
        row(name, f"{1e3 * np.median(times[:, 0]):.3g} ms", *(f"{x:.1f}" for x in ratios))


if __name__ == "__main__":
    tables = {"scores": scores, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    args = parser.parse_args()
    for table in args.tables:
        tables[table](args.panels)
