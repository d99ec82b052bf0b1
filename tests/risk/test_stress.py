import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayescaw as bc


def test_the_shock_sets_tomorrow_and_decays_as_the_recursion_says(fit, tomorrow):
    options = {"draws": 2000, "innovations": "model", "random_seed": 0}
    stress = fit.stress(4, volatility={"BRAVO": 3}, correlation=0.8, **options)
    scale = np.sqrt(tomorrow.diagonal()) * [1, 3, 1]
    shock = (0.8 + 0.2 * np.eye(3)) * np.outer(scale, scale)
    assert_allclose(stress.stressed.draws[:, 0], np.tile(shock, (2000, 1, 1)))
    C, A, B = (fit.params[name].values.reshape(3, 3) for name in "CAB")
    mean = C @ C.T + A @ shock @ A.T + B @ tomorrow @ B.T
    assert_allclose(stress.stressed.mean[1], mean)
    for step in (2, 3):
        mean = C @ C.T + A @ mean @ A.T + B @ mean @ B.T
        assert_allclose(stress.stressed.mean[step], mean, rtol=0.03)
    assert_allclose(stress.summary().loc[1, "ratio"], [1, 3, 1])
    table = stress.risk([0, 1, 0]).loc["portfolio"]
    assert (table.loc["stressed"] > table.loc["baseline"]).all()
    assert_allclose(
        table.loc["stressed", "variance"], stress.stressed.draws[..., 1, 1].sum() / 2000
    )


def test_one_pair_and_a_labelled_matrix(fit, tomorrow):
    shock = fit.stress(1, correlation={("CHARLIE", "ALPHA"): 0.1}, draws=5).stressed.mean.values[0]
    tomorrow = tomorrow.copy()
    tomorrow[0, 2] = tomorrow[2, 0] = 0.1 * np.sqrt(tomorrow[0, 0] * tomorrow[2, 2])
    assert_allclose(shock, tomorrow)
    backwards = pd.DataFrame(tomorrow, fit.data.assets, fit.data.assets).iloc[::-1, ::-1]
    assert_allclose(fit.stress(1, matrix=backwards, draws=5).stressed.mean[0], tomorrow)


@pytest.mark.parametrize("down", [True, False])
def test_a_replay_is_that_day_added_to_the_history(leveraged, down):
    data = leveraged.data
    day = int(np.flatnonzero((data.market < 0) == down)[7])
    rows = [*range(len(data)), day]
    longer = bc.RealizedCov(
        data.values[rows],
        bc.example().dates[:401],
        data.assets,
        data.returns[rows],
        data.market[rows],
    )
    date = str(data.dates[day].date())
    stress = leveraged.stress(2, replay=date, draws=5, innovations="model")
    assert_allclose(stress.stressed.mean[1], leveraged.forecast(1, longer, draws=1).mean[0])
    assert_array_equal(stress.stressed.returns[0, 0], data.returns[day])
    assert date in repr(stress)


@pytest.mark.parametrize("innovations", ["model", "empirical"])
def test_down_days_raise_volatility_on_the_same_random_numbers(leveraged, innovations):
    options = {"draws": 300, "innovations": innovations, "random_seed": 0}
    stress = leveraged.stress(4, down=True, down_days=2, **options)
    before, after = stress.baseline, stress.stressed
    assert_array_equal(after.draws[:, 0], before.draws[:, 0])
    assert (after.returns[:, :2] < 0).all()
    assert (after.returns[:, 2] > 0).any()
    assert (stress.summary().loc[2:, "ratio"] > 1.01).all()
    assert np.corrcoef(after.draws[:, 3, 0, 0], before.draws[:, 3, 0, 0])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say what to stress"),
        ({"volatility": -1}, "positive"),
        ({"volatility": {"ZULU": 2}}, "no asset 'ZULU'"),
        ({"correlation": 1}, "strictly between"),
        ({"correlation": -0.9}, "cannot hold together"),
        ({"correlation": {"ALPHA": 0.5}}, "pairs"),
        ({"correlation": 2 * np.eye(3)}, "ones on its diagonal"),
        ({"matrix": np.ones((3, 3))}, "not positive definite"),
        ({"matrix": np.tri(3)}, "not symmetric"),
        ({"matrix": np.eye(2)}, "3 by 3"),
        ({"matrix": np.eye(3), "replay": 3}, "not both"),
        ({"replay": "2015-01-03"}, "not one day.*2015-01-05"),
        ({"replay": "2015-02"}, "not one day"),
        ({"replay": "2030-01-01"}, "after the end"),
        ({"down": True}, "ignores the signs"),
        ({"volatility": 2, "down_days": 2}, "needs down"),
        ({"volatility": 2, "draws": 10**9}, "memory"),
    ],
)
def test_bad_shocks(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.stress(**options)
