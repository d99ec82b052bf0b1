"""Stressed paths beside their baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Seed
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting import shocks
from bayescaw._forecasting.forecast import Forecast, collect, labelled
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import Output, probability
from bayescaw._forecasting.risk import MEASURES
from bayescaw._forecasting.tails import losses, monte_carlo_error, variances


@dataclass(frozen=True, eq=False, repr=False)
class Stress(Output):
    """Paths after a shock, and the same paths without it.

    Attributes
    ----------
    baseline, stressed : Forecast
        Step 1 is the day of the shock. Both use the same random numbers, so their difference,
        draw by draw, is the shock's effect.
    description : str
        The shock in words.
    """

    baseline: Forecast
    stressed: Forecast
    description: str
    _title: str
    _overnight: str

    @property
    def notes(self) -> tuple[str, ...]:
        """The shock, the units, the method and any doubts, in plain words."""
        return (f"The shock: {self.description}.", *self.baseline.notes, self._overnight)

    def _both(self) -> dict[str, Forecast]:
        return {"baseline": self.baseline, "stressed": self.stressed}

    def summary(self, band: float = 0.9, *, level: float | None = None) -> pd.DataFrame:
        """Return each step's and asset's volatility without and with the shock.

        Parameters
        ----------
        band : float
            The probability of the band.
        level : float, optional
            The former name of ``band``. Elsewhere it is the probability of the value at risk.

        Returns
        -------
        pandas.DataFrame
            ``baseline`` and ``stressed`` (square roots of mean variances), their ``ratio``, and
            the stressed paths' band, ``lower`` to ``upper``.
        """
        band = probability("band", band if level is None else level)
        before, after = (paths.summary(band) for paths in self._both().values())
        table = pd.DataFrame({"baseline": before["volatility"], "stressed": after["volatility"]})
        table["ratio"] = table["stressed"] / table["baseline"]
        return table.assign(lower=after["lower"], upper=after["upper"])

    def risk(self, weights: Weights = "equal", level: float = 0.99) -> pd.DataFrame:
        """Return portfolios' risk over the horizon, shock day included, in both scenarios.

        Parameters
        ----------
        weights, level
            As in `Result.risk`.

        Returns
        -------
        pandas.DataFrame
            By portfolio and scenario: the mean ``variance`` and ``volatility``, the
            ``value_at_risk`` and the ``expected_shortfall``.
        """
        return self._risk(weights, level, errors=False)

    def mc_error(self, weights: Weights = "equal", level: float = 0.99) -> pd.DataFrame:
        """Return the Monte Carlo standard error of each figure of `risk`.

        Parameters
        ----------
        weights, level
            As in `Result.risk`.

        Returns
        -------
        pandas.DataFrame
            In the shape of `risk`.
        """
        return self._risk(weights, level, errors=True)

    def _risk(self, weights: Weights, level: float, errors: bool) -> pd.DataFrame:
        table = as_weights(weights, list(self.baseline.mean.indexes["asset"]))
        w, level = table.to_numpy(), probability("level", level, 0.99, 0.5)
        both = self._both().values()
        variance = np.stack([variances(f.draws.values.sum(axis=1), w) for f in both], axis=2)
        returns = np.stack([f.returns.values.sum(axis=1) @ w.T for f in both], axis=2)

        def figures(rows: np.ndarray) -> np.ndarray:
            means = [variance[rows].mean(axis=0), np.sqrt(variance[rows]).mean(axis=0)]
            return np.stack([*means, *losses(returns[rows], level)], axis=2).reshape(-1, 4)

        draws = len(returns)
        values = monte_carlo_error(figures, draws, level) if errors else figures(np.arange(draws))
        index = pd.MultiIndex.from_product(
            [table.index, list(self._both())], names=["portfolio", "scenario"]
        )
        return pd.DataFrame(values, index, ["variance", "volatility", *MEASURES])

    def to_xarray(self) -> xr.Dataset:
        """Return both forecasts' arrays along a ``scenario`` dimension.

        Returns
        -------
        xarray.Dataset
        """
        both = xr.concat([paths.to_xarray() for paths in self._both().values()], "scenario")
        return both.assign_coords(scenario=list(self._both()))

    def to_frame(self) -> pd.DataFrame:
        """Return both forecasts' tidy tables, with a ``scenario`` column.

        Returns
        -------
        pandas.DataFrame
        """
        tables = {name: paths.to_frame() for name, paths in self._both().items()}
        return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)


def stress(simulation: MonteCarlo, random_seed: Seed, **shock: Any) -> Stress:
    """Walk the same random numbers with and without a shock; see `Result.stress`."""
    scenario = shocks.scenario(simulation, **shock)
    n, seed = simulation.forecaster.n, np.random.default_rng(random_seed).integers(2**62)
    simulation.require(2 * n * (n + 3), 2)
    # Both means are averages over the paths, so that simulation error cancels between them.
    baseline = collect(simulation, np.random.default_rng(seed), lambda _, day: day)
    stressed = collect(simulation, np.random.default_rng(seed), scenario)
    return Stress(
        labelled(simulation, "Baseline", *baseline),
        labelled(simulation, "Stressed forecast", *stressed, shocked=True),
        scenario.words,
        simulation.title("Stress test"),
        simulation.overnight(),
    )
