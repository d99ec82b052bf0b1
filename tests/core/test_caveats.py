"""Simulations that run away, and results that depend on the order of the assets, say so."""

import numpy as np
import pytest
from samples import TRUTH, short_example

import bayescaw as bc


@pytest.fixture(scope="module")
def data():
    return short_example()[:150]


def test_an_explosion_is_named_with_its_eigenvalue():
    params = TRUTH | {"A": [0.5, 0.5], "B": [0.88, 0.88]}  # 0.25 + 0.7744
    with pytest.warns(RuntimeWarning, match=r"explodes.*eigenvalue is 1\.0244"):
        bc.CAW().simulate(params, 100, random_seed=0)
    with pytest.raises(ValueError, match=r"explodes.*eigenvalue is 4\.2500"):
        bc.CAW().simulate(params | {"B": [2.0, 2.0]}, 100, random_seed=0)


def test_a_collapse_is_named():
    params = {"c": 0, "b": [1.0], "log_mean": [0.0], "target": np.eye(1), "nu": 5}
    with pytest.warns(RuntimeWarning, match="collapses.*persistence near one"):
        bc.CommonScale([0.5], falls=False).simulate(params, 100, random_seed=0)


def test_the_default_pool_simulates_with_its_weekday_effects(data):
    params, effects = bc.Pool().fit(data).params, np.array([-0.6, 0, 0.6, 0, 0])
    for name in ("CommonScale.weekday_effect", "LogHAR.weekday_effect"):
        params[name] = params[name].copy(data=effects)
    for name in ("CommonScale.b", "LogHAR.b", "LogHAR.b_market"):
        params[name] = 0 * params[name]
    days = bc.Pool().simulate(params, 500, random_seed=0)
    logs = np.log(days.values[:, 0, 0])
    monday, wednesday = (logs[days.dates.day_of_week == k].mean() for k in (0, 2))
    assert wednesday - monday == pytest.approx(1.1, abs=0.3)


@pytest.mark.parametrize(
    "model",
    [
        bc.CAW(),
        bc.ReDCC(),
        bc.CAW(dist="riesz"),
        bc.CAW(dist="riesz(BRAVO, ALPHA, CHARLIE)"),
        bc.CAW(structure="scalar", targeting=True, dist="composite-wishart(2)"),
        bc.Pool([bc.EWMA(), bc.ReDCC()]),
    ],
    ids=repr,
)
def test_exactly_the_results_that_depend_on_the_order_say_so(data, model):
    fit, other = model.fit(data), model.fit(data.select(["BRAVO", "CHARLIE", "ALPHA"]))
    depends = abs(fit.loglik - other.loglik) > 0.01
    for notes in (fit.summary().notes, fit.forecast(1, draws=2).notes):
        assert any("depend on the order of the assets" in note for note in notes) == depends
