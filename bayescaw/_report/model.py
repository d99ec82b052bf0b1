"""The report's sections on the model: its fit, its residuals and its estimates."""

from collections.abc import Iterator

import numpy as np

from bayescaw._base.arrays import diagonal
from bayescaw._forecasting import filtering
from bayescaw._forecasting.moments import moments as find_moments
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.residuals import diagnostics
from bayescaw._inference.summary import Summary
from bayescaw._report.parts import Chart, Charts, Part, Series, Table, Text, notes
from bayescaw._report.risk import MOST_CHARTS

DAYS, MOST_TESTED, MOST_ROWS = 250, 30, 200
_TITLES = {
    "estimate": "Estimate",
    "se_hessian": "Standard error",
    "se_sandwich": "Robust standard error",
    "mean": "Posterior mean",
    "sd": "Standard deviation",
    "5%": "5% quantile",
    "95%": "95% quantile",
    "ess_bulk": "Effective draws",
    "ess_tail": "In the tails",
    "r_hat": "R-hat",
}


def fit(estimate: Estimate) -> Iterator[Part]:
    """Show one-day forecasts beside what happened, and test what is left."""
    data, means = estimate.data, np.sqrt(diagonal(filtering.means(estimate, None).values[-DAYS:]))
    realized = np.sqrt(diagonal(data.values[-len(means) :]))
    days = [data._label(day) for day in range(-len(means), 0)]
    shown = f", for the first {MOST_CHARTS} assets" * (len(data.assets) > MOST_CHARTS)
    yield Text(f"Each day's volatility, and its forecast from the day before{shown}.")
    charts = []
    for name, real, mean in zip(data.assets[:MOST_CHARTS], realized.T, means.T, strict=False):
        series = [Series("Realized", "realized", real), Series("Forecast", "forecast", mean)]
        charts.append(Chart(name, days, series, log=True))
    yield Charts(charts)
    if estimate.forecaster.linear_form(estimate.thetas[0]) is not None:
        moments = find_moments(estimate, 0, 0)
        yield Text(" ".join(moments._verdicts()))
        yield from notes(moments.notes)
    if len(data.assets) > MOST_TESTED:
        yield Text("Residual tests of so many assets are slow: call diagnostics().", "note")
        return
    table = diagnostics(estimate, 20, None)
    robust, plain = ((table[test] < 0.01).sum() for test in ("LM", "ljung_box"))
    yield Text(
        f"Of {len(table)} variances and covariances, {robust} have autocorrelated errors at the 1% "
        f"level by the LM test, which allows for changing variance, and {plain} by the Ljung-Box "
        "test, which does not. Both take 20 lags."
        + (" A model with a longer memory may do better." if robust else "")
    )


def estimates(summary: Summary) -> Iterator[Part]:
    """List the facts of the estimation, the parameters, and what the search had to say."""
    yield Table([], summary.facts.items(), labels=2)
    table = summary._shown().replace("nan", "")
    titles = [_TITLES.get(name, name.replace("_", " ").capitalize()) for name in table]
    if len(table):
        yield Table(["Parameter", *titles], table[:MOST_ROWS].itertuples())
    if len(table) > MOST_ROWS:
        yield Text(f"These are the first {MOST_ROWS} of {len(table)}; summary() has all.", "note")
    yield from notes(summary._shown_notes())
