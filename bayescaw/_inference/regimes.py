"""The probabilities of a Markov-switching model's regimes."""

import numpy as np
import xarray as xr

from bayescaw._base.arrays import NUMPY, Array
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.mixture import REGIMES, Mixture
from bayescaw._inference.estimate import Estimate
from bayescaw._model.likelihood import Likelihood, parts_of

_DRAWS = 200  # of a posterior


def _smooth(predicted: Array, filtered: Array, stay: Array) -> Array:
    """Run the smoother of Kim (1994) on probabilities ``(draws, days, 2)``."""
    smoothed = filtered.copy()
    for t in range(filtered.shape[1] - 2, -1, -1):
        ratio = smoothed[:, t + 1] / predicted[:, t + 1]
        smoothed[:, t] *= stay * ratio + (1 - stay) * ratio[:, ::-1]
    return smoothed


def _probabilities(likelihood: Likelihood, mixture: Mixture, thetas: Array) -> xr.Dataset:
    predicted, filtered = np.empty((2, len(thetas), likelihood.nobs, 2))
    for k, theta in enumerate(thetas):
        params = likelihood.distribution_params(theta)
        predicted[k] = params["probability"]
        filtered[k] = mixture.update(likelihood.observed, params, NUMPY)[1]
    smoothed = _smooth(predicted, filtered, likelihood.bound.params(thetas)["stay"])
    found = {"predicted": predicted, "filtered": filtered, "smoothed": smoothed}
    return xr.Dataset(
        {name: (("time", "regime"), values.mean(axis=0)) for name, values in found.items()},
        {"time": ("time", likelihood.data.dates[likelihood.start :]), "regime": REGIMES},
    )


def regimes(estimate: Estimate, data: RealizedCov | None) -> xr.Dataset:
    """Return the probabilities of each part of the model that has regimes; see `Result.regimes`."""
    forecaster, thetas = estimate.forecaster_for(data), estimate.thinned(_DRAWS)
    found = {
        name: _probabilities(part, part.distribution, thetas[:, at])
        for name, (part, at) in parts_of(forecaster, thetas[:1]).items()
        if isinstance(part.distribution, Mixture)
    }
    if not found:
        raise ValueError(f"{forecaster.model!r} has no regimes: fit bc.MarkovCAW()")
    daily, *others = found.values()
    if others:
        daily = xr.concat([daily, *others], xr.DataArray(list(found), dims="member"))
    return daily if data is None else daily.isel(time=slice(-len(data), None))
