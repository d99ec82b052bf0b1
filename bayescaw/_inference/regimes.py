"""The probabilities of a Markov-switching model's regimes."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayescaw._base.arrays import NUMPY, Array
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.mixture import REGIMES, Mixture

if TYPE_CHECKING:
    from bayescaw._inference.result import Result

_DRAWS = 200  # of a posterior


def _smooth(predicted: Array, filtered: Array, stay: Array) -> Array:
    """Run the smoother of Kim (1994) on probabilities ``(draws, days, 2)``."""
    smoothed = filtered.copy()
    for t in range(filtered.shape[1] - 2, -1, -1):
        ratio = smoothed[:, t + 1] / predicted[:, t + 1]
        smoothed[:, t] *= stay * ratio + (1 - stay) * ratio[:, ::-1]
    return smoothed


def regimes(result: "Result", data: RealizedCov | None) -> xr.Dataset:
    """Return the probabilities; see `Result.regimes`."""
    likelihood, thetas = result._on(data), result._some(_DRAWS)
    if not isinstance(mixture := likelihood.distribution, Mixture):
        raise ValueError(f"{result.model!r} has no regimes: fit bc.MarkovCAW()")
    predicted, filtered = np.empty((2, len(thetas), likelihood.nobs, 2))
    for k, theta in enumerate(thetas):
        params = likelihood.params(theta) | likelihood.daily_params(theta)
        predicted[k] = params["probability"]
        filtered[k] = mixture.update(likelihood.observed, params, NUMPY)[1]
    smoothed = _smooth(predicted, filtered, likelihood.params(thetas)["stay"])
    found = {"predicted": predicted, "filtered": filtered, "smoothed": smoothed}
    daily = xr.Dataset(
        {name: (("time", "regime"), values.mean(axis=0)) for name, values in found.items()},
        {"time": ("time", likelihood.data.dates[likelihood.start :]), "regime": REGIMES},
    )
    return daily if data is None else daily.isel(time=slice(-len(data), None))
