from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayescaw as bc
from bayescaw._forecasting import stacks
from bayescaw._forecasting.residuals import RUN, Residuals


def test_draws_are_the_last_days_residuals_with_their_own_returns(fit, tomorrow):
    """Rebuild each of the 250 possible days by hand; a draw is one of them times a number."""
    roots = np.linalg.cholesky(fit.filter().values[-250:])
    inverse, ahead = np.linalg.inv(roots), np.linalg.cholesky(tomorrow)
    residuals = inverse @ fit.data.values[-250:] @ inverse.mT
    colour = ahead @ np.linalg.inv(np.linalg.cholesky(residuals.mean(axis=0)))
    days = colour @ residuals @ colour.T
    moves = (inverse @ fit.data.returns[-250:, :, None])[..., 0]
    moves = (moves - moves.mean(axis=0)) @ ahead.T

    forecast = fit.forecast(1, draws=1000, innovations="empirical", random_seed=0)
    draws = forecast.draws.values[:, 0]
    ratios = (draws[:, None] / days).reshape(1000, 250, 9)
    which = np.ptp(ratios / ratios[..., :1], axis=2).argmin(axis=1)
    size = draws[:, 0, 0] / days[which, 0, 0]
    assert_array_equal(np.bincount(which), np.full(250, 4))
    assert_allclose(draws, size[:, None, None] * days[which], atol=1e-10)
    assert_allclose(forecast.returns[:, 0], np.sqrt(size)[:, None] * moves[which], atol=1e-10)
    assert_allclose(size.mean(), 1, atol=0.01)
    assert 0.02 < size.std() < 0.2
    assert_allclose(forecast.mean[0], tomorrow)


def test_paths_follow_runs_of_days_inside_their_own_window(fit):
    origins, rng = np.repeat([31, 400], 5000), np.random.default_rng(0)
    residuals = Residuals(fit._estimate.forecaster, fit._estimate.thetas, origins, 100)
    first = residuals.pick(origins, None, rng)
    second, counts = residuals.pick(origins, first, rng), np.repeat([30, 100], 5000)
    assert_array_equal(second.reshape(2, -1).max(axis=1), [29, 99])
    assert_allclose(np.mean(second == (first + 1) % counts), 1 - 1 / RUN, atol=0.01)


def test_the_market_is_resampled_with_its_day(leveraged):
    origins, rng = np.full(250, 400), np.random.default_rng(0)
    likelihood, thetas = leveraged._estimate.forecaster, leveraged._estimate.thetas
    residuals, roots = Residuals(likelihood, thetas, origins, 250), np.tile(np.eye(3), (250, 1, 1))
    market = residuals.draw(None, roots, origins, np.arange(250), rng)[2]
    assert_array_equal(np.sign(market), np.sign(leveraged.data.market[-250:]))


def test_too_short_a_history_is_refused(fit):
    with pytest.raises(bc.DataError, match=r'there are 9\. .*innovations="model"'):
        fit.risk(data=fit.data[:10])
    assert fit.risk(data=fit.data[:10], innovations="model", draws=100).value_at_risk.item() > 0


@pytest.mark.parametrize("n", [1, 2, 5])
def test_algebra_by_entries_is_numpys(n):
    X = np.random.default_rng(0).standard_normal((50, n, 2 * n))
    roots, plain = stacks.cholesky(X @ X.mT), np.linalg.cholesky(X @ X.mT)
    assert_allclose(roots, plain, atol=1e-12)
    product = stacks.lower_times(roots, X[..., :n])
    assert_allclose(product, plain @ X[..., :n], atol=1e-12)
    assert_allclose(stacks.gram(product), product @ product.mT, atol=1e-12)
    assert not np.isfinite(stacks.cholesky(np.array([-np.eye(n), 0 * np.eye(n)]))[:, 0, 0]).any()


def test_calibration_by_entries_has_the_same_paths(leveraged, monkeypatch):
    data = leveraged.data
    early = leveraged.model.fix(leveraged.params, data[:-8])
    check = partial(early.calibration, data, horizon=3, innovations="empirical", random_seed=0)
    by_entries = check().days
    monkeypatch.setattr(stacks, "MOST_ASSETS", 0)
    xr.testing.assert_allclose(by_entries, check().days, rtol=1e-10)
