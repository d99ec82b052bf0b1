"""The data of a user's PyMC model, as containers that ``pm.set_data`` can change.

A container has one series on all days, the lags among them. Operations take the containers as
inputs, and `on_series` gives them the likelihood of whatever these hold when they run.
"""

import weakref
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm

from bayescaw._base.arrays import Array, Tensor
from bayescaw._data.container import RealizedCov
from bayescaw._data.series import REGRESSOR
from bayescaw._model.likelihood import Likelihood, joint_of
from bayescaw._tools.errors import DataError, listing

SUFFIX = "_data"  # after a series' name, in that of its container
# The series that each likelihood was last given, and what it became on them; None for itself.
_LATEST = weakref.WeakKeyDictionary[Likelihood, tuple[list[Array], Likelihood | None]]()


def series_of(likelihood: Likelihood) -> dict[str, Array]:
    """Return every series that a likelihood scores or reads, the observed one first."""
    names = [*likelihood.variables, *likelihood.requires]
    names += [REGRESSOR + name for name in likelihood.bound.outside.names]
    series, dates = {name: likelihood.filled.series[name] for name in names}, likelihood.data.dates
    if "week" in likelihood.statistics and isinstance(dates, pd.DatetimeIndex):
        series["dates"] = dates.to_julian_date().to_numpy()
    return series


def container_name(series: str) -> str:
    """Return the name that ``pm.set_data`` takes."""
    return series.replace(REGRESSOR, "regressor_") + SUFFIX


def add_containers(likelihood: Likelihood) -> list[Tensor]:
    """Add a container for each series to the model in context."""
    return [pm.Data(container_name(k), np.array(x)) for k, x in series_of(likelihood).items()]


def on_series(likelihood: Likelihood, values: Sequence[Array]) -> Likelihood:
    """Return the likelihood of these series, with the statistics, start and priors that it has."""
    if not values:
        return likelihood
    if (latest := _LATEST.get(likelihood)) is None:
        latest = _LATEST[likelihood] = list(series_of(likelihood).values()), None
    if not all(map(np.array_equal, values, latest[0])):
        copies = [np.array(x) for x in values]
        is_own = all(map(np.array_equal, copies, series_of(likelihood).values()))
        latest = _LATEST[likelihood] = copies, None if is_own else _rebound(likelihood, copies)
    return latest[1] or likelihood


def _rebound(likelihood: Likelihood, values: list[Array]) -> Likelihood:
    own, assets = series_of(likelihood), likelihood.data.assets
    if likelihood.data._gaps.any():
        raise DataError("This model has filled the gaps of its days: build it again for other days")
    given = dict(zip(own, values, strict=True))
    for name, value in given.items():
        if value.shape != (shape := (len(values[0]), *own[name].shape[1:])):
            raise DataError(
                f"{container_name(name)} has the shape {value.shape}, not {shape}. The model reads "
                f"{listing(map(container_name, own))}: set each to the same days, for the assets "
                f"{listing(assets)}."
            )
    dates = given.pop("dates", None)
    if dates is not None:
        dates = pd.to_datetime(dates, unit="D", origin="julian").round("s")
    outside = {k.removeprefix(REGRESSOR): given.pop(k) for k in own if k.startswith(REGRESSOR)}
    if (matrices := given.pop("R", None)) is None:  # a model of returns never reads them
        matrices = np.tile(np.eye(len(assets)), (len(values[0]), 1, 1))
    try:
        data = RealizedCov(matrices, dates, assets, **given, regressors=outside or None)
    except DataError as error:
        raise DataError(
            "pm.set_data takes only whole days with positive definite matrices; for others, build "
            f"the model again. The containers are refused because {error}"
        ) from None
    where = (data, likelihood.start, likelihood.init, likelihood.statistics, likelihood.engine_name)
    return joint_of(likelihood.model._bind(*where), "")
