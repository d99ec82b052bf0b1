"""The likelihood inside a user's PyMC model, and priors whose arguments are priors."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from samples import TRUTH, C, noise_data
from scipy import stats

import bayescaw as bc
from bayescaw import extend

QUICK = {"mode": "FAST_COMPILE"}
A = np.array([0.55, 0.5, 0.45, 0.4])
MODEL, TARGETED = bc.CAW(), bc.CAW(targeting=True)
POOLED = bc.Prior(
    "Normal", mu=bc.Prior("Normal", mu=0.5, sigma=0.2), sigma=bc.Prior("HalfNormal", sigma=0.1)
)
pytestmark = pytest.mark.filterwarnings("ignore:.*Leave-one-out is unreliable")


@pytest.fixture(scope="module")
def data():
    truth = {"target": 0.5 + 0.5 * np.eye(4), "A": A, "B": [0.7] * 4, "nu": 20}
    return TARGETED.simulate(truth, 600, random_seed=0)


@pytest.fixture(scope="module")
def idata(data):
    with pm.Model():
        centre, spread = pm.Normal("centre", 0.5, 0.2), pm.HalfNormal("spread", 0.1)
        TARGETED.observe(
            data, start=10, init="observed", A=pm.Normal("a", centre, spread, shape=(1, 4))
        )
        return pm.sample(2000, chains=3, cores=1, target_accept=0.9, random_seed=0, quiet=True)


@pytest.fixture(scope="module")
def posterior(idata, data):
    return TARGETED.from_idata(idata, data)


def test_a_hierarchy_of_ones_own_is_a_whole_posterior(posterior, idata, data, tmp_path):
    table = posterior.summary().table
    assert posterior.converged
    assert (posterior.start, posterior.loglik) == (
        10,
        pytest.approx(TARGETED.fit(data, 10, "observed").loglik),
    )
    assert (abs(table["mean"].filter(like="A[") - A) < 4 * table["sd"].filter(like="A[")).all()
    assert table.loc["centre", "mean"] == pytest.approx(idata.posterior.centre.mean())
    assert "log_likelihood" not in idata.children
    assert posterior.risk(draws=200, parameter_draws=10).value_at_risk.item() > 0
    assert (
        bc.compare({"own": posterior, "har": bc.HAR((1, 5)).fit(data, 10)})["elpd_loo"]
        .notna()
        .any()
    )
    extend.check(posterior)
    posterior.save(tmp_path / "own.nc")
    loaded = bc.load(tmp_path / "own.nc")
    xr.testing.assert_equal(loaded.idata["posterior"].dataset, idata["posterior"].dataset)
    for result in (posterior, loaded):
        for refit in (lambda r: r.loo(refit=True), lambda r: r.lfo()):
            with pytest.raises(ValueError, match="your own PyMC model"):
                refit(result)


def test_priors_of_priors_give_the_same_posterior(posterior, data, tmp_path):
    model = bc.CAW(targeting=True, priors={"A": POOLED})
    ours = model.sample(data, 10, "observed", random_seed=0, progressbar=False)
    assert ours.converged
    mine = ours.summary().table.rename({"A_mu[1]": "centre", "A_sigma[1]": "spread"})
    theirs = posterior.summary().table.loc[mine.index]
    assert (abs(mine["mean"] - theirs["mean"]) < 0.2 * theirs["sd"]).all()
    np.testing.assert_allclose(mine["sd"], theirs["sd"], rtol=0.2)
    ours.save(tmp_path / "pooled.nc")
    loaded = bc.load(tmp_path / "pooled.nc")
    assert loaded.model == model == bc.from_toml(model.to_toml())
    xr.testing.assert_equal(loaded.idata["posterior"].dataset, ours.idata["posterior"].dataset)


def test_a_pooled_prior_is_scipys_density_with_one_centre_a_lag():
    priors = {"A": POOLED, "nu": bc.Prior("Gamma", alpha=bc.Prior("Normal", mu=4), beta=0.2)}
    built = bc.CAW(0, 2, targeting=True, priors=priors).build(noise_data(3, 30))
    values = {
        "A_mu": [0.5, 0.1],
        "A_sigma": [0.1, 0.2],
        "A": np.full((2, 3), 0.3),
        "nu_alpha": 3.0,
        "nu": 9.0,
    }
    plain = pm.model.transform.conditioning.remove_value_transforms(built)
    expected = stats.norm.logpdf(values["A"], [[0.5], [0.1]], [[0.1], [0.2]]).sum()
    expected += (
        stats.norm.logpdf([0.5, 0.1], 0.5, 0.2).sum()
        + stats.halfnorm.logpdf([0.1, 0.2], 0, 0.1).sum()
    )
    expected += (
        stats.truncnorm.logpdf(3, -4, np.inf, 4)
        + stats.gamma.logpdf(9, 3, scale=5)
        - stats.gamma.logsf(2, 3, scale=5)
    )
    assert plain.compile_logp(plain.free_RVs, **QUICK)(values) == pytest.approx(expected)


def test_pooled_priors_that_are_cut_have_a_gradient():
    sigma = bc.Prior("HalfNormal")
    priors = {"C": bc.Prior("Normal", sigma=sigma)}
    priors["A"] = bc.Prior("TruncatedNormal", mu=bc.Prior("Normal"), sigma=sigma, lower=0)
    priors["B"] = bc.Prior("TruncatedNormal", sigma=sigma, lower=[0, -np.inf], upper=[np.inf, 1])
    built = bc.CAW(priors=priors).build(noise_data(2, 30))
    assert np.isfinite(built.compile_dlogp(**QUICK)(built.initial_point())).all()


def test_a_share_starts_within_what_a_users_share_leaves():
    with pm.Model() as built:
        bc.ReDCC().observe(noise_data(2, 20), gamma=pm.Beta("g", 6, 2, shape=2))
    assert np.isfinite(built.compile_logp(**QUICK)(built.initial_point()))


def test_chains_of_opposite_signs_are_one_posterior(idata, posterior, data):
    turned = idata.copy(deep=True)
    turned["posterior"]["A"] = idata.posterior.A * xr.DataArray([-1, 1, -1], dims="chain")
    xr.testing.assert_allclose(TARGETED.from_idata(turned, data).params, posterior.params)


@pytest.mark.parametrize("engine", ["numba", "scan"])
@pytest.mark.parametrize("shape", [(2,), (1, 2), (2, 2), (1, 2, 2)])
def test_observe_takes_the_shapes_that_fix_takes(shape, engine):
    data = noise_data(2, 20)
    with pm.Model() as built:
        a = pm.Data("a", TRUTH["A"])
        given = (a if np.prod(shape) == 2 else pt.diag(a)).reshape(shape)
        MODEL.observe(data, engine=engine, **TRUTH | {"A": given})
    assert built.logp().eval(**QUICK) == pytest.approx(MODEL.fix(TRUTH, data).loglik, rel=1e-11)


@pytest.mark.parametrize("engine", ["numba", "scan"])
def test_a_users_variable_outside_the_range_has_no_likelihood(engine):
    with pm.Model() as built:
        bc.ReDCC().observe(noise_data(2, 20), engine=engine, alpha=pm.Normal("alpha", -0.001))
    assert built.compile_logp(**QUICK)(built.initial_point()) == -np.inf


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (lambda: {"a": 0.5}, "no parameter 'a'"),
        (lambda: {"A": pm.Normal("a", shape=3)}, r"A has shape \(3,\)"),
        (lambda: {"A": pm.Normal("a", shape=(2, 2))}, "structure makes it 0"),
        (lambda: {"C": C.T}, "structure makes it 0"),
        (lambda: {"nu": 0.5}, "nu is 0.5"),
        (lambda: {"A": 2 * pm.Normal("A", shape=2)}, "give it another name"),
        (lambda: {"A": pm.Normal("B", shape=2)}, "a variable 'B'"),
    ],
)
def test_observe_names_a_bad_parameter(params, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        MODEL.observe(noise_data(2, 20), **params())


def test_draws_are_refused_for_another_model_or_other_data(idata, data):
    partial = idata.copy()
    partial["posterior"] = idata["posterior"].to_dataset().drop_vars("B")
    for call, message in [
        (lambda: MODEL.from_idata(idata, data), "not from CAW"),
        (lambda: TARGETED.from_idata(idata, data, init="mean"), "init='mean'"),
        (lambda: TARGETED.from_idata(idata, data, start=5), "for other data"),
        (lambda: TARGETED.from_idata(idata, data[:-1]), "other numbers"),
        (lambda: TARGETED.from_idata(partial, data), "has no B"),
        (lambda: bc.Prior("Uniform", upper=POOLED), "must be a number"),
        (lambda: bc.Prior("Normal", sigma=bc.Prior("Uniform", lower=-2, upper=-1)), "never is"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="Call observe inside"):
        MODEL.observe(data)
    with pytest.warns(bc.ConvergenceWarning, match="too few independent draws"):
        assert not TARGETED.from_idata(idata.isel(draw=slice(30)), data).converged
