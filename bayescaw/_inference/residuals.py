"""Standardised residuals, and tests of whether anything in them could still be predicted."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayescaw._base.arrays import Array, group, outer
from bayescaw._data.container import RealizedCov
from bayescaw._data.gaps import padded
from bayescaw._inference.estimate import Estimate
from bayescaw._model.forecaster import Forecaster
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import DataError


def _require_variance(forecaster: Forecaster, moments: Array) -> None:
    if not np.isfinite(moments).all():
        raise ValueError(
            f"At these parameters {forecaster.model!r} has tails so heavy (kappa is small) that R "
            "has no variance, so residuals cannot be standardised"
        )


def _standardised(forecaster: Forecaster, theta: Array) -> Array:
    """Return equation 23 of Golosnoy, Gribisch and Liesenfeld (2010), ``(days, k)``."""
    n, realized = forecaster.n, forecaster.matrices[forecaster.start :]
    params, means = forecaster.distribution_params(theta), forecaster.locations(theta)
    realized = forecaster.distribution._with_known_moments(realized, means, params)
    noise = forecaster.distribution.covariance(params, n)
    covariance = forecaster.distribution._entry_covariance
    j, i = np.triu_indices(n)
    if noise is None:
        errors, size = (realized - means)[:, i, j, None], max(1, 4_000_000 // len(i) ** 2)
        daily = {name: params[name] for name in forecaster.distribution._from_state}
        for part in (slice(first, first + size) for first in range(0, len(means), size)):
            with np.errstate(invalid="ignore"):
                spread = covariance(means[part], params | {k: x[part] for k, x in daily.items()})
            _require_variance(forecaster, spread)
            errors[part] = np.linalg.solve(np.linalg.cholesky(spread), errors[part])
        return errors[..., 0]
    _require_variance(forecaster, np.array(noise))
    # U -> L U L' is lower triangular in this order, so the k by k factor need not be formed.
    there = forecaster.data._present[forecaster.start :]
    inverse = np.linalg.inv(np.linalg.cholesky(padded(means, there)))
    errors = (inverse @ padded(realized, there) @ inverse.mT - np.eye(n))[:, i, j]
    for days in group(there):
        root = np.linalg.cholesky(2 * noise[0] * np.eye(n) + noise[1] * outer(there[days[0]]))
        own = np.ix_(days, np.flatnonzero(i == j))
        errors[own] = np.linalg.solve(root, errors[own].T).T
    errors[:, i != j] /= np.sqrt(noise[0])
    return np.where(there[:, i] & there[:, j], errors, np.nan)


def pair_labels(assets: list[str]) -> list[str]:
    """Name the entries of the lower triangle, by columns."""
    return [f"{a},{b}" for k, b in enumerate(assets) for a in assets[k:]]


def residuals(estimate: Estimate, data: RealizedCov | None) -> xr.DataArray:
    """Return the standardised residuals; see `Result.residuals`."""
    forecaster, theta = estimate.forecaster_for(data), estimate.thetas.mean(axis=0)
    values = _standardised(forecaster, theta)
    days = forecaster.data.dates[forecaster.start :]
    coords = {"time": ("time", days), "pair": pair_labels(estimate.data.assets)}
    daily = xr.DataArray(values, coords, ("time", "pair"), "residual")
    return daily if data is None else daily[-len(data) :]


def _lagged(series: Array, lags: int) -> Array:
    """Return the lags of ``(days, series)`` side by side, for the days that have them all."""
    return np.hstack([series[lags - lag : -lag] for lag in range(1, lags + 1)])


def predictability(series: Array, lags: int) -> Array:
    """Return p-values of F-tests that no lag of any column predicts each column."""
    regressors, left = lags * series.shape[1], len(series) - lags - lags * series.shape[1] - 1
    if left < 10:
        return np.full(series.shape[1], np.nan)
    past, now = (x - x.mean(axis=0) for x in (_lagged(series, lags), series[lags:]))
    explained = ((np.linalg.qr(past)[0].T @ now) ** 2).sum(axis=0)
    ratio = explained / ((now**2).sum(axis=0) - explained)
    return stats.f.sf(ratio * left / regressors, regressors, left)


def robust_lm(errors: Array, lags: int) -> float:
    """Return the p-value of the LM test for autocorrelation that allows heteroskedasticity.

    The statistic is the explained sum of squares of a regression of ones on ``u_t u_(t-j)``,
    with errors before the first day taken as zero.
    """
    products = _lagged(np.pad(errors, (lags, 0))[:, None], lags) * errors[:, None]
    return float(stats.chi2.sf((np.linalg.qr(products)[0].sum(axis=0) ** 2).sum(), lags))


def diagnostics(estimate: Estimate, lags: int, data: RealizedCov | None) -> pd.DataFrame:
    """Return the tests' p-values; see `Result.diagnostics`."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags, forecaster = integer("lags", lags, 1), estimate.forecaster_for(data)
    nobs = forecaster.nobs if data is None else min(forecaster.nobs, len(data))
    if nobs < 2 * lags + 11:
        raise DataError(
            f"Tests with {lags} lags need {2 * lags + 11} scored days, and there are "
            f"{nobs}: use fewer lags"
        )
    theta = estimate.thetas.mean(axis=0)
    means, (j, i) = forecaster.means(theta)[:-1], np.triu_indices(forecaster.n)
    standard = _standardised(forecaster, theta)[-nobs:]
    raw = (forecaster.matrices[forecaster.start :] - means)[-nobs:, i, j]
    there = np.isfinite(standard)  # an entry's own tests pass over its gaps; the joint one cannot
    table = np.full((len(i), 4), np.nan)
    table[:, 0] = predictability(standard, lags) if there.all() else np.nan
    for k in np.flatnonzero(there.sum(axis=0) >= 2 * lags + 11):
        own = standard[there[:, k], k]
        box = acorr_ljungbox(own, lags=[lags])["lb_pvalue"].iloc[0]
        table[k, 1:] = (
            predictability(own[:, None], lags)[0],
            box,
            robust_lm(raw[there[:, k], k], lags),
        )
    pairs = pd.Index(pair_labels(estimate.data.assets), name="pair")
    return pd.DataFrame(table, pairs, ["F", "F_own", "ljung_box", "LM"])
