"""Singular matrices, and the composite likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import factor_data, kept, noise_data
from scipy import stats

import bayescaw as bc
from bayescaw._base.arrays import NUMPY, outer
from bayescaw._distributions.wishart import Wishart
from bayescaw._inference.robust import target_bias

N = 9
SCALAR = {"structure": "scalar", "targeting": True}
PAIRS = bc.CAW(**SCALAR, dist="composite-wishart(2)")
TRUTH = {"target": 0.6 * np.eye(N) + 0.4, "A": 0.35, "B": 0.88, "nu": 6.0}
QUICK = {"draws": 150, "chains": 2, "tune": 100, "cores": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|too few):bayescaw.ConvergenceWarning")


@pytest.fixture(scope="module")
def singular():
    return PAIRS.simulate(TRUTH, 400, random_seed=0)


@pytest.fixture(scope="module")
def fit(singular):
    return bc.CAW(**SCALAR).fit(singular)


@pytest.mark.parametrize(
    ("model", "blocks"),
    [
        (PAIRS, [[0, 1], [1, 2], [2, 3]]),
        (bc.CAW(**SCALAR, dist="composite-wishart(3)"), [[0, 1, 2], [2, 3]]),
        (bc.CAW(dist="composite-wishart"), [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]),
    ],
    ids=str,
)
def test_it_is_the_sum_of_the_blocks_densities(model, blocks):
    data, level = noise_data(4, 20), {"target": np.eye(4)} if model.targeting else {"C": np.eye(4)}
    size = () if model.targeting else 4
    params = {"A": np.full(size, 0.4), "B": np.full(size, 0.8), "nu": 2.5, **level}
    result = model.fix(params, data)
    total = sum(
        stats.wishart.logpdf(R[np.ix_(b, b)], 2.5, S[np.ix_(b, b)] / 2.5)
        for R, S in zip(data.values[1:], result.filter().values, strict=True)
        for b in blocks
    )
    assert result.loglik == pytest.approx(total, rel=1e-10)
    assert bc.from_toml(model.to_toml()) == model


@pytest.mark.parametrize("nu", [2.0, 2.5])
def test_singular_draws_have_their_mean_and_rank(nu):
    mean, rng = 0.5 * np.eye(5) + 0.5, np.random.default_rng(0)
    draws = Wishart().draw(np.tile(mean, (20_000, 1, 1)), {"nu": np.array(nu)}, rng)
    assert_allclose(draws.mean(axis=0), mean, atol=0.035)
    assert np.linalg.matrix_rank(draws[:50], 1e-9).max() == np.ceil(nu)


def test_it_recovers_the_parameters_from_matrices_that_stay_singular(fit, singular):
    assert fit.converged
    assert_array_equal(np.linalg.matrix_rank(fit.data.values[:20], 1e-9), 6)
    errors = (fit._estimate.thetas[0] - [0.35, 0.88, 6.0]) / fit._estimate.errors["sandwich"]
    assert np.abs(errors).max() < 4.5
    assert "composite of 4 blocks of up to 3 assets" in str(fit.summary())


@pytest.mark.parametrize(
    "model", [bc.HAR((1, 5), **SCALAR), bc.LogHAR((1, 5)), bc.GAS(), bc.EWMA(), bc.Pool()], ids=repr
)
def test_forecasts_from_singular_days_are_positive_definite(model, singular, tmp_path):
    model.fit(singular[:150]).save(tmp_path / "fit.nc")
    result = bc.load(tmp_path / "fit.nc")
    assert result.converged
    assert_array_equal(result.data.values, singular.values[:150])
    assert np.linalg.eigvalsh(result.filter(singular).values).min() > 0.01
    for innovations in ("model", "empirical", "calibrated"):
        forecast = result.forecast(3, draws=100, innovations=innovations, random_seed=0)
        assert np.linalg.eigvalsh(forecast.mean.values).min() > 0.01
        assert np.isfinite(forecast.returns).all()
    stress = result.stress(2, replay=100, volatility=2, draws=100, random_seed=0)
    assert np.isfinite(stress.risk("equal", 0.9)).all(axis=None)


def test_a_poor_mean_is_shrunk_and_a_good_one_is_not(fit):
    x = np.random.default_rng(0).normal(size=(13, 4, 60))
    poor = bc.EWMA()._bind(kept(x.mT @ x / 4)).statistics
    assert np.linalg.matrix_rank((x.mT @ x).sum(axis=0)) < 60
    assert np.linalg.eigvalsh(poor["mean"]).min() > 0.2
    _, means, _ = factor_data(12, 200, 8)
    good = bc.EWMA()._bind(factor_data(12, 200, 8)[0]).statistics
    assert good["shrinkage"] < 0.03
    assert_allclose(good["mean"], means.mean(axis=0), atol=0.2 * means.mean(axis=0).max())


def test_the_posterior_is_the_robust_one(fit, singular):
    posterior = fit.model.sample(singular, random_seed=0, **QUICK)
    assert posterior.robust() is posterior
    assert_allclose(
        posterior._estimate.thetas.std(axis=0), fit._estimate.errors["sandwich"], rtol=0.35
    )
    with pytest.raises(ValueError, match="no density to cross-validate"):
        posterior.loo()


def test_the_jackknife_finds_the_bias_of_an_estimated_target():
    """At the truth, the gradient in ``B`` has mean zero only around the true target."""
    n, rng, found = 21, np.random.default_rng(0), []
    model, target = (
        bc.CAW(**SCALAR, dist="composite-wishart"),
        np.eye(n) + outer(np.linspace(-1, 2, n)),
    )
    data = model.simulate(TRUTH | {"target": target, "nu": 25.0}, 2400, random_seed=rng)
    for first in range(0, 2400, 150):
        likelihood, theta = model._bind(data[first : first + 150]), np.array([0.35, 0.88, 25.0])
        found.append([likelihood.evaluate(theta)[2][1], target_bias(likelihood, theta)[1]])
    gradient, bias = np.mean(found, axis=0)
    assert gradient < 0
    assert abs(gradient - bias) < 0.6 * abs(gradient)


def test_a_pools_entries_are_those_of_its_whole_means(singular):
    result = bc.Pool([bc.CommonScale(), bc.CAW(**SCALAR), bc.EWMA()]).fit(singular[:100])
    pool, theta = result._estimate.forecaster, result._estimate.thetas[0]
    terms = pool.distribution.logp(
        pool.observed, result.filter().values, pool.distribution_params(theta), NUMPY
    )
    assert_allclose(pool.pointwise(theta), terms, atol=1e-7)


def test_it_is_never_ranked_against_a_full_likelihood(whole):
    results = {"pairs": PAIRS.fit(whole), "full": bc.CAW(**SCALAR).fit(whole)}
    with pytest.warns(UserWarning, match="pairs is not ranked: its likelihood is a composite"):
        table = bc.compare(results)
    assert table["rank"].isna().to_dict() == {"full": False, "pairs": True}
    scores = bc.backtest({"pairs": PAIRS}, whole, -20).losses("log_score")
    assert scores.isna().all(axis=None)


def test_stein_gives_way_to_qlike(singular):
    test = bc.backtest({"ewma": bc.EWMA()}, singular, -20)
    with pytest.raises(bc.DataError, match='singular day, such as day 380: use "qlike"'):
        test.losses("stein")
    assert np.isfinite(test.summary()["qlike"]).all()


def test_a_singular_block_is_left_out_and_named(whole):
    values = whole.values[:80].copy()
    values[30] = np.outer([1, 2, 3, 4], [1, 2, 3, 4])
    assert "Not scored: 3 singular blocks, on day 30." in str(PAIRS.fit(kept(values)).summary())


def test_refusals(singular):
    with pytest.raises(ValueError, match="These have a composite: wishart, t-wishart, matrix-f"):
        bc.CAW(dist="composite-riesz")
    with pytest.raises(bc.DataError, match=r"cannot take a composite likelihood.*Use bc.CAW"):
        bc.ReDCC(dist="composite-wishart").fit(noise_data(3, 60))
    with pytest.raises(bc.DataError, match="Most blocks of 8 assets are singular"):
        bc.CAW(**SCALAR, dist="composite-wishart(8)").fit(singular.select(singular.assets[:8]))
    x = np.random.default_rng(0).normal(size=(40, 1, 3))
    with pytest.raises(bc.DataError, match="rank 1"):
        bc.CAW().fit(kept(x.mT @ x))
