"""The methods of a result for risk and for portfolio optimisers."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Seed, When
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import ByAsset, Weights, as_weights
from bayescaw._forecasting.residuals import WINDOW
from bayescaw._inference.estimate import Estimate
from bayescaw._readers.tables.sources import Source

if TYPE_CHECKING:
    from bayescaw._forecasting.allocation import MinVariance
    from bayescaw._forecasting.calibration import Calibration
    from bayescaw._forecasting.risk import Risk
    from bayescaw._forecasting.stress import Stress


class Scenarios:
    """Risk, stress tests, calibration and inputs of optimisers, for any result."""

    _estimate: Estimate

    def risk(
        self,
        weights: Weights = "equal",
        horizon: int = 1,
        data: RealizedCov | None = None,
        *,
        positions: Source | None = None,
        units: str | None = None,
        level: float = 0.99,
        band: float = 0.9,
        draws: int = 10_000,
        innovations: str = "calibrated",
        window: int = WINDOW,
        parameter_draws: int | None = None,
        random_seed: Seed = None,
    ) -> "Risk":
        """Simulate the variance and return of portfolios over the days after the last one.

        Parameters
        ----------
        weights : "equal", mapping, sequence, Series or DataFrame
            One portfolio, by asset name (others get zero) or in the order of the assets; or
            several, as a mapping from their names to such weights or a DataFrame with a row each.
            Weights may be negative and are not rescaled.
        horizon : int
            The number of days over which variance and return are summed.
        data : RealizedCov, optional
            A longer or newer history, used without a refit.
        positions : path or DataFrame, optional
            In place of ``weights``: a table of tickers with shares or values, and optionally books.
            Figures are then in money, by full revaluation, from the last finished day; and from
            close to close if the data come from `realize`. The result also has ``headline()``.
        units : {"percent", "decimal"}, optional
            Those of the data's log returns, for ``positions``. Data from `realize` know theirs;
            those of others are inferred where they are plain, and the notes say so.
        level : float
            The probability of the value at risk and the expected shortfall. With ``positions``,
            the 99% value at risk goes with the 97.5% shortfall.
        band : float
            The probability of the bands.
        draws : int
            The number of simulated paths.
        innovations : {"calibrated", "empirical", "model"}
            Where the surprises come from: the model's own past errors over this horizon, adapted to
            its past misses; recent one-day residuals, whose bands are too narrow beyond a day; or
            the model's distribution, whose bands are too narrow on real data. With too little
            history the first gives way to the second, and the notes say so.
        window : int
            How many recent days are resampled, and measure the overnight move. The weight of a
            calibrated scenario halves over twice as many days, or 25 horizons if that is longer.
        parameter_draws : int, optional
            How many plausible parameter values make the band on value at risk and expected
            shortfall; 0 leaves it out. By default 100, or 0 for a very large point estimate.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Risk
            Losses are in the units, and span the hours, of the data's returns: with close-to-close
            returns they include the overnight move. Its ``notes`` say what was done.

        Examples
        --------
        >>> fit.risk({"ALPHA": 0.6, "BRAVO": 0.4}, horizon=10).value_at_risk
        >>> print(fit.risk(positions="book.csv"))  # doctest: +SKIP
        """
        from bayescaw._forecasting.book import open_book
        from bayescaw._forecasting.book_risk import book_risk
        from bayescaw._forecasting.monte_carlo import MonteCarlo
        from bayescaw._forecasting.risk import risk

        estimate, settings = self._estimate, (level, band, parameter_draws, random_seed)
        if book := open_book(estimate, data, positions, units, weights):
            paths = partial(
                book.simulation, estimate, draws=draws, innovations=innovations, window=window
            )
            return book_risk(estimate, book, paths, horizon, *settings)
        simulation = MonteCarlo.of(estimate, data, horizon, draws, innovations, window)
        return risk(estimate, simulation, weights, *settings)

    def min_variance(
        self,
        horizon: int = 1,
        data: RealizedCov | None = None,
        *,
        long_only: bool = False,
        band: float = 0.9,
        draws: int = 4000,
        innovations: str = "empirical",
        window: int = WINDOW,
        parameter_draws: int | None = None,
        random_seed: Seed = None,
    ) -> "MinVariance":
        """Find the fully invested portfolio with the least expected variance, with bands.

        Parameters
        ----------
        horizon, data
            As in `risk`.
        long_only : bool
            Whether to forbid negative weights.
        band, draws, innovations, window, parameter_draws, random_seed
            As in `risk`.

        Returns
        -------
        MinVariance
        """
        from bayescaw._forecasting.allocation import min_variance
        from bayescaw._forecasting.monte_carlo import MonteCarlo

        simulation = MonteCarlo.of(self._estimate, data, horizon, draws, innovations, window)
        return min_variance(
            self._estimate, simulation, long_only, band, parameter_draws, random_seed
        )

    def stress(
        self,
        horizon: int = 10,
        data: RealizedCov | None = None,
        *,
        returns: Mapping[str, float] | None = None,
        volatility: ByAsset | None = None,
        correlation: ArrayLike | Mapping[tuple[str, str], float] | None = None,
        replay: When | None = None,
        matrix: ArrayLike | None = None,
        down: bool | str | Sequence[str] | None = None,
        down_days: int = 1,
        hold: int = 1,
        weights: Weights = "equal",
        positions: Source | None = None,
        units: str | None = None,
        draws: int = 4000,
        innovations: str = "empirical",
        window: int = WINDOW,
        random_seed: Seed = None,
    ) -> "Stress":
        """Set tomorrow, and simulate the days that follow beside those without the shock.

        Tomorrow's matrix starts as the expected one, or as ``replay`` or ``matrix``; then
        ``volatility`` and ``correlation`` change it, and ``returns`` add their square. With
        ``down`` alone it stays random.

        Parameters
        ----------
        horizon : int
            The number of days, the shock's included.
        data : RealizedCov, optional
            A longer or newer history, used without a refit.
        returns : mapping, optional
            Tomorrow's returns of some assets, in the units of the data's. The others follow by
            their betas, and keep their own noise.
        volatility : float or mapping, optional
            Multiplies every volatility, or those of the named assets.
        correlation : float, mapping or matrix, optional
            One correlation for all pairs, some pairs as ``{("A", "B"): 0.9}``, or all of them.
        replay : date, position or "worst", optional
            A day of the data to repeat, with its returns. The worst is that of the first
            portfolio's largest loss.
        matrix : array_like or DataFrame, optional
            Tomorrow's covariance matrix.
        down : bool or sequence of str, optional
            For a model with leverage: the assets whose returns are made negative, or True for all
            of them and the market.
        down_days : int
            For how many days they are.
        hold : int
            For how many days tomorrow's matrix lasts. Given returns are those of the first.
        weights, positions, units, draws, innovations, window, random_seed
            As in `risk`.

        Returns
        -------
        Stress

        Examples
        --------
        >>> fit.stress(10, volatility=2).summary()
        >>> fit.stress(10, returns={"ALPHA": -7}, hold=5).profit()
        """
        from bayescaw._forecasting.book import open_book
        from bayescaw._forecasting.monte_carlo import MonteCarlo
        from bayescaw._forecasting.stress import stress

        estimate, settings = self._estimate, (horizon, draws, innovations, window)
        book = open_book(estimate, data, positions, units, weights)
        return stress(
            book.simulation(estimate, *settings)
            if book
            else MonteCarlo.of(estimate, data, *settings),
            book or as_weights(weights, estimate.data.assets),
            random_seed,
            returns=returns,
            hold=hold,
            volatility=volatility,
            correlation=correlation,
            replay=replay,
            matrix=matrix,
            down=down,
            down_days=down_days,
        )

    def calibration(
        self,
        data: RealizedCov | None = None,
        weights: Weights = "equal",
        horizon: int = 1,
        *,
        positions: Source | None = None,
        units: str | None = None,
        level: float = 0.99,
        band: float = 0.9,
        draws: int = 2000,
        innovations: str = "calibrated",
        window: int = WINDOW,
        random_seed: Seed = None,
    ) -> "Calibration":
        """Judge the scenarios of `risk` on days after those that were fitted.

        Each forecast uses these parameters and only the days up to its origin.

        Parameters
        ----------
        data : RealizedCov, optional
            The fitted days followed by later ones, or just the later ones. By default, the days
            that `update` has added.
        weights, horizon, positions, units
            As in `risk`. Every past horizon starts with the positions' latest values.
        level : float
            The probability of the upper bound on the variance, and of the value at risk.
        band : float
            The probability of the central band for the variance.
        draws : int
            The number of paths from each origin.
        innovations, window, random_seed
            As in `risk`.

        Returns
        -------
        Calibration
        """
        from bayescaw._forecasting.book import open_book
        from bayescaw._forecasting.calibration import calibration

        settings = dict(horizon=horizon, draws=draws, innovations=innovations, window=window)
        if book := open_book(self._estimate, data, positions, units, weights):
            return calibration(self._estimate, book.data, book, settings, level, band, random_seed)
        return calibration(self._estimate, data, weights, settings, level, band, random_seed)

    def covariance(
        self,
        horizon: int = 1,
        data: RealizedCov | None = None,
        *,
        units: str,
        overnight: bool,
        periods_per_year: float | None = None,
        draws: int = 4000,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return the expected covariance of decimal returns, as PyPortfolioOpt and Riskfolio take.

        Parameters
        ----------
        horizon : int
            The matrix is that of one day, averaged over so many.
        data : RealizedCov, optional
            A longer or newer history, used without a refit.
        units : {"percent", "decimal"}
            Those of the returns from which the data's matrices were made.
        overnight : bool
            Whether to add the overnight move, by scaling each asset to the variance of its
            close-to-close returns over the last 250 days: those that `realize` kept, or else the
            data's returns. Without it the matrix covers trading hours only.
        periods_per_year : float, optional
            Annualises the matrix: 252 for stocks. By default it is not annualised.
        draws, random_seed
            Used only beyond one day, by a model whose mean has no closed form.

        Returns
        -------
        pandas.DataFrame
            Assets by assets.
        """
        from bayescaw._forecasting.monte_carlo import MonteCarlo
        from bayescaw._forecasting.optimisers import covariances

        simulation = MonteCarlo.of(self._estimate, data, horizon, draws, "empirical")
        return covariances(simulation, units, overnight, periods_per_year, random_seed)

    def covariance_table(
        self,
        horizon: int = 1,
        data: RealizedCov | None = None,
        *,
        units: str,
        overnight: bool,
        periods_per_year: float | None = None,
        times: Iterable[pd.Timestamp | str] | None = None,
        draws: int = 500,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return `covariance` for each day after the fitted ones, as cvxportfolio takes it.

        Each matrix is forecast from the days before its own.

        Parameters
        ----------
        horizon, units, overnight, periods_per_year, draws, random_seed
            As in `covariance`.
        data : RealizedCov, optional
            As in `calibration`.
        times : sequence of timestamps, optional
            The trading times to give rows to, in place of the data's days. Each is forecast from
            the days before its date, in its own time zone. The last may be tomorrow.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and asset, with a column for each asset.
        """
        from bayescaw._forecasting.calibration import on_held_out_days
        from bayescaw._forecasting.optimisers import by_time, covariances

        settings = dict(horizon=horizon, draws=draws, innovations="empirical")
        simulation, index = by_time(on_held_out_days(self._estimate, data, settings)[0], times)
        table = covariances(simulation, units, overnight, periods_per_year, random_seed)
        return table.set_axis(pd.MultiIndex.from_product([index.rename("time"), table.columns]))

    def return_scenarios(
        self,
        horizon: int = 1,
        data: RealizedCov | None = None,
        *,
        units: str,
        simple: bool = False,
        draws: int = 10_000,
        innovations: str = "calibrated",
        window: int = WINDOW,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """Return the assets' decimal returns in the scenarios of `risk`, for a CVaR optimiser.

        They are equally likely, summed over the horizon, and without drift. They have the overnight
        move if the data's returns do.

        Parameters
        ----------
        horizon, data, draws, innovations, window, random_seed
            As in `risk`, which has these same scenarios if it has the same seed.
        units : {"percent", "decimal"}
            Those of the data's returns or, without any, of the returns behind its matrices.
        simple : bool
            Whether to take the sums for log returns, and convert them to simple ones.

        Returns
        -------
        pandas.DataFrame
            Draws by assets. Its ``attrs["notes"]`` give the method and any doubts.
        """
        from bayescaw._forecasting.monte_carlo import MonteCarlo
        from bayescaw._forecasting.optimisers import return_scenarios

        simulation = MonteCarlo.of(self._estimate, data, horizon, draws, innovations, window)
        return return_scenarios(simulation, units, simple, random_seed)
