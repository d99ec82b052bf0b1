"""A user's own families and distributions."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from samples import TRUTH, noise_data
from scipy import stats

import bayescaw as bc
from bayescaw import extend
from bayescaw._comparison.studies.file import Entry
from bayescaw._comparison.studies.store import Store

DATA = noise_data(3, 70)
VALUES = {"a": [0.5, 0.4, 0.3], "week": 0.15, "b": 0.5, "nu": 9.0}


def family(step, name="Own", **attributes):
    """Return a family of one share, ``a``, with this step and no state."""
    a = extend.Parameter("a", bc.Prior("Uniform"), 0.3, lower=0, upper=1)
    members = {"targeting": True, "parameters": lambda self, sample: [a]} | attributes
    members["step"] = lambda self, params, past, state, xp: (step(params, past, xp), ())
    return dataclass(frozen=True, repr=False)(type(name, (extend.Family,), members))


def towards(lag):
    def step(params, past, xp):
        return params["target"] + params["a"][..., None, None] * (past.R(lag) - params["target"])

    return step


def test_the_manuals_examples_are_short_and_public(manual):
    for block in manual.blocks:
        assert len(block.splitlines()) <= 50
        assert "._" not in block


@pytest.mark.parametrize("long_run", [None, bc.Kernel(9.0)])
def test_filter_and_forecasts_are_the_plain_loop(manual, long_run):
    """Averages that begin at a later lag, with and without a level."""

    @dataclass(frozen=True, repr=False)
    class Levelled(manual.RestOfWeek):
        long_run: object = None
        targeting: bool = True

    model = Levelled(long_run=long_run, targeting=long_run is None)
    result, R = model.fix(VALUES, DATA, start=30), DATA.values
    target, root = R[30:].mean(axis=0), np.tile(np.eye(3), (71, 1, 1))
    if long_run:
        weights = [stats.norm.pdf(np.arange(t, 0, -1) / 9) for t in range(20, 71)]
        root[20:] = np.linalg.cholesky([np.average(R[: len(w)], 0, w) for w in weights])
        target, R = np.eye(3), np.linalg.inv(root[:70]) @ R @ np.linalg.inv(root[:70]).mT
    S, aa = [target], np.outer(VALUES["a"], VALUES["a"])
    for t in range(30, 71):
        week = R[t - 5 : t - 1].mean(axis=0)
        S.append(
            target + aa * (R[t - 1] - target) + 0.15 * (week - target) + 0.5 * (S[-1] - target)
        )
    S = root[30:] @ np.array(S[1:]) @ root[30:].mT
    np.testing.assert_allclose(result.filter(), S[:-1], rtol=1e-10)
    np.testing.assert_allclose(result.forecast(1, draws=1).mean[0], S[-1], rtol=1e-10)
    extend.check(result)


def test_signs_and_weights_of_the_past():
    def step(params, past, xp):
        fell = (past.market(2) < 0) * 1.0 + (past.returns(1) < 0).mean(-1)
        weights = params["a"][..., None] ** np.arange(1, 4)
        return params["target"] * (1 + fell[..., None, None]) + past.weighted(weights, 2, lag=2)

    result = family(step, lags=7, requires=("returns", "market"))().fix({"a": 0.4, "nu": 9}, DATA)
    R, fell = DATA.values, (DATA.market[-3] < 0) + (DATA.returns[-2] < 0).mean()
    pairs = sum(0.4 ** (k + 1) * R[66 - 2 * k : 68 - 2 * k].mean(axis=0) for k in range(3))
    np.testing.assert_allclose(result.filter()[-1], R[7:].mean(axis=0) * (1 + fell) + pairs)
    extend.check(result)


@pytest.mark.parametrize(
    ("cls", "message"),
    [
        (family(towards(0)), "lags 0 to 0.*from 1, yesterday"),
        (family(towards(3), lags=2), "its `lags`, which is 2"),
        (family(towards(1), requires=("volume",)), "requires='volume'"),
    ],
)
def test_a_step_sees_only_what_it_declares(cls, message):
    with pytest.raises(ValueError, match=message):
        cls().fix({"a": 0.3, "nu": 9}, DATA)


@pytest.mark.parametrize(
    ("step", "attributes", "message"),
    [
        (lambda p, past, xp: p["target"] + p["a"].mean() * past.R(1), {}, "does not retrace"),
        (lambda p, past, xp: p["target"] + past.R(1) @ past.R(1), {"linear": True}, "says linear"),
        (lambda p, past, xp: p["target"] + 0 * past.R(1), {}, "ignores the past"),
        (lambda p, past, xp: past.R(1) * (1 + hasattr(xp, "as_tensor")), {}, "not the scan's"),
    ],
)
def test_the_checks_catch_a_wrong_step(step, attributes, message):
    result = family(step, **attributes)().fix({"a": 0.3, "nu": 9}, DATA)
    with pytest.raises(AssertionError, match=message):
        extend.check(result)


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("logp", lambda x: x + 0.1, "not the density"),
        ("draw", lambda x: 1.03 * x, "do not have the mean"),
        ("covariance", lambda x: (1.3 * x[0], x[1]), "another covariance"),
    ],
)
def test_the_checks_catch_a_wrong_distribution(manual, method, change, message):
    right = getattr(manual.InverseWishart, method)
    wrong = {"name": "wrong", method: lambda *arguments: change(right(*arguments))}
    type("Wrong", (manual.InverseWishart,), wrong)
    with pytest.raises(AssertionError, match=message):
        extend.check(manual.RestOfWeek(dist="wrong").fix(VALUES, DATA))


@pytest.mark.parametrize("dist", ["wishart", "t-wishart", "matrix-f"])
def test_built_in_models_pass_the_public_check(dist):
    extend.check(
        bc.CAW(dist=dist).fix(
            TRUTH | ({} if dist == "wishart" else {"kappa": 9}), DATA.select(DATA.assets[:2])
        )
    )


def test_both_recover_their_parameters_and_sample(manual):
    model = manual.RestOfWeek(dist="inverse-wishart")
    truth = {"target": [[1, 0.4], [0.4, 2]], "a": [0.5, 0.4], "week": 0.2, "b": 0.45, "nu": 14}
    fit = extend.check_recovery(model, truth, 300)
    options = {"chains": 2, "tune": 200, "target_accept": 0.8, "progressbar": False}
    posterior = model.sample(fit.data, draws=1000, random_seed=0, **options)
    assert "runs on the scan" not in str(posterior.summary())
    ours, theirs = posterior.summary().table, fit.summary().table
    assert (abs(ours["mean"] - [0.5, 0.4, 0.2, 0.45, 14]) < 4 * ours["sd"]).all()
    # The priors matter for the rest, which 300 days say little about.
    assert abs(ours["mean"] - theirs["estimate"])["nu"] < 0.5 * ours["sd"]["nu"]
    assert ours["sd"]["nu"] == pytest.approx(theirs["se_hessian"]["nu"], rel=0.15)
    extend.check(posterior)


def test_a_redefined_family_is_not_served_from_a_cache(tmp_path):
    data = bc.CAW(0, 1).simulate({"C": np.eye(2), "A": [0.7, 0.7], "nu": 9}, 200, random_seed=0)
    first = family(towards(1), lags=2)().fit(data)
    first.save(tmp_path / "fit.nc")
    second = family(towards(2), lags=2)().fit(data)
    assert second.converged
    assert second.params["a"] < first.params["a"] - 0.05
    with pytest.raises(bc.DataError, match="another definition"):
        bc.load(tmp_path / "fit.nc")


def test_a_study_keeps_no_results_of_a_users_class(tmp_path):
    class Study:
        sample, estimator = DATA, type("Estimator", (), {"method": "fit"})
        entries = {"own": Entry(family(towards(1))(), 1, "mean"), "caw": Entry(bc.CAW(), 1, "mean")}  # noqa: RUF012

    one, two = (Store(Study, tmp_path) for _ in range(2))
    assert one.path("own", "fit") == one.path("own", "fit") != two.path("own", "fit")
    assert one.path("caw", "fit") == two.path("caw", "fit")


def test_a_subclass_keeps_the_kernels_only_if_it_changes_nothing():
    @dataclass(frozen=True, repr=False)
    class Renamed(bc.CAW):
        dist: str = "wishart"

    class Doubled(bc.CAW):
        def step(self, params, past, state, xp):
            S, state = super().step(params, past, state, xp)
            return 2 * S, state

    data = DATA.select(DATA.assets[:2])
    assert Renamed()._bind(data).engines.accelerator is not None
    np.testing.assert_allclose(
        Doubled().fix(TRUTH, data).filter(), 2 * bc.CAW().fix(TRUTH, data).filter()
    )


def test_a_file_whose_classes_are_not_imported_says_so(manual, tmp_path):
    manual.RestOfWeek().fix(VALUES, DATA).save(tmp_path / "family.nc")
    manual.result.save(tmp_path / "dist.nc")
    code = """import bayescaw as bc
for name in ("family.nc", "dist.nc"):
    try:
        bc.load(name)
    except bc.DataError as error:
        print(error)"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    family, dist = done.stdout.splitlines()
    assert "not imported: family='RestOfWeek'" in family
    assert "not imported: dist='inverse-wishart'" in dist
    assert "damaged" not in done.stdout
