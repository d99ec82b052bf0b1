"""Simulation-based calibration: the rank of each true parameter among its draws is uniform.

python benchmarks/sbc.py [--replications 400]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayescaw as bc

BOUNDS = {"C": (0.2, 0.8), "A": (0.3, 0.55), "B": (0.5, 0.8), "nu": (6.0, 20.0)}
SIZES = {"C": 3, "A": 2, "B": 2, "nu": 1}
MODEL = bc.CAW(priors={k: bc.Prior("Uniform", lower=a, upper=b) for k, (a, b) in BOUNDS.items()})


def simulate(truth, days, rng):
    """Simulate with SciPy, from the state that ``init="observed"`` assumes."""
    root = np.zeros((2, 2))
    root[np.tril_indices(2)] = truth["C"]
    a, b, nu = np.outer(truth["A"], truth["A"]), np.outer(truth["B"], truth["B"]), truth["nu"][0]
    values, mean = [np.eye(2)], np.eye(2)
    for _ in range(days):
        mean = root @ root.T + a * values[-1] + b * mean
        values.append(stats.wishart.rvs(nu, mean / nu, random_state=rng))
    return bc.RealizedCov(values)


def ranks(replications, days, draws, seed):
    """Return each replication's ranks, from 0 to ``draws``; the draws are thinned by ten."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(replications):
        truth = {name: rng.uniform(*BOUNDS[name], size) for name, size in SIZES.items()}
        options = {"chains": 1, "tune": 150, "random_seed": rng, "progressbar": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.ConvergenceWarning)  # one short chain each
            result = MODEL.sample(simulate(truth, days, rng), 1, "observed", 10 * draws, **options)
        row = {}
        for name, values in truth.items():
            drawn = result.idata.posterior[name].values[0, ::10].reshape(draws, -1)
            row |= {f"{name}[{k}]": rank for k, rank in enumerate((drawn < values).sum(0))}
        rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    found = ranks(parser.parse_args().replications, days=250, draws=49, seed=1)
    counts = found.apply(lambda column: np.bincount(column // 5, minlength=10)).T
    print(counts.assign(p_value=stats.chisquare(counts, axis=1).pvalue.round(3)))
