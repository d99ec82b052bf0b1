"""Simulating a series from given parameters."""

import numpy as np
import pandas as pd

from bayescaw._base import varma
from bayescaw._base.arrays import Array, Seed, diagonal
from bayescaw._base.parameters import Values, as_dict
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.walk import walk
from bayescaw._model.forecaster import Bindable, Forecaster
from bayescaw._readers.cleaning import finish
from bayescaw._readers.layouts.draft import Draft
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import warn
from bayescaw._tools.limits import require_memory

BURN_IN = 1000
_DATED_DAYS = 30  # of constant history, which a model needs to learn the days of the week
_ENDS = 20  # days that give the level of a path's beginning, and of its end
_FALL, _RISE = 100, 1000  # times the level at the beginning, which may be a mere intercept


def _week(params: Values) -> str | None:
    """Return the weekdays that the parameters have effects for, as NumPy's ``weekmask``."""
    for name, effects in as_dict(params).items():
        if name.endswith("weekday_effect"):
            labels = getattr(effects, "indexes", {}).get("weekday")
            return ("1" * len(effects)).ljust(7, "0") if labels is None else " ".join(labels)
    return None


def _dates(week: str | None, first: int, stop: int) -> pd.Index | None:
    if week is None:
        return None
    return pd.DatetimeIndex(np.busday_offset("2000-01-03", np.arange(first, stop), "forward", week))


def _runaway(forecaster: Forecaster, theta: Array, level: Array, variances: Array) -> str | None:
    """Say how and why a path's daily variances have left every level that they began at."""
    with np.errstate(all="ignore"):
        first, last = np.median(variances[:_ENDS], axis=0), np.median(variances[-_ENDS:], axis=0)
    low, high = np.sort([first, level.diagonal()], axis=0)
    collapsed, exploded = last < low / _FALL, ~(last < _RISE * high)
    if not (collapsed | exploded).any():
        return None
    asset, form = int((collapsed | exploded).argmax()), forecaster.linear_form(theta)
    cause = (
        "Each simulated day feeds the next mean, and these parameters pull it back too weakly. A "
        "typical day lies below its mean, so a persistence near one makes the level drift"
    )
    if form is not None and (persistence := varma.solve(form, 0).mean_eigenvalue) >= 1:
        cause = f"Its largest eigenvalue is {persistence:.4f}, so it has no long-run mean"
    return (
        f"The simulation of {forecaster.model!r} {'collapses' if collapsed[asset] else 'explodes'}"
        f": the variance of {forecaster.data.assets[asset]} goes from about {first[asset]:.3g} to "
        f"{last[asset]:.3g} in {len(variances):,} days, burn-in included. {cause}. Estimates from "
        "a short or turbulent sample often do this, though they forecast the next days well."
    )


def simulate(
    model: Bindable, params: Values, level: Array, days: int, random_seed: Seed
) -> RealizedCov:
    """Walk one path on from a constant history, ``level``, and keep the days after the burn-in."""
    days, week = integer("days", days, 1), _week(params)
    n, count = len(level), model._lags + (1 if week is None else _DATED_DAYS)
    require_memory(32 * days * n * n, f"{days} days of {n} assets", "Ask for fewer days.")
    labels = getattr(params, "indexes", {}).get("asset")
    assets = None if labels is None else list(labels)
    values, zeros = np.tile(level, (count, 1, 1)), np.zeros((count, n))
    before = _dates(week, -BURN_IN - count, -BURN_IN)
    history = RealizedCov(values, before, assets, zeros, zeros[:, 0], quarticity=zeros)
    forecaster, theta = model._bind_at(params, history, None, "mean")
    rng = np.random.default_rng(random_seed)
    values, returns, market = np.empty((days, n, n)), np.empty((days, n)), []
    variances, path = [], walk(forecaster, theta[None], np.array([count]), BURN_IN + days, rng)
    try:
        for t, day in enumerate(path, -BURN_IN):
            variances.append(diagonal(day.matrices)[0].copy())
            if t >= 0:
                values[t], returns[t] = day.matrices[0], day.returns[0]
                market += [] if day.market is None else [day.market[0]]
    except ValueError as error:
        if variances and (note := _runaway(forecaster, theta, level, np.array(variances))):
            raise ValueError(f"{note} {error}") from None
        raise
    if note := _runaway(forecaster, theta, level, np.array(variances)):
        warn(note, RuntimeWarning)
    series = {"returns": returns} | ({"market": np.array(market)} if market else {})
    dates = _dates(week, 0, days)
    if forecaster.scores == "blocks":  # whose ``nu`` may leave the matrices singular
        return finish(Draft(values, dates, assets, series=series), "keep")
    return RealizedCov(values, dates, assets, **series)
