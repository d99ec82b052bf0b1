"""Forecasts: the mean, and posterior-predictive paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._data.container import RealizedCov
from bayescaw._data.limits import require_memory
from bayescaw._families.spec import one_of, whole
from bayescaw._forecasting.walk import expected, walk
from bayescaw._inference.result import Result, matrices


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts of the days after ``origin``, in the units of the data.

    Attributes
    ----------
    origin
        The label of the last day that the forecast has seen. Steps count days of data from it.
    mean : xarray.DataArray
        ``(step, asset, asset_2)``. It is exact for one step, and for every step if the model is
        linear; otherwise it is the average of the paths' conditional means.
    draws : xarray.DataArray
        ``(draw, step, asset, asset_2)``.
    """

    origin: Any
    mean: xr.DataArray
    draws: xr.DataArray

    def interval(self, level: float = 0.9) -> xr.DataArray:
        """Return central bands for each entry, as ``(bound, step, asset, asset_2)``.

        ``lower, upper = forecast.interval(0.9)`` unpacks them.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {level!r}")
        ends = self.draws.quantile([(1 - level) / 2, (1 + level) / 2], dim="draw", skipna=False)
        return ends.rename(quantile="bound").assign_coords(bound=["lower", "upper"])


def forecast(
    result: Result,
    horizon: int,
    data: RealizedCov | None,
    draws: int,
    innovations: str,
    random_seed: Any,
) -> Forecast:
    """Forecast from the end of the data; see `Result.forecast`."""
    horizon, draws = whole("horizon", horizon, 1), whole("draws", draws, 1)
    one_of("innovations", innovations, ("model",))
    likelihood, rng = result._likelihood.on(data), np.random.default_rng(random_seed)
    n, history = likelihood.n, likelihood.data
    require_memory(
        8 * draws * (horizon + 16) * n * n,
        f"{draws} paths of {horizon} days and {n} assets",
        "Ask for fewer draws or a shorter horizon.",
    )
    thetas = result._some(draws)
    thetas = thetas[np.arange(draws) % len(thetas)]
    mean, paths = np.empty((horizon, n, n)), np.empty((draws, horizon, n, n))
    days = walk(likelihood, thetas, np.full(draws, len(history)), horizon, rng)
    for step, day in enumerate(days):
        mean[step], paths[:, step] = day.mean.mean(axis=0), day.matrices
    exact = horizon if likelihood.linear else 1
    mean[:exact] = expected(likelihood, result._some(), np.array([len(history)]), exact)[0]
    origin, steps = history.dates[-1], np.arange(1, horizon + 1)
    return Forecast(
        origin,
        matrices(mean, history.assets, "R", step=steps).assign_coords(origin=origin),
        matrices(paths, history.assets, "R", draw=np.arange(draws), step=steps).assign_coords(
            origin=origin
        ),
    )
