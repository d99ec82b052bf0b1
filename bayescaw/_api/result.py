"""What maximum-likelihood fits and posteriors have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._api.quantities import Quantities
from bayescaw._api.scenarios import Scenarios
from bayescaw._base.arrays import Array, Seed
from bayescaw._data import wild
from bayescaw._data.appending import extended
from bayescaw._data.container import RealizedCov, as_floats
from bayescaw._data.portfolios import Weights
from bayescaw._forecasting import filtering
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.summary import Summary
from bayescaw._readers.tables.sources import Source

if TYPE_CHECKING:
    from bayescaw._forecasting.forecast import Forecast
    from bayescaw._forecasting.moments import Moments


@dataclass(frozen=True, eq=False, repr=False)
class Result[M](Quantities, Scenarios):
    """A model with parameters, or draws of them, and the data that they came from.

    Wherever a method takes ``data``, that means these parameters on a longer or newer history,
    without a refit. Days that follow the fitted ones continue from them.

    Attributes
    ----------
    loglik : float
        The log-likelihood with all its constants, in the units of the data: the maximum, unless
        the parameters were fixed. That of `LogCAW` includes any returns; `compare` leaves them out.
    converged : bool
        Whether the estimation passed its checks; `summary` says why not.
    """

    _estimate: Estimate
    loglik: float
    converged: bool

    @classmethod
    def _of(cls, estimate: Any) -> Self:
        """Return the result that shows an estimate. Each public field is the estimate's own."""
        return cls(estimate, *(getattr(estimate, field.name) for field in fields(cls)[1:]))

    def __post_init__(self) -> None:
        shown = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        if any(value is not getattr(self._estimate, name) for name, value in shown.items()):
            object.__setattr__(self, "_estimate", replace(self._estimate, **shown))

    @property
    def model(self) -> M:
        """The specification."""
        return self._estimate.forecaster.model

    @property
    def data(self) -> RealizedCov:
        """The data, with the days before `start` and any that `update` has added."""
        return self._estimate.data

    @property
    def start(self) -> int:
        """The position of the first scored day."""
        return self._estimate.forecaster.start

    @property
    def nobs(self) -> int:
        """The number of scored days behind the estimate."""
        return self._estimate.forecaster.nobs

    @property
    def n_params(self) -> int:
        """The number of estimated parameters, targeted moments included."""
        return self._estimate.forecaster.n_params

    @property
    def bic(self) -> float:
        """``-2 loglik + n_params ln(nobs)``."""
        return self._estimate.bic

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 n_params``."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def params(self) -> xr.Dataset:
        """The estimates, or posterior means, as whole matrices; absent lags are zeros."""
        return self._estimate.forecaster.dataset(self._estimate.thetas.mean(axis=0))

    def _with(self, **changes: Any) -> Self:
        return self._of(replace(self._estimate, **changes))

    @property
    def _fitted(self) -> Self:
        """The result as it was before any update."""
        return self if self._estimate.history is None else self._with(history=None)

    def update(self, new_days: RealizedCov) -> Self:
        """Add days, without a refit.

        Parameters
        ----------
        new_days : RealizedCov
            The days after the last one of `data`. They may begin with days that it has already,
            which must then be the same; only an unfinished last day is replaced.

        Returns
        -------
        Fit or Posterior
            A new result, whose methods answer as this one's do with ``data=`` the whole history.
            The estimates, `loglik` and `nobs` remain those of the fitted days. See `refit_due`.

        Raises
        ------
        DataError
            If the days contradict the known ones, leave a gap of over five days, or lack an asset
            or a series, such as the returns; if the last is unfinished; or if their returns or
            matrices are of another kind than the result's.

        Examples
        --------
        >>> bc.CAW().fit(data[:-5]).update(data[-5:]).forecast(1)
        """
        history = extended(self.data, new_days)
        if history is self.data:
            return self
        updated = self._with(history=history)
        updated._estimate.forecaster_for(None)  # checks the days now, not at the next forecast
        wild.warn_of(history)
        return updated

    @property
    def refit_due(self) -> str | None:
        """Why the model should be estimated again after `update`, or None if it need not be.

        A refit is due after 250 added days, or a quarter as many as were fitted; and sooner if the
        latest forecasts have been further off, in one direction, than the fitted days make likely.
        """
        return self._estimate.refit_due

    def filter(self, data: RealizedCov | None = None, draws: int | None = None) -> xr.DataArray:
        """Return ``E[R_t | days before t]`` for every scored day.

        Parameters
        ----------
        data : RealizedCov, optional
        draws : int, optional
            Return the values of so many of a posterior's draws, and not their mean.

        Returns
        -------
        xarray.DataArray
            ``(time, asset, asset_2)``. With ``draws``, a posterior's begins with ``(chain, draw)``.
        """
        if draws is None:
            return filtering.means(self._estimate, data)
        return filtering.each_draw(self._estimate, data, draws)

    def long_run(self, data: RealizedCov | None = None) -> xr.DataArray:
        """Return the long-run component ``M_t``, in the shape of `filter`.

        Parameters
        ----------
        data : RealizedCov, optional

        Returns
        -------
        xarray.DataArray
            ``(time, asset, asset_2)``.
        """
        return filtering.long_run(self._estimate, data)

    def regimes(self, data: RealizedCov | None = None) -> xr.Dataset:
        """Return the probability of each regime of a `MarkovCAW` on every scored day.

        Parameters
        ----------
        data : RealizedCov, optional

        Returns
        -------
        xarray.Dataset
            ``(time, regime)``; for a posterior, the mean over draws. ``predicted`` knows the days
            before, ``filtered`` the day itself too, and ``smoothed`` all days, later ones included.
            A pool with several such members adds the dimension ``member``.
        """
        from bayescaw._inference.regimes import regimes

        return regimes(self._estimate, data)

    def forecast(
        self,
        horizon: int,
        data: RealizedCov | None = None,
        draws: int = 4000,
        innovations: str = "model",
        random_seed: Seed = None,
    ) -> "Forecast":
        """Forecast the days after the last one.

        Parameters
        ----------
        horizon : int
            How many days ahead.
        data : RealizedCov, optional
        draws : int
            The number of simulated paths. Those of a posterior each have their own parameters.
        innovations : {"model", "empirical", "calibrated"}
            Where the surprises come from, as in `risk`. The bands of the last hold best on real
            data, and those of the model's own distribution worst.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast

        Examples
        --------
        >>> forecast = fit.forecast(10, innovations="calibrated", random_seed=0)
        >>> lower, upper = forecast.interval(0.9)
        """
        from bayescaw._forecasting.forecast import forecast

        return forecast(self._estimate, horizon, data, draws, innovations, random_seed)

    def assuming(self, regressors: pd.DataFrame | Mapping[str, ArrayLike]) -> Self:
        """Return this result with a scenario for its regressors, which all its forecasts then use.

        Parameters
        ----------
        regressors : DataFrame or dict of array_like
            By name, each one's values on the days after the last, in order. A lagged regressor's
            first value therefore moves the second day's mean.

        Returns
        -------
        Fit or Posterior
        """
        statistics: dict[str, Array] = {}
        for name, given in regressors.items():
            values = np.atleast_1d(as_floats(given, f"The future values of {name!r}"))
            if values.ndim > 1 or not len(values) or not np.isfinite(values).all():
                raise ValueError(f"The future values of {name!r} must be a finite number a day")
            if not (found := self._estimate.forecaster.assuming({str(name): values})):
                raise ValueError(f"{self.model!r} has no regressor {name!r}")
            statistics |= found
        return self._with(forecaster=self._estimate.forecaster.with_statistics(statistics))

    def residuals(self, data: RealizedCov | None = None) -> xr.DataArray:
        """Return standardised residuals: white noise with variance 1, if the model is right.

        They are the surprises in the lower triangle, times the inverse Cholesky factor of their
        conditional covariance. For a posterior they are taken at the mean parameters.

        Parameters
        ----------
        data : RealizedCov, optional

        Returns
        -------
        xarray.DataArray
            ``(time, pair)``.
        """
        from bayescaw._inference.residuals import residuals

        return residuals(self._estimate, data)

    def diagnostics(self, lags: int = 20, data: RealizedCov | None = None) -> pd.DataFrame:
        """Test each entry's residuals for dynamics that the model has missed.

        Parameters
        ----------
        lags : int
            How many lags each test has.
        data : RealizedCov, optional

        Returns
        -------
        pandas.DataFrame
            P-values, one row per entry. ``F``: no lag of any standardised residual predicts it
            (NaN if there are more regressors than days). ``F_own``: none of its own lags does.
            ``ljung_box``: it has no autocorrelation. ``LM``: the unstandardised residual has none,
            allowing for heteroskedasticity.
        """
        from bayescaw._inference.residuals import diagnostics

        return diagnostics(self._estimate, lags, data)

    def moments(self, lags: int = 20, random_seed: Seed = 0) -> "Moments":
        """Return the stationarity eigenvalues, unconditional moments and impulse responses.

        Parameters
        ----------
        lags : int
            How many autocovariances.
        random_seed : int or numpy.random.Generator
            Used only by a model that has no closed form, whose moments are simulated.

        Returns
        -------
        Moments
        """
        from bayescaw._forecasting.moments import moments

        return moments(self._estimate, lags, random_seed)

    def save(self, path: str | Path) -> None:
        """Write one netCDF file that `bayescaw.load` reads back, and ArviZ can open.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> bc.load("fit.nc")
        """
        from bayescaw._inference.storage import save

        save(self._estimate, path)

    def report(
        self,
        path: str | Path,
        data: RealizedCov | None = None,
        horizon: int = 10,
        random_seed: Seed = 0,
        *,
        weights: Weights = "equal",
        positions: Source | None = None,
        units: str | None = None,
        level: float = 0.99,
        stress: Mapping[str, Mapping[str, object]] | None = None,
    ) -> None:
        """Write one offline HTML page: risk, contributions, stress tests, past bands and the model.

        Parameters
        ----------
        path : str or path
        data : RealizedCov, optional
            A longer or newer history. Past bands are judged on the days after the fitted ones or,
            without any, on the last quarter of the sample after a refit without it.
        horizon : int
            Risk is given for one day, and for so many.
        random_seed : int or numpy.random.Generator
        weights, positions, units, level
            As in `risk`.
        stress : dict, optional
            Each test's name, and its arguments for `stress`: ``{"Crash": {"volatility": 3}}``. By
            default volatilities double, and the first portfolio's worst day repeats.
        """
        from bayescaw._forecasting.book import open_book
        from bayescaw._report.page import write

        book = open_book(self._estimate, data, positions, units, weights)
        write(self._estimate, path, data, horizon, random_seed, book or weights, level, stress)

    def summary(self) -> Summary:
        """Return the estimates and the diagnostics, ready to print.

        Returns
        -------
        Summary
        """
        return self._estimate.summary()

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        if self._estimate.history is not None:
            state += f", updated to {self.data._label(-1)}{', REFIT DUE' if self.refit_due else ''}"
        return (
            f"<{type(self).__name__} of {self.model!r}: {len(self.data.assets)} assets, "
            f"{self.nobs} days, loglik {self.loglik:.2f}, BIC {self.bic:.2f}{state}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
