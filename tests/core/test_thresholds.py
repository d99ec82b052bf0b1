"""Asymmetric news, thresholds and smooth transitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import TRUTH, dated_data, somewhere
from scipy.special import expit

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

T, DATA = bc.ThresholdCAW, dated_data(3, 40)
LEVEL = bc.Midas(days=3, lags=4, threshold=0.0)
SWITCH = TRUTH | {"A": [0.35, 0.3], "G": [0.3, 0.3], "threshold": -0.7, "nu": 25}


def lag_one(result, names):
    return (result.params[name].sel(lag=1).values for name in names)


def test_asymmetric_news_is_its_equation():
    result = somewhere(bc.AsymmetricCAW(structure="full"), DATA)
    (A, B, N), C = lag_one(result, "ABN"), result.params["C"].values
    S = DATA.values[1:].mean(axis=0)
    for ours, R, r in zip(result.filter().values, DATA.values, DATA.returns, strict=False):
        news = N @ np.where(r < 0, r, 0)
        S = C @ C.T + A @ R @ A.T + B @ S @ B.T + np.outer(news, news)
        assert_allclose(ours, S, rtol=1e-10)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("on", ["market", "asset", "vix"])
def test_a_threshold_model_is_its_equation(on, smooth):
    result = somewhere(T(on=on, switch="AB", smooth=smooth), DATA)
    (A, B, G, H), p = lag_one(result, "ABGH"), result.params
    own = DATA.returns / np.sqrt(np.einsum("tii->ti", DATA.values))
    variable = {"market": DATA.market, "asset": own, "vix": DATA.regressors["vix"]}[on]
    S = DATA.values[1:].mean(axis=0)
    for ours, R, x in zip(result.filter().values, DATA.values, variable, strict=False):
        w = expit((p.threshold.item() - x) / p.width.item()) if smooth else x < p.threshold.item()
        S = (
            p.C.values @ p.C.values.T
            + (A + w * G) @ R @ (A + w * G)
            + (B + w * H) @ S @ (B + w * H)
        )
        assert_allclose(ours, S, rtol=1e-10)


def test_a_level_with_a_threshold_is_its_equation():
    result = somewhere(bc.CAW(long_run=LEVEL), DATA)
    p = result.params
    phi = (1 - np.arange(1, 4) / 4) ** (p.omega.item() - 1)
    for t, ours in enumerate(result.long_run().values, result.start):
        level = p.C.values @ p.C.values.T
        for k, weight in enumerate(p.theta.item() * phi / phi.sum()):
            days = slice(t - 3 * k - 3, t - 3 * k)
            weight *= p.down_ratio.item() if DATA.market[days].sum() < 0 else 1
            level = level + weight * DATA.values[days].sum(axis=0)
        assert_allclose(ours, level, rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "init"),
    [
        (bc.AsymmetricCAW(2, 1, "full"), "observed"),
        (T(2, 1, "full", "asset", "AB", smooth=True), "observed"),
        (T(1, 2, on="vix", switch="AB", threshold=20, smooth=True), "mean"),
        (T(0, 1), "mean"),
        (bc.CAW(long_run=LEVEL), "mean"),
    ],
    ids=repr,
)
def test_the_contract(model, init):
    bc.extend.check(somewhere(model, DATA[:32], init))


@pytest.mark.parametrize(
    "model",
    [
        bc.AsymmetricCAW(),
        T(threshold=0, switch="AB"),
        T(on="asset"),
        T(on="asset", smooth=True),
        T(on="vix", smooth=True),
        T(threshold=0.01, smooth=True),
        bc.CAW(long_run=LEVEL),
        bc.MarkovCAW(2, 2, dist="matrix-f"),
    ],
    ids=repr,
)
def test_each_equals_the_models_that_it_nests(model):
    likelihood = model._bind(DATA, 15)
    assert plan_for(likelihood).nested()
    for nested in plan_for(likelihood).nested():
        smaller = somewhere(nested, DATA, start=15)
        theta = plan_for(likelihood).embed(
            smaller._estimate.forecaster, smaller._estimate.thetas[0]
        )
        tolerance = 1e-8 if nested.dist == model.dist else 0.02
        assert likelihood.pointwise(theta).sum() == pytest.approx(smaller.loglik, abs=tolerance)


@pytest.mark.parametrize(
    ("model", "nested", "truth"),
    [
        (bc.AsymmetricCAW(), bc.CAW(), TRUTH | {"A": [0.4, 0.4], "N": [0.35, 0.3]}),
        (T(), bc.CAW(leverage=bc.Leverage("market")), SWITCH),
        (T(on="asset", smooth=True), T(on="asset"), SWITCH | {"width": 0.4}),
        (
            bc.CAW(long_run=LEVEL),
            bc.CAW(long_run=bc.Midas(3, 4)),
            TRUTH | {"B": [0.5, 0.5], "theta": 0.15, "omega": 2, "down_ratio": 1.6},
        ),
    ],
    ids=["asymmetric", "threshold", "smooth", "level"],
)
def test_each_recovers_its_parameters(model, nested, truth):
    data = model.simulate(truth, 2000, random_seed=0)
    fit, known = model.fit(data), model.fix(truth, data)
    assert fit.converged
    assert fit.loglik > nested.fit(data).loglik
    for name, error in fit.std_errors().items():
        bound = 4.5 * error.fillna(0.03)  # a sharp threshold has none
        assert (abs(fit.params[name] - known.params[name]) <= bound).all(), name


def test_a_regressor_is_held_in_forecasts_unless_a_scenario_sets_it():
    model = T(on="vix", threshold=20)
    result = model.fix(somewhere(model, DATA).params.assign(G=lambda p: p.A), DATA)
    last = DATA.regressors["vix"].iloc[-1]

    def mean(vix):
        scenario = result.assuming({"vix": vix}) if vix else result
        return scenario.forecast(3, draws=10, random_seed=0).mean.values[:, 0, 0]

    assert_allclose(mean(None), mean([last, last]))
    assert mean([10])[0] == mean([30])[0]
    assert (mean([10])[1:] > mean([30])[1:]).all()
    assert bc.from_toml(T(on="VIX").to_toml()).on == "VIX"


def test_a_width_on_its_bound_can_be_fixed_on_calmer_days():
    params = somewhere(T(smooth=True), DATA).params.assign(width=lambda p: p.variable_sd)
    calmer = DATA._replace(market=DATA.market / 2)
    assert T(smooth=True).fix(params, calmer).params.width == params.width


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: T().sample(DATA), "jumps with threshold.*smooth=True"),
        (lambda: T(threshold=50).fit(DATA), "never switch.*'market' runs from"),
        (lambda: T(on="VIX").fit(DATA), "needs the regressor 'VIX'"),
        (lambda: T(on="vix").simulate(SWITCH, 10), "no regressor 'vix'"),
        (lambda: T(threshold="estimate"), "threshold must be a finite number"),
        (lambda: T(switch="B"), "switch='B' is not known"),
        (lambda: bc.Midas(threshold=0, targeting=True), "targeting=False"),
        (lambda: bc.CAW(long_run=LEVEL).fit(bc.RealizedCov(DATA.values)), "market's daily returns"),
        (lambda: bc.AsymmetricCAW().fit(bc.RealizedCov(DATA.values)), "daily returns"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
