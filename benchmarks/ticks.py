"""The estimators' accuracy on simulated prices, and the time and memory of ten million trades.

Run: python benchmarks/ticks.py [--trades 10000000]. Each file is read in a fresh process, whose
peak resident size includes Python and the libraries. Needs Linux or macOS.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import bayescaw as bc

SECONDS, VARIANCE, CORRELATION = 23_400, 1e-4, 0.8
ASSETS, TRADES_A_DAY = 10, 100_000


def day_of_trades(rng, day, counts, noise):
    """Simulate Brownian prices, seen with noise at each asset's own random times."""
    owner = np.repeat(np.arange(len(counts)), counts)
    seconds = rng.uniform(0, SECONDS, len(owner))
    order = np.argsort(seconds)
    owner, seconds = owner[order], seconds[order]
    spread = np.sqrt(np.diff(seconds, prepend=0) * VARIANCE / SECONDS)[:, None]
    walks = np.cumsum(spread * rng.standard_normal((len(owner), len(counts) + 1)), axis=0)
    own = walks[np.arange(len(owner)), owner]
    logs = CORRELATION**0.5 * walks[:, -1] + (1 - CORRELATION) ** 0.5 * own
    prices = (50 + 10 * owner) * np.exp(logs + noise * rng.standard_normal(len(owner)))
    opening = pd.Timestamp("2024-01-02 09:30") + pd.offsets.BDay(day)
    times = opening.to_datetime64().astype("datetime64[us]") + (seconds * 1e6).astype("m8[us]")
    names = np.array([f"S{k}" for k in range(len(counts))])
    columns = {"time": times, "symbol": names[owner], "price": prices.round(4)}
    return pd.DataFrame(columns | {"size": 100 * rng.integers(1, 10, len(owner))})


def accuracy(days=100):
    rng = np.random.default_rng(0)
    trades = pd.concat(day_of_trades(rng, day, [4680, 2340], 2e-4) for day in range(days))
    print("| Estimator | Correlation | Variances over the truth |\n|---|---|---|")
    choices = [("previous-tick", "1s"), ("previous-tick", "5min"), ("refresh-time", None)]
    for estimator, every in [*choices, ("kernel", None), ("pre-averaging", None)]:
        with warnings.catch_warnings(action="ignore", category=bc.DataWarning):
            data = bc.realize(trades.set_index("time"), every, estimator=estimator)
        (a, c), (_, b) = data.values.mean(axis=0) / VARIANCE
        name = f"{estimator}, {every}" if every else estimator
        print(f"| {name} | {c / np.sqrt(a * b):.3f} | {a:.2f}, {b:.2f} |", flush=True)


def jumps(days=2000):
    """Print how often the threshold estimator finds a jump, on five-minute simulated prices."""
    rng = np.random.default_rng(0)
    session = pd.timedelta_range("09:30:00", "16:00:00", freq="5min").to_numpy()
    times = (pd.bdate_range("2010-01-04", periods=days).to_numpy()[:, None] + session).ravel()
    busy = 1 + 2.5 * np.exp(-np.arange(79) / 6)
    cases = {"no jump": (1, 0), "no jump, busy open": (busy, 0)}
    cases |= {f"a jump of {size} standard deviations": (1, size) for size in (4, 6, 10)}
    print("| Each day has | Days flagged | previous-tick | threshold |\n|---|---|---|---|")
    for name, (volatility, size) in cases.items():
        steps = 1e-3 * volatility * rng.standard_normal((days, 79))
        truth = np.square(steps[:, 1:]).sum(axis=1).mean()
        steps[np.arange(days), rng.integers(1, 79, days)] += 1e-3 * size * rng.choice([-1, 1], days)
        prices = pd.Series(100 * np.exp(steps.cumsum()), times)
        total, part = (
            bc.realize(prices, estimator=estimator, bad_prints="keep").values
            for estimator in ("previous-tick", "threshold")
        )
        ratios = f"{total.mean() / truth:.2f} | {part.mean() / truth:.2f}"
        print(f"| {name} | {(part != total).mean():.1%} | {ratios} |", flush=True)


def write(path, days):
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for day in range(days):
            trades = day_of_trades(rng, day, [TRADES_A_DAY // ASSETS] * ASSETS, 2e-4)
            options = csv.WriteOptions(include_header=day == 0, quoting_style="none")
            csv.write_csv(pa.Table.from_pandas(trades), file, options)


def measure(path, estimator):
    realize = bc.realize  # the import is not timed
    start = time.perf_counter()
    days = len(realize(path, estimator=estimator))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([days, seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=10**7, help="trades in the larger file")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(*args.measure)
    days = max(args.trades // TRADES_A_DAY // 10, 1)
    print("| Estimator | Days | Seconds | Ratio | Peak GB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "small.csv"), Path(folder, "large.csv")]
        for path, factor in zip(paths, (1, 10), strict=True):
            write(path, days * factor)
        for estimator in ("previous-tick", "kernel", "pre-averaging"):
            commands = ([sys.executable, __file__, "--measure", p, estimator] for p in paths)
            (d1, t1, m1), (d2, t2, m2) = (json.loads(subprocess.check_output(c)) for c in commands)
            print(
                f"| {estimator} | {d1}, {d2} | {t1:.1f}, {t2:.1f} | {t2 / t1:.1f} "
                f"| {m1:.2f}, {m2:.2f} |",
                flush=True,
            )
    print()
    accuracy()
    print()
    jumps()


if __name__ == "__main__":
    main()
