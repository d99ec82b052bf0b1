"""Closed forms against sums of squares of Gaussian vector autoregressions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import kept, noise_data
from scipy import stats

import bayescaw as bc

M = np.array([[0.6, 0.2, 0.0], [-0.1, 0.5, 0.2], [0.1, 0.0, 0.7]])
SIGMA = np.array([[1.0, 0.3, 0.1], [0.3, 0.8, -0.2], [0.1, -0.2, 0.5]])
GAMMA = -np.array([[0.05, 0.02, 0.0], [0.02, 0.03, -0.01], [0.0, -0.01, -0.005]])
X0 = np.random.default_rng(5).normal(size=(3, 4))
PAST, PATHS = X0 @ X0.T, 40_000
PROCESS = bc.WARProcess(4, M, SIGMA, ["a", "b", "c"])


def latent(days, M=M, Sigma=SIGMA, x=X0, paths=PATHS):
    """Return the Gaussian vectors, (days, paths, n, K)."""
    rng, out = np.random.default_rng(0), []
    for _ in range(days):
        x = M @ x + np.linalg.cholesky(Sigma) @ rng.standard_normal((paths, *x.shape[-2:]))
        out.append(x)
    return np.stack(out)


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * error).all()


def assert_law(draws, process, Gamma=GAMMA, **when):
    mean = process.mean(**when)
    assert_mean(draws, mean)
    centred = draws - mean
    assert_mean(np.einsum("sij,skl->sijkl", centred, centred), process.covariance(**when))
    assert_mean(np.exp((Gamma * draws).sum(axis=(1, 2))), process.laplace(Gamma, **when))


@pytest.fixture(scope="module")
def vectors():
    return latent(4)


@pytest.fixture(scope="module")
def days(vectors):
    return vectors @ vectors.mT


@pytest.mark.parametrize("horizon", [1, 3, 4])
def test_the_law_some_days_ahead(days, horizon):
    assert_law(days[horizon - 1], PROCESS, past=PAST, horizon=horizon)
    assert_law(days[horizon - 1], PROCESS.ahead(horizon), past=PAST)


def test_the_stationary_law():
    x = latent(40, paths=10_000)[-1]
    assert_law(x @ x.mT, PROCESS.stationary())
    assert_law(PROCESS.simulate(2, paths=10_000, random_seed=0)[:, 0], PROCESS.stationary())


def test_temporal_aggregation(vectors, days):
    assert_law(days[:3].sum(axis=0), PROCESS, past=PAST, horizon=3, cumulative=True)
    pair, before = np.concatenate(vectors[2:], axis=1), np.kron(np.eye(2), PAST)
    stacked, Gamma = PROCESS.stacked(2), np.kron([[1, 0.2], [0.2, 1]], GAMMA)
    assert_law((pair @ pair.mT)[:5000], stacked, Gamma, past=before, horizon=2)
    total = PROCESS.laplace(GAMMA, PAST, 2, cumulative=True)
    assert stacked.laplace(np.kron(np.eye(2), GAMMA), before) == pytest.approx(total)


def test_portfolios(days):
    a = np.array([[1, 1, 0], [1, -1, 2], [1, 0, -1.0]])
    assert_law(a.T @ days[1] @ a, PROCESS.portfolios(a), GAMMA / 3, past=a.T @ PAST @ a, horizon=2)


def test_factor_and_white_noise_portfolios():
    low = M @ np.array([[1, 0, 0.5], [0, 1, -0.5], [0, 0, 0]])
    process, x = bc.WARProcess(4, low, SIGMA), latent(2, low)
    days, factors, noise = x @ x.mT, process.factors(), process.white_noise()
    a, c = factors.values, noise.values
    assert (a.shape, c.shape) == ((3, 2), (3, 1))
    own = process.portfolios(factors)
    assert_law(a.T @ days[1] @ a, own, GAMMA[:2, :2], past=a.T @ PAST @ a, horizon=2)
    np.testing.assert_allclose(process.mean(a @ a.T @ PAST @ a @ a.T), process.mean(PAST))
    quiet, variance = process.portfolios(noise), (c.T @ days @ c)[..., 0, 0]
    np.testing.assert_allclose(quiet.M, 0, atol=1e-12)
    assert stats.kstest(variance[0] / quiet.Sigma.item(), stats.chi2(4).cdf).pvalue > 0.001
    assert abs(np.corrcoef(variance)[0, 1]) < 0.02
    assert PROCESS.white_noise().shape == (3, 0)


def test_two_lags():
    """Given its noncentrality, a day is still a sum of squares of Gaussian vectors."""
    lags, rng = np.stack([0.8 * M, 0.5 * M.T]), np.random.default_rng(0)
    process, days = bc.WARProcess(3, lags, SIGMA), [2 * SIGMA, PAST]
    for _ in range(4):
        omega = lags[0] @ days[-1] @ lags[0].T + lags[1] @ days[-2] @ lags[1].T
        x = np.linalg.cholesky(omega) + np.linalg.cholesky(SIGMA) @ rng.normal(size=(PATHS, 3, 3))
        days.append(x @ x.mT)
    assert_law(days[-1], process, past=days[:2], horizon=4)
    assert_law(sum(days[2:]), process, GAMMA / 3, past=days[:2], horizon=4, cumulative=True)
    drawn = process.simulate(3, days[:2], paths=10_000, random_seed=0)
    assert_law(drawn[:, -1], process, past=days[:2], horizon=3)
    level = process.mean(days[:2], 200)
    assert_mean(process.simulate(1, paths=500, random_seed=0)[:, 0], level)


@pytest.mark.parametrize("K", [1, 2, 2.2, 3.5, 12.3])
def test_simulation_is_exact(K):
    process, past = bc.WARProcess(K, M, SIGMA), X0[:, : int(K + 0.9)] @ X0[:, : int(K + 0.9)].T
    draws = process.simulate(2, past, paths=20_000, random_seed=0)
    assert_law(draws[:, 1], process, past=past, horizon=2)
    a = np.array([1.0, -2.0, 0.5])
    scale = a @ SIGMA @ a
    law = stats.ncx2(K, a @ M @ past @ M.T @ a / scale, scale=scale)
    assert stats.kstest(draws[:, 0] @ a @ a, law.cdf).pvalue > 0.001
    assert np.median(np.linalg.matrix_rank(draws[:99, 1], rtol=1e-12)) == min(np.ceil(K), 3)


def test_the_density_and_the_draws_are_of_one_law():
    """The mean ratio of two densities is 1, which the determinant's law must get right too."""
    one, other = bc.WARProcess(4.5, M, SIGMA), bc.WARProcess(5.0, 0.9 * M, SIGMA)
    draws = one.simulate(1, PAST, paths=10_000, random_seed=0)[:, 0]
    assert_mean(np.exp(other.logpdf(draws, PAST) - one.logpdf(draws, PAST)), 1.0)


def test_continuous_time_against_small_euler_steps():
    A, Omega = M - 1.2 * np.eye(3), np.linalg.cholesky(SIGMA)
    x = latent(70, np.eye(3) + 0.01 * A, 0.01 * SIGMA, paths=5000)[-1]
    assert_law(x @ x.mT, bc.WARProcess.from_continuous(4, A, Omega, 0.7), past=PAST)
    daily = bc.WARProcess.from_continuous(4, A, Omega)
    fine = daily.simulate(4, PAST, paths=5000, step=0.25, random_seed=0)
    assert_law(fine[:, -1], daily, past=PAST)


@given(st.integers(1, 4), st.floats(0.01, 2), st.integers(0, 99))
def test_continuous_time_round_trip(n, step, seed):
    rng, scale = np.random.default_rng(seed), 10.0 ** np.arange(n)
    A = rng.uniform(-0.3, 0.3, (n, n)) * (seed > 0) * scale[:, None] / scale
    Omega = (np.eye(n) + np.tril(rng.normal(size=(n, n)), -1)) * scale[:, None]
    process = bc.WARProcess.from_continuous(n + 0.5, A, Omega, step)
    for same in (process, bc.WARProcess(process.K, -process.M, process.Sigma)):
        back = same.to_continuous(step)
        np.testing.assert_allclose(back.A, A, atol=1e-7)
        np.testing.assert_allclose(back.Omega @ back.Omega.T, Omega @ Omega.T, rtol=1e-7)


@pytest.mark.parametrize(
    ("M", "cause"),
    [
        ([[0, 0], [-0.5, 0]], "singular"),
        ([[0.5, 0], [0, -0.4]], "both signs"),
        ([[0.2, 3], [0, 0.2]], "not positive semidefinite"),
    ],
)
def test_what_is_not_embeddable_says_why(M, cause):
    process = bc.WARProcess(3, M, np.eye(2))
    assert not process.embeddable
    with pytest.raises(ValueError, match=cause):
        process.simulate(3, step=0.5)


def test_the_published_matrix_has_the_published_eigenvalues():
    table_2 = [[0.806, 0.066, -0.474], [0.377, 0.300, 0.168], [1.017, 0.120, -0.532]]
    values = bc.WARProcess(4.25, table_2, np.eye(3)).eigenvalues()
    np.testing.assert_allclose(values["M"], [0.323, 0.207, 0.042], atol=0.015)
    np.testing.assert_allclose(values["MM'"][:2], [2.291, 0.179], atol=0.001)
    assert values["MM'"][2] == pytest.approx(2e-5, abs=0.5e-5)


def test_the_three_bivariate_experiments():
    def variances(M):
        days = bc.WARProcess(2, M, np.eye(2)).simulate(100, paths=400, random_seed=0)
        assert (np.linalg.eigvalsh(days) > 0).all()
        return days[..., 0, 0], days[..., 1, 1]

    def correlation(a, b):
        return np.corrcoef(a.ravel(), b.ravel())[0, 1]

    first, second = variances([[0.9, 0], [1, 0]])  # the second follows the first a day later
    assert correlation(first[:, :-1], second[:, 1:]) == pytest.approx(1 / 1.19, abs=0.03)
    first, second = variances([[0.3, -0.3], [-0.3, 0.3]])  # one common factor
    assert correlation(first, second) == pytest.approx((0.28125 / 1.28125) ** 2, abs=0.02)
    first, second = variances(0.5 * np.eye(2))
    assert correlation(first, second) == pytest.approx(0, abs=0.02)
    assert correlation(first[:, :-1], first[:, 1:]) == pytest.approx(0.25, abs=0.03)


def test_labelled_arguments_are_matched_by_name():
    order = ["c", "a", "b"]
    table = pd.DataFrame(PAST, PROCESS.assets, PROCESS.assets).loc[order, order]
    for past in (table, bc.RealizedCov(table.values[None], assets=order)):
        np.testing.assert_allclose(PROCESS.mean(past), PROCESS.mean(PAST))
    with pytest.raises(ValueError, match="labelled"):
        PROCESS.mean(table.rename(index={"a": "z"}, columns={"a": "z"}))


def test_a_transform_that_diverges_is_infinite():
    assert PROCESS.laplace(np.eye(3), PAST) == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.WARProcess(1.5, M, SIGMA), "at least n - 1"),
        (lambda: bc.WARProcess(1, [M, M], SIGMA), "one lag"),
        (lambda: bc.WARProcess(np.nan, M, SIGMA), "K must be a positive"),
        (lambda: bc.WARProcess(4, M, -SIGMA), "positive definite"),
        (lambda: bc.WARProcess(4, M, M), "symmetric"),
        (lambda: bc.WARProcess(4, np.eye(2), SIGMA), "shape"),
        (lambda: bc.WARProcess(4, 2 * M, SIGMA).stationary(), "not stationary"),
        (lambda: bc.WARProcess(4, 2 * M, SIGMA).simulate(5), "give past"),
        (lambda: bc.WARProcess(4, 9 * M, SIGMA).simulate(50, PAST), "1e15"),
        (lambda: bc.WARProcess(1, M, SIGMA).simulate(5, PAST), "rank 3"),
        (lambda: bc.WARProcess(1, M, SIGMA).mean(PAST), "rank 3"),
        (lambda: bc.WARProcess(2, M, SIGMA).logpdf(PAST, PAST), "no density"),
        (lambda: bc.WARProcess(4, [M, M], SIGMA).mean(PAST), "at least 2"),
        (lambda: bc.WARProcess(4, [M, M], SIGMA).ahead(2), "one lag"),
        (lambda: bc.WARProcess(4.5, M, SIGMA).stacked(2), "cumulative"),
        (lambda: bc.WARProcess.from_result(bc.WAR()), "bc.WAR"),
        (lambda: PROCESS.mean(), "past is needed"),
        (lambda: PROCESS.mean(-PAST), "semidefinite"),
        (lambda: PROCESS.mean(PAST, 0), "horizon"),
        (lambda: PROCESS.portfolios([1, 1, 1]), "no WAR process"),
        (lambda: PROCESS.portfolios(np.ones((3, 2))), "independent"),
        (lambda: PROCESS.portfolios({"z": 1}), "no asset 'z'"),
        (lambda: PROCESS.in_mean(M), "a matrix for each asset"),
        (lambda: PROCESS.fit_in_mean(bc.RealizedCov(PAST[None])), "returns"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


D = 0.05 * np.stack([SIGMA, np.eye(3), M + M.T])
IN_MEAN = PROCESS.in_mean(D, [0.1, 0.0, -0.2])


def test_the_transform_of_returns(vectors):
    rng, z = np.random.default_rng(1), np.array([0.1, -0.05, 0.05])
    total = 0
    for x in (np.broadcast_to(X0, vectors[0].shape), *vectors[:2]):
        premia = IN_MEAN.b + np.einsum("ijk,sjk->si", D, x @ x.mT)
        total = total + premia + (x @ rng.normal(size=(PATHS, 4, 1)))[..., 0]
    assert_mean(np.exp(total @ z), IN_MEAN.laplace(z, PAST, 3))


def test_the_efficient_portfolio_maximises_mean_less_half_the_variance():
    from scipy.optimize import minimize

    premia = IN_MEAN.b + [np.trace(own @ PAST) for own in D]
    np.testing.assert_allclose(IN_MEAN.premia(PAST), premia)
    best = minimize(lambda a: a @ PAST @ a / 2 - a @ premia, np.zeros(3), tol=1e-9).x
    np.testing.assert_allclose(IN_MEAN.efficient(PAST), best, atol=1e-5)


def test_premia_are_recovered_from_simulated_returns():
    data = IN_MEAN.simulate(3000, random_seed=0)
    errors = data.returns[1:] - IN_MEAN.premia(data).values[:-1]
    white = np.linalg.solve(np.linalg.cholesky(data.values[:-1]), errors[..., None])
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    fitted = PROCESS.fit_in_mean(data)
    errors = fitted.std_errors()
    scores = np.append((fitted.D - D) / errors["D"], (fitted.b - IN_MEAN.b) / errors["b"])
    assert np.abs(scores).max() < 4
    assert 0.5 < scores.std() < 1.5
    assert not PROCESS.fit_in_mean(data, intercept=False).b.any()
    assert fitted.efficient(data).index.equals(data.dates)


def test_risk_premia_name_a_singular_day_or_a_gap():
    data, process = noise_data(2, 100), bc.WARProcess(5, 0.5 * np.eye(2), np.eye(2))
    values, returns = data.values.copy(), data.returns.copy()
    values[50], returns[50, 1] = np.outer([0.1, 0.7], [0.1, 0.7]), np.nan
    for irregular in (kept(values, data.returns), kept(data.values, returns)):
        with pytest.raises(bc.DataError, match="gaps or singular matrices, as on day 50"):
            process.fit_in_mean(irregular)


def test_drift_and_local_covariance_are_those_of_squared_ornstein_uhlenbeck_vectors():
    A, Omega = np.array([[-0.5, 0.4], [-0.1, -0.3]]), np.array([[1.0, 0.0], [0.6, 0.5]])
    process, rng, dt = bc.WARProcess.from_continuous(3, A, Omega), np.random.default_rng(0), 1e-4
    x = np.array([[1.0, 0.5, -1.0], [0.3, -1.0, 0.2]])  # a column for each of the K vectors
    noise = np.sqrt(dt) * Omega @ rng.standard_normal((100_000, 2, 3))
    moved = x + A @ x * dt + np.concatenate([noise, -noise])
    changes = moved @ moved.mT - (Y := x @ x.T)
    np.testing.assert_allclose(process.drift(Y), changes.mean(axis=0) / dt, atol=0.04)
    simulated = np.cov(changes.reshape(-1, 4).T).reshape(2, 2, 2, 2) / dt
    np.testing.assert_allclose(process.local_covariance(Y), simulated, rtol=0.02, atol=0.06)

    brief = process.ahead(1e-6)
    np.testing.assert_allclose(process.drift(Y), (brief.mean(Y) - Y) / 1e-6, rtol=1e-4)
    np.testing.assert_allclose(process.local_covariance(Y), brief.covariance(Y) / 1e-6, rtol=1e-4)
    with pytest.raises(ValueError, match="not embeddable"):
        bc.WARProcess(3, np.diag([0.5, -0.5]), np.eye(2)).drift(Y)
