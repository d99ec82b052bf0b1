"""Simulating a series from given parameters."""

from itertools import islice

import numpy as np

from bayescaw._base.arrays import Array, Seed
from bayescaw._base.parameters import Values
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.walk import walk
from bayescaw._model.forecaster import Bindable
from bayescaw._readers.cleaning import finish
from bayescaw._readers.layouts.draft import Draft
from bayescaw._tools.arguments import integer
from bayescaw._tools.limits import require_memory

BURN_IN = 1000


def simulate(
    model: Bindable, params: Values, level: Array, days: int, random_seed: Seed
) -> RealizedCov:
    """Walk one path on from a constant history, ``level``, and keep the days after the burn-in."""
    days = integer("days", days, 1)
    n, count = len(level), model._lags + 1
    require_memory(24 * days * n * n, f"{days} days of {n} assets", "Ask for fewer days.")
    labels = getattr(params, "indexes", {}).get("asset")
    assets = None if labels is None else list(labels)
    values, zeros = np.tile(level, (count, 1, 1)), np.zeros((count, n))
    history = RealizedCov(values, None, assets, zeros, zeros[:, 0], quarticity=zeros)
    forecaster, theta = model._bind_at(params, history, None, "mean")
    rng = np.random.default_rng(random_seed)
    path = walk(forecaster, theta[None], np.array([count]), BURN_IN + days, rng)
    values, returns, market = np.empty((days, n, n)), np.empty((days, n)), []
    for t, day in enumerate(islice(path, BURN_IN, None)):
        values[t], returns[t] = day.matrices[0], day.returns[0]
        market += [] if day.market is None else [day.market[0]]
    series = {"returns": returns} | ({"market": np.array(market)} if market else {})
    if forecaster.scores == "blocks":  # whose ``nu`` may leave the matrices singular
        return finish(Draft(values, None, assets, series=series), "keep")
    return RealizedCov(values, None, assets, **series)
