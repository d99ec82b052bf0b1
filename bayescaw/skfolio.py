"""A covariance estimator for skfolio and scikit-learn. It needs the extra ``portfolio``."""

from typing import Self

import pandas as pd

from bayescaw._api.model import Model
from bayescaw._api.result import Result
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.names import asset_positions
from bayescaw._tools.errors import DataError
from bayescaw._tools.extras import optional

__all__ = ["ForecastCovariance"]
_moments = optional("skfolio.moments", "portfolio", "bayescaw.skfolio")


class ForecastCovariance(_moments.BaseCovariance):  # type: ignore[name-defined]
    """The forecast of one day's covariance, in decimal returns, from realized covariances.

    skfolio hands an estimator daily returns. This one takes only their dates and their assets, and
    forecasts from the realized matrices up to their last day. So a walk forward sees no later day.

    Parameters
    ----------
    model : Model or Result
        A model is fitted anew to the days of each ``X``. A result keeps its parameters, and must
        not have been fitted to days after ``X``.
    data : RealizedCov
        Dated matrices for all the days that will be used.
    units, overnight, horizon
        As in `Result.covariance`.
    random_seed : int
        Used only where the forecast is simulated.

    Attributes
    ----------
    covariance_ : numpy.ndarray
        In the order of the columns of ``X``.
    result_ : Result
        What made the forecast.
    """

    def __init__(
        self,
        model: Model | Result,
        data: RealizedCov,
        *,
        units: str,
        overnight: bool,
        horizon: int = 1,
        random_seed: int = 0,
    ) -> None:
        super().__init__(assume_centered=True, nearest=False)
        self.model, self.data, self.units, self.overnight = model, data, units, overnight
        self.horizon, self.random_seed = horizon, random_seed

    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Forecast the days after the last of ``X``.

        Parameters
        ----------
        X : pandas.DataFrame
            Returns, with dates as its index and the assets' names as its columns.
        y : None
            Not used.

        Returns
        -------
        ForecastCovariance
            This estimator.
        """
        from sklearn.utils.validation import validate_data

        first, last = self._span(X)
        validate_data(self, X, ensure_all_finite=False)
        assets, data = [str(name) for name in X.columns], self.data[:last]
        if isinstance(self.model, Result):
            self.result_ = self.model._fitted
            fitted = self.result_.data
            asset_positions(assets, fitted.assets)
            if fitted.dates[-1] > data.dates[-1]:
                raise DataError(
                    f"X ends on {last}, but the result was fitted up to {fitted._label(-1)}, so it "
                    "has seen the future: give a model to be fitted, or an earlier result"
                )
        else:
            data = data[first:].select(assets)
            self.result_ = self.model.fit(data)
        forecast = self.result_.covariance(
            self.horizon,
            data,
            units=self.units,
            overnight=self.overnight,
            random_seed=self.random_seed,
        )
        self._set_covariance(forecast.loc[assets, assets].to_numpy(copy=True))
        return self

    def _span(self, X: pd.DataFrame) -> tuple[str, str]:
        """Return the first and the last date of ``X``, of which the data must have the last."""
        require_data(self.data)
        if not isinstance(self.model, Model | Result):
            raise TypeError(f"model must be a model or a result, not {type(self.model).__name__}")
        indexes = getattr(X, "index", None), self.data.dates
        if not all(isinstance(index, pd.DatetimeIndex) for index in indexes):
            raise DataError(
                "X must be a DataFrame indexed by date, and the data must have dates too: these "
                "say which realized matrices may be used"
            )
        first, last = (day.date() for day in (X.index.min(), X.index.max()))
        if last not in self.data.dates.date:
            raise DataError(
                f"X ends on {last}, a day without a realized matrix (the data run from "
                f"{self.data._label(0)} to {self.data._label(-1)})"
            )
        return str(first), str(last)
