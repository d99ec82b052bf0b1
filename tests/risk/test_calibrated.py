"""Calibrated scenarios: what they are made of, what they learn, and their Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import bayescaw as bc
from bayescaw._forecasting import adaptation, past_errors
from bayescaw._forecasting.adaptation import Adaptation
from bayescaw._forecasting.contributions import contributions
from bayescaw._forecasting.correction import corrections
from bayescaw._forecasting.past_errors import PastErrors

W = np.array([0.7, -0.2, 0.5])


def test_a_path_is_a_past_horizon_under_todays_forecast(fit):
    """Rebuild every possible path by hand; a draw is one of them times a number."""
    short = fit.data[:80]
    scale = np.exp(
        PastErrors(fit._estimate.forecaster_for(short), fit._estimate.thetas, 3, 250).corrections
        / 2
    )
    C, A, B = (fit.params[name].values.reshape(3, 3) for name in "CAB")
    means = [fit.filter(fit.data[:81]).values]
    for _ in range(2):
        means.append(C @ C.T + A @ means[-1] @ A.T + B @ means[-1] @ B.T)
    roots = scale[:, None, :, None] * np.linalg.cholesky(np.stack(means, axis=1))
    days = np.arange(1, 78)[:, None] + np.arange(3)
    colour = roots[-1] @ np.linalg.inv(roots[:77])
    paths = colour @ short.values[days] @ colour.mT
    moves = (colour @ short.returns[days, :, None])[..., 0]
    weights = 0.5 ** (np.arange(77)[::-1] / 500)
    moves -= np.average(moves, axis=0, weights=weights)

    forecast = fit.forecast(3, short, 2000, "calibrated", random_seed=0)
    draws = forecast.draws.values
    ratios = (draws[:, None] / paths).reshape(2000, 77, -1)
    which = np.ptp(ratios / ratios[..., :1], axis=2).argmin(axis=1)
    size = draws[:, 0, 0, 0] / paths[which, 0, 0, 0]
    assert_allclose(draws, size[:, None, None, None] * paths[which], atol=1e-9)
    signs = forecast.returns.values / (np.sqrt(size)[:, None, None] * moves[which])
    assert_allclose(signs, np.sign(signs[..., :1]) * np.ones(3))
    assert_allclose(np.mean(signs < 0), past_errors.REVERSED, atol=0.02)
    assert_allclose(np.bincount(which), 2000 * weights / weights.sum(), atol=12)
    assert_allclose(forecast.mean, draws.mean(axis=0))


def test_the_correction_is_a_ridge_regression_on_what_was_known():
    rng = np.random.default_rng(0)
    realized, predicted = 0.3 * rng.standard_normal((2, 60, 3))
    errors = rng.standard_normal((56, 3))
    found = corrections(realized, predicted, errors, 30)

    def features(t):
        ages = np.arange(t + 1)[::-1]
        means = [np.average(realized[: t + 1], 0, 0.5 ** (ages / h)) for h in (2, 10, 125)]
        gaps = np.transpose(means - predicted[t])
        return np.hstack([np.tile(gaps.mean(0), (3, 1)), gaps - gaps.mean(0), np.ones((3, 1))])

    for t in (4, 30, 59):
        roots = np.repeat(np.sqrt(0.5 ** (np.arange(t - 3)[::-1] / 30) / 3), 3)
        x = np.vstack([features(s) for s in range(t - 3)]) * roots[:, None]
        y = np.append(errors[: t - 3].ravel() * roots, np.zeros(7))
        slopes = np.linalg.lstsq(np.vstack([x, np.sqrt(40) * np.eye(7)]), y)[0]
        assert_allclose(found[t], features(t) @ slopes)
    assert not found[:4].any()


def test_one_stale_day_does_not_wipe_out_the_risk(fit):
    data = fit.data
    times = np.where(np.arange(400) < 399, 1, 1e-12)[:, None, None]
    stale = bc.RealizedCov(data.values * times, data.dates, data.assets)
    sluggish = bc.EWMA(0.99).fit(bc.read(stale, wild_days="keep"))
    usual = sluggish.risk(data=stale[:399], draws=500, random_seed=0).variance.median()
    assert sluggish.risk(draws=500, random_seed=0).variance.median() > 0.4 * usual


def test_the_side_that_is_missed_is_stretched(monkeypatch):
    """Rises grow ever larger, so that past errors alone understate them."""
    noise = np.random.default_rng(0).standard_normal((1500, 8))
    errors = np.where(noise > 0, np.geomspace(0.02, 1, 1500)[:, None], 0.1) * noise
    errors += errors[:, :1]

    def missed():
        learner, rng, hits = Adaptation(errors, 1, 500), np.random.default_rng(0), []
        for t in range(500, 1500, 2):
            picks, factors = learner.draw(t, 200, rng)
            draws = errors[learner.known(t)[0]][picks] + np.log(factors)[:, None]
            hits.append((draws < errors[t]).mean(axis=0) > 0.95)
        return np.mean(hits)

    learning = missed()
    monkeypatch.setattr(adaptation, "STEP", 0)
    assert 0.04 < learning < missed() - 0.01


def test_bands_hold_at_ten_days_where_the_model_misses_a_slow_swing():
    rng = np.random.default_rng(0)
    swing = np.exp(signal.lfilter([0.15], [1, -0.98], rng.standard_normal(1600)))
    values = stats.wishart(10, (np.eye(2) + 1) / 10).rvs(1600, rng) * swing[:, None, None]
    data = bc.RealizedCov(values)
    fit, options = bc.CAW(0, 1).fit(data[:400]), {"draws": 200, "random_seed": 0}
    books = {"long": [1, 1], "pair": [1, -1]}
    check = fit.calibration(data, books, 10, **options)
    naive = fit.calibration(data, books, 10, innovations="model", draws=100, random_seed=0)
    assert_allclose(check.coverage(0.9), 0.9, atol=0.06)
    assert (naive.coverage(0.9) < 0.8).all(axis=None)
    assert (check.losses("crps").mean() < naive.losses("crps").mean()).all()


@given(st.lists(st.floats(0.1, 3), min_size=3, max_size=3), st.integers(0, 1000))
def test_all_portfolios_share_the_scenarios(fit, other, seed):
    options = {"data": fit.data[:70], "draws": 200, "random_seed": seed}
    risk = fit.risk([W, other, W + other], 2, **options)
    assert_allclose(risk.returns[:, 0] + risk.returns[:, 1], risk.returns[:, 2], atol=1e-9)
    assert risk.expected_shortfall.iloc[2] <= risk.expected_shortfall.iloc[:2].sum() + 1e-9
    assert_allclose(fit.risk(W, 2, **options).variance[:, 0], risk.variance[:, 0])


def test_units_and_batches_change_nothing(leveraged, series, monkeypatch):
    def answers(result, data):
        check = result.calibration(data[:410], W, 3, draws=100, random_seed=0)
        return result.risk(W, 3, draws=300, random_seed=0).variance, check.days["bound"]

    usual = answers(leveraged, series)
    monkeypatch.setattr(past_errors, "_BATCH", 5000)
    monkeypatch.setattr(past_errors, "_KEPT", 5000)
    parts = [1e-4 * series.values, series.dates, series.assets, series.returns / 100]
    decimal = bc.RealizedCov(*parts, series.market / 100)
    params = leveraged.params.assign(C=leveraged.params["C"] / 100)
    small = answers(leveraged.model.fix(params, decimal[:400]), decimal)
    for before, after in zip(usual, small, strict=True):
        assert_allclose(1e4 * after, before, rtol=1e-8)


def test_without_returns_they_are_normal_given_the_paths(bare):
    risk = bare.risk(W, 4, draws=4000, random_seed=0)
    assert stats.kstest((risk.returns / risk.volatility)[:, 0], "norm").pvalue > 1e-3


def test_too_little_history_is_said(fit):
    options = {"data": fit.data[:55], "draws": 100, "parameter_draws": 0, "random_seed": 0}
    risk, plain = (fit.risk(W, 10, innovations=k, **options) for k in ("calibrated", "empirical"))
    assert "NOT CALIBRATED: there is too little history, 45 finished" in " ".join(risk.notes)
    xr.testing.assert_identical(risk.paths, plain.paths)
    assert "So little history" in " ".join(fit.risk(W, 1, **options).notes)
    smoothed = bc.CAW(long_run=bc.Kernel(30, sides=2)).fit(fit.data[:100])
    assert "NOT CALIBRATED: this model's past" in smoothed.risk(draws=100)._notes[1]


def test_a_shock_fades_as_the_recursion_says(fit, tomorrow):
    stress = fit.stress(2, volatility=3, draws=400, innovations="calibrated", random_seed=0)
    assert_allclose(stress.stressed.draws[:, 0], np.tile(9 * tomorrow, (400, 1, 1)))
    C, A, B = (fit.params[name].values.reshape(3, 3) for name in "CAB")
    after = [(C @ C.T + A @ (k * tomorrow) @ A.T + B @ tomorrow @ B.T)[0, 0] for k in (1, 9)]
    ratios = stress.stressed.draws[:, 1, 0, 0] / stress.baseline.draws[:, 1, 0, 0]
    assert_allclose(ratios, after[1] / after[0])


def test_a_scenario_for_a_regressor_is_not_corrected_away(series):
    vix = pd.DataFrame({"vix": np.log(series.values[:, 0, 0])}, series.dates)
    fit = bc.CAW(regressors=["vix"]).fit(bc.read(series, regressors=vix)[:300])
    later = bc.read(series, regressors=vix)[:305]
    checks = (fit.calibration(days, draws=100, random_seed=0).days for days in (later, later[300:]))
    xr.testing.assert_identical(*checks)
    both = fit, fit.assuming({"vix": [20.0]})
    plain, assumed = (x.forecast(2, None, 50, "calibrated", 0).draws[:, 1] for x in both)
    means = [x.forecast(2, draws=50, random_seed=0).mean[1, 0, 0] for x in both]
    assert abs(np.log(means[1] / means[0])) > 0.2
    assert_allclose(assumed / plain, float(means[1] / means[0]))


def test_shares_of_value_at_risk_follow_the_tail():
    """One asset is normal; the other is calm, but crashes. Each loss has a known split."""
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((400_000, 2)) * [1, 0.3]
    returns[:, 1] -= 4 * (rng.random(400_000) < 0.02)
    table = contributions(pd.DataFrame([[1.0, 1.0]]), np.ones((20, 2, 2)), returns, 0.99)
    loss, sd = table["value_at_risk"].sum(), np.sqrt(1.09)
    chances = np.array([0.98, 0.02]) * stats.norm.pdf(loss, [0, 4], sd)
    first = np.average((loss - np.array([0, 4])) / 1.09, weights=chances)
    assert_allclose(table["value_at_risk_share"].iloc[0], first / loss, atol=0.08)
    assert table["value_at_risk_share"].iloc[0] < 0.2  # its share of the variance is 0.71


@pytest.mark.parametrize("innovations", ["calibrated", "model"])
def test_monte_carlo_errors_are_the_spread_between_seeds(fit, innovations):
    options = {"draws": 2000, "innovations": innovations, "parameter_draws": 0}
    risks = [fit.risk(W, 2, fit.data[:150], random_seed=seed, **options) for seed in range(24)]
    parts = ["variance", "value_at_risk_share", "expected_shortfall"]
    spread = np.std([risk.summary() for risk in risks], axis=0, ddof=1)
    ratios = spread / np.mean([risk.mc_error for risk in risks], axis=0)
    spread = np.std([risk.contributions[parts] for risk in risks], axis=0, ddof=1)
    errors = [risk.contributions[[f"{part}_error" for part in parts]] for risk in risks]
    ratios = np.append(ratios[np.isfinite(ratios)], spread / np.mean(errors, axis=0))
    assert len(ratios) == 20
    assert 0.75 < np.median(ratios) < 1.33
    assert ((ratios > 0.45) & (ratios < 2.2)).all()


def test_a_stress_tests_errors_and_its_band(fit):
    stress = fit.stress(2, volatility=2, draws=2000, innovations="model", random_seed=0)
    totals = (stress.stressed.draws.values @ W @ W).sum(axis=1)
    error = stress.mc_error(W).loc[("portfolio", "stressed"), "variance"]
    assert_allclose(error, stats.sem(totals), rtol=0.6)
    narrow = stress.summary(band=0.5)
    assert_array_equal(narrow, stress.summary(level=0.5))
    assert_allclose(narrow["upper"], stress.stressed.summary(0.5)["upper"])


def test_real_shares_move_little_between_seeds(ak):
    fit, books = bc.CAW().fit(ak[:1236]), {"equal": "equal", "spread": [1, -1, 1, -1, 0.5]}
    for horizon in (1, 10):
        tables = [fit.risk(books, horizon, random_seed=seed).contributions for seed in range(3)]
        moves = np.abs(np.diff([table["value_at_risk_share"] for table in tables], axis=0))
        assert np.median(moves) < 0.02
