import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescaw as bc
from bayescaw._api import contract

DCC = {"gamma": [0.2, 0.25], "delta": [0.5, 0.5], "alpha": 0.1, "beta": 0.7, "nu": 10}
CAW = {"A": [0.45, 0.5], "B": [0.7, 0.7], "nu": 10}
TARGET = np.array([[1.0, 0.6], [0.6, 4.0]])


def with_covariate(data, covariate):
    return bc.RealizedCov(data.values, covariate=covariate)


@pytest.fixture(scope="module")
def flat():
    data = bc.ReDCC().simulate(DCC | {"target": TARGET}, 1500, random_seed=0)
    return with_covariate(data, np.random.default_rng(0).normal(20, 5, len(data)))


@pytest.mark.parametrize("on", ["time", "covariate"])
@pytest.mark.parametrize("sides", [1, 2])
def test_kernel_is_the_nadaraya_watson_regression(flat, sides, on):
    data = flat[:600]
    level = bc.ReDCC(bc.Kernel(3.0, sides, on)).fix(DCC, data).long_run()
    first = int(on == "covariate")
    x = np.arange(600.0) if on == "time" else np.append(np.nan, data.covariate[:-1])
    for t in (21, 275, 276, 277, 599):
        used = slice(first, t if sides == 1 else None)
        weights = stats.norm.pdf(x[used], x[t], 3.0)
        expected = np.average(data.values[used], axis=0, weights=weights)
        np.testing.assert_allclose(level.sel(time=t), expected, rtol=1e-10)


@pytest.mark.parametrize("on", ["time", "covariate"])
def test_one_sided_levels_never_see_their_day(flat, on):
    fit = bc.ReDCC(bc.Kernel(on=on)).fix(DCC, flat[:200])
    factor = np.where(np.arange(300) < 250, 1.0, 3.0)
    changed = bc.RealizedCov(
        flat.values[:300] * factor[:, None, None], covariate=flat.covariate[:300] * factor
    )
    before, after = fit.filter(flat[:300]), fit.filter(changed)
    np.testing.assert_allclose(before.sel(time=slice(250)), after.sel(time=slice(250)), rtol=1e-13)
    assert not np.allclose(before.sel(time=251), after.sel(time=251))
    np.testing.assert_allclose(before[: fit.nobs], fit.filter(), rtol=1e-13)
    forecast = fit.forecast(1, data=flat[:250], draws=1)
    np.testing.assert_allclose(forecast.mean[0], before.sel(time=250), rtol=1e-10)


def test_paths_hold_the_covariate_at_its_last_value(flat):
    held = np.append(flat.covariate[:24], np.full(36, flat.covariate[23]))
    data = with_covariate(flat[:60], held)
    contract.check_steps(bc.ReDCC(bc.Kernel(2.0, on="covariate")).fix(DCC, data, start=24))


@pytest.mark.parametrize(("family", "params"), [(bc.ReDCC, DCC), (bc.CAW, CAW)])
def test_two_sided_level_cannot_pass_as_skill(flat, family, params):
    fit = family(long_run=bc.Kernel(30, sides=2)).fix(params, flat[:200])
    assert "no forecast" in repr(fit.summary())
    contract.check_saving(fit)
    for other in (flat[:300], flat[:150], flat[200:400]):
        with pytest.raises(ValueError, match="own future"):
            fit.filter(other)
        with pytest.raises(ValueError, match="own future"):
            fit.forecast(1, data=other)
    with pytest.raises(ValueError, match="own future"):
        fit._estimate.forecaster.paths(fit._estimate.thetas, np.array([150]))


@pytest.mark.parametrize("sides", [1, 2])
def test_bandwidth_follows_the_level(flat, sides):
    def bandwidth(data, on="time"):
        return bc.ReDCC(bc.Kernel(None, sides, on)).fix(DCC, data).params["bandwidth"].item()

    wave = 1.5 + np.sin(2 * np.pi * np.arange(1500) / 500)
    assert bandwidth(bc.RealizedCov(flat.values * wave[:, None, None])) < 50
    assert bandwidth(flat) > 150
    driven = flat.values * np.exp(np.roll(flat.covariate, 1) / 5)[:, None, None]
    assert bandwidth(bc.RealizedCov(driven, covariate=flat.covariate), "covariate") < 2
    assert bandwidth(flat, "covariate") > 3


def test_a_covariate_far_from_all_others_takes_its_nearest_day(flat):
    covariate = flat.covariate[:100].copy()
    covariate[80] = 1e4
    model = bc.ReDCC(bc.Kernel(0.5, on="covariate"))
    level = model.fix(DCC, with_covariate(flat[:100], covariate)).long_run()
    np.testing.assert_allclose(level.sel(time=81), flat.values[covariate[:80].argmax() + 1])


@pytest.mark.parametrize(
    ("long_run", "params", "implied"),
    [
        (bc.Kernel(), {}, 1),
        (bc.Midas(2, 5, "beta", targeting=True), {"theta": 0.3, "omega": 4, "omega_1": 2}, 3),
    ],
)
def test_levels_serve_the_caw(flat, long_run, params, implied):
    fixed = bc.CAW(long_run=long_run).fix(CAW | params, flat[:70], start=40)
    contract.check_engines(fixed)
    contract.check_steps(fixed)
    contract.check_forecasts(fixed)
    contract.check_saving(fixed)
    assert fixed.n_params == 5 + len(params) + implied
    newer = fixed.model.fix(fixed.params, flat[:200], start=40)
    np.testing.assert_allclose(newer.filter()[:30], fixed.filter(), rtol=1e-12)


@given(st.floats(0, 0.999), st.floats(1.01, 60), st.floats(0.05, 30))
def test_targeted_beta_level_by_hand(flat, theta, omega, omega_1):
    data, params = flat[:40], {"theta": theta, "omega": omega, "omega_1": omega_1}
    result = bc.ReDCC(bc.Midas(1, 10, "beta", targeting=True)).fix(DCC | params, data)
    weights = stats.beta.pdf(np.arange(1, 11) / 10, omega_1, omega)
    moving = theta * np.tensordot(weights / weights.sum(), data.values[38:28:-1], 1)
    intercept = result.long_run().values[-1] - moving
    np.testing.assert_allclose(intercept, (1 - theta) * data.values[11:].mean(axis=0), rtol=1e-8)
    assert np.linalg.eigvalsh(intercept).min() > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bc.Kernel(0), "bandwidth must be a positive"),
        (lambda d: bc.Kernel("cv"), "bandwidth must be a positive"),
        (lambda d: bc.Kernel(sides=3), "1 or 2"),
        (lambda d: bc.Kernel(on="vix"), "'covariate'"),
        (lambda d: bc.Midas(lags=3, weights="beta"), "at least 4"),
        (lambda d: bc.Midas(targeting="yes"), "True or False"),
        (lambda d: bc.ReDCC(bc.Kernel()).fit(d[:50]), "Give one"),
        (lambda d: bc.ReDCC(bc.Kernel(5)).fix(DCC | {"bandwidth": 9}, d), "bandwidth 9"),
        (lambda d: bc.ReDCC(bc.Kernel(on="covariate")).fit(bc.RealizedCov(d.values)), "covariate="),
        (
            lambda d: bc.ReDCC(bc.Kernel(on="covariate")).fit(with_covariate(d, np.ones(len(d)))),
            "constant",
        ),
    ],
)
def test_bad_input_names_its_cause(flat, call, message):
    with pytest.raises(ValueError, match=message):
        call(flat)
