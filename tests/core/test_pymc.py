"""What `build` returns is an ordinary PyMC model, with the density that `sample` uses."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from samples import TRUTH, noise_data
from scipy import stats

import bayescaw as bc
from bayescaw._inference.nuts import log_posterior
from bayescaw._inference.search_plan import plan_for
from bayescaw._pymc.posterior import PyMCPosterior

QUICK = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def data():
    return bc.CAW().simulate(TRUTH, 300, random_seed=0)


def test_the_pymc_workflow(data):
    with bc.CAW().build(data):
        prior = pm.sample_prior_predictive(20, random_seed=0)
        idata = pm.sample(2500, tune=400, chains=2, cores=1, random_seed=0, quiet=True)
        pm.compute_log_likelihood(idata, progressbar=False)
        predictive = pm.sample_posterior_predictive(
            idata.isel(draw=slice(400)), random_seed=0, progressbar=False
        )
    assert np.linalg.eigvalsh(prior.prior_predictive.R).min() > -1e-12
    assert idata.log_likelihood.R.dims == ("chain", "draw", "time")
    draws = predictive.posterior_predictive.R
    assert draws.dims == ("chain", "draw", "time", "asset", "asset_2")

    assert (prior.prior.C[..., [0, 2]] > 0).all()
    converted = bc.CAW().from_idata(idata, data)
    np.testing.assert_allclose(converted.idata.log_likelihood.R, idata.log_likelihood.R)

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


def test_a_model_survives_pickling_and_other_days():
    data, other = noise_data(2, 20), noise_data(2, 20, seed=1).values
    built = cloudpickle.loads(cloudpickle.dumps(bc.CAW().build(data)))
    scan = bc.CAW().build(data, engine="scan")
    point = scan.initial_point()
    for days in (data.values, other):
        for model in (built, scan):
            pm.set_data({"R_data": days}, model=model)
        fast, plain = (m.compile_logp(**QUICK)(point) for m in (built, scan))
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
        free = target.unconstrain(plan_for(likelihood).starts()[0]) + np.random.default_rng(
            seed
        ).normal(0, 0.05, 12)
        values, steps = target.theta(free) * space.unit, 1e-6 * np.eye(12)
        slopes = (target.theta(free + steps) - target.theta(free - steps)).diagonal() / 2e-6
        theirs = logp({block.name: space.free(values, block.name) for block in space})
        value, gradient = target(free)
        gaps.append(value - theirs - np.log(abs(slopes)).sum())
        differences = [(target(free + step)[0] - target(free - step)[0]) / 2e-6 for step in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("model", [bc.CAW(), bc.ReDCC(bc.Midas(2, 3), "t-wishart")], ids=repr)
def test_the_kernels_log_posterior_is_the_pymc_models(model):
    data = noise_data(2, 30)
    fast, plain = log_posterior(model._bind(data)), PyMCPosterior(model._bind(data))
    start, gaps = fast.unconstrain(fast.likelihood.space.start), []
    for move in np.random.default_rng(0).normal(0, 0.02, (3, len(start))):
        ours, theirs = fast(start + move), plain(start + move)
        np.testing.assert_allclose(fast.theta(start + move), plain.theta(start + move))
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-8)
        gaps.append(ours[0] - theirs[0])
    assert np.ptp(gaps) < 1e-8


def test_a_pickled_model_starts_and_scores_alike_in_a_new_process(tmp_path):
    pooled = bc.Prior("Normal", mu=bc.Prior("Normal"), sigma=bc.Prior("HalfNormal"))
    data = noise_data(2, 30)
    models = [bc.CAW(priors={"A": pooled}).build(data), bc.CAW().build(data, engine="scan")]
    models += [bc.ReDCC().build(data, flat=True), bc.WAR().build(data)]
    (tmp_path / "models").write_bytes(cloudpickle.dumps(models))
    code = """import cloudpickle
for m in cloudpickle.load(open("models", "rb")):
    print(m.compile_logp(mode="FAST_COMPILE")(m.initial_point()))"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    here = [model.compile_logp(**QUICK)(model.initial_point()) for model in models]
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(np.array(done.stdout.split(), float), here, rtol=1e-12)


def test_prior_draws_lie_where_the_sampler_can_go():
    data = noise_data(2, 30)
    built = bc.ReDCC().build(data)
    gamma, delta = pm.draw([built["gamma"], built["delta"]], 1500, random_seed=0, **QUICK)
    assert (gamma + delta < 1).all()
    # Beta(1, 4) times the room that it leaves for a uniform delta is Beta(1, 5).
    assert stats.kstest(gamma.ravel(), stats.beta(1, 5).cdf).pvalue > 1e-4
    C = pm.draw(bc.CAW(priors={"C": bc.Prior("Normal")}).build(data)["C"], 200, **QUICK)
    assert (C[:, [0, 2]] > 0).all()
    assert (C[:, 1] < 0).any()


def test_default_advi_finds_the_posterior(data):
    draws = bc.CAW().sample(data, random_seed=0, progressbar=False).idata.posterior
    with bc.CAW().build(data):
        approximate = pm.fit(random_seed=0, progressbar=False).sample(500, random_seed=0).posterior
    for name in ("A", "B", "nu"):
        gap = approximate[name].mean(("chain", "draw")) - draws[name].mean(("chain", "draw"))
        assert (abs(gap) < draws[name].std(("chain", "draw"))).all(), name


def test_second_derivatives_come_from_the_scan(data):
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    model, days = bc.CAW(1, 1, "scalar", targeting=True), data[:40]
    with pytest.raises(NotImplementedError, match='engine="scan"'):
        model.build(days).compile_d2logp(negate_output=False)
    built = model.build(days, engine="scan")
    point, gradient = built.initial_point(), model.build(days).compile_dlogp(**QUICK)
    hessian = jax.hessian(get_jaxified_logp(built))(list(point.values()))
    rows = [
        (gradient(point | {k: x + 1e-4}) - gradient(point | {k: x - 1e-4})) / 2e-4
        for k, x in point.items()
    ]
    found = [[part.item() for part in row] for row in hessian]
    np.testing.assert_allclose(found, rows, rtol=1e-5, atol=1e-7)


def maximum(model, data, flat):
    """The log-likelihood where pm.find_MAP ends, with its optimiser's defaults."""
    built = model.build(data, flat=flat)
    options = {"jitter": False, "return_inferencedata": True, "compile_kwargs": QUICK}
    found = pm.find_MAP(model=built, progressbar=False, **options).posterior
    likelihood = model._bind(data)
    return likelihood.pointwise(likelihood.space.from_draws(found.dataset)).sum()


@pytest.mark.parametrize("ours", [True, False], ids=["five", "other five"])
@pytest.mark.parametrize(
    "model",
    [
        bc.CAW(),
        bc.HAR(),
        bc.CAW(long_run=bc.Midas()),
        bc.CAW(leverage=bc.Leverage("market")),
        bc.ReDCC(),
        bc.WAR(),
    ],
    ids=repr,
)
def test_find_map_on_the_flat_model_is_maximum_likelihood(djia, ak, model, ours):
    data = djia.select([asset for asset in djia.assets if (asset in ak.assets) == ours])
    loglik = model.fit(data).loglik
    assert maximum(model, data, flat=True) == pytest.approx(loglik, abs=0.1)
    assert loglik - 1 < maximum(model, data, flat=False) < loglik  # weak priors move it little


@pytest.mark.parametrize("model", [bc.CAW(), bc.ReDCC(method="three-step")], ids=repr)
@pytest.mark.quick
def test_fit_reports_what_find_map_returns(data, model, monkeypatch):
    find_map, seen = pm.find_MAP, []

    def moved(model, **options):
        found = find_map(model=model, **options)
        found["posterior"]["nu"] = found["posterior"]["nu"] + 1e-3
        seen.append((model, found["posterior"]["nu"].item()))
        return found

    monkeypatch.setattr(pm, "find_MAP", moved)
    fit, ((built, nu),) = model.fit(data), seen
    assert fit.params["nu"] == nu
    assert [rv.name for rv in built.basic_RVs] == [
        rv.name for rv in model.build(data, flat=True).basic_RVs
    ]
