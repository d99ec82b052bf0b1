"""What `build` returns is an ordinary PyMC model, with the density that `sample` uses."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from samples import TRUTH, noise_data

import bayescaw as bc
from bayescaw._inference.nuts import log_posterior

QUICK = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def data():
    return bc.CAW().simulate(TRUTH, 300, random_seed=0)


def test_the_pymc_workflow(data):
    with bc.CAW().build(data):
        prior = pm.sample_prior_predictive(20, random_seed=0)
        idata = pm.sample(300, tune=300, chains=2, cores=1, random_seed=0, quiet=True)
        pm.compute_log_likelihood(idata, progressbar=False)
        predictive = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    assert np.linalg.eigvalsh(prior.prior_predictive.R).min() > -1e-12
    assert idata.log_likelihood.R.dims == ("chain", "draw", "time")
    draws = predictive.posterior_predictive.R
    assert draws.dims == ("chain", "draw", "time", "asset", "asset_2")

    ours = bc.CAW().sample(data, random_seed=0, progressbar=False)
    for name in ("A", "B", "nu"):
        theirs, mine = idata.posterior[name], ours.idata.posterior[name]
        over = ("chain", "draw")
        assert (abs(theirs.mean(over) - mine.mean(over)) < 0.35 * mine.std(over)).all()
        np.testing.assert_allclose(theirs.std(over), mine.std(over), rtol=0.25)
    np.testing.assert_allclose(
        draws.mean(("chain", "draw"))[:, 0, 0], ours.filter()[:, 0, 0], rtol=0.1
    )
    first = {name: idata.posterior[name][0, 0].values for name in TRUTH}
    first["C"] = np.array([[first["C"][0], 0], first["C"][1:]])
    assert bc.CAW().fix(first, data).loglik == pytest.approx(idata.log_likelihood.R[0, 0].sum())


def test_built_engines_agree_in_value_and_gradient():
    data = noise_data(3, 30)
    found = []
    for engine in ("numba", "scan"):
        built = bc.CAW(2, 1, "full").build(data, engine=engine)
        point = built.initial_point()
        weighted = built.logp(built.observed_RVs, sum=False)[0] @ np.arange(28.0)
        outputs = [built.logp(), built.dlogp(), pm.pytensorf.gradient(weighted, built.value_vars)]
        found.append(built.compile_fn(outputs, inputs=built.value_vars, **QUICK)(point))
    for fast, plain in zip(*found, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-9, atol=1e-11)


def test_a_model_survives_pickling_and_other_observations():
    data, other = noise_data(2, 20), noise_data(2, 19, seed=1).values
    built = cloudpickle.loads(cloudpickle.dumps(bc.CAW().build(data)))
    scan = bc.CAW().build(data, engine="scan")
    point = scan.initial_point()
    for change in (lambda m: m, lambda m: pm.observe(m, {"R": other})):
        fast, plain = (change(m).compile_logp(**QUICK)(point) for m in (built, scan))
        assert fast == pytest.approx(plain, rel=1e-10)


@pytest.mark.parametrize(
    "priors",
    [
        None,
        {
            "C": bc.Prior("StudentT", nu=4, sigma=[1, 2, 3]),
            "A": bc.Prior("Beta", alpha=2, beta=3),
            "B": bc.Prior("Uniform", lower=-0.5, upper=0.95),
            "nu": bc.Prior("Gamma", alpha=4, beta=0.2),
        },
        {
            "C": bc.Prior("HalfNormal", sigma=2),
            "A": bc.Prior("LogNormal", mu=-1, sigma=0.5),
            "B": bc.Prior("TruncatedNormal", mu=0.5, sigma=0.2, upper=0.99),
            "nu": bc.Prior("InverseGamma", alpha=3, beta=20),
        },
        {"A": bc.Prior("Exponential", lam=2), "nu": {"dist": "Normal", "mu": 10, "sigma": 5}},
    ],
)
def test_the_sampled_density_is_the_pymc_models(priors):
    data, model = noise_data(2, 30), bc.CAW(1, 1, "full", priors=priors)
    likelihood = model._bind(data)
    target, space = log_posterior(likelihood), likelihood.space
    plain = pm.model.transform.conditioning.remove_value_transforms(model.build(data))
    logp, gaps = plain.compile_logp(**QUICK), []
    for seed in range(3):
        free = target.unconstrain(likelihood.plan.starts()[0]) + np.random.default_rng(seed).normal(
            0, 0.05, 12
        )
        values, steps = target.theta(free) * space.unit, 1e-6 * np.eye(12)
        slopes = (target.theta(free + steps) - target.theta(free - steps)).diagonal() / 2e-6
        theirs = logp({block.name: space.free(values, block.name) for block in space})
        value, gradient = target(free)
        gaps.append(value - theirs - np.log(abs(slopes)).sum())
        differences = [(target(free + step)[0] - target(free - step)[0]) / 2e-6 for step in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)
    assert np.ptp(gaps) < 1e-5
