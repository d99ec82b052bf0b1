"""Models on data with gaps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import dated_data, kept, noise_data, somewhere, with_gaps
from scipy import stats

import bayescaw as bc
from bayescaw._base.arrays import differences
from bayescaw._model.gaps import expected_matrix

SCALAR = bc.CAW(structure="scalar", targeting=True)


@pytest.fixture(scope="module")
def fit(gappy):
    return SCALAR.fit(gappy[:260])


def test_filter_and_likelihood_are_those_of_a_plain_loop(gappy):
    a, b, nu = np.array([0.5, 0.4, 0.45, 0.5]), np.array([0.8, 0.85, 0.8, 0.82]), 9.5
    C, data = np.tril(np.full((4, 4), 0.1)), gappy[61:160]
    assert np.isfinite(data.values[0]).all()
    result = bc.CAW().fix({"C": C, "A": a, "B": b, "nu": nu}, data, init="observed")
    S, R, means, total = data.values[0], data.values[0], [], 0.0
    for day in data.values[1:]:
        means.append(S := C @ C.T + np.outer(a, a) * R + np.outer(b, b) * S)
        o = np.isfinite(day.diagonal())
        block, gain = np.ix_(o, o), S[:, o] @ np.linalg.inv(S[np.ix_(o, o)])
        total += stats.wishart.logpdf(day[block], nu, S[block] / nu) if o.any() else 0.0
        R = S + gain @ (day - S)[block] @ gain.T
    assert_allclose(result.filter(), means, rtol=1e-10)
    assert result.loglik == pytest.approx(total, rel=1e-10)


@given(st.integers(0, 10**6), st.integers(1, 7), st.lists(st.booleans(), min_size=5, max_size=5))
def test_a_filled_matrix_keeps_what_was_seen_and_is_a_covariance(seed, rank, missing):
    rng, gone = np.random.default_rng(seed), np.array(missing)
    x, y = rng.normal(size=(rank, 5)), rng.normal(size=(12, 5)) * np.geomspace(0.1, 10, 5)
    holes, precision = gone[:, None] | gone, np.linalg.inv(y.T @ y)
    filled = expected_matrix(np.where(holes, np.nan, x.T @ x), precision)
    assert_array_equal(filled[~holes], (x.T @ x)[~holes])
    assert np.linalg.eigvalsh(filled)[0] > -1e-9 * filled.trace()
    assert_allclose(
        expected_matrix(np.where(holes, np.nan, y.T @ y), precision), y.T @ y, 1e-7, 1e-9
    )


@pytest.mark.parametrize("dist", ["t-wishart", "matrix-f"])
def test_one_asset_alone_has_its_f_distribution(dist):
    data = noise_data(3, 30)
    gone = np.zeros((30, 3), bool)
    gone[20, :2] = True
    params = {"target": np.eye(3), "A": 0.4, "B": 0.8, "nu": 7.0, "kappa": 11.0}
    result = bc.CAW(1, 1, "scalar", targeting=True, dist=dist).fix(params, with_gaps(data, gone))
    tail = 11.0 - 2 * (dist == "matrix-f")
    scale = result.filter().values[19, 2, 2] * (tail - 2) / tail
    term = result._estimate.forecaster.pointwise(result._estimate.thetas[0])[19]
    assert term == pytest.approx(stats.f.logpdf(data.values[20, 2, 2], 7, tail, scale=scale))


def test_the_target_of_a_late_asset_is_andersons_estimate(whole):
    gone = np.zeros((len(whole), 4), bool)
    gone[:150, 3] = True
    target = SCALAR._bind(with_gaps(whole, gone)).statistics["target"]
    always, later = whole.values[1:].mean(axis=0)[:3, :3], whole.values[150:].mean(axis=0)
    slopes = np.linalg.solve(later[:3, :3], later[:3, 3])
    assert_allclose(target[3, :3], always @ slopes, rtol=2e-3)
    assert target[3, 3] == pytest.approx(
        later[3, 3] + slopes @ (always - later[:3, :3]) @ slopes, 2e-3
    )


MODELS = [
    bc.CAW(2, 1, leverage=bc.Leverage(), dist="matrix-f"),
    bc.CAW(structure="full", leverage=bc.Leverage(), dist="composite-wishart"),
    bc.CAW(2, 2, targeting=True, dist="composite-matrix-f(3)"),
    bc.HAR((1, 5), "scalar", targeting=True, dist="composite-t-wishart(2)"),
    bc.HAR((1, 5), dist="t-wishart"),
    bc.LogHAR((1, 5)),
    bc.LogHAR((1, 5), "diagonal", dist="composite-wishart(2)"),
    bc.CommonScale(dist="composite-t-wishart(3)"),
    bc.GAS(),
    bc.GAS("composite-wishart(2)"),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("init", ["mean", "observed"])
def test_kernels_equal_the_step_and_its_differences(model, init):
    gone = np.random.default_rng(0).random((45, 4)) < 0.15
    gone[20] = True
    result = somewhere(model, with_gaps(dated_data(4, 45), gone), init)
    fast, theta = result._estimate.forecaster, result._estimate.thetas[0]
    plain = model._bind(fast.data, None, init, fast.statistics, "scan")
    weights = np.random.default_rng(1).random(fast.nobs)
    total, terms, gradient = fast.evaluate(theta, weights)
    assert fast.engines.accelerator is not None
    assert_allclose(terms, plain.pointwise(theta), rtol=1e-9, atol=1e-9)
    assert total == pytest.approx(terms @ weights)
    assert_allclose(fast.means(theta), plain.means(theta), rtol=1e-9)
    slopes = differences(lambda x: fast.pointwise(x[None]) @ weights, theta)[:, 0]
    assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


def test_the_graph_equals_the_kernels(gappy):
    import pytensor.tensor as pt

    from bayescaw._model.scan import logp_graph

    result = somewhere(bc.HAR((1, 3), dist="matrix-f"), gappy[50:110])
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    x = pt.vector(shape=theta.shape)
    total = logp_graph(likelihood.bound, x, pt.as_tensor(likelihood.observed)).sum()
    value, gradient = (y.eval({x: theta}, mode="FAST_COMPILE") for y in (total, pt.grad(total, x)))
    assert value == pytest.approx(result.loglik, rel=1e-10)
    assert_allclose(gradient, likelihood.evaluate(theta)[2], rtol=1e-8)


def test_windows_of_days_give_the_same(gappy, monkeypatch):
    result = somewhere(bc.CAW(), gappy)
    total, _, gradient = result._estimate.forecaster.evaluate(result._estimate.thetas[0])
    monkeypatch.setattr("bayescaw._accelerators.windows.WHOLE_BYTES", 0)
    monkeypatch.setattr("bayescaw._accelerators.windows.WINDOW_BYTES", 2**13)
    result._estimate.forecaster.release()
    assert result._estimate.forecaster.engines.current().windows is not None
    assert_allclose(
        result._estimate.forecaster.evaluate(result._estimate.thetas[0])[2], gradient, rtol=1e-9
    )
    assert result._estimate.forecaster.evaluate(result._estimate.thetas[0])[0] == pytest.approx(
        total
    )


def test_a_fit_is_near_that_of_the_whole_and_fills_at_its_estimate(fit, whole):
    complete = SCALAR.fit(whole[:260])
    assert fit.converged
    assert fit.nobs == complete.nobs
    assert (
        np.abs(fit._estimate.thetas - complete._estimate.thetas)
        < 2 * complete._estimate.errors["hessian"]
    ).all()
    assert SCALAR.fix(fit.params, fit.data).loglik == pytest.approx(fit.loglik, abs=1e-8)


def test_a_log_family_gives_a_missing_asset_the_others_surprise(gappy):
    result = somewhere(bc.LogHAR((1, 5)), gappy[:99])
    filled, means = result._estimate.forecaster.matrices[5:], result.filter().values
    surprises = np.log(filled.diagonal(0, 1, 2) / means.diagonal(0, 1, 2))
    gone = np.isnan(gappy.values[5:99].diagonal(0, 1, 2))
    others = np.where(gone, 0, surprises).sum(axis=1) / (~gone).sum(axis=1)
    assert_allclose(surprises[gone], others[np.nonzero(gone)[0]], atol=1e-10)


@pytest.mark.parametrize("model", [SCALAR, bc.Pool(), bc.Factors(1, bc.EWMA())], ids=repr)
def test_new_gaps_update_save_and_see_no_future(model, whole, gappy, tmp_path):
    result = model.fit(whole[:150])
    updated = result.update(later := gappy[150:200])
    updated.save(tmp_path / "fit.nc")
    loaded, filtered = bc.load(tmp_path / "fit.nc"), updated.filter().values
    assert_array_equal(loaded.data.values[150:], later.values)
    assert_allclose(loaded.filter(), filtered, rtol=1e-12)
    forecast = result.update(later[:40]).forecast(1, draws=1).mean[0]
    assert_allclose(forecast, filtered[-10], rtol=1e-9)
    fixed = model.fix(result.params, whole[:150])
    assert_allclose(fixed.filter(updated.data), filtered, rtol=1e-9)


def test_a_pool_on_gaps_is_the_mean_of_its_members(gappy):
    members = [SCALAR, bc.EWMA()]
    pool = bc.Pool(members, weights="learned").fit(gappy[:200])
    parts = [member.fit(gappy[:200]).filter(gappy).values for member in members]
    assert_allclose(pool.filter(gappy), np.tensordot(pool.params["weights"], parts, 1), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
def test_a_posterior_centres_on_the_fit_and_is_saved(fit, tmp_path):
    options = {"draws": 150, "chains": 2, "tune": 100, "cores": 1, "progressbar": False}
    SCALAR.sample(fit.data, random_seed=0, **options).save(tmp_path / "posterior.nc")
    posterior = bc.load(tmp_path / "posterior.nc")
    assert (
        np.abs(posterior._estimate.thetas.mean(axis=0) - fit._estimate.thetas)
        < fit._estimate.errors["hessian"]
    ).all()
    assert_array_equal(posterior.idata["observed_data"]["R"], fit.data.values[1:])


def test_losses_and_residuals_use_the_assets_that_are_there(gappy, fit):
    test = bc.backtest({"caw": SCALAR}, gappy, 260)
    day, (S, R) = -3, (x[-3] for x in (test.forecasts().values[0], gappy.values))
    o = np.isfinite(R.diagonal())
    S, R = S[np.ix_(o, o)], R[np.ix_(o, o)]
    assert 1 < len(S) < 4
    ratio, w = np.linalg.solve(S, R), np.linalg.solve(S, np.ones(len(S)))
    nu = float(fit.params["nu"])
    expected = {
        "stein": ratio.trace() - np.linalg.slogdet(ratio)[1] - len(S),
        "qlike": ratio.trace() + np.linalg.slogdet(S)[1],
        "frobenius": np.square(S - R).sum(),
        "min_variance": w @ R @ w / w.sum() ** 2,
        "log_score": -stats.wishart.logpdf(R, nu, S / nu),
    }
    for loss, value in expected.items():
        assert test.losses(loss).iloc[day, 0] == pytest.approx(value)
    assert np.isfinite(test.losses("utility")).all(axis=None)
    residuals = fit.residuals()
    assert_array_equal(np.isnan(residuals), np.isnan(fit.data.values[1:, *np.triu_indices(4)]))
    assert np.nanstd(residuals) == pytest.approx(1, abs=0.08)
    assert fit.diagnostics(5)["LM"].median() > 0.1


@pytest.mark.parametrize("innovations", ["calibrated", "empirical", "model"])
def test_calibration_judges_the_assets_that_are_there(fit, gappy, innovations):
    weights = {"all": [0.1, 0.2, 0.3, 0.4], "first": [1, 0, 0, 0]}
    check = fit.calibration(gappy, weights, draws=200, innovations=innovations, random_seed=0)
    days = [t for t in range(260, 360) if np.isfinite(gappy.values[t, 0, 0])]
    assert list(check.days["time"]) == days
    real = np.nan_to_num(gappy.values[days]) @ weights["all"] @ weights["all"]
    assert_allclose(check.days["variance"][:, 0], real)
    lacking = np.isnan(gappy.values[days]).any(axis=(1, 2))
    assert 0.5 < np.median((real / check.days["median"].values[:, 0])[lacking]) < 2
    assert check.coverage(0.9).min(axis=None) > 0.75


def test_an_asset_that_was_mostly_missing_keeps_its_own_risk(whole):
    gone = np.zeros((len(whole), 4), bool)
    gone[:300, 3] = True
    params = SCALAR.fit(whole).params
    risks = [
        SCALAR.fix(params, data).risk([0, 0, 0, 1], level=0.9, draws=4000, random_seed=0)
        for data in (whole, with_gaps(whole, gone))
    ]
    assert 0.8 < float(risks[1].returns.std() / risks[0].returns.std()) < 1.25


ABLE = "distributions can: wishart, t-wishart, matrix-f"


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        *((m, ABLE) for m in (bc.WAR(), bc.BEKK(), bc.CAW(dist="riesz"))),
        (bc.Pool([bc.CAW(), bc.MarkovCAW()]), ABLE),
        (bc.ReDCC(), "Use bc.CAW.. without long_run"),
        (bc.CAW(long_run=bc.Midas(5, 4)), "Leave out long_run"),
    ],
    ids=str,
)
def test_what_cannot_take_gaps_says_what_can(model, cure, gappy):
    with pytest.raises(bc.DataError, match=f"cannot take gaps, as on day 0. .*{cure}"):
        model.fit(gappy)


def test_an_asset_that_is_never_there(gappy):
    with pytest.raises(bc.DataError, match="no matrix for asset4"):
        SCALAR.fit(gappy[:50])


def test_a_return_alone_may_be_missing(whole):
    returns = whole.returns.copy()
    returns[40, 1] = np.nan
    result = somewhere(bc.CommonScale(), whole[:80])
    full, lacking = result.filter().values, result.filter(kept(whole.values, returns)[:80]).values
    assert_array_equal(full[:40], lacking[:40])
    assert_allclose(full, lacking, rtol=0.3)


@pytest.mark.parametrize("dist", ["wishart", "t-wishart", "matrix-f"])
def test_the_wildest_days_are_filled_with_their_mean_under_the_distribution(dist):
    params = {"target": 0.7 * np.eye(3) + 0.3, "A": 0.0, "B": 0.0, "nu": 25, "kappa": 10}
    params = {k: x for k, x in params.items() if k != "kappa" or dist != "wishart"}
    model = bc.CAW(structure="scalar", targeting=True, dist=dist)
    whole = model.simulate(params, 2000, random_seed=0).values
    gone = np.outer(np.arange(2000) > 20, [False, False, True])
    data = with_gaps(bc.RealizedCov(whole), gone)
    filled = model.fix(params, data)._estimate.forecaster.matrices
    wildest = 21 + np.argsort(whole[21:, 0, 0] + whole[21:, 1, 1])[-400:]
    assert np.mean(whole[wildest, 2, 2] / filled[wildest, 2, 2]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("fault", ["gap", "singular day"])
def test_a_backtest_keeps_its_model_after_an_irregular_day(fault):
    n, model = (32, bc.Pool()) if fault == "gap" else (3, bc.CAW(structure="scalar"))
    values = np.array(noise_data(n, 70).values)
    if fault == "gap":
        values[62, 0] = values[62, :, 0] = np.nan
    else:
        values[62] = np.outer(values[62, 0], values[62, 0])
    test = bc.backtest({"model": model}, kept(values), 60, refit_every=5)
    assert np.isfinite(test.losses("log_score").to_numpy()[3:]).all()
