"""Data and measuring tools that the timing benchmarks share."""

import json
import os
import platform
import resource
import subprocess
import sys
import time
from itertools import cycle
from pathlib import Path

import numpy as np

import bayescaw as bc

FIVE = ["AXP", "JPM", "GE", "DD", "IBM"]


def real_data(assets=FIVE):
    """Return some of the ten stocks, by default those of Anatolyev and Kobotaev (2015)."""
    if "BAYESCAW_DATA" not in os.environ:
        sys.exit("Set BAYESCAW_DATA to the folder with djia10_cov.csv and djia10_returns.csv.")
    folder = Path(os.environ["BAYESCAW_DATA"])
    data = bc.read(folder / "djia10_cov.csv", returns=folder / "djia10_returns.csv", market="SPY")
    return data.select(assets)


def simulated_data(n, days, seed=0):
    """Return a simulated diagonal CAW(1,1) that reverts to equal correlations of 0.4."""
    rng = np.random.default_rng(seed)
    params = {
        "target": 0.6 * np.eye(n) + 0.4,
        "A": 0.45 + rng.uniform(-0.01, 0.01, n),
        "B": np.full(n, 0.85),
        "nu": 2 * n + 10,
    }
    return bc.CAW(targeting=True).simulate(params, days, random_seed=rng)


def seconds_per_call(function, budget=1.0):
    """Return the median time of calls that together take about ``budget`` seconds."""
    function()
    times = []
    while sum(times) < budget or len(times) < (3 if sum(times) < 3 * budget else 1):
        begun = time.perf_counter()
        function()
        times.append(time.perf_counter() - begun)
    return float(np.median(times))


def moving(function, x):
    """Return a call whose point is never the last one, so that no part of the work is reused."""
    points = cycle([x, x * (1 + 1e-12)])
    return lambda: function(next(points))


def by_turns(*functions, budget=4.0):
    """Return each function's median time per call in each round, ``(rounds, functions)``."""
    rounds, begun = [], time.perf_counter()
    while time.perf_counter() - begun < budget:
        rounds.append([])
        for function in functions:
            times = []
            while sum(times) < 0.1:
                called = time.perf_counter()
                function()
                times.append(time.perf_counter() - called)
            rounds[-1].append(np.median(times))
    return np.array(rounds)


def peak_megabytes():
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would count the parent's memory too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_new_process(script, *arguments, caches=None, timeout=None):
    """Run a script and return the JSON of its last line; ``caches`` moves the compile caches."""
    env = dict(os.environ)
    if caches is not None:
        env |= {"NUMBA_CACHE_DIR": str(caches), "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command = [sys.executable, str(script), *map(str, arguments)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def machine():
    """Describe the hardware."""
    info = Path("/proc/cpuinfo")
    name = platform.processor()
    if info.exists() and "model name" in info.read_text():
        name = info.read_text().split("model name")[1].split(":")[1].splitlines()[0].strip()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
