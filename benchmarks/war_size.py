"""How often the WAR moment tests reject a true hypothesis, on simulated data.

Run: python benchmarks/war_size.py [replications] [days]
"""

import sys

import numpy as np

import bayescaw as bc

BETA = np.array([[0.6, 0.1], [0.2, 0.5], [0.4, -0.3]])
ALPHA = np.array([[1.0, 0.0], [0.0, 1.0], [0.3, -0.2]])


def rejections(rank, replications, days, seed=0):
    """Return the rates of rejection at 5%, and the share of 95% intervals that miss M."""
    M = BETA[:, :rank] @ ALPHA[:, :rank].T
    process, rows = bc.WARProcess(6.5, M, 0.7 * np.eye(3) + 0.3), []
    for values in process.simulate(days, paths=replications, random_seed=seed):
        fit = bc.WAR().fit_moments(bc.RealizedCov(values))
        ranks = fit.rank_test()["p_value"] < 0.05
        missed = np.abs(fit.params["M"].values - M) > 1.96 * fit.std_errors()["M"].values
        equal = fit.degrees_of_freedom().p_value < 0.05
        rows.append([ranks[rank], ranks.get(rank - 1, np.nan), equal, missed.mean()])
    names = ["true rank", "a rank too low", "equal K", "interval misses M"]
    return dict(zip(names, np.mean(rows, axis=0).round(3).tolist(), strict=True))


if __name__ == "__main__":
    replications, days = (int(word) for word in [*sys.argv[1:], *[500, 2000][len(sys.argv) - 1 :]])
    for rank in (1, 2):
        print(f"rank {rank}:", rejections(rank, replications, days), flush=True)
