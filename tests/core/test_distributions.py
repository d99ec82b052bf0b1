import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayescaw as bc
from bayescaw._base.varma import entry_covariance
from bayescaw._distributions.base import named

pytestmark = pytest.mark.quick

S = np.array([[2.0, 0.6, -0.2], [0.6, 1.0, 0.1], [-0.2, 0.1, 0.5]])
R = stats.wishart.rvs(9, S / 9, size=4, random_state=0)
LAWS = {"wishart": (7.5,), "t-wishart": (7.5, 30.0), "matrix-f": (7.5, 30.0)}
CLASSES = {"wishart": bc.Wishart, "t-wishart": bc.TWishart, "matrix-f": bc.MatrixF}


def logp(dist, value):
    return pm.logp(dist, value).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("nu", [2.3, 7.5, 400])
def test_wishart_is_scipys(nu):
    expected = [stats.wishart.logpdf(day, nu, S / nu) for day in R]
    np.testing.assert_allclose(logp(bc.Wishart.dist(nu, S), R), expected, rtol=1e-12)


def test_one_asset_gives_gamma_and_f_laws():
    x, mean = np.array([0.2, 1.0, 7.0]), np.array([[1.7]])
    gamma = stats.gamma.logpdf(x, 5.5 / 2, scale=2 * 1.7 / 5.5)
    np.testing.assert_allclose(logp(bc.Wishart.dist(5.5, mean), x[:, None, None]), gamma)
    f = stats.f.logpdf(x, 5.5, 6.5, scale=1.7 * 4.5 / 6.5)
    for law in (bc.TWishart, bc.MatrixF):
        np.testing.assert_allclose(logp(law.dist(5.5, 6.5, mean), x[:, None, None]), f)


@pytest.mark.parametrize("law", [bc.TWishart, bc.MatrixF])
def test_heavy_tails_tend_to_the_wishart(law):
    wishart = logp(bc.Wishart.dist(7.5, S), R)
    gaps = [abs(logp(law.dist(7.5, kappa, S), R) - wishart).max() for kappa in (1e3, 1e6)]
    assert gaps[1] < gaps[0] / 500 < 1e-3


@pytest.mark.parametrize("source", ["numpy", "pymc"])
@pytest.mark.parametrize("name", LAWS)
def test_draws_agree_with_the_moments_and_the_density(name, source):
    count, shape = 60_000, LAWS[name]
    params = dict(zip(("nu", "kappa"), np.array(shape), strict=False))
    if source == "numpy":
        draws = named(name).draw(np.tile(S, (count, 1, 1)), params, np.random.default_rng(0))
    else:
        law = CLASSES[name].dist(*shape, S, size=count)
        draws = pm.draw(law, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(draws.mean(0), S, atol=0.02)
    expected = entry_covariance(S, named(name).covariance(params, 3))
    np.testing.assert_allclose(np.cov(draws[:, *np.triu_indices(3)].T), expected, 0.05, 0.012)
    # Weighing by SciPy's Wishart over our density must integrate that Wishart to one.
    draws = draws[:10_000]
    narrow = stats.wishart.logpdf(np.moveaxis(draws, 0, -1), 9, S / 9)
    weights = np.exp(narrow - logp(CLASSES[name].dist(*shape, S), draws))
    assert abs(weights.mean() - 1) < 4 * weights.std() / 100 < 0.04


def test_impossible_values():
    with np.errstate(invalid="ignore"):
        assert logp(bc.Wishart.dist(7.5, S), -S) == logp(bc.Wishart.dist(7.5, -S), S) == -np.inf
    with pytest.raises(ParameterValueError, match="nu > n - 1"):
        logp(bc.Wishart.dist(1.9, S), S)


@pytest.mark.parametrize("full", [False, True])
def test_public_recursion_is_the_plain_loop(full):
    rng = np.random.default_rng(0)
    B = rng.normal(0, 0.3, (2, 3, 3)) * (1 if full else np.eye(3))
    states = [S, 2 * S]
    for drive in R:
        states.append(drive + B[0] @ states[-1] @ B[0].T + B[1] @ states[-2] @ B[1].T)
    found = bc.recursion(R, B if full else B.diagonal(0, 1, 2), np.array(states[:2]))
    np.testing.assert_allclose(found.eval(mode="FAST_COMPILE"), states[2:])
    with pytest.raises(ValueError, match="drive as"):
        bc.recursion(pt.matrix(), B, S)
