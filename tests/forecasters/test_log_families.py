"""LogHAR, CommonScale and GAS against plain loops, least squares and their own simulations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import dated_data, noise_data, somewhere
from scipy.optimize import lsq_linear

import bayescaw as bc
from bayescaw._api import contract
from bayescaw._inference.search_plan import plan_for

DISTRIBUTIONS = ["wishart", "t-wishart", "matrix-f", "riesz", "t-riesz", "f-riesz"]
SHORT = bc.LogHAR((1, 3, 6))


def variances(R):
    return R.diagonal(axis1=-2, axis2=-1)


def correlations(R):
    return R / np.sqrt(variances(R)[..., None] * variances(R)[..., None, :])


def falls(data, p):
    own = data.returns / np.sqrt(variances(data.values)) / p.return_scale.values
    market = own.mean(1) / np.sqrt(correlations(p.target.values).mean())
    return (np.clip(-x, 0, 4) - 1 / np.sqrt(2 * np.pi) for x in (own, market))


def test_log_har_is_its_equations():
    data = dated_data(3, 50)
    result = somewhere(replace(SHORT, structure="diagonal"), data)
    p, R = result.params, data.values
    logs = np.log(variances(R)) - p.log_mean.values
    market, (own_falls, market_falls) = logs.mean(1), falls(data, p)
    noise = np.sqrt(data.quarticity / p.quarticity_ratio.values) / variances(R) - 1
    for t, S in enumerate(result.filter().values, result.start):
        h, P = p.log_mean.values + p.c.values, p.target.values * (1 - p.weight.values.sum())
        for w in (1, 3, 6):
            q, days = p.sel(lag=w), slice(t - w, t)
            h = h + q.b.values * (logs[days].mean(0) - market[days].mean())
            h = h + q.b_market.values * market[days].mean()
            h = h + q.gamma.values * own_falls[days].mean(0)
            h = h + q.gamma_market.values * market_falls[days].mean()
            P = P + q.weight.values * correlations(R[days]).mean(0)
        h = h + p.phi.values[0] * noise[t - 1] * (logs[t - 3 : t].mean(0) - logs[t - 1])
        assert_allclose(S, P * np.exp((h[:, None] + h) / 2), rtol=1e-10)


def test_common_scale_is_its_equations():
    data, model = noise_data(3, 50), bc.CommonScale()
    result = somewhere(model, data)
    p, R, decays = result.params, data.values, np.array(model.decays)
    g = np.log(variances(R)).mean(1)
    g, z = g - g[1:].mean(), list(falls(data, p))[1]
    Q = R / np.exp(g)[:, None, None]
    share = p.share.values
    assert_allclose(p.weight, share * np.cumprod([1, *(1 - share[:-1])]))
    Eg, Ez, EQ = np.zeros(3), np.zeros(3), [Q[1:].mean(0)] * 3
    for t, S in enumerate(result.filter().values, 1):
        Eg, Ez = (decays * E + (1 - decays) * x[t - 1] for E, x in ((Eg, g), (Ez, z)))
        EQ = [d * E + (1 - d) * Q[t - 1] for d, E in zip(decays, EQ, strict=True)]
        core = np.tensordot(p.weight.values, EQ, 1) + (1 - p.weight.values.sum()) * Q[1:].mean(0)
        scale = np.exp(p.c.values + p.b.values @ Eg + p.gamma.values @ Ez)
        assert_allclose(S, scale * core, rtol=1e-10)


def test_a_weight_that_its_share_does_not_imply_is_refused():
    data = noise_data(2, 60)
    params = bc.CommonScale()._bind(data).dataset(bc.CommonScale()._bind(data).space.start)
    assert_allclose(bc.CommonScale().fix(params, data).params.weight, [0.1, 0.36, 0.378])
    with pytest.raises(ValueError, match="weight is not what the other parameters imply"):
        bc.CommonScale().fix(params.assign(weight=params.weight / 2), data)


def test_gas_follows_the_score_of_its_density():
    data, nu, kappa = noise_data(2, 12), 9.0, 14.0
    result = bc.GAS().fix({"alpha": 0.5, "beta": 0.9, "nu": nu, "kappa": kappa}, data)
    law, params = (
        result._estimate.forecaster.distribution,
        {"nu": np.array(nu), "kappa": np.array(kappa)},
    )
    means = result.filter().values
    for R, S, following in zip(data.values[1:], means, means[1:], strict=False):
        slope = np.empty((2, 2))
        for i, j in np.ndindex(2, 2):
            move = np.zeros((2, 2))
            move[i, j] = 1e-6 * np.sqrt(S[i, i] * S[j, j])
            up, down = (
                law.logp(R, S + s * (move + move.T) / 2, params, contract.NUMPY) for s in (1, -1)
            )
            slope[i, j] = (up - down) / (2 * move[i, j])
        score = 2 / nu * S @ slope @ S
        assert_allclose(following, 0.1 * result.params.target + 0.9 * S + 0.5 * score, rtol=1e-5)
    with pytest.raises(ValueError, match="only one of beta and memory"):
        bc.GAS().fix(result.params.assign(beta=0.7), data)


@pytest.mark.parametrize(
    ("model", "n", "init"),
    [
        (SHORT, 3, "mean"),
        (bc.LogHAR((2, 4), "diagonal", market=False, falls=False), 2, "mean"),
        (SHORT, 1, "mean"),
        (bc.CommonScale(), 6, "mean"),
        (bc.CommonScale((0.0,), falls=True), 3, "observed"),
        (bc.CommonScale(), 1, "observed"),
        (bc.GAS(), 3, "mean"),
        (bc.GAS("wishart"), 1, "observed"),
    ],
    ids=repr,
)
def test_the_contract(model, n, init):
    bc.extend.check(somewhere(model, dated_data(n, 36), init))


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
@pytest.mark.parametrize("family", [SHORT, bc.CommonScale(), bc.GAS()], ids=repr)
def test_kernels_take_every_distribution(family, dist):
    result = somewhere(replace(family, dist=dist), dated_data(3, 45))
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    _, terms, gradient = likelihood.evaluate(theta)
    plain = likelihood.with_family(likelihood.model, "scan")
    assert_allclose(terms, plain.pointwise(theta), rtol=1e-9)
    up, down = (plain.pointwise(theta + s * np.eye(len(theta))).sum(1) for s in (1e-6, -1e-6))
    assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-4, atol=1e-4)


@given(st.integers(0, 1000), st.floats(1e-4, 1e4))
def test_means_are_positive_definite_and_follow_the_units(seed, factor):
    data, scale = noise_data(3, 20, seed), np.array([factor, 1.0, 1 / factor]) ** 0.5
    other = bc.RealizedCov(data.values * np.outer(scale, scale), returns=data.returns * 7)
    for model in (SHORT, bc.CommonScale(), bc.GAS()):
        ours, theirs = (somewhere(model, x).filter().values for x in (data, other))
        assert np.linalg.eigvalsh(correlations(ours)).min() > 0
        assert_allclose(theirs / np.outer(scale, scale), ours, rtol=1e-8, atol=1e-12)


def test_least_squares_is_a_regression_in_logs():
    data = bc.example()[:500]
    model = bc.LogHAR(structure="diagonal", market=False, falls=False, method="least-squares")
    fit = model.fit(data)
    p, logs = fit.params, np.log(variances(data.values))
    for i in range(len(data.assets)):
        X = [[1, *(logs[t - w : t, i].mean() for w in (1, 5, 22))] for t in range(22, 500)]
        found = lsq_linear(X, logs[22:, i], ([-np.inf, 0, 0, 0], np.inf), tol=1e-13)
        assert_allclose(p.b[:, i], found.x[1:], atol=1e-3)
    assert_allclose((variances(data.values[22:]) / variances(fit.filter().values)).mean(0), 1, 1e-4)
    P = (correlations(data.values) - p.target.values).reshape(500, -1)
    X = np.array([[P[t - w : t].mean(0) for w in (1, 5, 22)] for t in range(22, 500)])
    found = lsq_linear(X.swapaxes(1, 2).reshape(-1, 3), P[22:].ravel(), (0, np.inf), tol=1e-13)
    assert_allclose(p.weight, found.x, atol=1e-3)
    assert fit.converged
    assert fit.loglik < replace(model, method="joint").fit(data).loglik


CORE = {"target": [[1.0, 0.4], [0.4, 1.0]], "log_mean": [0.0, 1.0], "nu": 40.0}
LOGS = {"c": 0.03, "b": [0.3, 0.3, 0.25], "gamma": [0.05, 0.1], "share": [0.15, 0.25, 0.4]}
WITH_MARKET = LOGS | {"b_market": [0.45, 0.25, 0.15], "gamma_market": [0.1, 0.05]}


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (bc.CommonScale((0.0, 0.7, 0.95)), CORE | LOGS),
        (bc.LogHAR((1, 4, 12)), CORE | WITH_MARKET),
        (bc.LogHAR((1, 4, 12), method="least-squares"), CORE | WITH_MARKET),
        (bc.GAS(), {"target": CORE["target"], "alpha": 0.5, "memory": 0.45, "nu": 20, "kappa": 25}),
    ],
    ids=lambda x: repr(x) if isinstance(x, bc.Model) else "",
)
def test_parameters_are_recovered(model, truth):
    data = model.simulate(truth, 4000, random_seed=0)
    fit, known = model.fit(data), model.fix(truth, data)
    assert fit.converged
    # The level c goes with log_mean, which the fit takes from the sample.
    for name, error in fit.std_errors().drop_vars("c", errors="ignore").items():
        missed = abs(fit.params[name] - known.params[name])
        assert (missed <= 4.5 * error.fillna(0.06)).all(), name
    assert abs(np.log(variances(fit.filter().values / known.filter().values))).mean() < 0.02


def test_series_are_used_where_the_fitted_data_had_them():
    data = dated_data(2, 80)
    bare = bc.RealizedCov(data.values, data.dates)
    rich, plain = SHORT.fit(data[:60]), SHORT.fit(bare[:60])
    assert {"gamma", "phi"} <= set(rich.params)
    assert not {"gamma", "phi"} & set(plain.params)
    assert_allclose(plain.filter(data), plain.filter(bare))
    with pytest.raises(bc.DataError, match="needs daily returns"):
        rich.filter(bare)
    with pytest.raises(bc.DataError, match="needs realized quarticities"):
        replace(SHORT, quarticity=True).fit(bare)
    assert len(SHORT.simulate(rich.params, 5)) == len(SHORT.simulate(plain.params, 5)) == 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.CommonScale((0.9, 0.5)), "decays must rise"),
        (lambda: bc.CommonScale((0.5, 1)), "decays must rise"),
        (lambda: bc.CommonScale(falls="yes"), "falls must be"),
        (lambda: bc.LogHAR(structure="full"), "structure='full' is not known"),
        (lambda: bc.LogHAR((5, 22), quarticity=True), "needs the window 1"),
        (lambda: bc.CommonScale().simulate({"target": np.eye(2)}, 5), "lacks log_mean"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_start_for_the_score_driven_model_may_name_beta():
    plan = plan_for(bc.GAS()._bind(dated_data(2, 40)))
    assert plan.start_from({"beta": 0.8})[:2].sum() == pytest.approx(0.8)
    assert_allclose(plan.start_from({"alpha": 0.2, "beta": 0.9})[:2], [0.2, 0.7])
