"""The log-prior and the log-likelihood that ArviZ's power-scaling takes from ``idata``."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import TRUTH, dated_data, factor_data, noise_data

import bayescaw as bc
from bayescaw._base.parameters import Parameter
from bayescaw._base.space import ParameterSpace
from bayescaw._inference.log_prior import log_mass_of_pairs, log_prior
from bayescaw._pymc.model import prior_model

pytestmark = pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
QUICK = {"mode": "FAST_COMPILE"}
SHORT = {"draws": 100, "chains": 2, "tune": 50, "random_seed": 0, "progressbar": False}
P = bc.Prior


@pytest.mark.parametrize(
    "priors",
    [
        {},
        {"C": P("StudentT", nu=4, sigma=[1, 2, 3]), "A": P("Beta", alpha=2, beta=3)},
        {"B": P("Uniform", lower=-0.5, upper=0.9), "nu": P("Gamma", alpha=4, beta=0.2)},
        {"A": P("LogNormal", mu=-1, sigma=0.5), "nu": P("InverseGamma", alpha=3, beta=20)},
        {"B": P("TruncatedNormal", mu=0.5, sigma=0.2, upper=0.9)},
        {"A": P("Normal", mu=P("Normal", mu=P("Normal")), sigma=P("HalfNormal", sigma=0.1))},
    ],
)
def test_the_log_prior_is_pymcs(priors):
    likelihood = bc.CAW(1, 2, priors=priors)._bind(noise_data(2, 30))
    model = prior_model(likelihood)
    draws = pm.sample_prior_predictive(4, model, random_seed=0, compile_kwargs=QUICK)["prior"]
    idata = xr.DataTree.from_dict({"posterior": draws.to_dataset()})
    pm.stats.compute_log_prior(idata, model=model, progressbar=False, compile_kwargs=QUICK)
    ours = log_prior(likelihood.space, likelihood.priors, draws.to_dataset())
    xr.testing.assert_allclose(ours, idata["log_prior"].to_dataset())


@given(st.floats(-30, 30), st.floats(0.5, 5))
def test_a_prior_that_is_cut_even_in_its_tail_integrates_to_one(mu, sigma):
    prior = P("Normal", mu=mu, sigma=sigma + abs(mu) / 20)
    space, x = (
        ParameterSpace([Parameter("x", prior, 1.5, lower=1, upper=2)]),
        np.linspace(1, 2, 999),
    )
    logp = log_prior(space, {"x": prior}, space.draws(x[None, :, None]))["x"].values[0]
    assert np.trapezoid(np.exp(logp), x) == pytest.approx(1, rel=1e-3)


def test_a_pair_of_shares_has_the_mass_of_its_triangle():
    likelihood = bc.ReDCC()._bind(noise_data(2, 30))
    priors = likelihood.priors | dict.fromkeys(["alpha", "beta", "gamma", "delta"], P("Uniform"))
    assert log_mass_of_pairs(likelihood.space, priors) == pytest.approx(3 * np.log(0.5))


def test_a_prior_at_odds_with_the_data_is_found(tmp_path):
    data = bc.CAW().simulate(TRUTH, 300, random_seed=0)
    posterior = bc.CAW(priors={"nu": P("Normal", mu=8, sigma=0.5)}).sample(data, **SHORT)
    posterior.save(tmp_path / "new.nc")
    posterior.robust().save(tmp_path / "robust.nc")
    del posterior.idata["log_prior"]  # as earlier releases saved it
    posterior.save(tmp_path / "old.nc")
    for name in ("new", "robust", "old"):
        idata = bc.load(tmp_path / f"{name}.nc").idata
        assert "conflict" in az.psense_summary(idata).loc["nu", "diagnosis"]
        assert az.psense(idata, "nu", group_var_names="B")["nu"] < 0.05


def test_draws_of_a_built_model_have_our_priors_only_if_it_had():
    data, model = noise_data(2, 30), bc.CAW(0, 1)
    draws = model.sample(data, **SHORT).idata

    def converted(built, model=model):
        idata = pm.to_inference_data(prior={"nu": np.ones(2)}, model=built)
        idata["posterior"] = draws["posterior"].to_dataset()
        return model.from_idata(idata, data)

    built = model.build(data)
    xr.testing.assert_equal(converted(built).idata["log_prior"].dataset, draws["log_prior"].dataset)
    with pm.Model() as own:
        model.observe(data, nu=pm.Uniform("nu", 2, 50))
    other = bc.CAW(0, 1, priors={"A": P("Normal")})
    for found in (converted(own), converted(model.build(data, flat=True)), converted(built, other)):
        assert "log_prior" not in found.idata
        assert "compute_log_prior" in found.summary().facts["Priors"]


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (bc.Pool(), dated_data(2, 120)),
        (bc.Pool([bc.CAW(0, 1), bc.EWMA()], "learned"), noise_data(2, 120)),
        (bc.Pool(), factor_data(10, 120, 3)[0]),
    ],
    ids=["weekdays", "learned", "factors"],
)
def test_a_pools_draws_go_into_fix_and_psense(model, data, tmp_path):
    model.sample(data, **SHORT).save(tmp_path / "pool.nc")
    posterior = bc.load(tmp_path / "pool.nc")
    draws, terms = (posterior.idata[k].to_dataset() for k in ("posterior", "log_likelihood"))
    found = model.fix(draws.isel(chain=1, draw=7), data)
    assert found.loglik == pytest.approx(terms["R"][1, 7].sum())
    assert "kappa" in posterior.robust().idata["posterior"]
    assert "kappa" not in posterior.summary().table.index

    assert az.psense_summary(posterior.idata, "nu").loc["nu", "prior"] < 0.05
    assert list(terms) == ["R"]  # so that az.loo needs no var_name, as in earlier releases
