"""Forecasts: the mean, and posterior-predictive paths."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Seed, diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.extremes import far_outside
from bayescaw._forecasting.filtering import matrices
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import Output, ends, interval
from bayescaw._forecasting.walk import Shock, expected
from bayescaw._inference.estimate import MEAN_DRAWS, Estimate, spaced
from bayescaw._tools.limits import require_memory

Array = np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Output):
    """Forecasts of the days after ``origin``, in the units of the data.

    Attributes
    ----------
    origin
        The label of the last day that the forecast has seen. Steps count days of data from it.
    mean : xarray.DataArray
        ``(step, asset, asset_2)``. It is exact for one step, and for every step if the model is
        linear and draws its own innovations; otherwise, and for calibrated scenarios always, it is
        an average over the paths.
    draws : xarray.DataArray
        ``(draw, step, asset, asset_2)``.
    returns : xarray.DataArray
        The same paths' daily returns, ``(draw, step, asset)``.
    """

    origin: Hashable
    mean: xr.DataArray
    draws: xr.DataArray
    returns: xr.DataArray
    _title: str
    _notes: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The units, the method and any doubts, in plain words."""
        return self._notes

    def interval(self, level: float = 0.9) -> xr.DataArray:
        """Return central bands for each entry, as ``(bound, step, asset, asset_2)``.

        ``lower, upper = forecast.interval(0.9)`` unpacks them.

        Parameters
        ----------
        level : float
            The probability within a band.

        Returns
        -------
        xarray.DataArray
        """
        return interval(self.draws, level)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each step's and asset's volatility, with a central band.

        Parameters
        ----------
        level : float
            The probability of the band.

        Returns
        -------
        pandas.DataFrame
            Indexed by step and asset. ``volatility`` is the square root of the mean variance;
            ``lower``, ``median`` and ``upper`` are quantiles of that day's realized volatility.
        """
        low, high = ends(level)
        volatility = np.sqrt(diagonal(self.draws.values))
        lower, median, upper = np.quantile(volatility, [low, 0.5, high], axis=0).reshape(3, -1)
        mean = np.sqrt(diagonal(self.mean.values)).ravel()
        index = pd.MultiIndex.from_product([self.mean.indexes[dim] for dim in ("step", "asset")])
        columns = {"volatility": mean, "lower": lower, "median": median, "upper": upper}
        return pd.DataFrame(columns, index)

    def to_xarray(self) -> xr.Dataset:
        """Return ``mean``, ``draws`` and ``returns`` as one Dataset.

        Returns
        -------
        xarray.Dataset
        """
        return xr.Dataset({"mean": self.mean, "draws": self.draws, "returns": self.returns})

    def to_frame(self) -> pd.DataFrame:
        """Return the paths as a tidy table, with each pair of assets once.

        Returns
        -------
        pandas.DataFrame
            The columns are ``draw``, ``step``, ``asset``, ``asset_2`` and ``covariance``.
        """
        draws, steps, n, _ = self.draws.shape
        column, row = np.triu_indices(n)
        count, names = draws * steps * len(row), self.mean.indexes["asset"].to_numpy(object)
        require_memory(100 * count, f"A table of {count:,} rows", "Save as netCDF (.nc).")
        return pd.DataFrame(
            {
                "draw": np.repeat(np.arange(draws), steps * len(row)),
                "step": np.tile(np.repeat(np.arange(1, steps + 1), len(row)), draws),
                "asset": np.tile(names[row], draws * steps),
                "asset_2": np.tile(names[column], draws * steps),
                "covariance": self.draws.values[:, :, row, column].ravel(),
            }
        )


def collect(
    simulation: MonteCarlo, rng: np.random.Generator, shock: Shock | None = None
) -> tuple[Array, Array, Array]:
    """Return the paths' average conditional mean, their matrices and their returns."""
    n, shape = simulation.forecaster.n, (simulation.draws, simulation.horizon)
    mean = np.zeros((simulation.horizon, n, n))
    paths, returns = np.empty((*shape, n, n)), np.empty((*shape, n))
    for rows, step, day in simulation.days(rng, shock):
        mean[step] += day.mean.sum(axis=0) / simulation.draws
        paths[rows, step], returns[rows, step] = day.matrices, day.returns
    forecaster = simulation.source
    exact = simulation.horizon if forecaster.linear else 1
    if simulation.innovations != "model":
        # Resampled days come in runs, so only the first centres on the model's mean; and not even
        # that one if the mean is the covariance of the returns, or past errors have moved it.
        exact = int(forecaster.observes == "R" and not simulation.errors)
        mean[exact:] = paths[:, exact:].mean(axis=0)
    if shock is None and exact:
        thetas = spaced(simulation.thetas, MEAN_DRAWS)
        mean[:exact] = expected(forecaster, thetas, simulation.origins, exact)[0]
    return mean, paths, returns


def labelled(
    simulation: MonteCarlo,
    what: str,
    mean: Array,
    paths: Array,
    returns: Array,
    shocked: bool = False,
) -> Forecast:
    """Wrap what `collect` returned. Only ``shocked`` paths are free to leave the data's range."""
    history = simulation.forecaster.data
    origin, assets = history.dates[-1], history.assets
    draw, step = np.arange(simulation.draws), np.arange(1, simulation.horizon + 1)
    coords = {"draw": draw, "step": step, "asset": assets}
    arrays = (
        matrices(mean, assets, "R", step=step),
        matrices(paths, assets, "R", draw=draw, step=step),
        xr.DataArray(returns, coords, list(coords), "returns"),
    )
    average, draws, daily = (array.assign_coords(origin=origin) for array in arrays)
    units = "Volatilities are for one day, in the square root of the data's units; bands hold 90%."
    doubts = () if shocked else far_outside(simulation, assets, diagonal(mean))
    notes = (units, *doubts, *simulation.notes())
    return Forecast(origin, average, draws, daily, simulation.title(what), notes)


def forecast(
    estimate: Estimate,
    horizon: int,
    data: RealizedCov | None,
    draws: int,
    innovations: str,
    random_seed: Seed,
) -> Forecast:
    """Forecast from the end of the data; see `Result.forecast`."""
    simulation = MonteCarlo.of(estimate, data, horizon, draws, innovations)
    n = simulation.forecaster.n
    simulation.require(n * (n + 3), 1)
    return labelled(
        simulation, "Forecast", *collect(simulation, np.random.default_rng(random_seed))
    )
