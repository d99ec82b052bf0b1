"""Simulation-based calibration: the rank of each true parameter among its draws is uniform.

python benchmarks/sbc.py [--replications 400] [--dist f-riesz | --logcaw] [--seed 1]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayescaw as bc
from bayescaw._inference import nuts
from bayescaw._pymc.model import prior_model

MEAN = {"C": (0.2, 0.8, 3), "A": (0.3, 0.55, 2), "B": (0.5, 0.8, 2)}
PRIORS = {  # uniform: the ends, and the number of entries
    "wishart": MEAN | {"nu": (6.0, 20.0, 1)},
    "f-riesz": MEAN | {"nu": (6.0, 30.0, 2), "kappa": (8.0, 30.0, 2)},
}


def draw(mean, truth, rng):
    """Draw a day with SciPy, and none of the package's code."""
    nu = truth["nu"]
    if "kappa" not in truth:
        return stats.wishart.rvs(nu[0], mean / nu[0], random_state=rng)
    kappa = truth["kappa"]
    B, V = (
        np.diag(stats.chi.rvs(df, random_state=rng)) + np.eye(2, k=-1) * rng.normal()
        for df in (nu - [0, 1], kappa - [1, 0])
    )
    first = nu[0] / (kappa[0] - 3)
    scales = np.sqrt([first, (nu[1] + first) / (kappa[1] - 2)])
    root = np.linalg.cholesky(mean) / scales @ np.linalg.solve(V, B)
    return root @ root.T


def simulate(truth, days, rng):
    """Simulate from the state that ``init="observed"`` assumes."""
    root = np.zeros((2, 2))
    root[np.tril_indices(2)] = truth["C"]
    a, b = np.outer(truth["A"], truth["A"]), np.outer(truth["B"], truth["B"])
    values, mean = [np.eye(2)], np.eye(2)
    for _ in range(days):
        mean = root @ root.T + a * values[-1] + b * mean
        values.append(draw(mean, truth, rng))
    return bc.RealizedCov(values)


def ranks(replications, days, draws, seed, dist="wishart"):
    """Return each replication's ranks, from 0 to ``draws``; the draws are thinned by ten."""
    rng, rows = np.random.default_rng(seed), []
    priors = {k: bc.Prior("Uniform", lower=a, upper=b) for k, (a, b, _) in PRIORS[dist].items()}
    model = bc.CAW(dist=dist, priors=priors)
    for _ in range(replications):
        truth = {name: rng.uniform(*prior) for name, prior in PRIORS[dist].items()}
        options = {"chains": 1, "tune": 150, "random_seed": rng, "progressbar": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.ConvergenceWarning)  # one short chain each
            result = model.sample(simulate(truth, days, rng), 1, "observed", 10 * draws, **options)
        row = {}
        for name, values in truth.items():
            drawn = result.idata.posterior[name].values[0, ::10].reshape(draws, -1)
            row |= {f"{name}[{k}]": rank for k, rank in enumerate((drawn < values).sum(0))}
        rows.append(row)
    return pd.DataFrame(rows)


def log_caw_ranks(replications, days, draws, seed):
    """The same for LogCAW, on three assets. The sample statistics are held at known values."""
    rng, rows = np.random.default_rng(seed), []
    # Under the default priors some series drift until their matrices are singular.
    ranges = {"jump_size": (1.3, 2), "nu": (25, 60), "kappa": (20, 80), "stretch": (1, 1.8)}
    ranges |= {"nu_index": (15, 40), "kappa_index": (12, 40)}
    priors = {name: bc.Prior("Uniform", lower=a, upper=b) for name, (a, b) in ranges.items()}
    priors |= {"c": bc.Prior("Normal", sigma=0.02), "gamma": bc.Prior("Normal", sigma=0.1)}
    model, seen = (
        bc.LogCAW(weekday_if_dated=False, priors=priors),
        bc.example().select(["ALPHA", "BRAVO", "CHARLIE"]),
    )
    known = model._bind(seen)
    built = prior_model(known)
    values = pm.draw(
        [built[p.name] for p in known.space], replications, random_seed=rng, mode="FAST_COMPILE"
    )
    for truth in np.hstack([x.reshape(replications, -1) for x in values]):
        paths, series = known.paths(truth[None], np.array([1])), [(seen.values[0], seen.returns[0])]
        for _ in range(days):
            matrices = paths.draw(rng)
            paths.advance(matrices, returns := paths.returns(matrices, rng))
            series.append((matrices[0], returns[0]))
        matrices, returns = map(np.array, zip(*series, strict=True))
        likelihood = model._bind(
            bc.RealizedCov(matrices, returns=returns), 1, "mean", known.statistics
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.ConvergenceWarning)  # one short chain each
            found = nuts.sample(
                likelihood, nuts.Settings(5 * draws, 1, rng, 150, None, 1, False), None
            )
        rows.append((found.thetas[::5] < truth).sum(axis=0))
    return pd.DataFrame(rows, columns=known.space.labels())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--dist", choices=list(PRIORS), default="wishart")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logcaw", action="store_true")
    args = parser.parse_args()
    sizes = (args.replications, 250, 49, args.seed)
    found = log_caw_ranks(*sizes) if args.logcaw else ranks(*sizes, args.dist)
    counts = found.apply(lambda column: np.bincount(column // 5, minlength=10)).T
    print(counts.assign(p_value=stats.chisquare(counts, axis=1).pvalue.round(3)))
