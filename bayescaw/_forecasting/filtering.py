"""The scored days' one-day means, and what follows from them, as labelled arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base import arrays
from bayescaw._base.arrays import Array
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.by_draw import ByDraw
from bayescaw._inference.estimate import Estimate
from bayescaw._model.forecaster import Forecaster
from bayescaw._tools.arguments import hint
from bayescaw._tools.limits import require_memory


def matrices(values: Array, assets: Any, name: str, **leading: Any) -> xr.DataArray:
    """Label an array whose last two axes are assets; ``leading`` labels the others, in order."""
    coords = {**leading, "asset": list(assets), "asset_2": list(assets)}
    coords = {dim: (dim, labels) for dim, labels in coords.items()}
    return xr.DataArray(values, coords, list(coords), name)


def _days(forecaster: Forecaster, data: RealizedCov | None) -> tuple[slice, pd.Index]:
    """Return the rows of `Forecaster.means` to show, without days put before ``data``."""
    first = 0 if data is None else max(forecaster.nobs - len(data), 0)
    return slice(first, forecaster.nobs), forecaster.data.dates[forecaster.start + first :]


def means(estimate: Estimate, data: RealizedCov | None) -> xr.DataArray:
    """Return each day's ``S``; see `Result.filter`."""
    forecaster = estimate.forecaster_for(data)
    rows, days = _days(forecaster, data)
    return matrices(
        forecaster.means(estimate.thinned())[rows], estimate.data.assets, "S", time=days
    )


def long_run(estimate: Estimate, data: RealizedCov | None) -> xr.DataArray:
    """Return each day's ``M``; see `Result.long_run`."""
    forecaster, thetas = estimate.forecaster_for(data), estimate.thinned()
    (rows, days), total = _days(forecaster, data), np.asarray(sum(map(forecaster.long_run, thetas)))
    return matrices(total[rows] / len(thetas), estimate.data.assets, "M", time=days)


def each_draw(
    estimate: Estimate,
    data: RealizedCov | None,
    draws: int,
    name: str = "S",
    function: Callable[[Array], Array] = lambda S: S,
    dims: tuple[str, ...] = ("asset", "asset_2"),
) -> xr.DataArray:
    """Return a function of each draw's daily ``S``, whose axes after the days' are assets."""
    forecaster, chosen = estimate.forecaster_for(data), ByDraw(estimate, draws)
    (rows, days), n, count = _days(forecaster, data), forecaster.n, len(chosen.thetas)
    shape = (count, len(days), *[n] * len(dims))
    require_memory(
        8 * (np.prod(shape, dtype=float) + 4 * forecaster.nobs * n * n),
        f"{count:,} draws of {len(days):,} days and {n} assets",
        "Ask for fewer draws, or pass only the latest days as data.",
    )
    values = np.empty(shape)
    for row, theta in zip(values, chosen.thetas, strict=True):
        row[:] = function(forecaster.means(theta)[rows])
    return chosen.label(values, name, time=days, **dict.fromkeys(dims, estimate.data.assets))


def correlations(estimate: Estimate, data: RealizedCov | None, draws: int) -> xr.DataArray:
    """Return each day's correlations; see `Result.correlations`."""
    return each_draw(estimate, data, draws, "correlation", arrays.correlations)


def betas(estimate: Estimate, on: Weights, data: RealizedCov | None, draws: int) -> xr.DataArray:
    """Return each day's betas on an asset or a portfolio; see `Result.betas`."""
    assets = estimate.data.assets
    if isinstance(on, str) and on in assets:
        on = {on: {on: 1.0}}
    elif isinstance(on, str) and on != "equal":
        raise ValueError(
            f"Betas on {on!r} need its covariances, but it is not among the assets of the "
            f'matrices. {hint(on, assets)} Or give a portfolio\'s weights, such as "equal".'
        )
    if len(table := as_weights(on, assets)) > 1:
        raise ValueError(f"Betas are on one portfolio, not on {len(table)}")
    weights = table.to_numpy()[0]

    def slopes(S: Array) -> Array:
        covariances = S @ weights
        return covariances / (covariances @ weights)[:, None]

    found = each_draw(estimate, data, draws, "beta", slopes, ("asset",))
    return found.assign_attrs(on=table.index[0])
