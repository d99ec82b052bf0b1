"""Setting estimates of the expected log predictive density side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from bayescaw._data import calendar
from bayescaw._tools.errors import DataError, count


def _horizon(estimate: Any) -> int:
    return getattr(estimate, "forecast_horizon", 1)


def _method(estimate: Any) -> str:
    return "lfo" if hasattr(estimate, "n_refits") else "loo"


def _described(estimate: Any) -> str:
    days = estimate.elpd_i["time"].to_index()
    ahead = f" with horizon {_horizon(estimate)}" * (_method(estimate) == "lfo")
    span = f"{calendar.label(days[0])} to {calendar.label(days[-1])}"
    return f"{_method(estimate)}{ahead} on {count(len(days), 'day')}, {span}"


def require_alike(estimates: Mapping[str, Any]) -> None:
    """Refuse estimates that are not ours, or not of the same days by the same method."""
    for name, estimate in estimates.items():
        if "distribution" not in getattr(estimate.elpd_i, "attrs", ()):
            raise TypeError(
                f"{name} is not from posterior.lfo() or posterior.loo(): use az.compare"
            )
    (name, one), *others = estimates.items()
    for key, other in others:
        if _described(one) != _described(other):
            raise DataError(
                f"{name} is {_described(one)}, and {key} is {_described(other)}. Score the same "
                "days in the same way: give each lfo the same split and horizon."
            )
        if not np.isclose(one.elpd_i.attrs["data"], other.elpd_i.attrs["data"], 1e-9, 0):
            raise DataError(
                f"{name} and {key} were fitted to different numbers: use the same data, in the "
                "same units"
            )


def _own_columns(estimate: Any) -> dict[str, Any]:
    row = {f"elpd_{_method(estimate)}": estimate.elpd, "elpd_se": estimate.se}
    if _method(estimate) == "lfo":
        return row | {"n_refits": estimate.n_refits}
    k, high = estimate.pareto_k, int((estimate.pareto_k > estimate.good_k).sum())
    return row | {"p_loo": estimate.p, "pareto_k_max": float(k.max()), "high_k_days": high}


def elpd_columns(estimates: Mapping[str, Any], ranked: pd.Index) -> pd.DataFrame:
    """Return each estimate and, for those that are ranked, its gap and its stacking weight."""
    table = pd.DataFrame.from_dict({k: _own_columns(x) for k, x in estimates.items()}, "index")
    rivals = {name: estimate for name, estimate in estimates.items() if name in ranked}
    stacked = pd.DataFrame({"elpd_diff": 0.0, "dse": 0.0, "weight": 1.0}, list(rivals))
    if len(rivals) > 1:
        # ArviZ exponentiates the daily values, which overflow for many assets or small units.
        best = np.max([x.elpd_i.values for x in rivals.values()], axis=0)
        for name, x in rivals.items():
            rivals[name] = replace(x, elpd_i=x.elpd_i - best, elpd=x.elpd - best.sum())
            rivals[name].min_observations = 0  # the days are the same, whatever the lags before
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            stacked = az.compare(rivals, round_to="none")[list(stacked)].astype(float)
    table = table.join(stacked.rename(columns={"dse": "elpd_diff_se"}))
    # Each day is in `horizon` terms, which ArviZ takes to be independent.
    table[["elpd_se", "elpd_diff_se"]] *= np.sqrt(max(map(_horizon, estimates.values())))
    return table
