"""WAR-in-mean from the open-to-close returns of the stocks of Anatolyev and Kobotaev (2015).

Run: BAYESCAW_DATA=folder python benchmarks/war_latent.py               the filter, on five stocks
     BAYESCAW_DATA=folder python benchmarks/war_latent.py 500 GE DD     a posterior, on 500 days
"""

import itertools
import os
import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from common import FIVE

import bayescaw as bc

SPLIT = 1236
GRID = list(itertools.product([0.98, 0.99, 0.997], [7, 10, 15]))  # persistence and K


def scores(S, R):
    """Return the Stein loss, and the correlations over time of log-variances and correlations."""
    ratio, (i, j) = np.linalg.solve(S, R), np.tril_indices(5, -1)
    found = {"stein": np.mean(ratio.trace(axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - 5)}
    for name, view in {
        "log variances": lambda X: np.log(X.diagonal(axis1=1, axis2=2)),
        "correlations": lambda X: X[:, i, j] / np.sqrt(X[:, i, i] * X[:, j, j]),
    }.items():
        found[name] = pd.DataFrame(view(S)).corrwith(pd.DataFrame(view(R))).mean()
    return found


def track(data):
    """Choose a process by the fitted days' likelihood, and set its filter beside the matrices."""
    level, best = np.cov(data.returns[:SPLIT].T), (-np.inf, None)
    for persistence, K in GRID:
        process = bc.WARProcess(K, persistence**0.5 * np.eye(5), (1 - persistence) * level / K)
        model = process.in_mean(np.zeros((5, 5, 5)))
        with warnings.catch_warnings(action="ignore"):
            loglik = model.filter(data[:SPLIT], 3000, random_seed=0)["loglik"].sum().item()
        print(f"persistence {persistence}, K {K}: {loglik:.1f}", flush=True)
        best = max(best, (loglik, model), key=lambda pair: pair[0])
    found, ewma = best[1].filter(data, 10_000, random_seed=0), [level]
    for r in data.returns[:-1]:
        ewma.append(0.97 * ewma[-1] + 0.03 * np.outer(r, r))
    means = {"filtered": found["mean"], "predicted": found["predicted"], "EWMA of returns": ewma}
    inside = ((found["lower"] < data.values) & (data.values < found["upper"])).values
    for name, days in {"fitted": slice(SPLIT), "later": slice(SPLIT, None)}.items():
        table = {k: scores(np.array(S)[days], data.values[days]) for k, S in means.items()}
        print(f"The {name} days:\n{pd.DataFrame(table).T.round(3)}")
        print(f"Inside the 90% bands: {inside[days].mean():.1%}")
        print(f"Days with under five particles: {(found['ess'][days] < 5).sum().item()}")


if __name__ == "__main__":
    folder = Path(os.environ["BAYESCAW_DATA"])
    data = bc.read(folder / "djia10_cov.csv", returns=folder / "djia10_returns_open_close.csv")
    if len(sys.argv) == 1:
        track(data.select(FIVE))
    else:
        data = data.select(sys.argv[2:])[SPLIT - int(sys.argv[1]) : SPLIT]
        idata = bc.WAR().sample_in_mean(data, random_seed=0)
        print(idata.attrs["notes"])
        print(az.summary(idata, var_names=["~M", "~Sigma", "~D"]).to_string())
    print(f"{time.process_time():.0f} CPU seconds")
