from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import bayescaw as bc
from bayescaw._forecasting.uncertainty import Lockstep

pytestmark = pytest.mark.quick

W = np.array([0.7, -0.2, 0.5])
SEVERAL = {"book": W, "pair": {"CHARLIE": 1, "ALPHA": -1}}


def with_returns(fit, returns):
    data = fit.data
    return fit.model.fix(fit.params, bc.RealizedCov(data.values, data.dates, data.assets, returns))


def test_wishart_risk_matches_the_gamma_law_and_its_normal_mixture(bare, tomorrow):
    risk = bare.risk(W, draws=100_000, innovations="model", random_seed=0)
    nu = float(bare.params["nu"])
    law = stats.gamma(nu / 2, scale=2 * (W @ tomorrow @ W) / nu)
    assert stats.kstest(risk.variance.values[:, 0], law.cdf).pvalue > 0.01
    assert_allclose(risk.interval(0.8)["variance"][:, 0], law.ppf([0.1, 0.9]), rtol=0.01)

    variance = np.linspace(*law.ppf([1e-9, 1 - 1e-9]), 2000)
    sd = np.sqrt(variance)

    def average(values):
        return integrate.trapezoid(values * law.pdf(variance), variance)

    at_risk = optimize.brentq(lambda x: average(stats.norm.sf(x / sd)) - 0.01, 0, 100)
    assert_allclose(risk.value_at_risk, at_risk, rtol=0.02)
    shortfall = average(sd * stats.norm.pdf(at_risk / sd)) / 0.01
    assert_allclose(risk.expected_shortfall, shortfall, rtol=0.02)
    assert "LEFT OUT" in " ".join(risk.notes)


def test_totals_sum_the_days_and_agree_with_the_exact_mean(fit):
    risk = fit.risk(W, 5, innovations="model", random_seed=0)
    exact = W @ fit.forecast(5, draws=1).mean.values.sum(axis=0) @ W
    assert_allclose(risk.variance.mean(), exact, rtol=0.01)
    assert_allclose(risk.paths["cumulative_return"][:, -1], risk.returns, atol=1e-12)
    assert_allclose(risk.volatility**2, risk.variance)


def test_contributions_are_the_derivatives_and_add_up(fit):
    risk = fit.risk(SEVERAL, 3, draws=2000, random_seed=0)
    sums = risk.contributions.groupby("portfolio").sum()
    assert_allclose(sums["variance"], risk.variance.mean("draw"))
    assert_allclose(sums["value_at_risk"], risk.value_at_risk)
    assert_allclose(sums["expected_shortfall"], risk.expected_shortfall)
    assert not risk.contributions.loc["pair", "BRAVO"].any()
    moved = fit.risk(W * (1 + 1e-7 * np.eye(3)), 3, draws=2000, random_seed=0)
    slopes = (moved.expected_shortfall - risk.expected_shortfall["book"]) / 1e-7
    assert_allclose(risk.contributions.loc["book", "expected_shortfall"], slopes, rtol=1e-5)


@given(st.floats(0.01, 100), st.integers(0, 1000))
def test_risk_scales_with_the_position(fit, size, seed):
    risk = fit.risk([W, size * W], 2, draws=200, random_seed=seed)
    assert_allclose(risk.value_at_risk.iloc[1], size * risk.value_at_risk.iloc[0])
    assert_allclose(risk.variance[:, 1], size**2 * risk.variance[:, 0])
    assert (risk.expected_shortfall >= risk.value_at_risk).all()


@pytest.mark.parametrize("innovations", ["model", "empirical"])
def test_overnight_moves_reach_the_losses_but_not_the_variance(fit, innovations):
    options = {"draws": 500, "innovations": innovations, "parameter_draws": 0, "random_seed": 0}
    day, whole, decimal = (
        with_returns(fit, times * fit.data.returns).risk(W, **options) for times in (1, 1.3, 0.01)
    )
    assert_allclose(whole.value_at_risk, 1.3 * day.value_at_risk)
    assert_allclose(whole.variance, day.variance)
    assert "such as the overnight move" in repr(whole).replace("\n", " ")
    assert "little sign of an overnight" in " ".join(day.notes)
    assert "DIFFERENT UNITS" in " ".join(decimal.notes)


@pytest.mark.parametrize(
    "weights",
    [
        {"CHARLIE": 2, "ALPHA": 1},
        pd.Series({"CHARLIE": 2, "ALPHA": 1}),
        pd.Series([1, 0, 2]),
        (1, 0, 2),
        np.array([[1, 0, 2]]),
        [{"CHARLIE": 2, "ALPHA": 1}],
        {"mine": [1, 0, 2]},
        pd.DataFrame({"CHARLIE": [2], "ALPHA": [1]}),
        pd.DataFrame({"mine": {"CHARLIE": 2, "ALPHA": 1}}),
    ],
)
def test_every_form_of_weights(fit, weights):
    assert_array_equal(fit.risk(weights, draws=100).weights, [[1, 0, 2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"ALPH": 1}}, "Did you mean 'ALPHA'"),
        ({"weights": [1, 2]}, "each of 3 assets"),
        ({"weights": {"x": [1, np.nan, 0]}}, "'x'.*BRAVO is nan"),
        ({"weights": [0, 0, 0]}, "all zero"),
        ({"weights": {}}, "no portfolio"),
        ({"weights": "even"}, "must be numbers"),
        ({"horizon": 0}, "horizon"),
        ({"level": 99}, "such as 0.99"),
        ({"level": 0.01}, "between 0.5 and 1"),
        ({"draws": 50}, "at least 100 draws"),
        ({"draws": 10**9, "horizon": 10}, "memory"),
        ({"innovations": "empiric"}, "Did you mean 'empirical'"),
        ({"window": 5}, "window"),
        ({"parameter_draws": 1}, "at least 10"),
    ],
)
def test_bad_requests(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.risk(**options)


@pytest.mark.parametrize("df", [0.7, 4.0, 25.5])
def test_lockstep_draws_chi_squares_that_move_little_with_their_parameter(df):
    first, second = (Lockstep(np.random.PCG64(0)).chisquare(d, 20_000) for d in (df, 1.001 * df))
    assert stats.kstest(first, stats.chi2(df).cdf).pvalue > 0.01
    assert_allclose(first, second, rtol=0.05)


def test_the_parameter_band_is_that_of_the_predicted_volatility(bare, fit):
    """Value at risk is nearly proportional to the volatility, which needs no simulation."""
    fit = fit._with(forecaster=bare._estimate.forecaster)
    row = fit.risk(W, innovations="model", random_seed=0).summary().loc["portfolio"]
    estimate, lower, upper = row.loc["value_at_risk"]
    thetas = fit._estimate.plausible(400, np.random.default_rng(1))
    volatility = np.sqrt([W @ fit._estimate.forecaster.means(theta)[-1] @ W for theta in thetas])
    low, middle, high = np.quantile(volatility, [0.05, 0.5, 0.95])
    assert lower < estimate < upper
    assert_allclose((upper - lower) / estimate, (high - low) / middle, rtol=0.3)


def test_fixed_parameters_have_no_band_and_say_so(bare):
    risk = bare.risk(draws=100)
    assert np.isnan(risk.summary().loc[("equal", "value_at_risk"), "lower"])
    assert "no parameter was estimated" in risk.notes[-1]
    with pytest.raises(FrozenInstanceError):
        risk.level = 0.5


def test_a_failed_fit_is_flagged(fit):
    assert "NOT CONVERGED" in repr(replace(fit, converged=False).forecast(1, draws=5))


def test_minimum_variance_weights(fit):
    best = fit.min_variance(4, draws=500, parameter_draws=20, random_seed=0)
    total = fit.forecast(4, draws=1).mean.values.sum(axis=0)
    direction = np.linalg.solve(total, np.ones(3))
    assert_allclose(best.weights, direction / direction.sum())
    assert_allclose(best.variance, 1 / direction.sum())
    assert_allclose(best.hindsight.sum("asset"), 1)
    ordered = best.summary()[["hindsight_lower", "lower", "weight", "upper", "hindsight_upper"]]
    assert (np.diff(ordered, axis=1) > 0).all()
    assert_array_equal(fit.risk(best.weights, draws=100).weights.iloc[0], best.weights)


def test_long_only_weights_match_a_general_optimiser(fit):
    data = fit.data
    scale = np.array([1.0, 3.0, 1.0])
    wide = bc.CAW().fit(bc.RealizedCov(data.values * np.outer(scale, scale)))
    mean = wide.forecast(1, draws=1).mean.values[0]
    found = optimize.minimize(
        lambda w: w @ mean @ w,
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert wide.min_variance(draws=10).weights.min() < 0
    assert_allclose(wide.min_variance(long_only=True, draws=10).weights, found.x, atol=1e-5)
