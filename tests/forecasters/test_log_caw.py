"""The index-Wishart distribution and `LogCAW`, against SciPy, plain loops and simulation."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import dated_data, noise_data
from scipy import special, stats

import bayescaw as bc
from bayescaw._base.arrays import NUMPY, correlations, diagonal, outer
from bayescaw._distributions.index_wishart import IndexWishart
from bayescaw._distributions.stretched import StretchedIndexWishart
from bayescaw._forecasting.ranks import ranks

S = np.array([[2.0, 0.5, -0.2], [0.5, 0.8, 0.3], [-0.2, 0.3, 1.5]])
INDEX = {"nu_index": 14.0, "kappa_index": 18.0, "nu": 22.0, "kappa": 30.0, "coupling": 0.45}
STRETCH = {"stretch": 1.9, "widening": [1.1, 0.93, 1.15, 0.9]}
JUMPS = {"jump_probability": 0.3, "jump_size": 1.7}
RETURNS = {"return_variance": [1.2, 0.8], "realized_share": 0.7, "leverage": 0.4, "return_df": 9.0}
PARAMS = {
    k: np.array(x)
    for k, x in (INDEX | STRETCH | JUMPS | RETURNS | {"return_scale": [1, 2, 3.0]}).items()
}
LAWS = [IndexWishart(), StretchedIndexWishart()]
TRUTH = (
    INDEX
    | JUMPS
    | RETURNS
    | {
        "c": [-0.01, 0.13],
        "long_run_weight": 0.1,
        "memory": [-1.5, 0.2, 1.4, -0.3],
        "bend": [-1.2, -0.8, -0.5, -1.5],
        "gamma": [0.4, 0.3, 0.2],
        "stretch": 1.8,
        "log_mean": [0.0, 0.5, -0.4],
        "target": 0.6 * np.eye(3) + 0.4,
        "mean_level": 0.5,
        "common_change": 0.45,
        "own_change": 0.3,
        "return_scale": [1.1, 1.2, 1.0],
        "index_square": 1.1,
    }
)


def draws(law, count, n=3, params=PARAMS):
    return law.draw(np.broadcast_to(S[:n, :n], (count, n, n)), params, np.random.default_rng(0))


def assert_mean(values, expected):
    error = np.abs(values.mean(axis=0) - expected)
    assert (error < 5 * values.std(axis=0) / np.sqrt(len(values))).all()


@pytest.fixture(scope="module")
def simulated():
    return bc.LogCAW().simulate(TRUTH, 1000, random_seed=0)


@pytest.fixture(scope="module")
def posterior(simulated):
    return bc.LogCAW().sample(simulated[:400], random_seed=0, progressbar=False)


def test_a_wishart_is_a_limit():
    days, limit = (
        noise_data(3, 5).values,
        {"nu_index": 22, "kappa_index": 1e8, "kappa": 1e8, "coupling": 0},
    )
    ours = IndexWishart().logp(
        days, days.mean(0), PARAMS | {k: np.array(x) for k, x in limit.items()}, NUMPY
    )
    assert_allclose(ours, [stats.wishart.logpdf(R, 22, days.mean(0) / 22) for R in days], atol=1e-3)


def test_one_asset_is_an_f_distribution():
    params, x = {k: PARAMS[k] for k in ("nu_index", "kappa_index")}, np.array([0.4, 2.0, 7.0])
    ours = IndexWishart().logp(x[:, None, None], S[:1, :1], params, NUMPY)
    assert_allclose(ours, stats.f.logpdf(x, 14, 18, scale=2 * 16 / 18))


@pytest.mark.parametrize("law", LAWS, ids=["plain", "stretched"])
@pytest.mark.parametrize("n", [2, 3])
def test_the_density_integrates_to_one_and_is_that_of_the_draws(law, n):
    mean, rng = S[:n, :n], np.random.default_rng(1)
    wide = stats.invwishart(n + 5, 4 * mean)
    days = wide.rvs(100_000, rng)
    assert_mean(np.exp(law.logp(days, mean, PARAMS, NUMPY) - wide.logpdf(days.T)), 1)
    days = draws(law, 20_000, n)
    narrow = stats.wishart.logpdf(days.T, 30, mean / 30)
    assert_mean(np.exp(narrow - law.logp(days, mean, PARAMS, NUMPY)), 1)


def test_the_density_is_a_mixture_over_jumps_and_crashes():
    params = PARAMS | {"widening": np.ones(4)}
    weights = diagonal(S) ** -0.5
    residuals = np.eye(3) - np.outer(S @ weights, weights) / (weights @ S @ weights)
    maps = [np.eye(3), *(np.eye(3) + 0.7 * np.diag(row) @ residuals for row in np.eye(3))]
    for R in draws(LAWS[1], 5):
        density = 0
        for chance, back in zip([0.7, 0.1, 0.1, 0.1], np.linalg.inv(maps), strict=True):
            before = back @ R @ back.T
            own = np.log(diagonal(before) / diagonal(S))
            before *= outer(np.exp((own - own.mean()) * (1 / 1.9 - 1) / 2))
            jacobian = np.linalg.det(back) ** 4 / 1.9**2
            ordinary, crash = np.exp(LAWS[0].logp(before, np.array([S, 5 * S]), params, NUMPY))
            density += chance * jacobian * (0.99 * ordinary + 0.01 * crash)
        assert_allclose(LAWS[1].logp(R, S, params, NUMPY), np.log(density))


def test_the_draws_have_the_mean_and_covariance():
    days, (j, i) = draws(IndexWishart(), 200_000), np.triu_indices(3)
    assert_mean(days, S)
    assert_mean(outer((days - S)[:, i, j]), IndexWishart()._entry_covariance(S, PARAMS))
    days = LAWS[1]._with_known_moments(draws(LAWS[1], 50_000), S, PARAMS)
    expected = diagonal(LAWS[1]._entry_covariance(S, PARAMS))
    assert_allclose(days[:, i, j].std(0), np.sqrt(expected), rtol=0.1)  # it guesses the jumps


@pytest.mark.parametrize("stretch", [0.7, 1.9, 3.0])
def test_the_stretched_mean_is_within_a_percent_of_a_long_simulation(stretch):
    law, params = StretchedIndexWishart(), PARAMS | {"stretch": np.array(stretch)}
    ratios = np.linalg.eigvals(
        np.linalg.solve(law._mean(S, params), draws(law, 400_000, 3, params).mean(0))
    )
    assert_allclose(ratios, 1, atol=0.01)


def test_the_returns_have_their_density_no_drift_and_leverage():
    law, rng = StretchedIndexWishart(), np.random.default_rng(2)
    days = draws(law, 100_000)
    returns = law._draw_returns(days, S, PARAMS, rng)
    assert_mean(returns, 0)
    assert np.corrcoef(returns.sum(1), np.log(days.sum((1, 2))))[0, 1] < -0.05
    centre, root = law._returns_moments(days, S, PARAMS, NUMPY)
    scale = PARAMS["return_scale"]
    scipys = stats.multivariate_t(
        scale * centre[0], outer(scale) * (root[0] @ root[0].T) * 7 / 9, 9
    )
    assert_allclose(
        law._returns_logp(returns[:5], days[0], S, PARAMS, NUMPY), scipys.logpdf(returns[:5])
    )
    white = np.linalg.solve(root, (returns / scale - centre)[..., None])[..., 0]
    assert_mean(outer(white), np.eye(3))


@given(st.permutations(range(3)), st.lists(st.floats(0.01, 100), min_size=3, max_size=3))
def test_neither_order_nor_units_matter(order, units):
    days, scale = draws(LAWS[1], 3), outer(np.array(units))
    for law in LAWS:
        moved = [(x * scale)[..., order, :][..., order] for x in (days, S)]
        jacobian = 4 * np.log(units).sum()
        assert_allclose(
            law.logp(*moved, PARAMS, NUMPY) + jacobian, law.logp(days, S, PARAMS, NUMPY), atol=1e-8
        )


def test_any_family_takes_it_and_keeps_its_mean(simulated):
    bc.extend.check(bc.CAW(structure="scalar", dist="index-wishart").fit(simulated[:200]))


def test_the_step_is_the_manuals_equations(simulated):
    days, p = simulated[:40], {name: np.array(x) for name, x in TRUTH.items()}
    decays, x = np.array([0, 0.6, 0.9, 0.97, 0.993]), np.linspace(-1, 1, 5)
    w = special.softmax(np.outer(p["memory"], x) + np.outer(p["bend"], x**2), axis=1)

    def averages(news, start=0):
        ages = np.arange(len(news))[::-1]
        return np.array([start + np.tensordot((1 - d) * d**ages, news - start, 1) for d in decays])

    logs, P, T = (
        np.log(diagonal(days.values)) - p["log_mean"],
        correlations(days.values),
        p["target"],
    )
    g, z = logs.mean(1), days.returns / np.sqrt(diagonal(days.values)) / p["return_scale"]
    own, market = (
        averages((-x).clip(0, 4) - stats.norm.pdf(0)).mean(0)
        for x in (z, z.sum(1) / np.sqrt(1.1 * P.sum((1, 2))))
    )
    variances = (
        p["log_mean"] - 0.01 + 0.98 * (0.9 * w[0] + [0, 0, 0, 0, 0.1]) @ averages(g) + 0.4 * market
    )
    _, fast, _, slow, slowest = averages(g)
    variances += 0.12 * np.tanh(fast - slowest) * (fast - slow)
    variances += 0.98 * w[1] @ averages(logs - g[:, None]) + 0.3 * (own - own.mean())
    Q, usual = 0.02 * T + 0.98 * np.tensordot(w[2], averages(P, T), 1), special.logit(T.mean())
    h = (
        0.13
        + 0.02 * usual
        + 0.98 * w[3] @ averages(special.logit(P.mean((1, 2))), 0.5)
        + 0.2 * market
    )
    Q = correlations(Q + np.expm1(h - special.logit(Q.mean())) * outer(Q.sum(1)) / Q.sum())
    fixed = bc.LogCAW(weekday_if_dated=False).fix(TRUTH, simulated[:41], start=1)._estimate
    assert_allclose(
        fixed.forecaster.locations(fixed.thetas[0])[-1], Q * outer(np.exp(variances / 2)), rtol=1e-7
    )


def test_the_contract_with_regressors_and_weekdays():
    data = dated_data(2, 90)
    model = bc.LogCAW(regressors=["vix"])
    likelihood = model._bind(data)
    result = model.fix(likelihood.dataset(likelihood.space.start + 0.01), data)
    assert result.params["weekday_effect"].idxmax() == "Wed"
    bc.extend.check(result)


def test_the_posterior_converges_around_the_truth(posterior):
    """The other parameters are relative to sample statistics; ``benchmarks/sbc.py`` has all."""
    assert posterior.converged
    truth = {
        name: TRUTH[name]
        for name in ("bend", "nu", "kappa", "coupling", "realized_share", "return_df")
    }
    truth["stretch"] = 1.8 * (posterior.params["own_change"].item() / 0.3) ** 0.6
    for name, value in truth.items():
        flat = posterior.idata["posterior"][name].stack(sample=["chain", "draw"])
        assert (abs(flat.mean("sample") - np.array(value)) < 5 * flat.std("sample")).all(), name


def test_a_simulation_stays_on_its_scale(simulated):
    assert_allclose(np.log(diagonal(simulated.values)).mean(0), TRUTH["log_mean"], atol=2.5)
    assert 0 < correlations(simulated.values)[:, 0, 1].mean() < 0.9


def test_the_filter_is_the_predictive_mean(posterior, simulated):
    few = posterior._with(thetas=posterior._estimate.thinned(20))
    forecast = few.forecast(1, draws=100_000, random_seed=0)
    assert_allclose(forecast.mean[0], few.filter(simulated[:401])[-1])
    assert_allclose(
        diagonal(forecast.draws.values).mean(0), diagonal(forecast.mean.values), rtol=0.015
    )


def test_the_matrices_are_scored_alone_and_compare_with_other_families(posterior, simulated):
    terms, estimate = posterior.idata["log_likelihood"], posterior._estimate
    assert (
        set(terms.data_vars) == set(posterior.idata["observed_data"].data_vars) == {"R", "returns"}
    )
    assert_allclose(
        (terms["R"] + terms["returns"])[0, 0], estimate.forecaster.pointwise(estimate.thetas[0])
    )
    assert abs(posterior.loo().elpd - float(terms["R"].mean(["chain", "draw"]).sum())) < 30
    fits = {"joint": bc.LogCAW(), "matrices": bc.LogCAW(returns=False), "caw": bc.CAW()}
    table = bc.compare({k: m.fit(simulated[:400], start=2) for k, m in fits.items()})
    assert table.index[-1] == "caw"
    assert table.loc["joint", "n_params"] - table.loc["matrices", "n_params"] == 3  # gamma
    assert -10 < table.loc["joint", "loglik"] - table.loc["matrices", "loglik"] < 150
    assert az.summary(posterior.idata, var_names="stretch")["r_hat"].astype(float).item() < 1.02


def test_the_pymc_model_observes_both(simulated):
    fit, data = bc.LogCAW().fix(TRUTH, simulated[:60]), simulated[:60]
    with pm.Model() as model:
        fixed = {name: TRUTH[name] for name in fit._estimate.forecaster.space.parameters}
        bc.LogCAW().observe(data, **fixed)
    assert [rv.name for rv in model.observed_RVs] == ["R", "returns"]
    own = bc.LogCAW().fix(fixed, data)
    assert_allclose(model.compile_logp(mode="FAST_COMPILE")({}), own.loglik)
    matrices, returns = pm.draw(model.observed_RVs, 20, random_seed=0, mode="FAST_COMPILE")
    assert (
        np.corrcoef(np.log(matrices[..., 0, 0]).ravel(), np.abs(returns[..., 0]).ravel())[0, 1]
        > 0.2
    )


def test_its_own_returns_are_not_widened_again(posterior):
    forecast = posterior.forecast(1, draws=40_000, random_seed=0)
    likelihood, thetas = posterior._estimate.forecaster, posterior._estimate.thinned(400)
    paths, rng = (
        likelihood.paths(np.repeat(thetas, 100, 0), np.full(40_000, 400)),
        np.random.default_rng(1),
    )
    assert_allclose(
        forecast.returns.std(["draw", "step"]),
        paths.returns(paths.draw(rng), rng).std(0),
        rtol=0.04,
    )
    assert "Returns come from the model" in " ".join(
        posterior.risk(innovations="model", parameter_draws=0).notes
    )


def test_ranks_are_flat_for_the_true_model_and_not_for_a_wishart(posterior, simulated):
    def held(result):
        inside = abs(ranks(result._estimate, simulated[400:], 99, 0) - 0.5) < 0.45
        return inside.mean().groupby(level=0).mean()

    assert_allclose(held(posterior), 0.9, atol=0.06)
    assert held(bc.CAW().fit(simulated[:400]))["single-asset"] < 0.86
    assert len(bc.plots.ranks(posterior, draws=10).axes) == 3


def test_data_without_returns_or_with_one_asset(simulated):
    for data in (
        bc.RealizedCov(simulated.values[:300]),
        simulated[:300].select(simulated.assets[:1]),
    ):
        fit = bc.LogCAW().fit(data)
        assert fit.converged
        assert ("return_df" in fit.params) == (data.returns is not None)
        assert 0.8 < float(fit.residuals().std()) < 1.25
        assert len(bc.LogCAW().simulate(fit.params, 5, random_seed=0)) == 5
    with pytest.raises(bc.DataError, match="needs daily returns"):
        bc.LogCAW(returns=True).fit(bc.RealizedCov(simulated.values))


def test_noisy_correlations_are_filtered_well_from_the_first_days():
    data = bc.example("daily")[-500:]
    fit = bc.LogCAW().fit(data)
    assert fit.converged
    assert abs(correlations(fit.filter().values)[:20, 0, 1].mean() - 0.8) < 0.15


@pytest.mark.parametrize("probability", [0.0, 1.0])
def test_the_gradient_is_finite_if_no_day_or_every_day_has_a_jump(probability, simulated):
    estimate = bc.LogCAW().fix(TRUTH | {"jump_probability": probability}, simulated[:60])._estimate
    value, _, gradient = estimate.forecaster.evaluate(estimate.thetas[0])
    assert np.isfinite([value, *gradient]).all()
