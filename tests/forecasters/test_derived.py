"""Betas, correlations, impulse responses, half-lives and spillovers, against plain calculations."""

from dataclasses import dataclass

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import TRUTH, noise_data, short_example, with_gaps
from scipy import stats

import bayescaw as bc
from bayescaw._forecasting.common_numbers import CommonNumbers
from bayescaw._forecasting.propagation import days_to_half
from bayescaw._forecasting.responses import _Experiment

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayescaw.ConvergenceWarning", "ignore:.*has not halved"
)
DATA = short_example()
NAMES = DATA.assets
FULL = {
    "C": np.array([[0.3, 0, 0], [0.2, 0.3, 0], [0.1, 0.2, 0.3]]),
    "A": np.array([[0.5, 0.15, 0], [0, 0.4, 0.05], [-0.05, 0.1, 0.45]]),
    "B": np.array([[0.75, 0, 0.05], [0.02, 0.8, 0], [0, -0.05, 0.8]]),
    "nu": 12.0,
}
SAMPLING = {"draws": 100, "chains": 2, "tune": 100, "cores": 1, "progressbar": False}


@dataclass(frozen=True, repr=False)
class Simulated(bc.CAW):
    """A user's family that does not say that it is linear."""

    linear = False


@pytest.fixture(scope="module")
def posterior():
    return bc.CAW().sample(DATA, random_seed=0, **SAMPLING)


def at(posterior, draw):
    """The result with one draw's parameters."""
    estimate = posterior._estimate
    return posterior.model.fix(estimate.forecaster.dataset(estimate.thetas[draw]), posterior.data)


def full(family=bc.CAW, dist="wishart", **more):
    return family(structure="full", dist=dist).fix(FULL | more, DATA)


@pytest.mark.quick
@pytest.mark.parametrize(("dist", "more"), [("wishart", {}), ("t-wishart", {"kappa": 15.0})])
def test_a_full_caw_matches_its_varma_form(dist, more):
    result = full(dist=dist, **more)
    form, S = result.moments(0).varma(), result.forecast(1, draws=1).mean.values[0]
    ar, ma = form["ar"].values[0], form["ma"].values[0]
    psi = np.array([np.eye(6), *(np.linalg.matrix_power(ar, h) @ (ar + ma) for h in range(250))])
    pairs, own = list(zip(*np.triu_indices(3), strict=True)), [0, 3, 5]
    scale = 13 / 11 if more else 1.0  # the mean square of the t-Wishart's scale
    sigma = np.array(
        [
            [
                scale * (S[i, k] * S[j, m] + S[i, m] * S[j, k]) / 12
                + (scale - 1) * S[i, j] * S[k, m]
                for k, m in pairs
            ]
            for i, j in pairs
        ]
    )
    moved = (psi @ sigma)[:, own][..., own]
    errors = np.einsum("hij,jk,hik->i", psi[:10], sigma, psi[:10])[own]
    theta = (moved[:10] ** 2).sum(0) / sigma[own, own] / errors[:, None]  # Diebold and Yilmaz, (1)
    table, found = 100 * theta / theta.sum(1, keepdims=True), result.spillovers()
    np.testing.assert_allclose(found["table"], table, rtol=1e-8)
    assert found["total"] == pytest.approx((table.sum() - table.trace()) / 3)
    np.testing.assert_allclose(found["from_others"], 100 - table.diagonal())
    np.testing.assert_allclose(found["net"], table.sum(0) - 100)

    response = result.impulse_response(NAMES[1]).values[:, *np.triu_indices(3)]
    np.testing.assert_allclose(response, psi[:21] @ sigma[3] * S[1, 1] / sigma[3, 3], atol=1e-12)
    for j, life in enumerate(result.half_life().values):
        logs = np.log(moved[1:100, j, j])
        assert life == pytest.approx(np.interp(np.log(2) - logs[0], -logs, np.arange(99)))


def test_the_half_lives_of_a_garch_like_model_and_of_bekk():
    params = {"C": np.eye(3), "A": [0.3, 0.2, 0.3], "B": [0.9, 0.95, 0.5]}
    lives = np.log(0.5) / np.log(np.square(params["A"]) + np.square(params["B"]))
    np.testing.assert_allclose(bc.BEKK().fix(params, DATA).half_life(), lives)
    result = bc.CAW().fix(params | {"nu": 9}, DATA)
    np.testing.assert_allclose(result.half_life(), lives)
    with pytest.warns(UserWarning, match="response of BRAVO has not halved after 8 days"):
        np.testing.assert_allclose(result.half_life(8), [lives[0], np.inf, lives[2]])
    with pytest.warns(UserWarning, match="ALPHA.*may never halve"):
        assert np.isinf(bc.EWMA().fit(DATA).half_life()).all()


@pytest.mark.parametrize(
    ("response", "days"),
    [
        ([8, 4, 2], 1),
        ([8, 2, 1], 0.5),
        ([2, 8, 4, 1], 2),  # from the peak's half
        ([8, 2, 8, 2], 2.5),  # the last crossing
        ([8, -8, 2], 1.5),
        ([8, 2, 5], np.inf),
        ([1, 2, 4], np.inf),
        ([0, 0, 0], 0),
        ([8, 0, 0], 0),
    ],
)
def test_half_lives_of_awkward_responses(response, days):
    assert days_to_half(np.array(response, float)[:, None], 10) == pytest.approx(days)


@pytest.mark.parametrize(("dist", "more"), [("wishart", {}), ("matrix-f", {"kappa": 20})])
def test_simulation_agrees_with_the_closed_forms(dist, more, monkeypatch):
    def quantities(result):
        response = result.impulse_response(NAMES[1], 10, relative=True)
        return response, result.half_life(), result.spillovers()["table"]

    exact = quantities(full(dist=dist, **more))
    monkeypatch.setattr(_Experiment, "_exact_shocks", lambda self: None)
    response, lives, table = quantities(full(Simulated, dist, **more))
    assert 1e-6 < abs(response - exact[0]).max() < 0.03
    np.testing.assert_allclose(lives, exact[1], rtol=0.1)
    np.testing.assert_allclose(table, exact[2], atol=1.5)


def test_a_log_models_response_is_the_difference_of_two_forecasts():
    data = bc.RealizedCov(DATA.values[:, :1, :1], assets=NAMES[:1])
    fit = bc.LogHAR().fit(data)
    S = fit.forecast(1, draws=1).mean.values

    def after(factor):
        days = bc.RealizedCov(np.concatenate([data.values, factor * S]), assets=data.assets)
        return fit.forecast(8, days, draws=4000, random_seed=0).mean.values.ravel()

    found = fit.impulse_response(NAMES[0], 8, relative=True).values.ravel()
    np.testing.assert_allclose(found, [1, *(after(2) / after(1) - 1)], rtol=1e-3)


def test_each_simulated_draw_is_near_its_own_long_simulation():
    data = DATA.select(NAMES[:2])
    posterior = bc.CAW(leverage=bc.Leverage()).sample(data, random_seed=0, **SAMPLING)
    found = posterior.impulse_response(NAMES[0], 5, draws=12)[0, :, -1, 0, 0]
    apart = [
        at(posterior, k).impulse_response(NAMES[0], 5, paths=2000, random_seed=1)[-1, 0, 0]
        for k in found["draw"].values
    ]
    assert np.std(found - apart) < 0.5 * np.std(apart)
    assert found.mean() == pytest.approx(np.mean(apart), rel=0.1)


def test_a_half_life_is_on_the_scale_where_the_level_does_not_matter():
    plain = bc.RealizedCov(DATA.values, assets=NAMES)
    calm = bc.RealizedCov(np.concatenate([DATA.values, DATA.values[-60:] / 5]), assets=NAMES)
    for model, scale, other in (
        (bc.CommonScale(), "relative", False),
        (bc.CAW(), "absolute", True),
    ):
        fit = model.fit(plain)
        now, then = fit.half_life(), fit.half_life(data=calm)
        assert now.attrs["scale"] == then.attrs["scale"] == scale
        np.testing.assert_allclose(now, then, rtol=0.05)
        assert (abs(fit.half_life(data=calm, relative=other, paths=100) / now - 1) > 0.2).any()


@settings(max_examples=8)
@given(st.permutations(range(3)), st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_order_and_units_do_not_matter(order, logs):
    P = np.diag(10.0 ** np.array(logs))[order]
    data = bc.RealizedCov(P @ DATA.values @ P.T, assets=[NAMES[k] for k in order])
    params = {name: P @ FULL[name] @ np.linalg.inv(P) for name in "AB"}
    params["C"] = np.linalg.cholesky(P @ FULL["C"] @ FULL["C"].T @ P.T)
    result, other = full(), bc.CAW(structure="full").fix(FULL | params, data)
    for method in (
        lambda x: x.spillovers()["table"],
        lambda x: x.half_life(30),
        lambda x: x.impulse_response(NAMES[0], relative=True),
    ):
        xr.testing.assert_allclose(method(other).reindex_like(method(result)), method(result))


def test_daily_quantities_are_those_of_each_draw(posterior):
    S = posterior.filter(draws=50)
    assert S.dims == ("chain", "draw", "time", "asset", "asset_2")
    assert S.sizes["draw"] == 50
    one = at(posterior, 196)
    np.testing.assert_allclose(S.sel(chain=0, draw=196), one.filter())
    xr.testing.assert_allclose(
        posterior.filter(draws=999).mean(["chain", "draw"]), posterior.filter()
    )
    xr.testing.assert_identical(one.filter(draws=5), one.filter())

    S, w = S.values, np.array([1.0, -0.5, 0])
    np.testing.assert_allclose(posterior.betas("BRAVO", draws=50), S[..., 1] / S[..., 1, 1:2])
    book = posterior.betas({"ALPHA": 1, "BRAVO": -0.5}, draws=50)
    np.testing.assert_allclose(book, S @ w / np.einsum("i,...ij,j", w, S, w)[..., None])
    np.testing.assert_allclose(posterior.betas("equal").mean("asset"), 1)
    found = posterior.correlations(draws=50)[..., 0, 2]
    np.testing.assert_allclose(found, S[..., 0, 2] / np.sqrt(S[..., 0, 0] * S[..., 2, 2]))
    np.testing.assert_allclose(posterior.half_life().sel(chain=0, draw=196), one.half_life())
    np.testing.assert_allclose(posterior.spillovers()["total"][0, 196], one.spillovers()["total"])

    later = bc.example().select(NAMES)[400:420]
    betas, updated = posterior.betas("BRAVO", later), posterior.update(later)
    xr.testing.assert_allclose(betas, updated.betas("BRAVO")[:, :, -20:])
    xr.testing.assert_allclose(posterior.spillovers(data=later), updated.spillovers())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # an asset's beta on itself is constant
def test_arviz_and_netcdf_take_them_directly(posterior, tmp_path):
    last = {"time": slice(-2, None)}
    for found in (
        posterior.filter(draws=20).isel(last),
        posterior.betas("ALPHA", draws=20).isel(last),
        posterior.correlations(draws=20).isel(last),
        posterior.impulse_response("ALPHA", 1, draws=20),
        posterior.half_life(draws=20),
        posterior.spillovers(draws=20),
    ):
        assert np.isfinite(az.summary(found, kind="stats_median")["median"].astype(float)).all()
        assert az.hdi(found, prob=0.9).sizes["ci_bound"] == 2
        found.to_netcdf(tmp_path / "found.nc")


def test_bands_hold_the_truth_on_simulated_data():
    model, scores = bc.CAW(), []
    for seed in range(8):
        data = model.simulate(TRUTH, 400, random_seed=seed)
        both = model.sample(data, random_seed=seed, **SAMPLING), model.fix(TRUTH, data)
        betas = [x.betas("asset1", draws=100)[..., -1, 1] for x in both]
        lives = [np.log(x.half_life(100, draws=100)[..., 0]) for x in both]
        scores.append(
            [(x.median() - truth) / (x.quantile(0.84) - x.median()) for x, truth in (betas, lives)]
        )
    sizes = np.sqrt(np.mean(np.square(scores), axis=0))  # near 1 if the bands are right
    assert (sizes > 0.3).all()
    assert (sizes < 2.2).all()


def test_common_numbers_have_their_distribution_and_keep_in_step():
    shapes = np.repeat([0.5, 40.0], 2000)
    first, second = CommonNumbers(0, 2, 2000), CommonNumbers(0, 2, 2000)
    low, high = first.chisquare(shapes).reshape(2, -1)
    assert stats.kstest(low, stats.chi2(0.5).cdf).statistic < 1e-3
    np.testing.assert_array_equal(low.argsort(), high.argsort())
    second.standard_gamma(7.0, 4000)
    normals = first.standard_normal((4000, 2))
    np.testing.assert_allclose(second.normal(1, 2, (4000, 2)), 1 + 2 * normals)
    assert abs(np.corrcoef(normals.T)[0, 1]) < 0.1


@pytest.mark.filterwarnings("ignore::bayescaw.DataWarning")
def test_one_asset_gaps_and_tails_without_a_variance():
    data = noise_data(3, 120)
    gappy = with_gaps(data, np.arange(360).reshape(120, 3) % 17 == 2)
    for result in (
        bc.CAW().fit(DATA.select(NAMES[:1])),
        bc.CAW(targeting=True).fit(gappy),
        full(dist="t-wishart", kappa=3.0),
    ):
        table = result.spillovers(paths=50)["table"]
        np.testing.assert_allclose(table.sum("source"), 100, equal_nan=False)
        assert np.isfinite(result.betas("equal")).all()


def test_bad_requests_say_what_is_wrong(posterior, monkeypatch):
    for call, message in (
        (lambda: posterior.betas("SPY"), "'SPY' need its covariances.*Choose from 'ALPHA'"),
        (lambda: posterior.betas([[1, 0, 0], [0, 1, 0]]), "one portfolio, not on 2"),
        (lambda: posterior.filter(draws=0), "draws must be a whole number"),
        (lambda: posterior.impulse_response("ALFA"), "Did you mean 'ALPHA'"),
        (lambda: posterior.impulse_response("ALPHA", 0), "steps must be"),
        (lambda: posterior.half_life(relative="no"), "relative must be True or False"),
        (lambda: posterior.spillovers(10**6), "horizon can be at most"),
        (lambda: posterior.spillovers(paths=1), "paths must be"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    monkeypatch.setattr("bayescaw._tools.limits.memory_limit", lambda: 10**6)
    assert posterior.betas("ALPHA", draws=10).sizes["draw"] == 10
    for call in (posterior.correlations, posterior.half_life, lambda: posterior.betas("ALPHA")):
        with pytest.raises(ValueError, match=r"of memory.*fewer draws"):
            call()
