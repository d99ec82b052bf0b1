"""Time one log-posterior with its gradient, CAW(2,2): ours, a plain PyMC scan, and JAX.

    python benchmarks/gradient.py --cold    # the five real stocks, with cold and warm starts
    python benchmarks/gradient.py --grid    # simulated: 5 to 100 assets, 2,000 and 20,000 days
    python benchmarks/gradient.py --avx2    # as on a processor without AVX-512

Each cell comes from a process of its own. "ours" is what ``sample`` calls; "built" is the model
from ``build`` through PyMC's compiled ``logp_dlogp_function``, as "scan" is for the plain model.
A machine's speed drifts, so a ratio is taken within the rival's process, by turns with ours.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import common
import numpy as np
import plain

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

MODELS = {
    "diagonal": bc.CAW(2, 2),
    "full": bc.CAW(2, 2, "full"),
    "midas": bc.CAW(2, 2, long_run=bc.Midas()),
    "leverage": bc.CAW(2, 2, leverage=bc.Leverage("asset", "AB")),
}
ENGINES = ["ours", "built", "scan", "jax"]


def flops(kind, n, days):
    """Count the multiplications and additions that the matrix algebra needs, without padding."""
    density = 2 * (n * (n + 1) * (n + 2) / 6) * 6  # factor, solve, product; two solves back
    recursion = 4 * 2 * (4.5 * n**3 if kind == "full" else 2.5 * n * (n + 1) / 2)
    return days * (density * (2.7 if kind == "midas" else 1) + recursion)


def peak_flops():
    """Return one core's rate on multiply-adds that never leave its registers."""
    import numba

    from bayescaw._accelerators.kernels.simd import PAIR, load_pair, store

    @numba.njit
    def spin(x, count):
        a, b, c = load_pair(x, 0), load_pair(x, 16), load_pair(x, 32)
        d, e, f, k = load_pair(x, 48), load_pair(x, 64), load_pair(x, 80), x[96]
        for _ in range(count):
            a, b, c, d, e, f = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k, f * k + k
        store(x, 0, a + b + c + d + e + f)

    return 12 * PAIR * 10**6 / common.seconds_per_call(lambda: spin(np.full(97, 0.5), 10**6), 0.3)


def measure(engine, kind, path, once=False):
    """Return the time to the first value, the memory, the time per call, and its ratio to ours."""
    begun = time.perf_counter()
    from bayescaw._inference.nuts import log_posterior

    with np.load(path) as file:
        data = bc.RealizedCov(file["values"], returns=file["returns"])
    likelihood = MODELS[kind]._bind(data)
    space, theta = likelihood.space, plan_for(likelihood).starts()[0]
    values = {b.name: space.free(theta * space.unit, b.name) for b in space}
    values["C"], loglik = space.full(theta * space.unit, "C"), None
    target = log_posterior(likelihood)
    ours = common.moving(target, target.unconstrain(theta))
    if engine == "ours":
        call = ours
    elif engine == "jax":
        call = plain.jax_function(data, kind, 2, values)
        loglik = float(call()[0])
    else:
        built = engine == "built"
        model = MODELS[kind].build(data) if built else plain.pymc_model(data, kind, 2, values)
        point = model.initial_point()
        function = model.logp_dlogp_function(ravel_inputs=True, initial_point=point)
        function.set_extra_values({})
        x = np.concatenate([point[v.name].ravel() for v in model.value_vars])

        def call():
            return function._pytensor_function(x)

        if not built:
            priors = model.logp(model.free_RVs)
            priors = model.compile_fn(priors, inputs=model.value_vars, mode="FAST_COMPILE")
            loglik = float(call()[0] - priors(point))
    call()
    first = time.perf_counter() - begun
    found = {"first": first, "MB": common.peak_megabytes()}
    if once:
        return found
    if loglik is not None and not np.isclose(loglik, own := likelihood.evaluate(theta)[0], 1e-8):
        sys.exit(f"{engine} gives {loglik} for {kind}, and we give {own}")
    ours()
    times = common.by_turns(*([ours] if call is ours else [call, ours]))
    return found | {
        "seconds": np.median(times[:, 0]),
        "ratio": np.median(times[:, 0] / times[:, -1]),
    }


def row(kind, data, path, args, peak):
    """Print one model's figures."""
    n, days, cells, found = len(data.assets), len(data), [], {}
    try:
        MODELS[kind]._bind(data[:300])
    except ValueError as refusal:
        print(f"| {kind} | {n} | {days} | {refusal} |", flush=True)
        return
    for engine in args.engines:
        task = (__file__, "--one", engine, kind, path)
        if engine != "ours" and data.values.nbytes > args.most_megabytes * 2**20:
            cells.append("not run")
            continue
        try:
            with tempfile.TemporaryDirectory() as caches:
                cold = args.cold and common.in_new_process(*task, "--once", caches=caches)
                found[engine] = got = common.in_new_process(
                    *task, caches=caches if cold else None, timeout=args.timeout
                )
        except subprocess.TimeoutExpired:
            cells.append(f"over {args.timeout} s")
            continue
        cell = (
            np.format_float_positional(got["seconds"] * 1e3, 3, fractional=False, trim="-") + " ms"
        )
        cell += "" if engine == "ours" else f" ({got['ratio']:.1f}x)"
        cell += f", {got['MB']:.0f} MB"
        cells.append(cell + (f", {cold['first']:.0f} s / {got['first']:.0f} s" if cold else ""))
    share = (
        f"{flops(kind, n, days) / found['ours']['seconds'] / peak:.0%}" if "ours" in found else ""
    )
    print("| " + " | ".join([kind, str(n), str(days), *cells, share]) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true")
    parser.add_argument("--assets", nargs="+", type=int, default=[5, 10, 30, 100])
    parser.add_argument("--days", nargs="+", type=int, default=[2000, 20000])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES)
    parser.add_argument("--cold", action="store_true", help="also time a start with empty caches")
    parser.add_argument("--avx2", action="store_true", help="compile for no wider vectors")
    parser.add_argument("--timeout", type=int, default=300, help="seconds for one figure")
    parser.add_argument("--most-megabytes", type=int, default=500, help="of data, for the rivals")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    parser.add_argument("--once", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        warnings.simplefilter("ignore")
        return print(json.dumps(measure(*args.one, args.once)))
    if args.avx2:
        os.environ |= {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
        os.environ["OPENBLAS_CORETYPE"] = "Haswell"
    peak = peak_flops()
    print(f"{common.machine()}; one core's peak is {peak / 1e9:.0f} GFLOP/s\n")
    print("| model | assets | days | " + " | ".join(args.engines) + " | share of peak |")
    print("|---" * (len(args.engines) + 4) + "|")
    for size in [(n, d) for n in args.assets for d in args.days] if args.grid else [None]:
        data = common.simulated_data(*size) if size else common.real_data()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data.npz"
            np.savez(path, values=data.values, returns=data.returns)
            for kind in args.models:
                row(kind, data, path, args, peak)
    return None


if __name__ == "__main__":
    main()
