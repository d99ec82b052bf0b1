"""Several panels in one PyMC model, and PyMC's verbs for other days."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from samples import MODELS, TRUTH, dated_data, noise_data, short_example, with_gaps

import bayescaw as bc
from bayescaw._pymc.containers import container_name, on_series, series_of

QUICK = {"mode": "FAST_COMPILE"}
OLD, NEW = noise_data(2, 20), noise_data(2, 26, seed=1)
TARGETED = bc.CAW(targeting=True)


def value(tensor):
    return tensor.eval(**QUICK)


def fixed(model, data, **options):
    """A PyMC model with every parameter given, and the result at the same values."""
    space = model._bind(data).space
    params = {p.name: space.free(space.start * space.unit, p.name) for p in space}
    with pm.Model() as built:
        model.observe(data, **options, **params)
    return built, model.fix(params, data)


def set_days(built, new, start=1, **series):
    pm.set_data({"R_data": new.values} | series, model=built)
    built.set_dim("time", len(new) - start, new.dates[start:])


@pytest.mark.parametrize("name", [name for name in MODELS if name != "pool"])
def test_the_containers_hold_all_that_a_family_reads(name):
    old, new = short_example()[:-60], bc.example().select(short_example().assets)[701:1100]
    likelihood = MODELS[name]._bind(old)
    theirs = MODELS[name]._bind(new, likelihood.start, statistics=likelihood.statistics)
    ours = on_series(likelihood, list(series_of(theirs).values()))
    theta = likelihood.space.start
    expected = theirs.pointwise(theta)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(ours.pointwise(theta), expected, rtol=1e-12)


@pytest.mark.parametrize("engine", ["numba", "scan"])
def test_set_data_scores_new_days_around_the_old_target(engine):
    with pm.Model() as built:
        TARGETED.observe(OLD, engine=engine, A=TRUTH["A"], B=TRUTH["B"], nu=pm.Flat("nu"))
    point = {"nu_rescaled__": 12.5 / 0.05}
    earlier = built.compile_logp(jacobian=False, **QUICK)
    set_days(built, NEW)

    def loglik(nu):
        params = {"A": TRUTH["A"], "B": TRUTH["B"], "nu": nu, "target": OLD.values[1:].mean(0)}
        bound, theta = TARGETED._bind_at(params, NEW, None, "mean")
        return bound.with_statistics({"mean": params["target"]}).pointwise(theta).sum()

    assert built.compile_logp(jacobian=False, **QUICK)(point) == pytest.approx(loglik(12.5))
    slope = built.compile_dlogp(**QUICK)(point).item() / 0.05
    assert slope == pytest.approx((loglik(12.501) - loglik(12.499)) / 0.002, rel=1e-5)
    if engine == "numba":
        assert earlier(point) == pytest.approx(loglik(12.5))
        return
    for stale in (lambda: earlier(point), lambda: value(pm.do(built, {"nu": 9.0})["R"])):
        with pytest.raises(ValueError, match="holds the earlier days"):
            stale()


def test_predictive_draws_follow_the_new_days():
    with pm.Model() as built:
        bc.CAW().observe(OLD, init="observed", **TRUTH | {"nu": 1e8})
    set_days(built, NEW)
    means = bc.CAW().fix(TRUTH, NEW, init="observed").filter()
    np.testing.assert_allclose(pm.draw(built["R"], random_seed=0), means, rtol=0.02, atol=0.01)


@pytest.mark.parametrize("engine", ["numba", "scan"])
def test_a_joint_model_takes_its_returns_dates_and_regressors(engine):
    old, new = dated_data(2, 60), dated_data(2, 70, seed=5)[2:]
    model = bc.LogCAW(regressors=["vix"])
    built, result = fixed(model, old, engine=engine)
    likelihood = result._estimate.forecaster
    series = {"returns_data": new.returns, "regressor_vix_data": new.regressors["vix"]}
    series["dates_data"] = new.dates.to_julian_date().to_numpy()
    assert {"R_data", *series} == set(map(container_name, series_of(likelihood)))
    set_days(built, new, result.start)
    with pytest.raises(bc.DataError, match=r"returns_data has the shape \(60, 2\), not \(68, 2\)"):
        built.logp()
    pm.set_data(series, model=built)
    theirs = model._bind(new, result.start, statistics=likelihood.statistics)
    for name in ("R", "returns"):
        expected = theirs.only(name).pointwise(result._estimate.thetas[0])
        np.testing.assert_allclose(value(built.logp(built[name], sum=False)[0]), expected, 1e-9)


@pytest.mark.parametrize("engine", ["numba", "scan"])
@pytest.mark.parametrize(
    ("model", "name"),
    [(bc.CAW(), "R"), (bc.BEKK(), "returns"), (bc.LogCAW(), "R"), (bc.LogCAW(), "returns")],
    ids=repr,
)
def test_observing_other_days_is_refused(model, name, engine):
    built, result = fixed(model, noise_data(2, 40), engine=engine)
    days = value(built.rvs_to_values[built[name]])
    assert value(pm.observe(built, {name: days}).logp()) == pytest.approx(result.loglik)
    changed = pm.observe(built, {name: days[::-1].copy()})
    for variable in changed.observed_RVs if name == "R" else [changed[name]]:
        with pytest.raises(ValueError, match=f"{name} cannot be given other values.*{name}_data"):
            changed.logp(variable)


def test_bad_new_days_are_named():
    built, gone = fixed(bc.CAW(), OLD)[0], np.arange(40).reshape(20, 2) == 9
    pm.set_data({"R_data": NEW.values}, model=built)
    with pytest.raises(ValueError, match=r"set_dim\('time'"):
        built.logp()
    for days, message in [
        (noise_data(3, 20).values, r"not \(20, 2, 2\)"),
        (OLD.values * [[1, 9], [9, 1]], "positive definite"),
        (with_gaps(OLD, gone).values, "only whole days"),
    ]:
        pm.set_data({"R_data": days}, model=built)
        with pytest.raises(bc.DataError, match=message):
            built.logp()
    built = fixed(bc.CAW(), with_gaps(OLD, gone))[0]
    pm.set_data({"R_data": OLD.values}, model=built)
    with pytest.raises(bc.DataError, match="filled the gaps"):
        built.logp()


@pytest.fixture(scope="module")
def panels():
    data = bc.example()
    return {"one": data.select(data.assets[:2])[:150], "two": data.select(data.assets[2:])[50:300]}


@pytest.fixture(scope="module")
def nested(panels):
    """A model of two panels, and stand-ins for its draws: points near its start."""
    pooled = bc.Prior("Normal", mu=bc.Prior("Normal", mu=0.5), sigma=0.1)
    models = {"one": TARGETED, "two": bc.HAR((1, 5), priors={"A": pooled})}
    with pm.Model() as built:
        nu = pm.Uniform("nu", 10, 30)
        for (name, data), given in zip(panels.items(), [nu, nu + 1], strict=True):
            with pm.Model(name):
                models[name].observe(data, nu=given)
    variables = built.replace_rvs_by_values(built.unobserved_RVs)
    function = built.compile_fn(variables, inputs=built.value_vars, **QUICK)
    rng, start = np.random.default_rng(0), built.initial_point()
    points = [{k: x + rng.normal(0, 0.1, x.shape) for k, x in start.items()} for _ in range(20)]
    columns = zip(built.unobserved_RVs, zip(*map(function, points), strict=True), strict=True)
    draws = {rv.name: np.reshape(x, (2, 10, *x[0].shape)) for rv, x in columns}
    idata = pm.to_inference_data(prior={"nu": draws["nu"][0]}, model=built)
    coords, dims = pm.backends.arviz.coords_and_dims_for_inferencedata(built)
    idata["posterior"] = pm.backends.arviz.dict_to_dataset(draws, coords=coords, dims=dims)
    pm.compute_log_likelihood(idata, model=built, progressbar=False, compile_kwargs=QUICK)
    return models, idata


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
@pytest.mark.parametrize(("name", "other"), [("one", "two"), ("two", "one")])
def test_each_panel_gives_its_own_posterior(nested, panels, name, other, tmp_path):
    (models, idata), data = nested, panels[name]
    posterior = models[name].from_idata(idata, data, name=name)
    draws, terms = posterior.idata["posterior"].dataset, posterior.idata["log_likelihood"]
    np.testing.assert_allclose(terms["R"], idata["log_likelihood"][f"{name}::R"])
    np.testing.assert_array_equal(terms[f"{other}::R"], idata["log_likelihood"][f"{other}::R"])
    assert list(draws["A"]["asset"]) == data.assets
    np.testing.assert_allclose(draws["nu"] - draws["other::nu"], name == "two")
    assert f"{other}::A[1, {panels[other].assets[0]}]" in posterior.summary().table.index
    assert idata["posterior"]["two::A_mu"].shape == (2, 10, 2)
    posterior.save(tmp_path / "panel.nc")
    xr.testing.assert_allclose(bc.load(tmp_path / "panel.nc").params, posterior.params)
    for call, message in [
        (lambda: models[name].from_idata(idata, data), "one of one, two"),
        (lambda: models[name].from_idata(idata, data, name="three"), "They have one, two"),
        (lambda: models[name].from_idata(idata, data, name=other), "not from"),
        (lambda: models[name].from_idata(idata, panels[other], name=name), "for other data"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_two_panels_need_their_own_nested_models():
    with fixed(bc.CAW(), OLD)[0], pytest.raises(ValueError, match="nested model of its own"):
        bc.CAW().observe(NEW)


def test_draws_made_after_set_data_are_no_result():
    built = TARGETED.build(OLD)
    set_days(built, NEW)
    idata = pm.sample_prior_predictive(5, built, ["A", "B", "nu"], compile_kwargs=QUICK)
    idata["posterior"] = idata["prior"].to_dataset()
    for data in (OLD, NEW):
        with pytest.raises(bc.DataError, match="for other data"):
            TARGETED.from_idata(idata, data)
