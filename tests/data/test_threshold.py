"""The continuous part of the matrix, on simulated jumps."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescaw as bc


def jump_days(data):
    return re.findall(r"\d{4}-\d\d-\d\d", data.notes[-1])


def test_jumps_are_left_out_and_their_days_named(walk, clock):
    calm, rng = walk(clock(100)), np.random.default_rng(1)
    days = np.arange(0, 100, 4)
    jumps = np.zeros(calm.shape)
    jumps[79 * days + rng.integers(1, 79, len(days))] = np.resize(
        [[0.012, 0], [-0.015, -0.015]], (25, 2)
    )
    prices = calm * np.exp(jumps.cumsum(axis=0))
    total, data = bc.realize(prices), bc.realize(prices, estimator="threshold")
    truth = 78e-6 * np.array([[1, 0.8], [0.8, 1]])
    np.testing.assert_allclose(data.values[days].mean(axis=0), truth, rtol=0.12)
    assert total.values[days, 0, 0].mean() > 3 * truth[0, 0]
    planted = set(data.dates[days].strftime("%Y-%m-%d"))
    assert planted <= set(jump_days(data)) and len(jump_days(data)) <= 27
    assert f"{data._label(0)} (ALFA), {data._label(4)} (ALFA, BRAVO)" in data.notes[-1]
    changed = (data.values != total.values).any(axis=(1, 2))
    assert list(data.dates[changed].strftime("%Y-%m-%d")) == jump_days(data)
    np.testing.assert_array_equal(data.returns, total.returns)
    assert data.quarticity[days, 0].mean() == pytest.approx(truth[0, 0] ** 2, rel=0.3)


def test_a_busy_open_is_no_jump(walk, clock):
    steps = np.log(walk(clock(100))).diff().fillna(0)
    volatility = np.tile(1 + 2.5 * np.exp(-np.arange(79) / 6), 100)
    prices = 100 * np.exp(steps.mul(volatility, axis=0).cumsum())
    # One threshold for the whole day, from its bipower variation, is the usual test.
    sizes = np.abs(np.diff(np.log(prices.values).reshape(100, 79, 2), axis=1))
    usual = np.sqrt(np.pi / 2 * (sizes[:, 1:] * sizes[:, :-1]).mean(axis=1, keepdims=True))
    false_alarms = (sizes > 4.36 * usual).any(axis=(1, 2)).sum()
    assert len(jump_days(bc.realize(prices, estimator="threshold"))) < false_alarms / 4


@pytest.mark.filterwarnings("ignore::bayescaw.DataWarning")
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), subsample=st.integers(1, 3))
def test_the_continuous_part_is_semidefinite_and_no_larger(walk, clock, seed, subsample):
    times = clock(2)
    leaps = np.random.default_rng(seed).standard_t(1.5, (len(times), 4)).clip(-200, 200)
    prices = walk(times, list("ABCD"), seed=seed) * np.exp(3e-4 * leaps.cumsum(axis=0))
    total, part = (
        bc.realize(prices, "15min", estimator=name, subsample=subsample, bad_days="keep").values
        for name in ("previous-tick", "threshold")
    )
    assert np.linalg.eigvalsh(part).min() > -1e-15
    assert (part.diagonal(0, 1, 2) <= total.diagonal(0, 1, 2) * (1 + 1e-12)).all()
