"""Time a user's family, which runs on generated code, against ``bc.CAW()`` on the same data.

    python benchmarks/own_family.py gradient first-fit second-fit memory compiling own-graph
    python benchmarks/own_family.py twins     # each hand-written accelerator against generated code

Rivals are timed by turns, in the processor time of their process and its children.
"""

import argparse
import json
import os
import re
import tempfile
import time
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import common
import numpy as np
from panels import panel

import bayescaw as bc
from bayescaw import extend
from bayescaw._compiler import program
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.generated import generate

ROOT = Path(__file__).parents[1]
TWINS = ["caw", "asymmetric-caw", "threshold-caw", "additive", "gas", "markov-caw", "redcc"]
TWINS += ["common-scale", "log-har"]


@dataclass(frozen=True, repr=False)
class Surprise(extend.Family):
    """The weight on yesterday falls, asset by asset, as its variance exceeds the forecast."""

    dist: str = "wishart"
    priors: dict | None = None

    targeting = True

    def parameters(self, sample):
        share = {"prior": bc.Prior("Beta", alpha=2, beta=2), "lower": 0, "upper": 1}
        return [
            extend.Parameter("a", start=0.25, **share),
            extend.Parameter("b", start=0.7, sums_with="a", **share),
            extend.Parameter("damping", bc.Prior("HalfNormal", sigma=1), 0.1, lower=0),
        ]

    def initial_state(self, params, past, xp):
        return (past.presample(),)

    def step(self, params, past, state, xp):
        R, (S,), damping = past.R(1), state, params["damping"][..., None]
        ratio = extend.diagonal(R) / extend.diagonal(S)
        news = extend.outer(xp.sqrt((1 + damping) / (1 + damping * ratio))) * R
        a, b = params["a"][..., None, None], params["b"][..., None, None]
        S = (1 - a - b) * params["target"] + a * news + b * S
        return S, (S,)


def models():
    """Return CAW, and the families that are timed against it. The manual's code defines one."""
    page, names = (ROOT / "docs" / "extending.md").read_text(), {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[:2]:
        exec(re.split(r"^(?:data|result) = ", block, flags=re.MULTILINE)[0], names)
    families = {"RestOfWeek": names["RestOfWeek"], "Surprise": Surprise}
    found = {"CAW": bc.CAW()} | {name: family() for name, family in families.items()}
    return found | {f"{k}, inverse Wishart": f("inverse-wishart") for k, f in families.items()}


def data_sets():
    return [panel(name)[0] for name in ("five stocks", "ten stocks", "crypto30")]


def seconds(function, calls=1):
    begun = time.process_time()
    for _ in range(calls):
        function()
    return (time.process_time() - begun) / calls


def by_turns(functions, rounds=15):
    """Return each function's time, ``(rounds, functions)``."""
    calls = [max(1, int(0.02 / min(seconds(f), seconds(f)))) for f in functions]
    return np.array([list(map(seconds, functions, calls)) for _ in range(rounds)])


def report(title, names, times):
    """Print the first rival's median time, and the medians of the others' ratios to it."""
    ratios = np.median(times / times[:, :1], axis=0)
    others = "; ".join(f"{name} {x:.2f}" for name, x in zip(names[1:], ratios[1:], strict=True))
    print(f"{title}: {names[0]} {1e3 * np.median(times[:, 0]):.4g} ms. Times that: {others}")


def evaluation(engine, theta):
    assert np.isfinite(engine.evaluate(theta, None)[0])
    return common.moving(lambda x: engine.evaluate(x, None), theta)


def gradient():
    rivals = models()
    for data in data_sets():
        bound = [model._bind(data) for model in rivals.values()]
        times = by_turns([evaluation(x, x.space.start) for x in bound])
        report(f"gradient, {len(data.assets)} assets", list(rivals), times)


def twins():
    for name in TWINS:
        for read in data_sets():  # a threshold needs a market
            data = bc.RealizedCov(read.values, returns=read.returns, market=read.returns.mean(1))
            likelihood = bc.from_toml(ROOT / "models" / f"{name}.toml")._bind(data)
            theta, tracing = plan_for(likelihood).starts()[0], partial(generate, likelihood.bound)
            times = by_turns([evaluation(x, theta) for x in (likelihood, tracing()())], rounds=7)
            title = f"{name}, {likelihood.n} assets, traced in {seconds(tracing):.2f} s"
            report(title, ["kernels", "generated"], times)


def compiling():
    model = models()["RestOfWeek, inverse Wishart"]
    with tempfile.TemporaryDirectory() as folder:
        program.cache_folder = lambda: Path(folder)
        for n in (2, 5, 10, 30, 100):  # the first also imports
            program._programs.clear()
            likelihood = model._bind(common.simulated_data(n, 300))
            print(f"tracing and compiling, {n} assets: {seconds(likelihood.engines.current):.1f} s")


def own_graph():
    import pymc as pm

    R, calls = common.real_data().values, []
    for engine in ("scan", "numba"):
        with mock.patch.dict(os.environ, BAYESCAW_ENGINE=engine), pm.Model() as model:
            news, B = pm.Uniform("news", 0, 0.3), pm.Uniform("B", 0.7, 0.9, shape=(1, 5))
            S = bc.recursion((0.3 - news) * R.mean(0) + news * R[:-1], B, R.mean(0))
            bc.Wishart("R", nu=pm.Uniform("nu", 5, 60), mean=S, observed=R[1:])
            function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        calls.append(partial(function, np.zeros(7)))
    report("gradient of a user's graph", ["plain", "generated"], by_turns(calls))


def one_fit(name):
    """Print the time of this process so far, with its imports and the compiler that it starts."""
    assert models()[name].fit(common.real_data()).converged
    print(json.dumps(sum(os.times()[:4])))


def first_fit():
    def cold(name):
        with tempfile.TemporaryDirectory() as folder:
            return common.in_new_process(__file__, "--one-fit", name, caches=folder)

    names = list(models())[:4]
    report("first fit", names, np.array([list(map(cold, names)) for _ in range(2)]))


def second_fit():
    rivals, other = models(), panel("other five")[0]
    for model in rivals.values():
        model.fit(common.real_data())
    rounds = [other[skipped:] for skipped in range(5)]  # a built-in model remembers its maxima
    times = [[seconds(partial(model.fit, data)) for model in rivals.values()] for data in rounds]
    report("fit to a second data set", list(rivals), np.array(times))


def memory():
    def peak(model, data):
        tracemalloc.start()
        likelihood = model._bind(data)
        likelihood.evaluate(likelihood.space.start)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / 2**20

    short, long = (common.simulated_data(10, days) for days in (2_000, 20_000))
    for name, model in models().items():
        _, small, large = (peak(model, data) for data in (short, short, long))  # the first compiles
        print(f"memory, {name}: {small:.0f} MB for 2,000 days, {large:.0f} MB for 20,000")


if __name__ == "__main__":
    functions = (gradient, first_fit, second_fit, memory, compiling, own_graph, twins)
    jobs = {function.__name__.replace("_", "-"): function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=jobs)
    parser.add_argument("--one-fit", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    if args.one_fit:
        one_fit(args.one_fit)
    for job in args.jobs:
        jobs[job]()
