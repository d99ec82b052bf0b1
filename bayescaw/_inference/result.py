"""What maximum-likelihood fits and posteriors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Seed
from bayescaw._data.appending import extended
from bayescaw._data.container import RealizedCov, as_floats
from bayescaw._data.portfolios import Weights
from bayescaw._inference.scenarios import Scenarios
from bayescaw._inference.summary import Summary
from bayescaw._inference.updating import refit_due
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.model import Model
from bayescaw._tools.errors import count

if TYPE_CHECKING:
    from bayescaw._forecasting.forecast import Forecast
    from bayescaw._forecasting.moments import Moments

MEAN_DRAWS = 500  # posterior means of daily quantities average this many evenly spaced draws


def spaced(thetas: Array, most: int) -> Array:
    """Return at most ``most`` evenly spaced rows."""
    count = min(most, len(thetas))
    return thetas[np.arange(count) * len(thetas) // count]


def matrices(values: Array, assets: Any, name: str, **leading: Any) -> xr.DataArray:
    """Label an array whose last two axes are assets; ``leading`` labels the others, in order."""
    coords = {**leading, "asset": list(assets), "asset_2": list(assets)}
    coords = {dim: (dim, labels) for dim, labels in coords.items()}
    return xr.DataArray(values, coords, list(coords), name)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Scenarios, ABC):
    """A model with parameters, or draws of them, and the data that they came from.

    Wherever a method takes ``data``, that means these parameters on a longer or newer history,
    without a refit. Days that follow the fitted ones continue from them.

    Attributes
    ----------
    loglik : float
        The log-likelihood with all its constants, in the units of the data: the maximum, unless
        the parameters were fixed.
    converged : bool
        Whether the estimation passed its checks; `summary` says why not.
    """

    _likelihood: Likelihood
    _thetas: Array  # (draws, parameters), scaled; a single row for a point estimate
    loglik: float
    converged: bool
    _notes: tuple[str, ...]
    _history: RealizedCov | None = field(default=None, kw_only=True)  # the data after an update

    @property
    def model(self) -> Model:
        """The specification."""
        return self._likelihood.model

    @property
    def data(self) -> RealizedCov:
        """The data, with the days before `start` and any that `update` has added."""
        return self._likelihood.data if self._history is None else self._history

    @property
    def start(self) -> int:
        """The position of the first scored day."""
        return self._likelihood.start

    @property
    def nobs(self) -> int:
        """The number of scored days behind the estimate."""
        return self._likelihood.nobs

    @property
    def n_params(self) -> int:
        """The number of estimated parameters, targeted moments included."""
        return self._likelihood.n_params

    @property
    def bic(self) -> float:
        """``-2 loglik + n_params ln(nobs)``."""
        return float(-2 * self.loglik + self.n_params * np.log(self.nobs))

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 n_params``."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def params(self) -> xr.Dataset:
        """The estimates, or posterior means, as whole matrices; absent lags are zeros."""
        return self._likelihood.dataset(self._thetas.mean(axis=0))

    @cached_property
    def _current(self) -> Likelihood:
        """The likelihood on `data`. That of the estimate stays on the fitted days."""
        fitted = self._likelihood
        if self._history is None:
            return fitted
        statistics = fitted.carried(self._history, self._thetas)
        return fitted.model._bind(
            self._history, fitted.start, fitted.init, statistics, fitted.engine_name
        )

    @property
    def _fitted(self) -> Self:
        """The result as it was before any update."""
        return self if self._history is None else replace(self, _history=None)

    def _within(self, likelihood: Likelihood) -> Self:
        """Return the result of a likelihood, given this one of its `core`."""
        return replace(self, _likelihood=likelihood.around(self._likelihood))

    @property
    def _of_core(self) -> Self:
        """Undo `_within`."""
        core = self._likelihood.core
        return self if core is self._likelihood else replace(self, _likelihood=core, _history=None)

    def _on(self, data: RealizedCov | None) -> Likelihood:
        return self._current.on(data, self._thetas)

    def update(self, new_days: RealizedCov) -> Self:
        """Add days, without a refit.

        Parameters
        ----------
        new_days : RealizedCov
            The days after the last one of `data`. They may begin with days that it has already,
            which must then be the same.

        Returns
        -------
        Fit or Posterior
            A new result, whose methods answer as this one's do with ``data=`` the whole history.
            The estimates, `loglik` and `nobs` remain those of the fitted days. See `refit_due`.

        Raises
        ------
        DataError
            If the days contradict the known ones, leave a gap of over five days, or lack an asset
            or a series, such as the returns.

        Examples
        --------
        >>> bc.CAW().fit(data[:-5]).update(data[-5:]).forecast(1)
        """
        history = extended(self.data, new_days)
        if history is self.data:
            return self
        updated = replace(self, _history=history)
        updated._on(None)  # the model checks the days now, not at the next forecast
        return updated

    @cached_property
    def refit_due(self) -> str | None:
        """Why the model should be estimated again after `update`, or None if it need not be.

        A refit is due after 250 added days, or a quarter as many as were fitted; and sooner if the
        latest forecasts have been further off, in one direction, than the fitted days make likely.
        """
        return refit_due(self._current.core, self._some(20), self.nobs)

    def _some(self, most: int = MEAN_DRAWS) -> Array:
        """Return at most ``most`` evenly spaced parameter vectors."""
        return spaced(self._thetas, most)

    def _plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Return ``count`` parameter vectors that spread as the estimate's uncertainty does."""
        return self._thetas[rng.choice(len(self._thetas), count, replace=count > len(self._thetas))]

    def _daily(
        self, likelihood: Likelihood, values: Array, name: str, data: RealizedCov | None
    ) -> xr.DataArray:
        days = likelihood.data.dates[likelihood.start :]
        daily = matrices(values[: len(days)], self.data.assets, name, time=days)
        return daily if data is None else daily[-len(data) :]  # without the days put before them

    def filter(self, data: RealizedCov | None = None) -> xr.DataArray:
        """Return ``E[R_t | days before t]`` for every scored day.

        Parameters
        ----------
        data : RealizedCov, optional

        Returns
        -------
        xarray.DataArray
            ``(time, asset, asset_2)``; for a posterior, the mean over draws.
        """
        likelihood = self._on(data)
        return self._daily(likelihood, likelihood.means(self._some()), "S", data)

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
        likelihood = self._on(data)
        if not likelihood.model._has_long_run:
            raise ValueError(f"{self.model!r} has no long-run component")
        some = self._some()
        total = np.asarray(sum(map(likelihood.engine.levels, some)))
        return self._daily(likelihood, total / len(some), "M", data)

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
        """
        from bayescaw._inference.regimes import regimes

        return regimes(self, data)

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

        return forecast(self, horizon, data, draws, innovations, random_seed)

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
            if not (found := self._likelihood.assuming({str(name): values})):
                raise ValueError(f"{self.model!r} has no regressor {name!r}")
            statistics |= found
        return replace(self, _likelihood=self._likelihood.restated(statistics))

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

        return residuals(self, data)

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

        return diagnostics(self, lags, data)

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

        return moments(self, lags, random_seed)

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

        save(self, path)

    def report(
        self,
        path: str | Path,
        data: RealizedCov | None = None,
        horizon: int = 10,
        random_seed: Seed = 0,
        *,
        weights: Weights = "equal",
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
        weights, level
            As in `risk`.
        stress : dict, optional
            Each test's name, and its arguments for `stress`: ``{"Crash": {"volatility": 3}}``. By
            default volatilities double, and the first portfolio's most volatile day repeats.
        """
        from bayescaw._report.page import write

        write(self, path, data, horizon, random_seed, weights, level, stress)

    def _facts(self) -> dict[str, str]:
        data = self._likelihood.data
        first, last = data._label(self.start), data._label(len(data) - 1)
        names = list(data.assets)
        return {
            "Assets": ", ".join(names if len(names) <= 10 else [*names[:9], f"... ({len(names)})"]),
            "Scored days": f"{self.nobs}, {first} to {last}",
            "Parameters": str(self.n_params),
            "Log-likelihood": f"{self.loglik:.2f}",
            "BIC": f"{self.bic:.2f}",
        }

    def _all_notes(self) -> tuple[str, ...]:
        notes = [
            *self._notes,
            *self._likelihood.notes(),
            *(f"Data: {note}" for note in self.data.notes),
        ]
        if added := len(self.data) - len(self._likelihood.data):
            notes.append(
                f"Updated to {self.data._label(-1)}, {count(added, 'day')} after the fitted ones. "
                + (self.refit_due or "No refit is due.")
            )
        if self._likelihood.sees_future:
            notes.append("The long-run level is smoothed over later days: this fit is no forecast.")
        return tuple(notes)

    @abstractmethod
    def summary(self) -> Summary:
        """Return the estimates and the diagnostics, ready to print.

        Returns
        -------
        Summary
        """

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        if self._history is not None:
            state += f", updated to {self.data._label(-1)}{', REFIT DUE' if self.refit_due else ''}"
        return (
            f"<{type(self).__name__} of {self.model!r}: {self._likelihood.n} assets, {self.nobs} "
            f"days, loglik {self.loglik:.2f}, BIC {self.bic:.2f}{state}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
