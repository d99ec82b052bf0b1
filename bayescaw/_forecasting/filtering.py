"""One-day means and long-run components of the scored days, as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array
from bayescaw._data.container import RealizedCov
from bayescaw._inference.estimate import Estimate
from bayescaw._model.forecaster import Forecaster


def matrices(values: Array, assets: Any, name: str, **leading: Any) -> xr.DataArray:
    """Label an array whose last two axes are assets; ``leading`` labels the others, in order."""
    coords = {**leading, "asset": list(assets), "asset_2": list(assets)}
    coords = {dim: (dim, labels) for dim, labels in coords.items()}
    return xr.DataArray(values, coords, list(coords), name)


def _by_day(
    forecaster: Forecaster, values: Array, name: str, data: RealizedCov | None
) -> xr.DataArray:
    days = forecaster.data.dates[forecaster.start :]
    daily = matrices(values[: len(days)], forecaster.data.assets, name, time=days)
    return daily if data is None else daily[-len(data) :]  # without the days put before them


def means(estimate: Estimate, data: RealizedCov | None) -> xr.DataArray:
    """Return each day's ``S``; see `Result.filter`."""
    forecaster = estimate.forecaster_for(data)
    return _by_day(forecaster, forecaster.means(estimate.thinned()), "S", data)


def long_run(estimate: Estimate, data: RealizedCov | None) -> xr.DataArray:
    """Return each day's ``M``; see `Result.long_run`."""
    forecaster, thetas = estimate.forecaster_for(data), estimate.thinned()
    total = np.asarray(sum(map(forecaster.long_run, thetas)))
    return _by_day(forecaster, total / len(thetas), "M", data)
