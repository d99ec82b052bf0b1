"""Check that the larger models' posteriors converge with the defaults, on five real stocks.

    BAYESCAW_DATA=FOLDER python benchmarks/convergence.py

It stops with an error at the first that does not.
"""

import os
from pathlib import Path

import arviz as az

import bayescaw as bc

ALL_DAYS = [
    bc.CAW(structure="full"),
    bc.CAW(long_run=bc.Midas()),
    bc.HAR(),
    bc.CAW(2, 1, leverage=bc.Leverage("market", "AB")),
]
FITTED_DAYS = [bc.LogHAR(), bc.CommonScale(), bc.GAS()]


def main():
    folder = Path(os.environ["BAYESCAW_DATA"])
    ten = bc.read(folder / "djia10_cov.csv", returns=folder / "djia10_returns.csv", market="SPY")
    five = ten.select(["AXP", "JPM", "GE", "DD", "IBM"])
    for models, data in ((ALL_DAYS, five), (FITTED_DAYS, five[:1236])):
        for model in models:
            posterior = model.sample(data, random_seed=0, progressbar=False)
            table = az.summary(posterior.idata, round_to="none")
            r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
            diverged = posterior.idata.sample_stats.diverging.mean().item()
            print(f"{model!r}: R-hat {r_hat:.3f}, ESS {ess:.0f}, {diverged:.2%} diverged")
            if not (posterior.converged and r_hat < 1.01 and ess > 400 and diverged < 0.005):
                raise SystemExit(f"{model!r} has not converged")


if __name__ == "__main__":
    main()
