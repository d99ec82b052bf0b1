"""Time whole jobs, each in a process of its own.

    python benchmarks/workflow.py [JOB ...]

Times are those of the job itself, after imports and with cached kernels, except for "cold", which
counts from the start of Python with empty caches. "plain" is slow, and runs only by name.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

QUIET = {"random_seed": 0, "progressbar": False}


def timed(function):
    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    begun = time.perf_counter()
    return function(), time.perf_counter() - begun


def mixing(idata, seconds):
    import arviz as az

    table = az.summary(idata, kind="diagnostics", round_to="none")
    ess = table["ess_bulk"].min()
    return {
        "seconds": seconds,
        "smallest ESS": ess,
        "ESS per second": ess / seconds,
        "largest R-hat": table["r_hat"].max(),
        "divergences": int(idata.sample_stats.diverging.sum()),
    }


def sample(model, data=common.real_data):
    data = data()
    posterior, seconds = timed(lambda: model.sample(data, **QUIET))
    return mixing(posterior.idata, seconds)


def fit(model, data=common.real_data):
    data = data()
    result, seconds = timed(lambda: model.fit(data))
    return {"seconds": seconds, "loglik": result.loglik, "converged": result.converged}


def plain():
    """Sample the plain scan model with the defaults of ``pm.sample``."""
    import plain
    import pymc as pm

    data = common.real_data()
    likelihood = bc.CAW()._bind(data)
    space, theta = likelihood.space, plan_for(likelihood).starts()[0] * likelihood.space.unit
    values = {b.name: space.free(theta, b.name) for b in space} | {"C": space.full(theta, "C")}
    model = plain.pymc_model(data, "diagonal", 1, values)
    # PyMC would use half the cores; the rival gets as many as we do.
    options = QUIET | {"cores": os.cpu_count(), "progressbar": sys.stdout.isatty()}
    idata, seconds = timed(lambda: pm.sample(model=model, **options))
    # Its chains end at different signs of A, B and C, which are the same model: align them.
    draws = idata.posterior
    flat = [draws[b.name].values.reshape(*draws["nu"].shape, -1) for b in space]
    idata["posterior"] = space.draws(
        plan_for(likelihood).align(np.concatenate(flat, -1) / space.unit)
    )
    return mixing(idata, seconds)


def scan(mode):
    """Time the engine that `engine="scan"` chooses."""
    import pytensor

    likelihood = bc.CAW()._bind(common.real_data(), engine="scan")
    gradient = partial(likelihood.evaluate, likelihood.space.start)
    with pytensor.config.change_flags(mode=mode):
        first = timed(gradient)[1]
    return {
        "first gradient": first,
        "later ones": common.seconds_per_call(gradient),
        "filter in NumPy": timed(lambda: likelihood.means(likelihood.space.start))[1],
    }


def cold():
    from numba.core import event

    data = common.real_data()
    bc.CAW().fit(data)
    found = {"first fit": time.time() - float(os.environ["BEGUN"])}
    with event.install_recorder("numba:compile") as compiled:
        bc.CAW(2, 3).fit(data.select(data.assets[:3]))
    found["compiled for another order and size"] = len(compiled.buffer)
    return found


def cold_posterior():
    bc.CAW().sample(common.real_data(), **QUIET)
    return {"first posterior": time.time() - float(os.environ["BEGUN"])}


def simulated(n, days):
    return partial(common.simulated_data, n, days)


JOBS = {
    "nuts": partial(sample, bc.CAW()),
    "nuts-logcaw": partial(sample, bc.LogCAW()),
    "nuts-2-1": partial(sample, bc.CAW(2, 1)),
    "nuts-full": partial(sample, bc.CAW(structure="full")),
    "nuts-midas": partial(sample, bc.CAW(long_run=bc.Midas())),
    "nuts-har": partial(sample, bc.HAR()),
    "nuts-mctaw": partial(sample, bc.CAW(2, 1, leverage=bc.Leverage("market", "AB"))),
    "ml": partial(fit, bc.CAW()),
    "ml-full-2-2": partial(fit, bc.CAW(2, 2, "full")),
    "ml-2000-days": partial(fit, bc.CAW(), simulated(5, 2000)),
    "ml-20000-days": partial(fit, bc.CAW(), simulated(5, 20000)),
    "ml-30": partial(fit, bc.CAW(targeting=True), simulated(30, 2500)),
    "ml-100": partial(fit, bc.CAW(1, 1, "scalar", targeting=True), simulated(100, 2500)),
    "nuts-30": partial(sample, bc.CAW(targeting=True), simulated(30, 2500)),
    "scan-numba": partial(scan, "NUMBA"),
    "scan-jax": partial(scan, "JAX"),
    "cold": cold,
    "cold-posterior": cold_posterior,
    "plain": plain,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--one", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        warnings.simplefilter("ignore")
        print(json.dumps(JOBS[args.one]() | {"MB": common.peak_megabytes()}))
        return
    print(common.machine())
    for job in args.jobs or list(JOBS)[:-1]:
        with tempfile.TemporaryDirectory() as folder:
            caches = Path(folder) if job.startswith("cold") else None
            os.environ["BEGUN"] = str(time.time())
            found = common.in_new_process(__file__, "--one", job, caches=caches)
        words = [f"{k} {v:.5g}" if isinstance(v, float) else f"{k} {v}" for k, v in found.items()]
        print(f"{job}: {', '.join(words)}", flush=True)


if __name__ == "__main__":
    main()
