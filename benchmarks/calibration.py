"""Print the calibration tables of docs/risk.md: a diagonal CAW(1,1) judged on later real days.

    python benchmarks/calibration.py [--draws 1000] [--tables distributions horizons]

Value at risk is judged against open-to-close returns, which span the matrices' hours.
"""

import argparse
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from common import FIVE
from panels import head, row

import bayescaw as bc

DISTRIBUTIONS = ["wishart", "t-wishart", "matrix-f"]
COLUMNS = ["90% band covers", "99% bound exceeded", "99% VaR exceeded"]


@cache
def samples():
    """Return each data set, and the number of days to fit."""
    if "BAYESCAW_DATA" not in os.environ:
        sys.exit("Set BAYESCAW_DATA to the folder with djia10_cov.csv and wild/banks6.csv.")
    folder = Path(os.environ["BAYESCAW_DATA"])
    djia = bc.read(folder / "djia10_cov.csv", returns=folder / "djia10_returns_open_close.csv")
    banks = bc.read(folder / "wild" / "banks6.csv")
    return {
        "five stocks": (djia.select(FIVE), 1236),
        "other five": (djia.select([name for name in djia.assets if name not in FIVE]), 1236),
        "banks": (banks, len(banks) // 2),
    }


@cache
def fitted(sample, dist):
    data, split = samples()[sample]
    return bc.CAW(dist=dist).fit(data[:split])


def judge(sample, dist, innovations, horizon, draws):
    data = samples()[sample][0]
    signs = (-1.0) ** np.arange(len(data.assets))  # long and short in turn, with no net position
    weights = {"equal": "equal", "long-short": signs - signs.mean()}
    options = {"draws": draws, "innovations": innovations, "random_seed": 0}
    return fitted(sample, dist).calibration(data, weights, horizon, **options).summary()


def shares(table):
    missed = table["observed"]
    at_risk = f"{missed['value_at_risk']:.1%}" if "value_at_risk" in missed else "no returns"
    return [f"{1 - missed['band']:.1%}", f"{missed['bound']:.1%}", at_risk]


def distributions(draws):
    head("Data", "Distribution", "Innovations", *COLUMNS, "Kupiec p", "Christoffersen p")
    for sample in samples():
        for innovations in ("model", "empirical"):
            for dist in DISTRIBUTIONS:
                table = judge(sample, dist, innovations, 1, draws).loc["equal"]
                tests = [f"{table.loc['bound', p]:.3f}" for p in ("kupiec_p", "christoffersen_p")]
                row(sample, dist, innovations, *shares(table), *tests)


def horizons(draws):
    head("Data", "Days ahead", "Portfolio", *COLUMNS)
    for sample in samples():
        for horizon in (1, 5, 10):
            table = judge(sample, "wishart", "empirical", horizon, draws)
            for portfolio in ("equal", "long-short"):
                row(sample, horizon, portfolio, *shares(table.loc[portfolio]))


def main():
    tables = {"distributions": distributions, "horizons": horizons}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args.draws)


if __name__ == "__main__":
    main()
