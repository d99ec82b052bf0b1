"""Losses of covariance forecasts. Lower is better for all of them.

Each is taken over the assets that a day has.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._base.arrays import diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._data.gaps import padded
from bayescaw._tools.errors import DataError

Array = np.ndarray
TARGET_RETURN = 20 / 252  # 20% a year, for daily returns in percent
RISK_AVERSION = 6.0


class Case(NamedTuple):
    """Forecasts ``S`` of the data's ``days``, each made ``horizon`` days before."""

    S: Array
    data: RealizedCov
    days: Array
    horizon: int
    target_return: float = TARGET_RETURN
    risk_aversion: float = RISK_AVERSION
    risk_free: Array = np.zeros(1)  # on each of the days

    @property
    def R(self) -> Array:
        """What happened. A missing asset has the identity's row and column."""
        return padded(self.data.values[self.days], self.there)

    @property
    def there(self) -> Array:
        """Which assets each day has."""
        return self.data._present[self.days]

    @property
    def forecast(self) -> Array:
        """``S`` with the same rows as `R` for missing assets, which so have no error."""
        return padded(self.S, self.there)

    @property
    def returns(self) -> Array:
        """The returns of all days."""
        if self.data.returns is None:
            raise DataError(
                "A utility needs daily returns, and the data have none: use "
                "bc.read(..., returns=FILE), or the loss 'min_variance'"
            )
        return self.data.returns


def rates(given: float | pd.Series, data: RealizedCov, days: Array) -> Array:
    """Return the risk-free rate on some days: of a dated series, the latest value."""
    if not isinstance(given, pd.Series):
        return np.full(len(days), float(given))
    if not isinstance(given.index, pd.DatetimeIndex) or data.dates.dtype.kind != "M":
        raise DataError("risk_free is matched by date: give dates on both sides, or one number")
    known = given.dropna().tz_localize(None).sort_index()
    found = known.reindex(data.dates[days], method="ffill").to_numpy(float)
    if not np.isfinite(found).all():
        raise DataError(f"risk_free has no value on or before {data._label(days[0])}")
    return found


def qlike(case: Case) -> Array:
    """``ln|S| + tr(inv(S) R)``."""
    S, missing = case.forecast, (~case.there).sum(axis=1)
    return np.linalg.slogdet(S)[1] + np.einsum("tii->t", np.linalg.solve(S, case.R)) - missing


def stein(case: Case) -> Array:
    """``tr(inv(S) R) - ln|inv(S) R| - n``: Anatolyev and Kobotaev (2015), equation 12."""
    if len(singular := case.days[case.data._singular[case.days]]):
        raise DataError(
            f"The Stein loss is infinite on a singular day, such as {case.data._label(singular[0])}"
            ': use "qlike", which ranks forecasts in the same way'
        )
    return qlike(case) - np.linalg.slogdet(case.R)[1] - case.there.sum(axis=1)


def frobenius(case: Case) -> Array:
    """The sum of squared errors: their equation 13."""
    return ((case.R - case.forecast) ** 2).sum(axis=(1, 2))


def frobenius_variance(case: Case) -> Array:
    """The squared errors of the variances."""
    return (diagonal(case.R - case.forecast) ** 2).sum(axis=1)


def frobenius_covariance(case: Case) -> Array:
    """The squared errors of the covariances, each counted once."""
    return (np.tril(case.R - case.forecast, -1) ** 2).sum(axis=(1, 2))


def frobenius_norm(case: Case) -> Array:
    """The root of `frobenius`: Golosnoy, Gribisch and Liesenfeld (2010), equation 35."""
    return np.sqrt(frobenius(case))


def _weights(S: Array, gains: Array) -> Array:
    """Return the portfolios of least variance with ``w' gains = 1``; none if nothing gains."""
    weights = np.linalg.solve(S, gains[..., None])[..., 0]
    total = (weights * gains).sum(axis=1, keepdims=True)
    return weights / np.where(total > 0, total, np.inf)


def min_variance(case: Case) -> Array:
    """The realized variance of the fully invested portfolio that ``S`` makes the safest."""
    weights = _weights(case.forecast, case.there.astype(float))
    return np.einsum("ti,tij,tj->t", weights, case.R, weights)


def _utility(case: Case, first: Array, stop: Array) -> Array:
    """Minus the utility of expecting the mean return of the days from ``first`` to ``stop``."""
    known, returns = np.isfinite(case.returns), np.nan_to_num(case.returns)
    sums, counts = (np.concatenate([0 * x[:1], x.cumsum(axis=0)]) for x in (returns, known))
    days = counts[stop] - counts[first]
    expected, held = (sums[stop] - sums[first]) / days.clip(1), known[case.days] & (days > 0)
    weights = _weights(padded(case.S, held), (expected - case.risk_free[:, None]) * held)
    earned = (case.target_return - case.risk_free) * (weights * returns[case.days]).sum(axis=1)
    return case.risk_aversion / 2 * earned**2 - earned


def utility(case: Case) -> Array:
    """Minus the quadratic utility of an investor who expects the mean return so far."""
    return _utility(case, 0 * case.days, case.days - case.horizon + 1)


def utility_foresight(case: Case) -> Array:
    """The same, knowing the mean of the target day and the two after (Anatolyev and Kobotaev)."""
    return _utility(case, case.days, np.minimum(case.days + 3, len(case.data)))


OF_MEANS: dict[str, Callable[[Case], Array]] = {
    loss.__name__: loss
    for loss in (
        stein,
        qlike,
        frobenius,
        frobenius_variance,
        frobenius_covariance,
        frobenius_norm,
        min_variance,
        utility,
        utility_foresight,
    )
}
LOSSES = (*OF_MEANS, "log_score")
