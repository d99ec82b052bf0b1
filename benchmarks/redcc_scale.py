"""Time the three-step ReDCC fit on many simulated assets, and report its peak memory.

    python benchmarks/redcc_scale.py [--assets 100] [--days 2500] [--level kernel]

The peak is that of the whole process, with the simulation. Kernels are compiled beforehand.
"""

import argparse
import resource
import sys
import time

import numpy as np

import bayescaw as bc

LEVELS = {"kernel": bc.Kernel(), "constant": None, "midas": bc.Midas(targeting=True)}


def simulate(n, days):
    """Return data with a slowly moving common factor, and their short-run parameters."""
    rng = np.random.default_rng(0)
    gamma = rng.uniform(0.15, 0.35, n)
    delta = rng.uniform(0.8, 0.9, n) - gamma
    truth = {"gamma": gamma, "delta": delta, "alpha": 0.05, "beta": 0.85, "nu": 2.0 * n + 10}
    loadings, wave = rng.uniform(0.5, 1.0, n), 1 + 0.5 * np.sin(2 * np.pi * np.arange(days) / 1000)
    level = np.eye(n) + wave[:, None, None] * np.outer(loadings, loadings)
    return bc.ReDCC().simulate(truth, days, random_seed=rng, long_run=level), truth


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--assets", type=int, default=100)
    parser.add_argument("--days", type=int, default=2500)
    parser.add_argument("--level", choices=LEVELS, default="kernel")
    args = parser.parse_args()
    model = bc.ReDCC(LEVELS[args.level], method="three-step")
    model.fit(simulate(2, 600)[0])
    data, truth = simulate(args.assets, args.days)

    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(data)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(fit)
    print(f"{wall:.1f} s ({cpu:.1f} s of processor time), peak {peak / 1e9:.2f} GB")
    for name, value in truth.items():
        error = np.sqrt(np.mean((fit.params[name].values - value) ** 2))
        print(f"{name:>5}: true mean {np.mean(value):.3f}, root mean squared error {error:.4f}")


if __name__ == "__main__":
    main()
