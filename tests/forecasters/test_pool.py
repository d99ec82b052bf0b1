"""Pools: the mean of their members, weights from the past alone, and all that a result does."""

import tomllib

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from samples import TRUTH, dated_data
from scipy import stats

import bayescaw as bc
from bayescaw._comparison.studies import grid

MEMBERS = [bc.CAW(1, 1, "scalar"), bc.HAR((1, 5), "scalar"), bc.EWMA(0.9)]


@pytest.fixture(scope="module")
def data():
    return bc.example().select(["ALPHA", "BRAVO"])[:400]


@pytest.mark.quick
def test_a_pool_is_the_weighted_mean_of_its_members(data):
    weights = (0.5, 0.3, 0.2)
    fit = bc.Pool(MEMBERS, weights, dist="wishart").fit(data[:300])
    alone = [member.fit(data[:300], start=5) for member in MEMBERS]
    means = sum(w * one.filter(data) for w, one in zip(weights, alone, strict=True))
    assert_allclose(fit.filter(data), means, rtol=1e-9)
    assert_allclose(fit.std_errors()["CAW.A"], alone[0].std_errors()["A"], rtol=1e-3)
    assert fit.n_params == sum(one.n_params for one in alone) + 1

    def loglik(nu):
        pairs = zip(data.values[5:300], means.values, strict=False)
        return sum(stats.wishart.logpdf(R, nu, S / nu) for R, S in pairs)

    nu = float(fit.params.nu)
    assert fit.loglik == pytest.approx(loglik(nu))
    assert fit.loglik > max(loglik(nu - 0.05), loglik(nu + 0.05))
    forecast = fit.forecast(4, draws=20_000, random_seed=0)
    assert_allclose(forecast.draws.mean("draw"), forecast.mean, rtol=0.04)


@pytest.mark.parametrize(
    "model",
    [
        bc.Pool(),
        bc.Pool([bc.CAW(leverage=bc.Leverage("market")), bc.ReDCC(), bc.ReDCC(bc.Kernel(30.0))]),
    ],
    ids=repr,
)
def test_the_contract(model, data):
    fit = model.fit(data[:200])
    bc.extend.check(fit)
    assert model.fix(fit.params, data[:200]).loglik == pytest.approx(fit.loglik)
    if not model.members:  # ReDCC depends on the order of the assets
        turned = model.fix(fit.params, data[:200].select(["BRAVO", "ALPHA"]))
        assert turned.loglik == pytest.approx(fit.loglik)
    assert model.fit(data[:200], initvals=fit.params).loglik == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize("n", [1, 4])
def test_the_recommended_pool_uses_what_the_data_have(n):
    data = dated_data(n, 120)
    rich, bare = bc.Pool().fit(data), bc.Pool().fit(bc.RealizedCov(data.values))
    extras = {"CommonScale.weekday_effect", "CommonScale.gamma", "LogHAR.phi"}
    assert rich.model == bare.model == bc.Pool()
    assert extras <= set(rich.params)
    assert not extras & set(bare.params)
    assert rich.loglik > bare.loglik
    assert len(bc.Pool().simulate(bare.params, 3)) == 3


def test_learned_weights_are_the_best_on_days_that_the_members_had_not_seen():
    data, members = bc.CAW().simulate(TRUTH, 1501, random_seed=0), [bc.CAW(), bc.EWMA(0.98)]
    weights = bc.Pool(members, "learned").fit(data).params.weights
    first, second = (member.fit(data[:1001]).filter(data).values[1000:] for member in members)

    def stein(w):
        ratio = np.linalg.solve(w * first + (1 - w) * second, data.values[1001:])
        return np.sum(ratio.trace(axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1])

    assert weights[0] > 0.6
    assert weights[0] == pytest.approx(min(np.linspace(0, 1, 101), key=stein), abs=0.011)


@pytest.mark.parametrize("model", [bc.Pool(), bc.Pool(MEMBERS[::2], "learned")], ids=repr)
def test_no_forecast_or_weight_sees_its_own_future(model, data):
    factor = np.where(np.arange(320) < 312, 1.0, -2.0)[:, None]
    changed = bc.RealizedCov(
        data.values[:320] * factor[..., None] ** 2,
        data.dates[:320],
        data.assets,
        data.returns[:320] * factor,
    )
    ours, theirs = (
        bc.backtest([model], x, 300, (1, 3), refit_every=10, paths=5)._tracks.popitem()[1].means
        for x in (data[:320], changed)
    )
    assert_array_equal(ours[:13], theirs[:13])
    assert not np.allclose(ours[13], theirs[13])


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # so few draws are too few
def test_a_posterior_has_each_members_draws_and_does_what_results_do(data, tmp_path):
    model = bc.Pool([bc.CommonScale(), bc.EWMA()])
    posterior = model.sample(
        data, draws=300, chains=2, tune=200, target_accept=0.85, progressbar=False, random_seed=0
    )
    fit, table = model.fit(data), posterior.summary().table
    assert posterior.loglik == pytest.approx(fit.loglik)
    assert table["r_hat"].max() < 1.1
    assert (abs(table["mean"] - fit.summary().table["estimate"]) < 3 * table["sd"]).all()
    assert_allclose(posterior.filter(), fit.filter(), rtol=0.15, atol=0.05)
    assert posterior.to_arviz(prior_draws=3, thin=100)["prior"]["CommonScale.b"].min() >= 0
    with pytest.raises(ValueError, match="members are sampled one by one"):
        posterior.lfo()
    posterior.save(tmp_path / "pool.nc")
    loaded = bc.load(tmp_path / "pool.nc")
    xr.testing.assert_allclose(loaded.params, posterior.params)
    assert "CommonScale.b[0.3]" in loaded.summary().table.index
    widening = loaded.robust().summary().table["sd"] / table["sd"]
    assert widening.between(0.9, 2.5).all()
    assert np.isfinite(
        loaded.risk("equal", 3, draws=200, random_seed=0).summary()["estimate"]
    ).all()


def test_the_default_distribution_gives_log_variances_their_real_mean():
    rng, base = np.random.default_rng(0), bc.CAW().simulate(TRUTH | {"nu": 60}, 1500, 0).values
    shocks = np.exp(0.5 * rng.standard_normal((1500, 2)))  # of each asset, and so in no law
    data = bc.RealizedCov(base * shocks[:, :, None] * shocks[:, None])
    fit, likeliest = (bc.Pool([bc.CommonScale()], dist=d).fit(data) for d in (None, "t-wishart"))
    forecast = fit.forecast(1, draws=50_000, random_seed=0)
    drawn = np.log(np.einsum("dii->di", forecast.draws[:, 0] / forecast.mean[0])).mean()
    real = np.log(np.einsum("tii->ti", data.values[1:] / fit.filter().values)).mean()
    assert fit.params.kappa < likeliest.params.kappa
    assert drawn == pytest.approx(real, abs=0.05)
    assert fit.n_params == likeliest.n_params
    plain = bc.Pool([bc.CommonScale()], dist="t-wishart").fix(fit.params, data)
    assert fit.loglik == pytest.approx(plain.loglik)


def test_toml_and_bad_settings(data):
    model = bc.Pool([bc.CAW(long_run=bc.Midas()), bc.LogHAR(regressors=["VIX"])], (0.25, 0.75))
    assert bc.from_toml(model.to_toml()) == model
    assert bc.from_toml("family = 'Pool'") == bc.Pool()
    assert grid.expand(tomllib.loads(model.to_toml())) == [model]
    with pytest.raises(ValueError, match="3 shares that sum to 1"):
        bc.Pool(MEMBERS, (0.5, 0.6, -0.1))
    with pytest.raises(ValueError, match="Each member must be a model"):
        bc.Pool(["CAW"])
    with pytest.raises(ValueError, match="no joint PyMC model"):
        bc.Pool().build(data)


def test_the_recommended_pool_beats_the_default_model_on_the_five_stocks(ak):
    losses = bc.backtest({"pool": bc.Pool(), "caw": bc.CAW()}, ak, split=1236).summary()
    for loss in ("stein", "frobenius_norm"):
        assert losses[loss]["pool"] < 0.96 * losses[loss]["caw"]
