"""Minimum-variance portfolios."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, optimize

from bayescaw._base.arrays import Seed, correlations, diagonal
from bayescaw._forecasting.extremes import far_outside
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import Output, ends, probability
from bayescaw._forecasting.risk import BAND_PATHS
from bayescaw._forecasting.uncertainty import Uncertainty
from bayescaw._inference.estimate import Estimate

Array = np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class MinVariance(Output):
    """The fully invested portfolio with the least expected variance over the horizon.

    Attributes
    ----------
    origin
        The label of the last day seen.
    weights : pandas.Series
        By asset; they add up to one, and `Result.risk` takes them as they are.
    variance : float
        The portfolio's expected variance, summed over the horizon.
    band : float
        The probability of the bands in `summary`.
    hindsight : xarray.DataArray
        ``(draw, asset)``: the weights that would have been best on each simulated path. They are
        NaN where a path's matrix is singular.
    """

    origin: Hashable
    weights: pd.Series
    variance: float
    band: float
    hindsight: xr.DataArray
    _long_only: bool
    _title: str
    _notes: tuple[str, ...]
    _uncertainty: Uncertainty

    @property
    def notes(self) -> tuple[str, ...]:
        """What the bands mean, and any doubts."""
        return (self._uncertainty.note(), *self._notes)

    def summary(self) -> pd.DataFrame:
        """Return the weights with two bands.

        Returns
        -------
        pandas.DataFrame
            By asset: ``weight``; ``lower`` and ``upper`` from parameter uncertainty; and
            ``hindsight_lower`` and ``hindsight_upper``, where the best weight will turn out to lie.
        """
        weights = self.weights.to_numpy()
        band = self._uncertainty.band(weights)
        band = band.clip(0, 1) if self._long_only else band
        best = np.quantile(self.hindsight.values, ends(self.band), axis=0)
        columns = ["weight", "lower", "upper", "hindsight_lower", "hindsight_upper"]
        return pd.DataFrame(np.vstack([weights, band, best]).T, self.weights.index, columns)

    def to_frame(self) -> pd.DataFrame:
        """Return `summary` with the asset as a column.

        Returns
        -------
        pandas.DataFrame
        """
        return self.summary().reset_index()

    def to_xarray(self) -> xr.Dataset:
        """Return `summary` and `hindsight` as one Dataset.

        Returns
        -------
        xarray.Dataset
        """
        columns = {name: ("asset", column.to_numpy()) for name, column in self.summary().items()}
        return self.hindsight.to_dataset().assign(columns)


def least_variance(matrices: Array, long_only: bool) -> Array:
    """Return the best weights for each matrix ``(count, n, n)``; NaN for a singular one."""
    weights = np.full(matrices.shape[:2], np.nan)
    scale, C = np.sqrt(diagonal(matrices)), correlations(matrices)
    regular = np.linalg.eigvalsh(C)[:, 0] > 1e-12
    # Minimise x'Cx / 2 - b'x: divided by the volatilities and rescaled, x is the portfolio.
    target = scale.mean(axis=1, keepdims=True) / scale
    if long_only:
        for i in np.flatnonzero(regular):
            root = np.linalg.cholesky(C[i])
            right = linalg.solve_triangular(root, target[i], lower=True)
            weights[i] = optimize.nnls(root.T, right)[0]
    else:
        weights[regular] = np.linalg.solve(C[regular], target[regular, :, None])[..., 0]
    weights /= scale
    return weights / weights.sum(axis=1, keepdims=True)


def _best(long_only: bool, simulation: MonteCarlo, rng: np.random.Generator) -> Array:
    return least_variance(simulation.expected_totals(rng), long_only)[0]


def min_variance(
    estimate: Estimate,
    simulation: MonteCarlo,
    long_only: bool,
    band: float,
    parameter_draws: int | None,
    random_seed: Seed,
) -> MinVariance:
    """Choose the weights; see `Result.min_variance`."""
    history, n = simulation.forecaster.data, simulation.forecaster.n
    band = probability("band", band)
    simulation.require(1, 4 * n * n)
    rng = np.random.default_rng(random_seed)
    fewer = simulation.varied(simulation.thetas, min(simulation.draws, BAND_PATHS))
    figure, seed = partial(_best, long_only), int(rng.integers(2**62))
    uncertainty = Uncertainty(estimate, fewer, figure, parameter_draws, band, seed)

    mean, totals = simulation.expected_totals(rng)[0], np.zeros((simulation.draws, n, n))
    for rows, _, day in simulation.days(rng):
        totals[rows] += day.matrices
    weights, best = least_variance(mean[None], long_only)[0], least_variance(totals, long_only)
    note = f"The hindsight band holds {100 * band:g}% of the weights that are best on each path."
    if np.isnan(best).any():
        note = "There is no hindsight band: some paths' matrices are singular."
    doubts = far_outside(simulation, history.assets, mean.diagonal()[None] / simulation.horizon)
    coords = {"draw": np.arange(simulation.draws), "asset": history.assets}
    return MinVariance(
        history.dates[-1],
        pd.Series(weights, pd.Index(history.assets, name="asset"), name="weight"),
        float(weights @ mean @ weights),
        band,
        xr.DataArray(best, coords, list(coords), "hindsight"),
        long_only,
        simulation.title(f"{'Long-only minimum' if long_only else 'Minimum'}-variance weights"),
        (note, *doubts, *simulation.notes()),
        uncertainty,
    )
