"""Backtests of value at risk and expected shortfall, and the scores of scenarios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import bayescaw as bc
from bayescaw._forecasting.coverage import crps, shortfall_p, traffic_light

W = np.array([0.7, -0.2, 0.5])


@pytest.fixture(scope="module")
def check(fit, series):
    return fit.calibration(series, W, level=0.9, draws=1000, random_seed=0)


def test_the_zones_are_basels():
    lights = [traffic_light(np.arange(250) < count, 0.01) for count in range(12)]
    assert [light["zone"] for light in lights] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert_allclose([lights[k]["probability"] for k in (4, 5)], [0.8922, 0.9588], atol=1e-4)
    assert traffic_light(np.zeros(3, bool), 0.01)["zone"] == "green"


@pytest.mark.parametrize("pit", [[0.02], [0.001, 0.01, 0.002], [0.001] * 5])
def test_the_shortfall_tests_p_value_is_that_of_simulated_samples(pit):
    uniform = np.random.default_rng(0).random((20_000, 100))
    sums = (1 - uniform / 0.025).clip(0).sum(axis=1)
    share = np.mean(sums >= sum(1 - u / 0.025 for u in pit))
    assert_allclose(shortfall_p(np.append(pit, [0.5] * (100 - len(pit))), 0.025), share, atol=0.012)


def test_crps_is_the_normal_closed_form():
    ordered = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None] * np.ones(3)
    y = np.array([-2.0, 0.0, 0.7])
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert_allclose(crps(y, ordered), exact, atol=5e-4)


def test_tables_of_the_tail_by_hand(check, fit, series):
    days = check.days.isel(portfolio=0)
    lost, limit = -series.returns[400:] @ W, days["value_at_risk"].values
    hits, shortfall = lost > limit, days["expected_shortfall"].values
    row = check.shortfall().iloc[0]
    assert_allclose(row[:3], [hits.sum(), shortfall[hits].mean(), lost[hits].mean()])
    assert_allclose(row["z2"], 1 - (lost / shortfall)[hits].sum() / 10)
    assert check.traffic_light(30)["misses"].item() == hits[-30:].sum()
    risk = fit.risk(W, data=series[:499], level=0.9, random_seed=0)
    assert_allclose(shortfall[-1], risk.expected_shortfall.item(), rtol=0.08)
    assert_allclose(check.losses("value_at_risk").mean(), mean_pinball_loss(lost, limit, alpha=0.9))
    bound = mean_pinball_loss(series.values[400:] @ W @ W, days["bound"], alpha=0.9)
    assert_allclose(check.losses().mean(), bound)


def test_understated_risk_is_caught(fit, series):
    returns = series.returns * np.where(np.arange(500) < 400, 1, 3)[:, None]
    wild = bc.RealizedCov(series.values, series.dates, series.assets, returns)
    check = fit.calibration(wild, level=0.95, draws=300, innovations="model", random_seed=0)
    assert check.traffic_light()["zone"].item() == "red"
    assert check.shortfall()["z2"].item() < -1
    assert check.shortfall()["du_escanciano_p"].item() < 1e-3


def test_without_returns_there_is_no_loss_to_judge(bare, series):
    matrices = bc.RealizedCov(series.values, series.dates, series.assets)
    check = bare.calibration(matrices[:405], draws=100)
    for method in (check.traffic_light, check.shortfall, lambda: check.losses("value_at_risk")):
        with pytest.raises(bc.DataError, match="returns=FILE"):
            method()


def test_a_backtests_scores_are_those_of_each_estimates_law(series):
    options = {"refit_every": 20, "window": "rolling", "paths": 4000}
    bt = bc.backtest({"caw": bc.CAW()}, series[:440], 400, (1, 3), **options)
    fit, real = bc.CAW().fit(series[20:420]), series.values[420:440] @ W @ W
    nu, mean = float(fit.params["nu"]), fit.filter(series[20:440]).values[-20:] @ W @ W
    law, how = stats.gamma(nu / 2, scale=2 * mean / nu), {"weights": W, "innovations": "model"}
    found = bt.losses("quantile", period=(420, 440), level=0.8, **how)["caw"]
    assert_allclose(found.mean(), mean_pinball_loss(real, law.ppf(0.8), alpha=0.8), rtol=0.03)
    grid = np.linspace(0, 10 * real.max(), 5000)[:, None]
    exact = np.trapezoid((law.cdf(grid) - (grid >= real)) ** 2, grid, axis=0)
    assert_allclose(bt.losses("crps", **how)["caw"][-20:], exact, rtol=0.1)
    assert list(bt.losses("value_at_risk", 3).dropna().index) == list(series.dates[402:440])
    with pytest.raises(ValueError, match="one portfolio"):
        bt.losses("crps", weights=np.eye(3))


def test_a_backtest_says_when_scenarios_are_not_calibrated(series):
    bt = bc.backtest([bc.EWMA()], series[:50], 40, paths=100)
    with pytest.warns(RuntimeWarning, match="too little history"):
        bt.losses("crps")
