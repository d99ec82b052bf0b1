"""WAR(1) beside CAW(0,1) and CAW(1,1) on the five stocks of Anatolyev and Kobotaev (2015).

Run: BAYESCAW_DATA=folder python benchmarks/war_comparison.py
"""

import os
import timeit
from pathlib import Path

import bayescaw as bc

MODELS = {"WAR(1)": bc.WAR(1), "CAW(0,1)": bc.CAW(0, 1, structure="full"), "CAW(1,1)": bc.CAW(1, 1)}

if __name__ == "__main__":
    data = bc.read(Path(os.environ["BAYESCAW_DATA"]) / "djia10_cov.csv")
    data = data.select(["AXP", "JPM", "GE", "DD", "IBM"])
    fits = {name: model.fit(data) for name, model in MODELS.items()}
    print(bc.compare(fits).to_string())
    backtest = bc.backtest(MODELS, data, split=1236)
    for loss in ("stein", "frobenius"):
        print(f"Mean {loss} loss:", backtest.losses(loss).mean().round(3).to_dict())
    war = fits["WAR(1)"]
    print(bc.WARProcess.from_result(war))
    seconds = timeit.repeat(
        lambda: war._estimate.forecaster.evaluate(war._estimate.thetas[0]), number=20, repeat=10
    )
    print(f"One log-likelihood with its gradient: {min(seconds) / 20 * 1e3:.2f} ms")
