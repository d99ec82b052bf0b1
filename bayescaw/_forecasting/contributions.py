"""Each asset's part in a portfolio's risk, and how much of it is the simulation's noise."""

from functools import partial

import numpy as np
import pandas as pd

from bayescaw._forecasting.adaptation import SECTIONS
from bayescaw._forecasting.tails import losses, monte_carlo_error, tail_size

Array = np.ndarray
PARTS = ("variance", "variance_share", "value_at_risk", "expected_shortfall", "value_at_risk_share")
BANDWIDTH = 6.0  # in standard deviations, times draws ** -0.2: about one for 10,000 draws


def _parts(
    w: Array, marginals: Array, returns: Array, levels: tuple[float, float], rows: Array
) -> Array:
    """Return `PARTS` by asset, from the draws of whole sections."""
    variance = w * marginals[np.unique(rows % SECTIONS)].sum(axis=0) / len(rows)
    returns = returns[rows]
    total = returns @ w
    at_risk = losses(total, levels[0])[0]
    # Few draws lie at the quantile itself, so regress each asset on the portfolio around it. The
    # line goes through zero, which is exact for elliptical returns whatever the bandwidth.
    share = variance / variance.sum()
    if total.any():  # returns that never moved have no loss to split
        distances = np.square(total + at_risk)
        spread = np.square(BANDWIDTH * len(rows) ** -0.2) * np.mean(total**2)
        slopes = w * (np.exp((distances.min() - distances) / (2 * spread)) * total @ returns)
        share = slopes / slopes.sum()
    worst = np.argsort(total)[: tail_size(len(rows), levels[1])]
    shortfall = -w * returns[worst].mean(axis=0)
    return np.array([variance, variance / variance.sum(), share * at_risk, shortfall, share])


def contributions(
    weights: pd.DataFrame,
    marginals: Array,
    returns: Array,
    level: float,
    shortfall_level: float | None = None,
) -> pd.DataFrame:
    """Split each portfolio's risk, given each section's sum of ``R w`` and the total returns."""
    levels = level, shortfall_level or level
    columns, tables = ["weight", *PARTS, *(f"{part}_error" for part in PARTS)], {}
    for k, (name, w) in enumerate(zip(weights.index, weights.to_numpy(), strict=True)):
        parts = partial(_parts, w, marginals[..., k], returns, levels)
        errors = monte_carlo_error(parts, len(returns), level)
        table = np.vstack([w, parts(np.arange(len(returns))), errors]) + 0.0  # no negative zeros
        tables[name] = pd.DataFrame(table.T, weights.columns, columns)
    return pd.concat(tables, names=["portfolio"])
