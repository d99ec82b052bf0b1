"""Time a commit and the working tree by turns: gradients, then each job in new processes.

    python benchmarks/against.py COMMIT [JOB ...] [--rounds N]

A folder that holds another checkout may stand for the commit. "study" runs only by name, and
leaves its tables in each tree's results/timed-study.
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

import bayescaw as bc

ROOT = Path(__file__).parents[1]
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
        if hasattr(likelihood, "plan"):
            target = importlib.import_module("bayescaw._inference.nuts").log_posterior(likelihood)
            x = target.unconstrain(likelihood.plan.starts()[0])
        else:  # the first release
            target = importlib.import_module("bayescaw._families.posterior").LogPosterior(
                likelihood
            )
            x = target.free(likelihood.starts()[0])
        target(x)
        calls[name] = partial(target, x)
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


def posterior():
    data = common.real_data()
    return {"posterior": seconds(lambda: bc.CAW().sample(data, random_seed=0, progressbar=False))}


def scenarios():
    data = common.real_data()
    fit = bc.CAW().fit(data[:-1])
    return {
        "fit": seconds(lambda: bc.CAW().fit(data)),
        "ten-day risk": seconds(lambda: fit.risk("equal", 10, random_seed=0).summary()),
    }


def study():
    file = ROOT / "models" / "studies" / "anatolyev-kobotaev-2015.toml"
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(bc.__file__).parents[1]
        command = [sys.executable, "-P", "-m", "bayescaw", "study", file, "-o", folder]
        command += ["--data", os.environ["BAYESCAW_DATA"]]
        taken = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        kept = tree / "results" / "timed-study"
        shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("kept"), dirs_exist_ok=True)
        return {"study": taken}


JOBS = {"posterior": posterior, "scenarios": scenarios, "study": study}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(["gradient", *JOBS]))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        warnings.simplefilter("ignore")
        print(json.dumps(JOBS[args.jobs[0]]()))
        return
    print(common.machine())
    with tempfile.TemporaryDirectory() as folder:
        other = Path(args.commit) if Path(args.commit).is_dir() else Path(folder)
        if other == Path(folder):
            archive = subprocess.check_output(["git", "archive", args.commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def run(tree, job):
            os.environ["PYTHONPATH"] = str(tree.resolve())
            return common.in_new_process(__file__, "--one", "-", job)

        gradient(other.resolve())  # which also compiles the kernels
        for job in [job for job in args.jobs or list(JOBS)[:-1] if job != "gradient"]:
            rounds = [[run(tree, job) for tree in (other, ROOT)] for _ in range(args.rounds)]
            for name in rounds[0][0]:
                before, now = np.median([[side[name] for side in turn] for turn in rounds], axis=0)
                print(
                    f"{name}: {before:.3g} s, now {now:.3g} s ({now / before - 1:+.0%})", flush=True
                )


if __name__ == "__main__":
    main()
