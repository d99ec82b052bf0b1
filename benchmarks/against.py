"""Time a commit and the working tree by turns, each job in new processes.

    python benchmarks/against.py COMMIT [JOB ...] [--rounds N] [--cores N]

A folder that holds another checkout may stand for the commit. Two jobs run only by name: "study",
which leaves its tables in each tree's results/timed-study; and "days", on the working tree alone.
"""

import argparse
import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np
from panels import panel

import bayescaw as bc

ROOT, HALVES = Path(__file__).parents[1], ["five stocks", "other five"]
MODELS = {
    "CAW(1,1)": bc.CAW(),
    "full CAW(2,2)": bc.CAW(2, 2, "full"),
    "MIDAS": bc.CAW(2, 2, long_run=bc.Midas()),
    "leverage": bc.CAW(2, 2, leverage=bc.Leverage("asset", "AB")),
    "ReDCC": bc.ReDCC(),
    "WAR": bc.WAR(),
}
MODELS = {name: model.to_toml() for name, model in MODELS.items()}


def gradient_calls(tree):
    """Import a tree in place of the loaded one, and return what its ``sample`` calls."""
    for name in [name for name in sys.modules if name.split(".")[0] == "bayescaw"]:
        del sys.modules[name]
    sys.path.insert(0, str(tree))
    package, data, calls = (
        importlib.import_module("bayescaw"),
        importlib.reload(common).real_data(),
        {},
    )
    assert Path(package.__file__).is_relative_to(tree)
    for name, model in MODELS.items():
        likelihood = package.from_toml(model)._bind(data)
        target = importlib.import_module("bayescaw._inference.nuts").log_posterior(likelihood)
        x = target.unconstrain(likelihood.space.start)
        target(x)
        calls[name] = common.moving(target, x)
    return calls


def gradient(other):
    """Time both trees in this process: from one process to the next, times differ by a fifth."""
    before, now = gradient_calls(other), gradient_calls(ROOT)
    for name in MODELS:
        times = common.by_turns(before[name], now[name], budget=3)
        change = np.median(times[:, 1] / times[:, 0]) - 1
        print(f"gradient, {name}: {1e3 * np.median(times[:, 0]):.3g} ms, now {change:+.0%}")


def seconds(function):
    begun = time.perf_counter()
    function()
    return time.perf_counter() - begun


def compile_kernels(cores, seed):
    bc.CAW().sample(common.real_data()[:100], draws=10, tune=20, chains=1, progressbar=False)
    return {}


def sampling(model, name, cores, seed):
    """Time the first ``sample`` of a process, with its search. Imports are not counted."""
    import arviz as az
    import nutpie  # noqa: F401

    data, found = panel(name)[0], {}
    for call in ["first call", "next call"][: 1 + (model == bc.CAW())]:
        begun, used = time.perf_counter(), time.process_time()
        result = model.sample(data, random_seed=seed, cores=cores, progressbar=False)
        taken, used = time.perf_counter() - begun, time.process_time() - used
        table = az.summary(result.idata, round_to="none")
        found[f"{call}, per 1000 effective draws"] = 1000 * taken / table["ess_bulk"].min()
        if cores == 1:
            found[f"{call}, the same in CPU time"] = 1000 * used / table["ess_bulk"].min()
    return found | {"moments": table[["mean", "sd", "mcse_mean", "mcse_sd"]].to_numpy().tolist()}


def first_posterior(cores, seed):
    """Time a whole process that has empty caches."""
    code = (
        "import bayescaw as bc, common; "
        f"bc.CAW().sample(common.real_data(), random_seed={seed}, cores={cores})"
    )
    with tempfile.TemporaryDirectory() as caches:
        env = {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
        options = {"env": os.environ | env, "cwd": ROOT / "benchmarks", "capture_output": True}
        command = partial(subprocess.run, [sys.executable, "-c", code], check=True, **options)
        return {"from empty caches": seconds(command)}


def calibration(cores, seed):
    data, split = panel(HALVES[0])
    check = partial(bc.CAW().fit(data[:split]).calibration, data, horizon=10, random_seed=seed)
    return {
        "ten days, by default": seconds(check),
        "ten days, empirical": seconds(partial(check, innovations="empirical")),
    }


def scenarios(cores, seed):
    data = common.real_data()
    fit = bc.CAW().fit(data[:-1])
    return {
        "fit": seconds(lambda: bc.CAW().fit(data)),
        "ten-day risk": seconds(lambda: fit.risk("equal", 10, random_seed=0).summary()),
    }


def study(cores, seed):
    tree = Path(bc.__file__).parents[1]  # each has its own file: an older one lacks newer keys
    file = tree / "models" / "studies" / "anatolyev-kobotaev-2015.toml"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "bayescaw", "study", file, "-o", folder]
        command += ["--data", os.environ["BAYESCAW_DATA"]]
        taken = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        kept = tree / "results" / "timed-study"
        shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("kept"), dirs_exist_ok=True)
        return {"study": taken}


def days():
    """Time a gradient over 2,000 days and over 20,000, which repeat the real ones."""
    real = common.real_data()
    series = {k: np.concatenate([getattr(real, k)] * 10) for k in ("returns", "market")}
    data = bc.RealizedCov(np.concatenate([real.values] * 10), **series)
    for file in sorted((ROOT / "models").glob("*.toml")):
        model = bc.from_toml(file.read_text())
        if isinstance(model, bc.Pool):  # its members are estimated one by one
            continue
        pair = [model._bind(data[: 1000 + count], 1000) for count in (2000, 20_000)]
        calls = [common.moving(one.evaluate, one.space.start) for one in pair]
        for call in calls:
            call()
        times = common.by_turns(*calls, budget=1.5)
        ratio = np.median(times[:, 1] / times[:, 0])
        print(f"days, {file.stem}: {1e3 * np.median(times[:, 0]):.3g} ms, {ratio:.1f} times that")


JOBS = {
    **{f"caw, {name}": partial(sampling, bc.CAW(), name) for name in HALVES},
    **{f"har, {name}": partial(sampling, bc.HAR(), name) for name in HALVES},
    "coins": partial(sampling, bc.CAW(targeting=True), "crypto30"),
    "cold": first_posterior,
    "calibration": calibration,
    "scenarios": scenarios,
    "study": study,
    "compile": compile_kernels,
}
USUAL = ["gradient", "caw", "har", "coins", "cold", "calibration", "scenarios"]


def report(job, rounds):
    """Print each figure's median before and now, and how far apart two posteriors are."""
    for name in rounds[0][0]:
        figures = np.array([[side[name] for side in turn] for turn in rounds])
        if name == "moments":
            errors = np.linalg.norm(figures[..., 2:], axis=1)
            gaps = np.diff(figures[..., :2], axis=1)[:, 0] / errors
            print(
                f"{job}: means and deviations differ by {np.sqrt(np.mean(gaps**2)):.2f} Monte "
                f"Carlo errors, and by {np.abs(gaps).max():.1f} at most"
            )
        else:
            before, now = np.median(figures, axis=0)
            print(f"{job}, {name}: {before:.3g} s, now {now:.3g} s ({before / now:.2f} times)")
    sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    names = ", ".join([*USUAL, "study", "days"])
    parser.add_argument("jobs", nargs="*", metavar="JOB", default=USUAL, help=names)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cores", type=int, help="for sampling; by default the package chooses")
    parser.add_argument("--one", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one is not None:
        warnings.simplefilter("ignore")
        print(json.dumps(JOBS[args.jobs[0]](args.cores, args.one)))
        return
    print(common.machine())
    if "days" in args.jobs:
        days()
    with tempfile.TemporaryDirectory() as folder:
        other = Path(args.commit) if Path(args.commit).is_dir() else Path(folder)
        if other == Path(folder):
            archive = subprocess.check_output(["git", "archive", args.commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def run(tree, job, seed):
            os.environ["PYTHONPATH"] = str(tree.resolve())
            cores = ["--cores", args.cores] if args.cores else []
            return common.in_new_process(__file__, "-", job, "--one", seed, *cores)

        if "gradient" in args.jobs:
            gradient(other.resolve())
        jobs = [job for job in JOBS if {job, job.split(",")[0]} & {*args.jobs}]
        for tree in (other, ROOT) if jobs else ():
            run(tree, "compile", 0)
        for job in jobs:
            report(job, [[run(t, job, seed) for t in (other, ROOT)] for seed in range(args.rounds)])


if __name__ == "__main__":
    main()
