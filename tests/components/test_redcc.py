import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import noise_data, somewhere
from scipy import stats

import bayescaw as bc
from bayescaw._api import contract

SHORT = {"gamma": [0.3, 0.2, 0.25], "delta": [0.6, 0.7, 0.5], "alpha": 0.1, "beta": 0.8, "nu": 12.5}
TARGET = np.array([[1.0, 0.6, 0.2], [0.6, 4.0, 0.5], [0.2, 0.5, 0.25]])
MIDAS = {"C": np.linalg.cholesky(0.4 * TARGET), "theta": 0.3, "omega": 3.0}
CASES = {
    "constant": (bc.ReDCC(), {"target": TARGET}, "mean"),
    "kernel": (bc.ReDCC(bc.Kernel(8), dist="t-wishart"), {"kappa": 15}, "observed"),
    "midas": (bc.ReDCC(bc.Midas(2, 4)), MIDAS, "observed"),
    "targeted beta": (
        bc.ReDCC(bc.Midas(1, 6, weights="beta", targeting=True), dist="matrix-f"),
        {"theta": 0.7, "omega": 4.0, "omega_1": 1.7, "kappa": 15},
        "mean",
    ),
}


@pytest.fixture(scope="module")
def data():
    return bc.ReDCC().simulate(SHORT | {"target": TARGET}, 60, random_seed=0)


@pytest.fixture(params=CASES)
def fixed(request, data):
    model, params, init = CASES[request.param]
    return model.fix(SHORT | params, data, start=25, init=init)


def by_hand(matrices, levels, p):
    """Equations 3 to 9, a day at a time, for all days but the first."""
    gamma, delta, eye = np.array(p["gamma"]), np.array(p["delta"]), np.eye(len(levels[0]))
    variances, correlations, means = np.ones(len(eye)), eye, []
    for t in range(1, len(matrices)):
        inverse = np.linalg.inv(np.linalg.cholesky(levels[t - 1]))
        purged = inverse @ matrices[t - 1] @ inverse.T
        scale = np.diag(np.diag(purged) ** -0.5)
        variances = 1 - gamma - delta + gamma * np.diag(purged) + delta * variances
        correlations = (
            (1 - p["alpha"] - p["beta"]) * eye
            + p["alpha"] * scale @ purged @ scale
            + p["beta"] * correlations
        )
        outer = np.linalg.cholesky(levels[t]) @ np.diag(np.sqrt(variances))
        means.append(outer @ correlations @ outer.T)
    return np.array(means)


def test_filter_and_likelihood_follow_the_paper(data):
    R, weights = data.values, (1 - np.arange(1, 5) / 4) ** 2
    levels = [
        0.4 * TARGET
        + sum(0.3 * w * R[t - 2 * k - 2 : t - 2 * k].sum(0) for k, w in enumerate(weights))
        / weights.sum()
        for t in range(8, len(R))
    ]
    means = by_hand(R[8:], levels, SHORT)
    result = bc.ReDCC(bc.Midas(2, 4)).fix(SHORT | MIDAS, data)
    np.testing.assert_allclose(result.long_run(), levels[1:], rtol=1e-12)
    np.testing.assert_allclose(result.filter(), means, rtol=1e-10)
    days = zip(R[9:], means, strict=True)
    assert result.loglik == pytest.approx(
        sum(stats.wishart.logpdf(r, 12.5, s / 12.5) for r, s in days)
    )


def test_kernels_equal_the_scan_definition(fixed):
    contract.check_engines(fixed)


def test_kernels_equal_the_scan_definition_for_many_assets():
    model = bc.ReDCC(bc.Midas(2, 4, targeting=True))
    contract.check_engines(somewhere(model, noise_data(37, 30)))


def test_paths_forecasts_and_files(fixed):
    contract.check_steps(fixed)
    contract.check_forecasts(fixed)
    contract.check_saving(fixed)
    again = fixed.model.fix(fixed.params, fixed.data, 25, fixed._estimate.forecaster.init)
    assert again.loglik == pytest.approx(fixed.loglik, rel=1e-12)


@given(st.lists(st.floats(-8, 8), min_size=3, max_size=3))
def test_units_change_only_the_jacobian(data, powers):
    scale = 10.0 ** np.array(powers)
    model = bc.ReDCC(bc.Kernel(8))
    plain = model.fix(SHORT, data)
    scaled = model.fix(SHORT, bc.RealizedCov(data.values * np.outer(scale, scale)))
    assert scaled.loglik == pytest.approx(plain.loglik - plain.nobs * 4 * np.log(scale).sum())


def test_one_asset_is_a_targeted_caw():
    data = bc.example().select("ALPHA")[:500]
    ours, theirs = bc.ReDCC().fit(data), bc.CAW(targeting=True).fit(data)
    assert "alpha" not in ours.params
    assert ours.bic == pytest.approx(theirs.bic, abs=1e-4)
    assert ours.params["gamma"].item() == pytest.approx(theirs.params["A"].item() ** 2, abs=1e-4)
    steps = bc.ReDCC(method="three-step").fit(data)
    assert steps.loglik == pytest.approx(ours.loglik, abs=1e-4)


def test_a_given_level_is_the_mean_of_a_simulation():
    other = np.array([[9.0, -2.0, 0.0], [-2.0, 1.0, 0.1], [0.0, 0.1, 2.0]])
    path = np.repeat([TARGET, other], 2000, axis=0)
    data = bc.ReDCC(bc.Kernel()).simulate(SHORT, 4000, random_seed=0, long_run=path)
    for days, level in ((slice(2000), TARGET), (slice(2000, None), other)):
        units = np.sqrt(np.outer(level.diagonal(), level.diagonal()))
        assert np.abs((data.values[days].mean(axis=0) - level) / units).max() < 0.12
        assert np.abs((np.cov(data.returns[days].T) - level) / units).max() < 0.2
    means = by_hand(data.values, path, SHORT)
    traces = np.trace(np.linalg.solve(means, data.values[1:]), axis1=1, axis2=2)
    assert stats.kstest(12.5 * traces[50:], stats.chi2(12.5 * 3).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bc.ReDCC(method="steps"), "three-step"),
        (lambda d: bc.ReDCC(long_run="kernel"), r"bc.Kernel\(\)"),
        (lambda d: bc.ReDCC().fix(SHORT | {"beta": 0.95}, d), r"alpha \+ beta is 1.05"),
        (
            lambda d: bc.ReDCC().fix(SHORT | {"delta": [0.6, 0.9, 0.5]}, d),
            r"delta\[asset2\] is 1.1",
        ),
        (lambda d: bc.ReDCC().simulate(SHORT, 10), "lacks target"),
        (lambda d: bc.ReDCC().simulate(SHORT | {"target": -TARGET}, 10), "positive definite"),
        (lambda d: bc.ReDCC(bc.Kernel(5)).simulate(SHORT, 10), "Give the path"),
        (lambda d: bc.ReDCC().simulate(SHORT, 10, long_run=d.values), "60 days, but 10"),
        (lambda d: bc.ReDCC().simulate(SHORT, 60, long_run=-d.values), "^long_run: "),
        (
            lambda d: bc.ReDCC(bc.Midas(1, 3)).fit(bc.RealizedCov(np.tile(np.eye(40), (9, 1, 1)))),
            "targeting=True",
        ),
    ],
)
def test_bad_input_names_its_cause(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(data)


def simulated_around_a_path(model, assets="AB"):
    noise = noise_data(2, 60)
    data = bc.RealizedCov(noise.values, None, list(assets), noise.returns, noise.market)
    params = (likelihood := model._bind(data)).dataset(likelihood.space.start)
    return model.simulate(params, 60, 0, long_run=data.values).values


def test_a_given_path_replaces_a_level_with_a_threshold():
    model = bc.ReDCC(long_run=bc.Midas(2, 3, threshold=0.0))
    assert np.array_equal(simulated_around_a_path(model), simulated_around_a_path(bc.ReDCC()))


def test_a_given_path_needs_a_riesz_distribution_in_the_order_of_its_assets():
    named, plain = (simulated_around_a_path(bc.ReDCC(dist=x)) for x in ("riesz(A, B)", "riesz"))
    assert np.array_equal(named, plain)
    with pytest.raises(ValueError, match="must have the order of its assets, asset1, asset2"):
        simulated_around_a_path(bc.ReDCC(dist="riesz(asset2, asset1)"), ["asset1", "asset2"])
