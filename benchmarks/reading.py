"""Time and peak memory of reading a file, and of reading ten times as many rows.

Run: python benchmarks/reading.py [--rows 5000]. The files are simulated. Each is read in a fresh
process; its memory is the rise in resident size, sampled every millisecond. Needs psutil.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bayescaw as bc

ASSETS = [f"S{letter}" for letter in "ABCDEFGHIJ"]
PRICES_A_DAY = 79


def matrices(days):
    steps = np.random.default_rng(0).normal(size=(days, len(ASSETS), 30))
    return steps @ steps.swapaxes(1, 2), pd.date_range("1850-01-01", periods=days, name="date")


def wide(days):
    values, dates = matrices(days)
    i, j = np.triu_indices(len(ASSETS))
    names = [f"{ASSETS[b]}_{ASSETS[a]}" for a, b in zip(i, j, strict=True)]
    return pd.DataFrame(values[:, i, j], dates, names)


def long(days):
    values, dates = matrices(days)
    index = pd.MultiIndex.from_product([dates, ASSETS, ASSETS], names=["date", "a", "b"])
    return pd.Series(values.ravel(), index, name="value")


def prices(days):
    clock = pd.timedelta_range("09:30:00", periods=PRICES_A_DAY, freq="5min").to_numpy()
    times = (pd.date_range("1990", periods=days).to_numpy()[:, None] + clock).ravel()
    walk = np.random.default_rng(0).normal(0, 1e-3, (len(times), len(ASSETS))).cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(walk), pd.Index(times, name="time"), ASSETS).round(4)


# Each file's writer, and the share of --rows that is its number of days.
CASES = {
    "wide.csv": (lambda days, path: wide(days).to_csv(path), 1),
    "long.csv": (lambda days, path: long(days).to_csv(path), 0.2),
    "wide.parquet": (lambda days, path: wide(days).to_parquet(path), 1),
    "cube.npy": (lambda days, path: np.save(path, matrices(days)[0]), 1),
    "prices.csv": (lambda days, path: prices(days).to_csv(path), 0.1),
}


def measure(warm_up, path):
    reader = bc.realize if "prices" in path else bc.read
    reader(warm_up)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.001):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    start = time.perf_counter()
    data = reader(path)
    seconds = time.perf_counter() - start
    sizes.append(process.memory_info().rss)
    done.set()
    print(json.dumps([len(data), seconds, (max(sizes) - sizes[0]) / 1e6]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5000, help="rows of the smaller wide file")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(*args.measure)
    print("| File | Days | Seconds | Ratio | Peak MB | Ratio |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, share) in CASES.items():
            warm_up, path = Path(folder, f"warm-{name}"), Path(folder, name)
            write(20, warm_up)
            results = []
            for factor in (1, 10):
                write(int(args.rows * share) * factor, path)
                command = [sys.executable, __file__, "--measure", warm_up, path]
                results.append(json.loads(subprocess.check_output(command)))
            (d1, t1, m1), (d2, t2, m2) = results
            print(
                f"| {name} | {d1}, {d2} | {t1:.2f}, {t2:.2f} | {t2 / t1:.1f} "
                f"| {m1:.0f}, {m2:.0f} | {m2 / max(m1, 1):.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
