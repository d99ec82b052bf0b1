"""How often exact and robust 90% intervals for A and B hold the truth, on simulated series.

    python benchmarks/intervals.py [--series 150] [--cases stocks fx wishart] [--rivals]

The truth is a diagonal CAW(1,1) fitted to a real panel. Each day's surprise is one of that fit's
residuals, picked at random, or else a Wishart draw. Each posterior is one chain of 1000 draws.
"""

import argparse
import time
import warnings

import numpy as np
from panels import head, panel, row
from scipy import stats

import bayescaw as bc
from bayescaw._inference import chains, nuts
from bayescaw._inference.coordinates import StackedModes
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import bfgs

CASES = {  # the panel, and whether all its days are used or the earlier ones
    "stocks": ("five stocks", False),
    "fx": ("fx5", False),
    "stocks-all": ("five stocks", True),
    "fx-all": ("fx5", True),
    "wishart": ("five stocks", False),
}


def residuals(fit):
    """Return the days standardised by their means, and recentred on the identity."""
    inverse = np.linalg.inv(np.linalg.cholesky(fit.filter().values))
    white = inverse @ fit.data.values[fit.start :] @ inverse.mT
    centring = np.linalg.inv(np.linalg.cholesky(white.mean(axis=0)))
    return centring @ white @ centring.T


def simulate(fit, surprises):
    """Run the fitted recursion, from the state that ``init="observed"`` assumes."""
    C, A, B = (fit.params[name].values.squeeze() for name in "CAB")
    values = [mean := np.median(fit.filter().values, axis=0)]
    for surprise in surprises:
        mean = C @ C.T + A @ values[-1] @ A + B @ mean @ B
        root = np.linalg.cholesky(mean)
        values.append(root @ surprise @ root.T)
    return bc.RealizedCov(values)


def posteriors(case, series):
    """Yield the true diagonals of A and B, with each simulated series' exact posterior."""
    name, whole = CASES[case]
    data, split = panel(name)
    fit, rng = bc.CAW().fit(data if whole else data[:split]), np.random.default_rng(0)
    truth = np.array([fit.params[name].values.squeeze().diagonal() for name in "AB"])
    pool, nu = residuals(fit), float(fit.params.nu)
    options = {"chains": 1, "tune": 200, "random_seed": rng, "progressbar": False}
    for _ in range(series):
        if case == "wishart":
            surprises = stats.wishart.rvs(nu, np.eye(len(data.assets)) / nu, len(pool), rng)
        else:
            surprises = rng.choice(pool, len(pool))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bc.ConvergenceWarning)  # one chain each
            posterior = bc.CAW().sample(simulate(fit, surprises), 1, "observed", **options)
        yield truth, posterior


def mode_of(posterior):
    target = nuts.log_posterior(posterior._estimate.forecaster)
    return target, nuts.find_modes(target, [posterior._estimate.thetas.mean(axis=0)])[0]


def weighted_bootstrap(posterior, rng):
    """Climb the posterior under random weights of the days (Newton and Raftery 1994)."""
    (target, mode), likelihood = mode_of(posterior), posterior._estimate.forecaster
    weights = rng.exponential(size=(len(posterior._estimate.thetas), likelihood.nobs))
    weighted, inverse = (
        (nuts.log_posterior(likelihood, w) for w in weights),
        mode.root @ mode.root.T,
    )
    return target.theta(np.array([bfgs(one, mode.free, inverse, 1e-3).x for one in weighted]))


def curvature_adjusted(posterior, rng):
    """Sample from a likelihood that is stretched around the mode (Chandler and Bate 2007)."""
    (target, mode), likelihood = mode_of(posterior), posterior._estimate.forecaster
    prior = nuts.log_posterior(likelihood, np.zeros(likelihood.nobs))
    scores = mode.root.T @ Objective(likelihood, target._bounds).scores(mode.free)
    ratios, turn = np.linalg.eigh(scores @ scores.T)
    root = mode.root @ (turn * np.sqrt(ratios)) @ turn.T
    shrink = mode.root @ np.linalg.inv(root)

    def adjusted(x):
        near = mode.free + shrink @ (x - mode.free)
        (both, slope), (less, less_slope), (own, own_slope) = target(near), prior(near), prior(x)
        value = both - less + own
        return value if np.isfinite(value) else -np.inf, (slope - less_slope) @ shrink + own_slope

    options = {
        "draws": len(posterior._estimate.thetas),
        "tune": 200,
        "chains": 1,
        "progress_bar": False,
    }
    density = StackedModes(
        adjusted, [mode._replace(root=root)], np.ones(len(root)), np.empty((0, 0), int)
    )
    free = chains.run(density, cores=1, seed=int(rng.integers(2**62)), **options)
    return target.theta(free[0][0])


METHODS = {
    "exact": lambda posterior, rng: posterior._estimate.thetas,
    "robust": lambda posterior, rng: posterior.robust()._estimate.thetas,
}
RIVALS = {"weighted bootstrap": weighted_bootstrap, "curvature-adjusted": curvature_adjusted}


def measure(case, series, methods):
    rng, found = np.random.default_rng(1), {name: [] for name in methods}
    for truth, posterior in posteriors(case, series):
        at = [posterior._estimate.forecaster.space.positions[name][0].diagonal() for name in "AB"]
        for name, method in methods.items():
            begun = time.process_time()
            low, high = np.quantile(method(posterior, rng)[:, at], [0.05, 0.95], axis=0)
            found[name].append(
                ((low < truth) & (truth < high), high - low, time.process_time() - begun)
            )
    exact = np.array([width for _, width, _ in found["exact"]])
    for name, rows in found.items():
        held, widths, seconds = map(np.array, zip(*rows, strict=True))
        shares = held.mean(axis=2)
        errors = shares.std(axis=0) / np.sqrt(series)
        covers = [f"{x:.1%} ± {100 * e:.1f}" for x, e in zip(shares.mean(0), errors, strict=True)]
        entries = f"{held.mean(0).min():.0%} to {held.mean(0).max():.0%}"
        row(case, name, *covers, entries, f"{(widths / exact).mean():.2f}", f"{seconds.mean():.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=150)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--rivals", action="store_true", help="add two other robust methods")
    args = parser.parse_args()
    head("Surprises", "Method", "A", "B", "Single entries", "Width over exact", "Seconds more")
    for case in args.cases:
        measure(case, args.series, METHODS | (RIVALS if args.rivals else {}))
