"""Time ten-day paths of the five real stocks, from a diagonal CAW(1,1).

python benchmarks/paths.py [--paths 10000]
"""

import argparse
from functools import partial

import common

import bayescaw as bc


def summarised(risk):
    return risk().summary()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=10_000)
    paths = parser.parse_args().paths
    data = common.real_data()
    fit, earlier = bc.CAW().fit(data), bc.CAW().fit(data[:1236])
    print(f"{paths:,} paths of 10 days, 5 assets. {common.machine()}\n")
    print("| Call | Innovations | Seconds |\n|---|---|---|")
    for innovations in ("model", "empirical", "calibrated"):
        options = {"horizon": 10, "draws": paths, "innovations": innovations, "random_seed": 0}
        calls = {"forecast": partial(fit.forecast, **options), "risk": partial(fit.risk, **options)}
        calls["risk, with the parameter band"] = partial(summarised, calls["risk"])
        judged = partial(earlier.calibration, data, horizon=10, innovations=innovations)
        calls["calibration of 997 days, 2000 paths each"] = judged
        for name, call in calls.items():
            print(f"| {name} | {innovations} | {common.seconds_per_call(call):.2f} |", flush=True)


if __name__ == "__main__":
    main()
