"""The risk of portfolios over the coming days."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Seed
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.contributions import contributions
from bayescaw._forecasting.extremes import far_outside
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import Output, ends, interval, probability
from bayescaw._forecasting.tails import losses, monte_carlo_error, tail_size
from bayescaw._forecasting.uncertainty import Uncertainty
from bayescaw._inference.estimate import Estimate
from bayescaw._tools.limits import require_memory

Array = np.ndarray
MEASURES = ("value_at_risk", "expected_shortfall")
BAND_PATHS = 1000
UNITS = (
    "Figures are totals over the horizon, not annualised: variance in the units of the matrices, "
    "volatility in their square root, and losses, which are positive, in the units of the returns."
)


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Output):
    """The predictive distribution of portfolios whose weights are held every day.

    Attributes
    ----------
    origin
        The label of the last day seen.
    horizon : int
    level : float
        The probability of the value at risk and the expected shortfall.
    band : float
        The probability of the bands in the tables.
    weights : pandas.DataFrame
        Portfolios by assets.
    paths : xarray.Dataset
        Each day's ``variance``, ``volatility``, ``returns`` and ``cumulative_return``, as
        ``(draw, step, portfolio)``.
    contributions : pandas.DataFrame
        By portfolio and asset: the ``weight``, and the asset's part of the mean ``variance``
        (also as ``variance_share``), of the ``value_at_risk`` (also as ``value_at_risk_share``)
        and of the ``expected_shortfall``. The parts add up to the portfolio's figure (Euler
        allocation); a hedge's is negative. Each has its Monte Carlo standard error, in a column
        that ends in ``_error``.
    """

    origin: Hashable
    horizon: int
    level: float
    band: float
    weights: pd.DataFrame
    paths: xr.Dataset
    contributions: pd.DataFrame
    _title: str
    _notes: tuple[str, ...]
    _uncertainty: Uncertainty

    @property
    def variance(self) -> xr.DataArray:
        """Realized variance summed over the horizon, ``(draw, portfolio)``."""
        return self.paths["variance"].sum("step")

    @property
    def volatility(self) -> xr.DataArray:
        """The square root of `variance`."""
        return (self.variance**0.5).rename("volatility")

    @property
    def returns(self) -> xr.DataArray:
        """The return summed over the horizon, ``(draw, portfolio)``."""
        return self.paths["returns"].sum("step")

    @property
    def value_at_risk(self) -> pd.Series:
        """Each portfolio's loss that is exceeded with probability ``1 - level``."""
        return pd.Series(self._losses()[0], self.weights.index, name=MEASURES[0])

    @property
    def expected_shortfall(self) -> pd.Series:
        """Each portfolio's mean loss beyond its value at risk."""
        return pd.Series(self._losses()[1], self.weights.index, name=MEASURES[1])

    @property
    def notes(self) -> tuple[str, ...]:
        """The units, the method, what was done about the overnight move, and any doubts."""
        band = f"For value at risk and expected shortfall: {self._uncertainty.note()}"
        return (*self._notes, band)

    def _losses(self) -> Array:
        return losses(self.returns.values, self.level)

    def interval(self, level: float = 0.9) -> xr.Dataset:
        """Return central bands for `variance`, `volatility` and `returns`.

        Each is ``(bound, portfolio)``: ``lower, upper = risk.interval(0.9)["variance"]``.

        Parameters
        ----------
        level : float
            The probability within a band.

        Returns
        -------
        xarray.Dataset
        """
        totals = (self.variance, self.volatility, self.returns)
        return xr.Dataset({total.name: interval(total, level) for total in totals})

    def summary(self) -> pd.DataFrame:
        """Return each portfolio's figures, with bands of probability `band`.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper`` by portfolio and measure. Variance, volatility and
            return have their mean and predictive band. Value at risk and expected shortfall have
            the band from parameter uncertainty, which is simulated on the first call.
        """
        table = self._figures(np.arange(self.paths.sizes["draw"]))
        table[1:, 3:] = self._uncertainty.band(table[0, 3:])
        return self._labelled(table)

    @cached_property
    def mc_error(self) -> pd.DataFrame:
        """The Monte Carlo standard error of each figure, in the shape of `summary`.

        Another seed moves a figure by about this much, and four times the draws halve it. The ends
        of the band from parameter uncertainty have none of their own: they move with the estimate.
        """
        errors = monte_carlo_error(self._figures, self.paths.sizes["draw"], self.level)
        errors[1:, 3:] = errors[0, 3:]
        return self._labelled(errors)

    @cached_property
    def _totals(self) -> Array:
        return np.stack([self.variance, self.volatility, self.returns], axis=1)

    def _figures(self, rows: Array) -> Array:
        """Return what some draws give, ``(column, measure, portfolio)``, less the tails' bands."""
        draws = self._totals[rows]
        table = np.zeros((3, 5, len(self.weights)))
        table[:, :3] = [draws.mean(axis=0), *np.quantile(draws, ends(self.band), axis=0)]
        table[0, 3:] = losses(draws[:, 2], self.level)
        return table

    def _labelled(self, table: Array) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [self.weights.index, ["variance", "volatility", "return", *MEASURES]],
            names=["portfolio", "measure"],
        )
        return pd.DataFrame(table.T.reshape(-1, 3), index, ["estimate", "lower", "upper"])

    def _shown(self) -> pd.DataFrame:
        return self.summary().assign(mc_error=self.mc_error["estimate"])

    def to_xarray(self) -> xr.Dataset:
        """Return `paths` with the weights, the value at risk and the expected shortfall.

        Returns
        -------
        xarray.Dataset
        """
        tails = {
            name: ("portfolio", row) for name, row in zip(MEASURES, self._losses(), strict=True)
        }
        dataset = self.paths.assign(
            {**tails, "weights": (("portfolio", "asset"), self.weights.values)}
        )
        return dataset.assign_coords(asset=list(self.weights)).assign_attrs(level=self.level)

    def to_frame(self) -> pd.DataFrame:
        """Return `paths` as a tidy table: a row for each draw, step and portfolio.

        Returns
        -------
        pandas.DataFrame
        """
        count = self.paths["variance"].size
        require_memory(150 * count, f"A table of {count:,} rows", "Save as netCDF (.nc).")
        paths = self.paths.drop_vars("origin")
        return paths.to_dataframe(["draw", "step", "portfolio"]).reset_index()


def _tail(weights: Array, level: float, simulation: MonteCarlo, rng: np.random.Generator) -> Array:
    return losses(simulation.total_returns(rng) @ weights.T, level)


def require_room(simulation: MonteCarlo, portfolios: int) -> None:
    """Refuse paths of so many portfolios if they do not fit in memory."""
    n = simulation.forecaster.n
    simulation.require(4 * portfolios + n, n + 8 * portfolios + 4)


def risk(
    estimate: Estimate,
    simulation: MonteCarlo,
    weights: Weights,
    level: float,
    band: float,
    parameter_draws: int | None,
    random_seed: Seed,
) -> Risk:
    """Simulate portfolios from the end of the data; see `Result.risk`."""
    history, draws = simulation.forecaster.data, simulation.draws
    table = as_weights(weights, history.assets)
    level, band = probability("level", level, 0.99, 0.5), probability("band", band)
    require_room(simulation, len(table))
    tail_size(draws, level)
    w, rng = table.to_numpy(), np.random.default_rng(random_seed)
    enough = max(BAND_PATHS, round(10 / (1 - level)))
    fewer = simulation.varied(simulation.thetas, min(draws, enough))
    figure, seed = partial(_tail, w, level), int(rng.integers(2**62))
    uncertainty = Uncertainty(estimate, fewer, figure, parameter_draws, band, seed)

    variance, returns, marginals, by_asset = simulation.portfolios(w, rng)
    doubts = far_outside(simulation, list(table.index), variance.mean(axis=0), w)
    daily = {
        "variance": variance,
        "volatility": np.sqrt(variance),
        "returns": returns,
        "cumulative_return": returns.cumsum(axis=1),
    }
    steps, origin = np.arange(1, simulation.horizon + 1), history.dates[-1]
    coords = {"draw": np.arange(draws), "step": steps, "portfolio": list(table.index)}
    paths = xr.Dataset({name: (list(coords), values) for name, values in daily.items()}, coords)
    bands = (
        f"Variance, volatility and return have their mean and {100 * band:g}% predictive band. "
        "Another seed moves a figure by about its Monte Carlo error."
    )
    return Risk(
        origin,
        simulation.horizon,
        level,
        band,
        table,
        paths.assign_coords(origin=origin),
        contributions(table, marginals, by_asset, level),
        simulation.title(f"Risk at {100 * level:g}%"),
        (UNITS, *doubts, *simulation.notes(), simulation.overnight(), bands),
        uncertainty,
    )
