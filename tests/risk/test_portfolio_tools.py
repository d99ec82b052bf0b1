"""The real skfolio, PyPortfolioOpt and cvxportfolio, run on our output."""

import sys
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypfopt import EfficientCVaR, EfficientFrontier
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

import bayescaw as bc
from bayescaw.skfolio import ForecastCovariance

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "'d' is deprecated")  # its own use of pandas
    import cvxportfolio as cvx

HOW = {"units": "percent", "overnight": False}


@pytest.fixture(scope="module")
def returns(series):
    return pd.DataFrame(series.returns / 100, series.dates, series.assets)


def ours(result, *args, **options):
    return result.min_variance(*args, draws=10, **options).weights


def optimiser(*args, **options):
    prior = EmpiricalPrior(covariance_estimator=ForecastCovariance(*args, **HOW, **options))
    return MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)


@pytest.mark.parametrize("long_only", [False, True])
def test_pyportfolioopt(fit, series, long_only):
    matrix = fit.covariance(5, series, periods_per_year=252, **HOW)
    frontier = EfficientFrontier(None, matrix, weight_bounds=(0, 1) if long_only else (-9, 9))
    weights = pd.Series(frontier.min_volatility())
    assert_allclose(weights[series.assets], ours(fit, 5, series, long_only=long_only), atol=1e-5)


def test_skfolio_with_a_result_and_in_a_walk_forward(fit, series, returns):
    backwards = returns.iloc[:450, ::-1]
    weights = optimiser(fit, series, horizon=5).fit(backwards).weights_
    assert_allclose(weights[::-1], ours(fit, 5, series[:450]), atol=1e-4)
    walk = WalkForward(train_size=300, test_size=100)
    held = cross_val_predict(optimiser(bc.CAW(), series), returns, cv=walk)
    for portfolio, first in zip(held.portfolios, (0, 100), strict=True):
        assert_allclose(portfolio.weights, ours(bc.CAW().fit(series[first:][:300])), atol=1e-4)


def test_the_estimator_refuses_the_future_and_strangers(fit, series, returns):
    for data, X, message in [
        (series, returns[:300], "seen the future"),
        (series[:450], returns, "without a realized matrix"),
        (series, returns.to_numpy(), "indexed by date"),
        (series, returns.rename(columns={"ALPHA": "ZULU"}), "no asset named ZULU"),
    ]:
        with pytest.raises(bc.DataError, match=message):
            ForecastCovariance(fit, data, **HOW).fit(X)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio.moments", None)
    monkeypatch.delitem(sys.modules, "bayescaw.skfolio")
    with pytest.raises(ImportError, match=r"bayescaw\[portfolio\]"):
        import_module("bayescaw.skfolio")


@pytest.mark.filterwarnings("ignore:::cvxportfolio")
def test_a_cvxportfolio_backtest(fit, series, returns, tmp_path):
    opens = (series.dates + pd.Timedelta("9h30min")).tz_localize("America/New_York")
    table = fit.covariance_table(1, series, times=opens[400:406], periods_per_year=252, **HOW)
    market = cvx.UserProvidedMarketData(
        returns.set_axis(opens).assign(cash=0.0),
        cash_key="cash",
        min_history=pd.Timedelta(0),
        base_location=tmp_path,
    )
    policy = cvx.SinglePeriodOptimization(-cvx.FullCovariance(table), [cvx.NoCash()])
    simulator = cvx.MarketSimulator(market_data=market, base_location=tmp_path)
    held = simulator.backtest(policy, opens[400], opens[405]).w_plus
    for day in range(400, 405):
        assert_allclose(held.loc[opens[day], series.assets], ours(fit, 1, series[:day]), atol=1e-4)


def test_a_cvar_optimiser_sees_the_scenarios_of_risk(fit):
    options = {"draws": 1000, "random_seed": 3}
    scenarios = fit.return_scenarios(5, units="percent", **options)
    frontier = EfficientCVaR(scenarios.mean(), scenarios, beta=0.95)
    books = {"best": dict(frontier.min_cvar()), "equal": "equal"}
    shortfall = fit.risk(books, 5, level=0.95, **options).expected_shortfall
    assert_allclose(100 * frontier.portfolio_performance()[1], shortfall["best"], rtol=1e-4)
    assert shortfall["best"] < shortfall["equal"]
    simple = fit.return_scenarios(5, units="percent", simple=True, **options)
    assert_allclose(np.log1p(simple), scenarios)


def test_units_annualisation_and_the_overnight_move(fit, series):
    mean = fit.forecast(4, draws=1).mean.values.mean(axis=0)
    assert_allclose(fit.covariance(4, periods_per_year=252, **HOW), mean * 252 / 1e4)
    times = np.array([1.0, 1.3, 1.1])
    data = bc.RealizedCov(series.values, series.dates, series.assets, series.returns * times)[:400]
    ratios = (data.returns[-250:] ** 2).sum(0) / np.einsum("tii->i", data.values[-250:])
    whole = fit.covariance(4, data, units="percent", overnight=True)
    assert_allclose(whole, mean * np.sqrt(np.outer(ratios, ratios)) / 1e4)
    with pytest.warns(bc.DataWarning, match="typical day's volatility is"):
        fit.covariance(units="decimal", overnight=False)


@pytest.mark.filterwarnings("ignore:overnight=True adds nothing")
@pytest.mark.parametrize("horizon", [1, 3])
def test_each_row_of_the_table_is_forecast_the_evening_before(leveraged, series, horizon):
    how = {"units": "percent", "overnight": True, "draws": 2000}
    table = leveraged.covariance_table(horizon, series[350:404], **how)
    assert list(table.index.unique("time")) == list(series.dates[400:404])
    for day in (400, 403):
        expected = leveraged.covariance(horizon, series[:day], **how)
        assert_allclose(table.loc[series.dates[day]], expected, rtol=0.03 if horizon > 1 else 1e-10)
    tomorrow = leveraged.covariance_table(1, series[:404], times=series.dates[404:405], **how)
    assert_allclose(tomorrow, leveraged.covariance(1, series[:404], **how))


def test_bad_requests(fit, bare, series):
    decimal = bc.RealizedCov(series.values, series.dates, series.assets, series.returns / 100)
    for result, options, message in [
        (fit, {"units": "percents"}, "Did you mean 'percent'"),
        (fit, {"overnight": "no"}, "True or False"),
        (fit, {"periods_per_year": True}, "such as 252"),
        (bare, {"overnight": True}, "close-to-close returns"),
        (bc.EWMA().fit(decimal), {"overnight": True}, "no overnight move explains"),
        (bc.BEKK(0, 1).fit(series[:100]), {}, "cannot be left out"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.covariance(**HOW | options)
    for times, message in [
        (series.dates[390:410], "parameters have seen"),
        (["2030-01-01"], "the data end on"),
        (series.dates[:450:-1], "rising order"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.covariance_table(1, series, times=times, **HOW)
