"""The simulation of Bauwens, Braione and Storti, and a study of MIDAS targeting.

    python benchmarks/bbs_experiment.py [--days 5000] [--figure bbs_figure1.png]
    python benchmarks/bbs_experiment.py --targeting 100 [--assets 5]

The first draws their Figure 1 and prints each estimator's error against the true level. The paper
names its levels, after Engle (2002), but gives no numbers: these are Engle's four curves, with his
periods times ten. Each is both assets' variance and their correlation.

The second fits that many simulated MIDAS samples with a free and with a targeted intercept.
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayescaw as bc

START = 241  # the first day that every estimator can score
ESTIMATORS = {
    "constant": None,
    "kernel, one-sided": bc.Kernel(),
    "kernel, two-sided": bc.Kernel(sides=2),
    "MIDAS": bc.Midas(),
    "MIDAS, targeted": bc.Midas(targeting=True),
    "MIDAS, daily beta": bc.Midas(days=1, lags=240, weights="beta"),
}
DRAWN = {"kernel, one-sided": "#E69F00", "kernel, two-sided": "#0072B2", "MIDAS": "#CC79A7"}


def short_run(n):
    gamma = np.linspace(0.15, 0.25, n)
    return {"gamma": gamma, "delta": 0.8 - gamma, "alpha": 0.1, "beta": 0.7, "nu": 2 * n + 10}


def curves(days):
    t = np.arange(days)
    return {
        "constant": np.full(days, 0.9),
        "step": 0.9 - 0.5 * (t >= days / 2),
        "sine": 0.5 + 0.4 * np.cos(2 * np.pi * t / 2000),
        "fast sine": 0.5 + 0.4 * np.cos(2 * np.pi * t / 200),
    }


def relative_error(estimate, truth):
    """Return the root mean square, over any days, of the relative error in the Frobenius norm."""
    squares = ((estimate - truth) ** 2).sum(axis=(-2, -1)) / (truth**2).sum(axis=(-2, -1))
    return np.sqrt(squares.mean())


def experiment(days, seed):
    """Return the table of errors, and the figure."""
    figure, rows = Figure(figsize=(12, 7), layout="constrained"), {}
    rng, axes = np.random.default_rng(seed), figure.subplots(2, 2, sharex=True).ravel()
    for ax, (shape, curve) in zip(axes, curves(days).items(), strict=True):
        level = curve[:, None, None] ** np.array([[1, 2], [2, 1]])
        data = bc.ReDCC().simulate(short_run(2), days, rng, long_run=level)
        ax.plot(data.values[:, 0, 0], color="0.82", linewidth=0.4, label="simulated data")
        ax.plot(curve, color="black", linewidth=1.6, label="true level")
        for name, long_run in ESTIMATORS.items():
            fit = bc.ReDCC(long_run).fit(data, start=START)
            found, params = fit.long_run(), fit.params
            rows[shape, name] = {
                "error": relative_error(found.values, level[START:]),
                "bandwidth": float(params.get("bandwidth", np.nan)),
                "gamma + delta": float((params["gamma"] + params["delta"]).mean()),
                "converged": fit.converged,
            }
            if name in DRAWN:
                ax.plot(found["time"], found[:, 0, 0], color=DRAWN[name], linewidth=1, label=name)
        ax.set(title=shape.capitalize(), ylim=(0, 2.2))
    figure.supxlabel("Day")
    figure.supylabel("Variance of the first asset")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows)), figure


def intercept(fit):
    params = fit.params
    if "C" in params:
        return params["C"].values @ params["C"].values.T
    return (1 - fit.model.long_run.days * params["theta"].item()) * params["target"].values


def equation_12(fit):
    """Return the right side of equation 12, with the matrices standing in for their level."""
    return fit.data.values[fit.start :].mean(axis=0) - (
        fit.long_run().values - intercept(fit)
    ).mean(0)


def targeting(samples, n, days, seed):
    """Return how well a free and a targeted intercept recover a MIDAS level."""
    constant, rng, rows = 0.3 * (0.5 + 0.5 * np.eye(n)), np.random.default_rng(seed), []
    truth = short_run(n) | {"C": np.linalg.cholesky(constant), "theta": 0.035, "omega": 5.0}
    model = bc.ReDCC(bc.Midas())
    for _ in range(samples):
        data = model.simulate(truth, days, rng)
        level = model.fix(truth, data).long_run().values
        for name in ("free", "targeted"):
            fit = bc.ReDCC(bc.Midas(targeting=name == "targeted")).fit(data)
            rows.append(
                {
                    "intercept": name,
                    "searched parameters": fit._estimate.forecaster.space.size,
                    "20 theta (true 0.7)": 20 * fit.params["theta"].item(),
                    "intercept error": relative_error(intercept(fit), constant),
                    "level error": relative_error(fit.long_run().values, level),
                    "gap to equation 12": relative_error(equation_12(fit), intercept(fit)),
                    "positive definite": float(np.linalg.eigvalsh(intercept(fit))[0] > 0),
                    "converged": float(fit.converged),
                }
            )
    return pd.DataFrame(rows).groupby("intercept").agg(["mean", "std"]).T.unstack()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", default="bbs_figure1.png")
    parser.add_argument("--targeting", type=int, metavar="SAMPLES")
    parser.add_argument("--assets", type=int, default=5, help="of the targeting study")
    args = parser.parse_args()
    if args.targeting:
        table = targeting(args.targeting, args.assets, args.days, args.seed)
    else:
        table, figure = experiment(args.days, args.seed)
        figure.savefig(args.figure, dpi=130)
        print(f"Drew {args.figure}. The error is relative; the true gamma + delta is 0.8.")
    print(table.to_string(float_format="%.3f", na_rep=""))


if __name__ == "__main__":
    main()
