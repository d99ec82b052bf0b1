from pathlib import Path

import numpy as np
import pytest
from samples import noise_data
from scipy import linalg, stats

import bayescaw as bc
from bayescaw._api import contract
from bayescaw._inference.search_plan import plan_for

M = np.array([[0.6, 0.2, 0.0], [-0.1, 0.5, 0.2], [0.1, 0.0, 0.7]])
SIGMA = np.array([[4.0, 0.6, 0.1], [0.6, 0.8, -0.1], [0.1, -0.1, 0.2]])
PARAMS = {"K": 6.5, "M": M, "Sigma": SIGMA}
LOW = np.outer([0.3, 0.6, 0.1], [0, 1, 0.8])  # the factor avoids the first asset
MODELS = {
    bc.WAR(): PARAMS,
    bc.WAR(2): PARAMS | {"M": [0.8 * M, 0.5 * np.eye(3)]},
    bc.WAR(rank=1): PARAMS | {"M": LOW},
}


@pytest.fixture(scope="module")
def data():
    return bc.WAR().simulate(PARAMS, 600, random_seed=0)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_contract(model, data):
    fixed = model.fix(MODELS[model], data[:60])
    contract.check_steps(fixed)
    contract.check_forecasts(fixed)
    contract.check_saving(fixed)
    assert model.fix(fixed.params, data[:60]).loglik == pytest.approx(fixed.loglik)
    np.testing.assert_allclose(
        model.fix(fixed.params, data).params["M"], fixed.params["M"], atol=1e-12
    )


@pytest.mark.parametrize("model", list(MODELS)[:2], ids=repr)
def test_maximum_likelihood_recovers_the_parameters(model):
    contract.check_recovery(model, MODELS[model], 1200)


def test_a_reduced_rank_is_recovered_and_chosen():
    data = bc.WAR(rank=1).simulate(PARAMS | {"M": LOW}, 1500, random_seed=0)
    fits = [bc.WAR(rank=rank).fit(data) for rank in (1, 2, 3)]
    assert [fit.n_params for fit in fits] == [12, 15, 16]
    assert fits[0].loglik <= fits[1].loglik <= fits[2].loglik
    assert fits[0].bic < fits[1].bic < fits[2].bic
    np.testing.assert_allclose(fits[0].params["M"][0], LOW, atol=0.15)
    assert bc.WARProcess.from_result(fits[0]).white_noise().shape == (3, 2)


def test_nuts_recovers_the_parameters(data):
    post = bc.WAR().sample(data, draws=2000, chains=2, random_seed=0, progressbar=False)
    truth, draws = bc.WAR().fix(PARAMS, data).params, post.idata["posterior"]
    assert post.converged
    for name in ("M", "K"):
        assert (abs(post.params[name] - truth[name]) < 4 * draws[name].std(("chain", "draw"))).all()
    assert post.loo().p == pytest.approx(post.n_params, abs=4)


def test_forecasts_follow_the_closed_forms(data):
    fixed = bc.WAR(2).fix(MODELS[bc.WAR(2)], data)
    process, forecast = (
        bc.WARProcess.from_result(fixed),
        fixed.forecast(3, draws=8000, random_seed=0),
    )
    np.testing.assert_allclose(forecast.mean[-1], process.mean(data, 3))
    variance = np.einsum("ijij->ij", process.covariance(data, 3))
    np.testing.assert_allclose(forecast.draws[:, -1].var("draw"), variance, rtol=0.1)


def test_residuals_are_standardised(data):
    residuals = np.asarray(bc.WAR().fix(PARAMS, data).residuals())
    np.testing.assert_allclose(np.cov(residuals.T), np.eye(6), atol=0.2)


def test_replicates_are_centred_on_the_filter(data):
    fixed, rng = bc.WAR().fix(PARAMS, data), np.random.default_rng(0)
    drawn = fixed._estimate.forecaster.replicate(fixed._estimate.thetas[0], rng)
    errors = drawn - fixed.filter().values
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(599)).all()


def test_the_unit_of_the_data_changes_only_sigma(data):
    fit, small = (bc.WAR().fit(bc.RealizedCov(c * data.values)) for c in (1, 1e-6))
    assert small.loglik - fit.loglik == pytest.approx(-599 * 6 * np.log(1e-6), abs=1e-4)
    np.testing.assert_allclose(small.params["M"], fit.params["M"], atol=1e-4)
    np.testing.assert_allclose(small.params["Sigma"], 1e-6 * fit.params["Sigma"], rtol=1e-3)


def test_the_catalogue_has_it():
    assert bc.from_toml(Path(__file__).parents[2] / "models" / "war.toml") == bc.WAR()


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (bc.WAR(), {"K": 1.5}, "K is 1.5"),
        (bc.WAR(), {"C": np.eye(3)}, "only one of Sigma and C"),
        (bc.WAR(), {"Sigma": -SIGMA}, "positive definite"),
        (bc.WAR(), {"nu": 3}, "no parameter 'nu'"),
        (bc.WAR(rank=2), {}, "M has rank 3"),
        (bc.WAR(2, rank=1), {"M": LOW}, "lags"),
        (bc.WAR(rank=4), {}, "at least 4 assets"),
    ],
)
def test_bad_parameters_are_explained(model, change, message, data):
    with pytest.raises(ValueError, match=message):
        model.fix(PARAMS | change, data)


@pytest.mark.parametrize("settings", [{"p": 0}, {"p": 1.5}, {"rank": 0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match="whole number"):
        bc.WAR(**settings)


def test_a_comparison_says_when_the_approximation_could_decide_it(data):
    def at(K):
        return bc.WAR().fix(PARAMS | {"K": K}, data)

    assert list(bc.compare({"far": at(9.0), "true": at(6.5)}).index) == ["true", "far"]
    with pytest.warns(UserWarning, match="could overturn"):
        bc.compare({"near": at(6.51), "true": at(6.5)})


def test_it_stands_beside_caw_on_real_data(ak):
    models = {"WAR": bc.WAR(), "CAW(0,1)": bc.CAW(0, 1), "CAW(1,1)": bc.CAW(1, 1)}
    table = bc.compare({name: model.fit(ak[:1236]) for name, model in models.items()})
    assert list(table.index) == ["CAW(1,1)", "CAW(0,1)", "WAR"]
    assert table["converged"].all()
    assert table["loglik"]["WAR"] == pytest.approx(-11104.97, abs=0.05)
    losses = bc.backtest(models, ak, split=1236).losses("stein")
    assert losses.shape == (1006, 3)
    assert losses.mean()["CAW(1,1)"] < losses.mean()["WAR"] < 2


@pytest.mark.parametrize("lags", [M, np.diag([0.6, 0.5, 0.7])], ids=["full", "diagonal"])
def test_the_variance_is_that_of_the_stationary_wishart(data, lags):
    moments = bc.WAR().fix(PARAMS | {"M": lags}, data).moments(lags=1)
    scale = linalg.solve_discrete_lyapunov(lags, SIGMA)
    np.testing.assert_allclose(moments.variance, stats.wishart(6.5, scale).var(), rtol=1e-7)
    carried = lags @ scale  # the latent vectors' covariance with the day before
    lagged = 6.5 * (np.outer(carried.diagonal(), carried.diagonal()) + carried * carried.T)
    np.testing.assert_allclose(moments.autocovariance[1], lagged, rtol=1e-7)
    assert moments.prob_stationary == 1


def test_the_variance_of_two_lags_is_that_of_a_simulation():
    params = {"K": 5.0, "M": [[[0.6]], [[0.4]]], "Sigma": [[1.0]]}
    data = bc.WAR(2).simulate(params, 10, random_seed=0)
    rng, last = np.random.default_rng(0), np.ones((2, 200_000))
    for _ in range(40):
        last = np.array([rng.noncentral_chisquare(5, [0.36, 0.16] @ last), last[0]])
    variance = bc.WAR(2).fix(params, data).moments().variance.item()
    np.testing.assert_allclose(variance, last[0].var(), rtol=0.03)


@pytest.mark.parametrize("rank", [None, 1])
def test_initvals_may_give_sigma_and_m_as_fix_takes_them(rank):
    likelihood = bc.WAR(rank=rank)._bind(noise_data(2, 100))
    given = {"Sigma": np.array([[0.01, 0.02], [0.02, 2.0]]), "M": np.diag([0.5, 0.0])[None]}
    for initvals in (given, given | {"K": 9.0}):
        start = likelihood.dataset(plan_for(likelihood).start_from(initvals))
        for name, value in initvals.items():
            np.testing.assert_allclose(start[name], value, atol=1e-12)
