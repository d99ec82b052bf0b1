"""Bands from a fit, and what a pool's separately sampled members mean for loo and robust."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import short_example
from scipy import special, stats

import bayescaw as bc
from bayescaw._base.bounds import Bounds
from bayescaw._inference import nuts
from bayescaw._inference.normal_draws import around, within_bounds
from bayescaw._inference.robust import sandwich_moves

QUIET = {"random_seed": 0, "progressbar": False, "chains": 2, "tune": 150, "cores": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # short runs


def spread(result, count=400):
    """That of tomorrow's log variance of the sum of the assets, over plausible parameters."""
    estimate = result._estimate
    thetas = estimate.plausible(count, np.random.default_rng(0))
    return stats.iqr([np.log(estimate.forecaster.means(theta)[-1].sum()) for theta in thetas])


def test_draws_within_bounds_are_those_that_rejection_keeps():
    rng, theta = np.random.default_rng(0), np.array([0.05, 0.9, 0.1])
    bounds = Bounds(np.zeros(3), np.array([1, 1, np.inf]), True, pairs=np.array([[0], [1]]))
    root = np.array([[0.1, 0, 0, 0.02], [-0.08, 0.04, 0, 0], [0.1, 0.1, 0.2, 0]])
    free = theta + rng.standard_normal((40_000, 4)) @ root.T
    kept = free[(free > 0).all(axis=1) & (free[:, :2].sum(axis=1) < 1)]
    drawn = within_bounds(bounds, theta, root, 4000, rng)
    for direction in [*np.eye(3), np.array([1, 1, 0])]:
        assert stats.ks_2samp(drawn @ direction, kept @ direction).pvalue > 1e-4


def test_draws_past_a_cliff_are_refused_with_the_reason():
    estimate = bc.CAW().fit(short_example())._estimate
    forecaster, theta = estimate.forecaster, estimate.thetas[0]
    root = np.diag(0.5 * np.char.startswith(forecaster.space.labels(), "B"))  # far past B = 1
    with pytest.raises(ValueError, match="normal approximation does not hold"):
        around(forecaster, theta, root, 100, np.random.default_rng(0))


def test_a_fit_near_a_bound_spreads_as_the_robust_posterior_does(ak):
    model, data = bc.CommonScale(), ak[:1236]
    fit, robust = model.fit(data), model.sample(data, draws=300, **QUIET).robust()
    assert_allclose(spread(fit), spread(robust), rtol=0.35)
    thetas = fit._estimate.plausible(400, np.random.default_rng(0))
    assert (thetas[:, fit._estimate.forecaster.space.slices["b"]].sum(axis=1) > 1).mean() < 0.1


@pytest.mark.parametrize(
    ("model", "days", "options"),
    [
        (bc.BEKK(), slice(1640, 1940), {"horizon": 5}),
        (bc.Pool(), slice(1680, 1880), {"horizon": 10, "innovations": "model"}),
    ],
    ids=["BEKK", "Pool"],
)
def test_bands_in_a_crisis_stay_near_their_figure(ak, model, days, options):
    fit = model.fit(ak.select(["AXP", "JPM", "GE"])[days])
    table = fit.risk(draws=300, parameter_draws=40, random_seed=0, **options).summary()
    estimate, lower, upper = table.loc["equal", "value_at_risk"]
    assert estimate / 3 < lower < estimate < upper < 3 * estimate


def test_parts_that_were_sampled_apart_get_the_joint_sandwich():
    """Two regressions on the same days, whose errors are correlated and larger than assumed."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1)) + 0.2 * rng.normal(size=(200, 2))
    y = 3 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 2))
    squares = (x * x).sum(axis=0)
    slopes = (x * y).sum(axis=0) / squares
    draws = slopes + rng.normal(size=(8000, 2)) / np.sqrt(squares)
    parts = [(draws[:, [k]], stats.norm.logpdf(y[:, k], draws[:, [k]] * x[:, k])) for k in (0, 1)]
    influence = x * (y - slopes * x) / squares
    assert_allclose(np.cov((draws + sandwich_moves(*parts)).T), influence.T @ influence, rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*Leave-one-out is unreliable")
def test_a_pools_loo_is_that_of_exact_refits(tmp_path):
    data = short_example().select(["ALPHA", "BRAVO"])[:50]
    members = [bc.CommonScale([decay], falls=False) for decay in (0.5, 0.8, 0.9)]
    posterior = bc.Pool(members, dist="wishart").sample(data, draws=600, **QUIET)
    pool, thetas, loo = posterior._estimate.forecaster, posterior._estimate.thetas, posterior.loo()
    terms = posterior.idata["log_likelihood"]["R"].values.reshape(len(thetas), -1)
    penalties = special.logsumexp(terms, axis=0, b=1 / len(terms)) - loo.elpd_i.values
    days, exact = np.argsort(penalties * (loo.pareto_k.values < 0.6))[-2:], []
    for day in days:
        weights, draws = 1.0 * (np.arange(pool.nobs) != day), []
        for part, at in pool.parts(thetas[::24]).values():
            target = nuts.log_posterior(part, weights)
            modes = nuts.find_modes(target, [thetas[:, at].mean(axis=0)])
            settings = {"tune": 150, "chains": 1, "cores": 1, "target_accept": 0.85}
            settings |= {"draws": 1000, "seed": len(draws), "progress_bar": False}
            free, _ = nuts._run(target, modes, **settings)
            draws.append(target.theta(free)[0])
        exact.append(special.logsumexp(pool.pointwise(np.hstack(draws))[:, day], b=1 / 1000))
    by_pooled_density = -special.logsumexp(-terms[:, days], axis=0, b=1 / len(terms))
    error = np.sum(loo.elpd_i.values[days] - exact)
    assert abs(error) < 0.5 * np.sum(by_pooled_density - exact)
    posterior.robust().save(tmp_path / "robust.nc")
    assert_allclose(bc.load(tmp_path / "robust.nc").loo().elpd, loo.elpd, atol=0.1)
