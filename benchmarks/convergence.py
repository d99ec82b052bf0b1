"""Sample the models in models/ on both halves of the ten stocks, with the second run turned off.

    python benchmarks/convergence.py [MODEL ...] [--days N] [--cores N] [--panels NAME ...]

A model passes if four of five seeds converge. One that does not is sampled again with the defaults,
which allow the second run; if that fails too, the command ends with an error. ``--panels`` takes
the fitted days of those panels instead.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import common
from panels import RANKED, head, panel, row

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

FILES = {file.stem: file for file in sorted((Path(__file__).parents[1] / "models").glob("*.toml"))}


def check(model, data, cores):
    """Sample until four seeds have passed or two have failed; return the verdict and the cells."""
    options = {"cores": cores, "progressbar": False}
    passed, r_hats, begun = [], [], time.perf_counter()
    while sum(passed) < 4 and passed.count(False) < 2:
        posterior = model.sample(data, random_seed=len(passed), target_accept=0.85, **options)
        passed.append(posterior.converged)
        r_hats.append(posterior.summary().table["r_hat"].max())
    each = (time.perf_counter() - begun) / len(passed)
    cells = [f"{sum(passed)} of {len(passed)}", f"{max(r_hats):.3f}", f"{each:.0f} s"]
    if sum(passed) == 4:
        return True, [*cells, ""]
    converged = model.sample(data, random_seed=passed.index(False), **options).converged
    return converged, [*cells, "converged" if converged else "NOT CONVERGED"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(FILES))
    parser.add_argument("--days", type=int, help="take only the first days")
    parser.add_argument("--cores", type=int, help="by default the package chooses")
    parser.add_argument("--panels", nargs="+", choices=RANKED)
    args, failed = parser.parse_args(), []
    if unknown := set(args.models) - set(FILES):
        parser.error(f"models/ has no {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    head("model", "data", "first runs converged", "largest R-hat", "each", "with the second run")
    for name in args.models or FILES:
        model = bc.from_toml(FILES[name].read_text())
        for half in args.panels or ("five stocks", "other five"):
            data, split = panel(half)
            data = (data[:split] if args.panels else common.real_data(data.assets))[: args.days]
            likelihood = model._bind(data)
            if likelihood.space.size == 0 or plan_for(likelihood).discontinuous:
                row(name, half, "cannot be sampled", "", "", "")
                continue
            converged, cells = check(model, data, args.cores)
            row(name, half, *cells)
            failed += [] if converged else [f"{name} on the {half}"]
    if failed:
        sys.exit(f"Not converged: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
