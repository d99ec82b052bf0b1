import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayescaw as bc
from bayescaw._api.contract import check_engines
from bayescaw._distributions.hypergeometric import log_0f1
from bayescaw._distributions.noncentral_wishart import error_bound
from benchmarks import war_error


def wisharts(n, days, seed=0):
    x = np.random.default_rng(seed).normal(size=(days, n, n + 4))
    return x @ x.mT


def terms(result):
    return result._estimate.forecaster.evaluate(result._estimate.thetas[0])[1]


@pytest.mark.parametrize(("K", "tolerance"), [(1.0, 0.016), (3.0, 0.002), (20.5, 5e-5)])
def test_one_asset_is_a_noncentral_chi_square(K, tolerance):
    y = np.exp(np.random.default_rng(0).normal(1, 2, 300))
    fixed = bc.WAR().fix({"K": K, "M": 0.8, "Sigma": 0.7}, bc.RealizedCov(y[:, None, None]))
    exact = stats.ncx2.logpdf(y[1:], K, 0.64 * y[:-1] / 0.7, scale=0.7)
    known = np.isfinite(exact)
    np.testing.assert_allclose(terms(fixed)[known], exact[known], atol=tolerance, rtol=0)
    assert known.mean() > 0.95


@pytest.mark.parametrize(("n", "K"), [(1, 1.5), (3, 3.3), (5, 40.0)])
def test_without_dynamics_it_is_the_wishart(n, K):
    values, Sigma = wisharts(n, 40), wisharts(n, 1, 1)[0] / 9
    process = bc.WARProcess(K, np.zeros((n, n)), Sigma)
    exact = stats.wishart(K, Sigma).logpdf(values.T.squeeze())
    np.testing.assert_allclose(process.logpdf(values), exact, rtol=1e-11)
    fixed = bc.WAR().fix(process.params, bc.RealizedCov(values))
    np.testing.assert_allclose(terms(fixed), exact[1:], rtol=1e-11)


@pytest.mark.parametrize("K", [1.2, 2, 4, 7, 17])
def test_the_error_for_two_assets_is_within_its_declared_bound(K):
    error = war_error.errors(2, K, 21, 0, np.random.default_rng(1))[0]
    assert np.abs(error).max() < error_bound(K, 2)


@pytest.mark.parametrize("n", [3, 5])
def test_the_error_is_far_below_the_aim_at_n_plus_two(n):
    error, noise = war_error.errors(n, n + 2, 6, 20_000, np.random.default_rng(1))
    assert (np.abs(error) < error_bound(n + 2, n) + 3 * noise).all()
    assert np.abs(error).max() < 0.05


def test_the_two_references_agree():
    x = np.array([9.0, 4.0])
    value, noise = war_error.monte_carlo(4, x, 50_000, np.random.default_rng(0))
    assert abs(value - war_error.series(2.0, x)) < 4 * noise < 0.01


def test_huge_arguments_have_the_exact_asymptote():
    c, x = 3.5, 1e7 * np.arange(1.0, 6.0)
    i, j = np.triu_indices(5, 1)
    exact = special.multigammaln(c, 5) + 5 * (c - 1) * np.log(2) - 7.5 * np.log(2 * np.pi)
    exact += x.sum() - (c - 2.5) * np.log(x).sum() - np.log(x[i] + x[j]).sum() / 2
    assert log_0f1(c, x**2 / 4) == pytest.approx(exact, abs=1e-4)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=5), st.floats(0.6, 50))
def test_zero_eigenvalues_and_order_change_nothing(z, gap):
    c = len(z) / 2 + gap
    value = log_0f1(c, np.array(z))
    assert log_0f1(c, np.array([0.0, *z[::-1]])) == pytest.approx(value, abs=1e-9)
    assert -1e-9 <= value <= sum(z) / c * 1.02 + 1e-9


CASES = {
    "general": (bc.WAR(2), np.random.default_rng(0).normal(0, 0.4, (2, 3, 3)), 4.7),
    "zero eigenvalues": (bc.WAR(rank=1), np.outer([0.5, 0.2, -0.3], [0.1, 1, 0.4]), 2.05),
    "repeated eigenvalues": (bc.WAR(), 0.5 * np.eye(3), 30.0),
}


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_equals_the_graph(case):
    model, M, K = CASES[case]
    values = wisharts(3, 40)
    values[10:14] = np.eye(3)
    if case == "repeated eigenvalues":
        values = np.eye(3) * values[:, :1, :1]
    check_engines(model.fix({"K": K, "M": M, "Sigma": np.eye(3)}, bc.RealizedCov(values)))


@given(st.integers(1, 11), st.integers(1, 3), st.floats(0.05, 200), st.integers(0, 99))
def test_the_kernel_equals_the_plain_density_and_its_differences(n, p, gap, seed):
    rng, values = np.random.default_rng(seed), wisharts(n, 36, seed)
    process = bc.WARProcess(n - 1 + gap, rng.normal(0, 0.3, (p, n, n)), wisharts(n, 1)[0] / gap)
    fixed = bc.WAR(p).fix(process.params, bc.RealizedCov(values))
    for day in (p, 35):
        expected = process.logpdf(values[day], values[:day])
        assert terms(fixed)[day - p] == pytest.approx(expected, rel=1e-9)
    evaluate, theta = fixed._estimate.forecaster.evaluate, fixed._estimate.thetas[0]
    weights, move = rng.random(36 - p), 1e-6 * theta * rng.normal(size=len(theta))
    change = (evaluate(theta + move, weights)[0] - evaluate(theta - move, weights)[0]) / 2
    assert evaluate(theta, weights)[2] @ move == pytest.approx(change, rel=1e-4, abs=1e-9)


def test_impossible_parameters_score_minus_infinity():
    fixed = bc.WAR().fix({"K": 4, "M": np.eye(2), "C": np.eye(2)}, bc.RealizedCov(wisharts(2, 9)))
    for place, value in [(-1, 1.0), (0, 0.0), (3, 1e200), (3, np.nan)]:
        theta = fixed._estimate.thetas[0].copy()
        theta[place] = value
        total, _, gradient = fixed._estimate.forecaster.evaluate(theta)
        assert total == -np.inf
        assert np.isfinite(gradient).all()


def test_the_graph_draws_from_the_law():
    Sigma, Omega = np.array([[1, 0.3], [0.3, 0.5]]), np.array([[2, -1], [-1, 3.0]])
    params = {"K": 1.5, "M": np.eye(2), "C": np.linalg.cholesky(1.5 * Sigma)}
    with pm.Model():
        days = bc.WAR().observe(bc.RealizedCov(np.tile(Omega, (40_001, 1, 1))), **params)
    draws = pm.draw(days, random_seed=0, mode="FAST_COMPILE")
    error = np.abs(draws.mean(axis=0) - Omega - 1.5 * Sigma)
    assert (error < 4 * draws.std(axis=0) / 200).all()
