import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayescaw as bc
from bayescaw._forecasting.coverage import independence, kupiec, p_values

W = np.array([0.7, -0.2, 0.5])


def test_the_tests_match_scipy():
    hits = np.convolve(np.random.default_rng(0).random(500) < 0.03, [1, 1], "same") > 0
    count = hits.sum()
    rate = stats.power_divergence([count, 500 - count], [25, 475], lambda_=0)
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    markov = stats.chi2_contingency(moves, correction=False, lambda_=0)
    both = stats.chi2.sf(rate.statistic + markov.statistic, 2)
    assert_allclose(list(p_values(hits, 0.05).values()), [rate.pvalue, markov.pvalue, both])


def test_no_hits_at_all():
    assert_allclose(kupiec(np.zeros(250, bool), 0.01), -500 * np.log(0.99))
    assert independence(np.zeros(250, bool)) == 0


def test_wishart_pit_is_the_gamma_distribution_function(fit, series):
    # 3000 draws do not divide a batch, so some origins are split between two.
    check = fit.calibration(series, W, draws=3000, innovations="model", random_seed=0)
    nu, mean = float(fit.params["nu"]), fit.filter(series).values[-100:] @ W @ W
    law, real = stats.gamma(nu / 2, scale=2 * mean / nu), series.values[400:] @ W @ W
    assert_array_equal(check.pit.index, series.dates[400:])
    exact = law.cdf(real)
    errors = (check.pit["portfolio"] - exact) / np.sqrt(exact * (1 - exact) / 3000)
    assert stats.chi2.sf(errors @ errors, 100) > 0.01  # no more than binomial noise
    assert_allclose(check.days["upper"][:, 0], law.ppf(0.95), rtol=0.04)
    missed = check.summary().loc[("portfolio", "band"), "observed"]
    assert_allclose(check.coverage(0.9).iloc[0, 0], 1 - missed, atol=0.011)


def test_a_horizon_is_judged_as_risk_would_have_forecast_it(fit, series):
    days = fit.calibration(series[:410], W, 5, draws=5000, random_seed=0).days.isel(portfolio=0)
    risk = fit.risk(W, 5, series[:405], random_seed=1)
    assert_array_equal(days.indexes["time"], series.dates[404:410])
    assert_allclose(days["variance"][-1], (series.values[405:410] @ W @ W).sum())
    assert_allclose(days["returns"][-1], (series.returns[405:410] @ W).sum())
    band = [days["lower"][-1], days["upper"][-1]]
    assert_allclose(band, risk.interval(0.9)["variance"][:, 0], rtol=0.04)
    assert_allclose(days["value_at_risk"][-1], risk.value_at_risk.item(), rtol=0.1)


@pytest.mark.parametrize("innovations", ["model", "empirical", "calibrated"])
def test_no_forecast_sees_its_future(leveraged, series, innovations):
    times = np.where(np.arange(500) < 450, 1.0, -3.0)
    changed = bc.RealizedCov(
        series.values * times[:, None, None] ** 2,
        series.dates,
        series.assets,
        series.returns * times[:, None],
        series.market * times,
    )
    options = {"horizon": 3, "draws": 100, "innovations": innovations, "random_seed": 0}
    limits = ["lower", "median", "upper", "bound", "value_at_risk"]
    first, second = (leveraged.calibration(d, **options).days[limits] for d in (series, changed))
    xr.testing.assert_identical(first.isel(time=slice(51)), second.isel(time=slice(51)))
    assert (first["median"][51:] != second["median"][51:]).all()


def test_held_out_days_alone_or_without_dates(fit, series):
    options = {"draws": 100, "random_seed": 0}
    whole, later = (fit.calibration(data, **options) for data in (series, series[400:]))
    xr.testing.assert_identical(whole.days, later.days)
    assert "taken to follow" in later.notes[-1]
    xr.testing.assert_identical(whole.days, fit.calibration(series[300:], **options).days)
    undated = bc.RealizedCov(series.values, None, series.assets, series.returns)
    assert_array_equal(fit.calibration(undated, **options).pit, whole.pit)
    with pytest.raises(bc.DataError, match="Cannot tell which days"):
        fit.calibration(undated[420:])


def test_refusals(fit, series):
    with pytest.raises(bc.DataError, match="held-out days, but the data have none"):
        fit.calibration(fit.data)
    with pytest.raises(bc.DataError, match="longer than the 3 held-out"):
        fit.calibration(series[:403], horizon=5)
    with pytest.raises(ValueError, match="memory"):
        fit.calibration(series, draws=10**10)
    with pytest.raises(ValueError, match="later days"):
        bc.CAW(long_run=bc.Kernel(30, sides=2)).fit(series[:100]).calibration(series)


@pytest.mark.parametrize("name", ["five", "other five", "banks"])
def test_default_scenarios_hold_on_real_data(data_dir, name):
    if name == "banks":
        data, split = bc.read(data_dir / "wild" / "banks6.csv"), 1258
    else:
        returns, split = data_dir / "djia10_returns_open_close.csv", 1236
        data, five = bc.read(data_dir / "djia10_cov.csv", returns=returns), "AXP JPM GE DD IBM"
        data = data.select([a for a in data.assets if (a in five.split()) == (name == "five")])
    fit = bc.CAW().fit(data[:split])
    missed = fit.calibration(data, draws=500, random_seed=0).summary().loc["equal", "observed"]
    assert 0.87 <= 1 - missed["band"] <= 0.93
    assert missed["bound"] <= 0.02
    if name != "banks":
        assert 0.004 <= missed["value_at_risk"] <= 0.02
        wishart = fit.calibration(data, draws=100, innovations="model", random_seed=0).summary()
        assert wishart.loc[("equal", "bound"), "kupiec_p"] < 1e-6
