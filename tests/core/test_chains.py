"""The sampler's coordinates, on a density that is known exactly, and its worker processes."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from samples import TRUTH
from scipy import stats

import bayescaw as bc
from bayescaw._base.arrays import differences
from bayescaw._inference import chains, nuts, workers
from bayescaw._inference.coordinates import Mode, StackedModes
from bayescaw._inference.optimise import Curvature
from bayescaw._inference.search_plan import plan_for

ANGLES, WEIGHTS, SPREAD = np.array([0.3, 1.3]), np.array([0.8, 0.2]), np.array([0.08, 0.05])


def shell(x):
    """A thin ring with two far modes on it, and a third number that follows a parabola."""

    def value(x):
        radius, angle = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])
        around = np.logaddexp(*np.log(WEIGHTS / SPREAD) - ((angle - ANGLES) / SPREAD) ** 2 / 2)
        ridge = (x[2] - angle**2) / 0.005
        return around - ((radius - 2) / 0.002) ** 2 / 2 - np.log(radius) - ridge**2 / 2

    return value(x), differences(lambda x: value(x)[None], x)[:, 0]


@pytest.fixture(scope="module")
def overlay():
    points = np.column_stack([2 * np.cos(ANGLES), 2 * np.sin(ANGLES), ANGLES**2])
    modes = [Mode(x, shell(x)[0], Curvature.of(shell, x).root, 0.0) for x in points]  # no weights
    return StackedModes(shell, modes, np.ones(3), np.array([[0, 1]]))


def test_the_coordinates_bring_their_gradient(overlay):
    z = np.array([0.7, -1.2, 0.4])
    slopes = [(overlay(z + h)[0] - overlay(z - h)[0]) / 2e-3 for h in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(overlay(z)[1], slopes, atol=1e-3)


def test_curved_modes_get_their_true_weights_in_few_steps(overlay):
    draws, found = chains.run(overlay, 1, 1, 0, False, draws=900, tune=100)
    x, y, ridge = draws[0, ::3].T
    angle = np.arctan2(y, x)
    for uniform in (
        stats.norm.cdf(angle[:, None], ANGLES, SPREAD) @ WEIGHTS,
        stats.norm.cdf(np.hypot(x, y), 2, 0.002),
        stats.norm.cdf(ridge, angle**2, 0.005),
    ):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4
    assert found["n_steps"].mean() < 8
    assert not found["diverging"].any()


def test_a_worker_draws_the_same_chain(tmp_path):
    likelihood = bc.CAW(2, 1)._bind(bc.CAW().simulate(TRUTH, 200, random_seed=1))
    target = nuts.log_posterior(likelihood)
    density = nuts._whitened(target, nuts.find_modes(target, plan_for(likelihood).starts()))
    chain, here = (
        partial(chains._chain, density, chains._NORMAL | {"draws": 30, "tune": 30}),
        os.getpid(),
    )

    def job(seed, report):
        (tmp_path / str(os.getpid())).touch()
        for _ in range(3000):  # until each process has a task
            time.sleep(0.1 * (len(list(tmp_path.iterdir())) < 2))
        return os.getpid(), chain(seed, report)[0]

    def failing(task, report):
        (tmp_path / f"again{os.getpid()}").touch()
        for _ in range(3000):
            time.sleep(0.1 * (len(list(tmp_path.iterdir())) < 4))
        return task if os.getpid() == here else os._exit(1)

    steps = []
    (one, ours), (other, theirs) = workers.share(job, [7, 7], 2, lambda: 0, steps.append)
    assert one != other
    np.testing.assert_array_equal(ours, theirs)
    assert sum(steps) == 120
    assert workers.share(failing, [1, 2], 2, lambda: 0) == [1, 2]


def test_a_worker_that_runs_other_code_gets_no_task():
    here = os.getpid()

    def job(task, report):
        if os.getpid() == here:  # leave it the time to take one
            workers._workers[0].process.wait(300)
        return os.getpid()

    assert workers.share(job, [1, 2], 2, os.getpid) == [here, here]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_stops_a_script_that_has_no_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import signal, bayescaw as bc\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = bc.example().select(['ALPHA', 'BRAVO'])[:50]\n"
        "bc.CAW().sample(data, draws=10, tune=30_000, chains=2, cores=2)\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = ""
        while "Sampling" not in said and process.poll() is None:
            said += process.stderr.read(1)
        process.send_signal(signal.SIGINT)
        said += process.stderr.read()
    assert said.count("Searching") == 1
    assert said.endswith("KeyboardInterrupt\n")
    assert "100%" not in said
