"""The size and power of the WAR moment tests, and the gain from weighting, on simulated data.

Run: python benchmarks/war_size.py [replications] [days]
"""

import sys

import numpy as np

import bayescaw as bc

BETA = np.array([[0.6, 0.1], [0.2, 0.5], [0.4, -0.3]])
ALPHA = np.array([[1.0, 0.0], [0.0, 1.0], [0.3, -0.2]])
VECTORS = np.array([[1.0, 0.3, -0.2], [0.2, 1.0, 0.3], [-0.1, 0.4, 1.0]])
# One process inside the hypothesis of embeddability, three on its edge, and three outside it.
EIGENVALUES = [(0.8, 0.5, 0.2), (0.8, 0.5, 0), (0.8, 0, 0), (0.8, -0.5, -0.5)]
EIGENVALUES += [(0.8, 0.5, -0.1), (0.8, 0.5, -0.2), (0.8, -0.3, -0.6)]


def with_eigenvalues(values):
    return VECTORS @ np.diag(values) @ np.linalg.inv(VECTORS)


def fits(M, replications, days, seed, weighted):
    process = bc.WARProcess(6.5, M, 0.7 * np.eye(3) + 0.3)
    for values in process.simulate(days, paths=replications, random_seed=seed):
        yield bc.WAR().fit_moments(bc.RealizedCov(values), weighted=weighted)


def misses(fit, name, truth):
    """Return the share of a parameter's 95% intervals that miss its true value."""
    return np.mean(np.abs(fit.params[name].values - truth) > 1.96 * fit.std_errors()[name].values)


def rejections(rank, replications, days, seed=0):
    """Return the rates of rejection at 5%, and the share of 95% intervals that miss M."""
    M, rows = BETA[:, :rank] @ ALPHA[:, :rank].T, []
    for fit in fits(M, replications, days, seed, weighted=False):
        ranks = fit.rank_test()["p_value"] < 0.05
        equal = fit.degrees_of_freedom().p_value < 0.05
        rows.append([ranks[rank], ranks.get(rank - 1, np.nan), equal, misses(fit, "M", M)])
    names = ["true rank", "a rank too low", "equal K", "interval misses M"]
    return dict(zip(names, np.mean(rows, axis=0).round(3).tolist(), strict=True))


def not_embeddable(eigenvalues, replications, days, seed=0):
    """Return how often embeddability is rejected at 5%."""
    found = fits(with_eigenvalues(eigenvalues), replications, days, seed, weighted=False)
    return np.mean([fit.embeddability_test().p_value < 0.05 for fit in found])


def precision(weighted, replications, days, seed=0):
    """Return the error of M for a persistent process, and how often 95% intervals miss."""
    M, intercept = with_eigenvalues((0.95, 0.8, 0.5)), 6.5 * (0.7 * np.eye(3) + 0.3)
    rows = [
        [
            np.mean((fit.params["M"].values - M) ** 2),
            misses(fit, "M", M),
            misses(fit, "intercept", intercept),
        ]
        for fit in fits(M, replications, days, seed, weighted)
    ]
    square, *missed = np.mean(rows, axis=0).tolist()
    return {"error of M": square**0.5, "misses M": missed[0], "misses intercept": missed[1]}


if __name__ == "__main__":
    replications, days = (int(word) for word in [*sys.argv[1:], *[500, 2000][len(sys.argv) - 1 :]])
    for values in EIGENVALUES:
        print(f"embeddability at {values}:", not_embeddable(values, replications, days), flush=True)
    for weighted in (False, True):
        print(f"{weighted=}:", precision(weighted, replications, days), flush=True)
    for rank in (1, 2):
        print(f"rank {rank}:", rejections(rank, replications, days), flush=True)
