import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import least_squares, minimize

import bayescaw as bc
from bayescaw._war.embeddability import embeddability
from benchmarks.war_size import not_embeddable, rejections

M = np.array([[0.6, 0.2], [-0.1, 0.7]])
SIGMA = np.array([[2.0, 0.3], [0.3, 0.5]])


def simulated(M, days, seed=0):
    return bc.RealizedCov(bc.WARProcess(5.5, M, SIGMA).simulate(days, random_seed=seed))


@pytest.fixture(scope="module")
def data():
    return simulated(M, 3000)


def test_it_is_least_squares_with_a_sandwich(data):
    i, j = np.tril_indices(2)

    def errors(x):
        own = x[:4].reshape(2, 2)
        return (data.values[1:] - own @ data.values[:-1] @ own.T)[:, i, j] - x[4:]

    plain = least_squares(lambda x: errors(x).ravel(), [0.5, 0, 0, 0.5, 1, 0, 1], ftol=1e-14)
    scores = (plain.jac * plain.fun[:, None]).reshape(-1, 3, 7).sum(axis=1)
    sandwich = np.linalg.norm(scores @ np.linalg.inv(plain.jac.T @ plain.jac), axis=0)
    fit = bc.WAR().fit_moments(data)
    for ours, theirs, rtol in [(fit.params, plain.x, 1e-4), (fit.std_errors(), sandwich, 0.05)]:
        flat = np.append(ours["M"], ours["intercept"].values[i, j])
        np.testing.assert_allclose(flat, theirs, rtol=rtol)


@pytest.mark.parametrize("lags", [M[None], np.stack([0.8 * M, 0.6 * M.T])])
def test_parameters_are_recovered(lags):
    fit = bc.WAR(len(lags)).fit_moments(simulated(lags, 4000))
    assert fit.converged
    assert (abs(fit.params["M"] - lags) < 4 * fit.std_errors()["M"]).all()
    assert (abs(fit.params["intercept"] - 5.5 * SIGMA) < 4 * fit.std_errors()["intercept"]).all()
    table, _, df, p_value = fit.degrees_of_freedom()
    assert (abs(table["K"] - 5.5) < 4 * table["se"]).all()
    assert (table["se"] < 0.6).all()
    assert (df, p_value > 0.001) == (2, True)
    assert pytest.approx(table["K"]["equal weights"]) == fit.process().K


def test_unequal_degrees_of_freedom_are_noticed():
    rng = np.random.default_rng(0)
    values = np.zeros((2000, 2, 2))
    for k, K in enumerate((3, 12)):
        values[:, k, k] = bc.WARProcess(K, 0.7, 1).simulate(2000, random_seed=rng).ravel()
    values[:, 0, 1] = values[:, 1, 0] = rng.uniform(-0.5, 0.5, 2000) * np.linalg.det(values) ** 0.5
    fit = bc.WAR().fit_moments(bc.RealizedCov(values))
    assert fit.degrees_of_freedom(np.eye(2)).p_value < 1e-6
    assert fit.degrees_of_freedom([[1, 2], [1, 2]]).df == 0


def test_the_rank_test_holds_its_size():
    rates = rejections(2, 150, 1000)
    assert rates["true rank"] < 0.14  # at a size of 6%, 21 or more of 150 has a chance of 0.03%
    assert rates["a rank too low"] > 0.9
    assert 0.02 < rates["interval misses M"] < 0.1


def test_a_reduced_rank_is_imposed_and_sharpens_the_estimate():
    low = np.outer([0.6, 0.3], [1, 0.4])
    data = simulated(low, 3000)
    fit, free = bc.WAR(rank=1).fit_moments(data), bc.WAR().fit_moments(data)
    assert fit.process().factors().shape == (2, 1)
    assert (abs(fit.params["M"] - low) < 4 * fit.std_errors()["M"]).all()
    assert (fit.std_errors()["M"] < free.std_errors()["M"]).all()


def test_the_unit_of_the_data_changes_only_the_intercept(data):
    fit, small = (bc.WAR().fit_moments(bc.RealizedCov(c * data.values)) for c in (1, 1e-8))
    np.testing.assert_allclose(small.params["M"], fit.params["M"], atol=1e-6)
    np.testing.assert_allclose(small.rank_test(), fit.rank_test(), rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(small.process().Sigma, 1e-8 * fit.process().Sigma, rtol=1e-4)


def test_hopeless_data_are_explained(data):
    with pytest.raises(bc.DataError, match="Too few days"):
        bc.WAR().fit_moments(data[:5])
    with pytest.raises(bc.DataError, match="do not determine M"):
        bc.WAR().fit_moments(bc.RealizedCov(np.tile(SIGMA, (50, 1, 1))))
    growing = bc.WARProcess(5, 1.03 * np.eye(2), SIGMA).simulate(100, SIGMA, random_seed=0)
    with pytest.raises(ValueError, match="not stationary"):
        bc.WAR().fit_moments(bc.RealizedCov(growing)).degrees_of_freedom()
    wild = data.values * np.random.default_rng(0).lognormal(0, 1.2, (3000, 1, 1))
    with pytest.raises(ValueError, match="No WAR process"):
        bc.WAR().fit_moments(bc.RealizedCov(wild)).process()


@pytest.mark.parametrize("lags", [M[None], np.stack([0.8 * M, 0.6 * M.T])])
def test_weighting_is_least_squares_under_the_first_steps_conditional_covariance(lags):
    data, p, (i, j) = simulated(lags, 1000), len(lags), np.tril_indices(2)
    first, Y = bc.WAR(p).fit_moments(data), data.values
    process, days = first.process(), range(p, len(Y))
    covariances = np.array([process.covariance(Y[t - p : t])[i, j][:, i, j] for t in days])
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))

    def errors(x):
        own = x[:-3].reshape(p, 2, 2)
        mean = sum(own[k] @ Y[p - 1 - k : -1 - k] @ own[k].T for k in range(p))
        return np.einsum("tab,tb->ta", whiten, (Y[p:] - mean)[:, i, j] - x[-3:]).ravel()

    plain = least_squares(errors, np.append(lags, [1, 0, 1]), ftol=1e-14, xtol=1e-14)
    scores = (plain.jac * plain.fun[:, None]).reshape(len(days), 3, -1).sum(axis=1)
    sandwich = np.linalg.norm(scores @ np.linalg.inv(plain.jac.T @ plain.jac), axis=0)
    fit = bc.WAR(p).fit_moments(data, weighted=True)
    assert fit.converged
    ours, errors = (
        np.append(x["M"], x["intercept"].values[i, j]) for x in (fit.params, fit.std_errors())
    )
    np.testing.assert_allclose(ours, plain.x, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(errors, sandwich, rtol=0.25)  # which omits the mean's curvature
    assert fit.process().K == process.K


def test_weighting_sharpens_the_estimate_in_any_units():
    data = simulated(1.35 * M, 3000)
    plain, fit = (bc.WAR().fit_moments(data, weighted=weighted) for weighted in (False, True))
    assert (abs(fit.params["M"] - 1.35 * M) < 4 * fit.std_errors()["M"]).all()
    assert (fit.std_errors()["M"] < plain.std_errors()["M"]).all()
    small = bc.WAR().fit_moments(bc.RealizedCov(1e-8 * data.values), weighted=True)
    np.testing.assert_allclose(small.params["M"], fit.params["M"], atol=1e-6)
    low = bc.WAR(rank=1).fit_moments(data[:500], weighted=True).params["M"]
    assert np.linalg.matrix_rank(low[0], rtol=1e-9) == 1


def test_weights_from_an_indefinite_intercept_are_announced(ak):
    with pytest.warns(bc.DataWarning, match="not positive definite"):
        assert bc.WAR().fit_moments(ak[:1236], weighted=True).converged


def test_the_embeddability_test_holds_its_size_and_has_power():
    rng = np.random.default_rng(0)
    influence = rng.normal(0, 0.01, (20, 4))
    estimates = np.outer([0.6, 0.3], [1, 0.4]).ravel() + rng.standard_normal((300, 20)) @ influence
    p_values = [embeddability(x.reshape(2, 2), influence, np.ones(2)).p_value for x in estimates]
    assert 0.12 < np.mean(np.less(p_values, 0.2)) < 0.28  # 3.5 standard errors
    assert not_embeddable((0.8, 0.6, -0.5), 2, 2000) == 1
    with pytest.raises(ValueError, match="one lag"):
        bc.WAR(2).fit_moments(simulated([0.8 * M, 0.6 * M.T], 500)).embeddability_test()


def test_two_assets_are_as_far_from_embeddable_as_from_a_zero_determinant():
    estimate = np.array([[0.6, 0.3], [0.2, -0.1]])
    influence = np.random.default_rng(0).normal(0, 0.02, (20, 4))
    metric = np.linalg.inv(influence.T @ influence)
    nearest = minimize(
        lambda x: x @ metric @ x,
        np.zeros(4),
        constraints={"type": "eq", "fun": lambda x: np.linalg.det(estimate + x.reshape(2, 2))},
        tol=1e-10,
    )
    found = embeddability(estimate, influence, np.array([1.0, 30.0]))
    assert found.statistic == pytest.approx(nearest.fun, rel=1e-3)


def test_two_negative_eigenvalues_need_only_meet():
    influence = 0.05 * np.eye(16)
    found = embeddability(np.diag([0.9, 0.5, -0.6, -0.7]), influence, np.ones(4))
    # Half their gap on each of two entries would do; with a rotation, half that square does.
    assert found.statistic == pytest.approx(1, rel=1e-3)
    assert found.p_value == pytest.approx(0.1587, abs=1e-3)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 5), st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_no_exponential_is_rejected(n, seed, sign):
    exponential = sign * expm(np.random.default_rng(seed).normal(0, 1, (n, n)))
    assert embeddability(exponential, 1e-3 * np.eye(n * n), np.ones(n)).p_value == 1
