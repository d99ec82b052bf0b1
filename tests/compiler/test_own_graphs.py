"""`bc.recursion` and the matrix distributions in a user's graph, against their plain graphs."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from samples import noise_data

import bayescaw as bc

R = noise_data(3, 21).values


def total(x, case):
    """A log-likelihood in which each input of the loops depends on the vector ``x``."""
    drive, initial = x[0] * R[:-1] + x[1] * R.mean(0), x[2] * R[:2]
    if case == "diagonal":
        S = bc.recursion(drive, x[None, 3:6], initial[0])
        return pm.logp(bc.Wishart.dist(9 + x[6], S), R[1:] * x[7]).sum()
    if case == "full":
        S = bc.recursion(drive, x[:6].reshape((2, 3, 1)) * (0.1 + np.eye(3)), initial)
        return pm.logp(bc.FRiesz.dist(9 + x[5:], 12 + x[:3], S), R[1:]) @ np.linspace(1, 2, 20)
    B = x[None, None, 3:6] * np.linspace(0.5, 1, 20)[:, None, None]
    S = bc.recursion(drive, B, initial[0], varying=True)
    return pm.logp(bc.TWishart.dist(9 + x[np.arange(20) % 2], 8 + x[6:7], S), R[0]).sum()


def both(function, monkeypatch):
    """Return a function's results with generated loops, and with plain ones."""
    ours = function()
    monkeypatch.setenv("BAYESCAW_ENGINE", "scan")
    return ours, function()


def kinds(outputs):
    ops = (node.op for node in pytensor.graph.traversal.toposort(outputs))
    return {type(getattr(op, "core_op", op)).__name__ for op in ops}


@pytest.mark.parametrize("case", ["diagonal", "full", "varying"])
def test_values_and_two_derivatives_are_the_plain_graphs(case, monkeypatch):
    x, at = pt.vector(shape=(8,)), np.linspace(0.3, 0.7, 8)

    def evaluate():
        vector, y = pickle.loads(pickle.dumps((x, total(x, case))))
        used = kinds(outputs := [y, slope := pt.grad(y, vector)])
        outputs += [pt.grad(slope @ at, vector)] if case == "diagonal" else []
        return used, pytensor.function([vector], outputs)(at)

    (fast, ours), (slow, theirs) = both(evaluate, monkeypatch)
    assert {"Scan", "Cholesky"} <= slow and not {"Scan", "Cholesky"} & fast
    for found, expected in zip(ours, theirs, strict=True):
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_the_compiling_backends_run_it(mode):
    B, at = pt.matrix(shape=(1, 3)), np.array([[0.3, 0.5, 0.7]])
    S = bc.recursion(R, B, R[0])
    outputs = [S, pytensor.gradient.pullback(S, B, pt.as_tensor(R))]
    found, expected = (pytensor.function([B], outputs, mode=m)(at) for m in (mode, None))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)


def test_an_impossible_day_alone_is_minus_infinity():
    means = R * np.where(np.arange(21) == 4, -1, 1)[:, None, None]
    terms = pm.logp(bc.Wishart.dist(9.0, means), R).eval()
    np.testing.assert_array_equal(terms == -np.inf, np.arange(21) == 4)
