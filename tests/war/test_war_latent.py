"""WAR-in-mean from returns alone, against numerical integration, plain Monte Carlo and theory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayescaw as bc
from bayescaw._accelerators.latent import loglik as kernel_loglik
from bayescaw._base.parameters import Parameter
from bayescaw._base.space import ParameterSpace
from bayescaw._inference import pseudo_marginal
from bayescaw._war import particles
from bayescaw._war.latent import LatentModel

ESTIMATORS = pytest.mark.parametrize("estimate", [LatentModel.loglik, kernel_loglik])
ONE = bc.WARProcess(5.0, 0.95, 0.08).in_mean(0.15, -0.3)
RETURNS = ONE.simulate(53, random_seed=0).returns
M = np.array([[0.7, 0.3, 0.0], [-0.2, 0.6, 0.3], [0.1, -0.3, 0.5]])
SIGMA = np.array([[1.0, 0.6, 0.2], [0.6, 4.0, 0.5], [0.2, 0.5, 0.25]]) / 10
THREE = bc.WARProcess(5.5, M, SIGMA, "abc").in_mean(np.array([M + M.T, -SIGMA, SIGMA]) / 9, 0.2)


def integrated(returns):
    """Filter ONE on a grid; yield each day's log-density, both means and the 90% band."""
    y = np.geomspace(1e-2, 60, 400)
    widths = y * np.log(y[1] / y[0])
    moves = stats.ncx2.pdf(y[:, None] / 0.08, 5, 0.95**2 * y / 0.08) / 0.08 * widths[:, None]
    before = stats.chi2.pdf(y, 5, scale=0.08 / (1 - 0.95**2)) * widths
    for r in returns[:, 0]:
        joint = before * stats.norm.pdf(r, -0.3 + 0.15 * y, np.sqrt(y))
        after = joint / joint.sum()
        band = np.interp([0.05, 0.95], after.cumsum() - after / 2, y)
        yield np.log(joint.sum()), before @ y, after @ y, *band
        before = moves @ after


def averaged(model, returns, paths=20_000):
    """Weigh paths of the process by the returns; give the log-likelihood and the last mean."""
    Y = model.process.simulate(len(returns), paths=paths, random_seed=1)
    errors = (returns - model.premia(Y))[..., None]
    squares = (errors.mT @ np.linalg.solve(Y, errors))[..., 0, 0]
    logs = -(np.linalg.slogdet(2 * np.pi * Y)[1] + squares).sum(axis=1) / 2
    return special.logsumexp(logs) - np.log(paths), np.tensordot(special.softmax(logs), Y[:, -1], 1)


def test_the_filter_agrees_with_numerical_integration():
    found = ONE.filter(RETURNS, particles=40_000, random_seed=0).squeeze()
    loglik, *exact = np.transpose(list(integrated(RETURNS)))
    assert_allclose(found["loglik"], loglik, atol=0.03)
    assert found["loglik"].sum() == pytest.approx(loglik.sum(), abs=0.08)
    for name, values in zip(["predicted", "mean", "lower", "upper"], exact, strict=True):
        assert_allclose(found[name], values, rtol=0.06, err_msg=name)


@ESTIMATORS
def test_few_particles_give_an_unbiased_likelihood(estimate):
    model, variance = LatentModel(RETURNS, True), 5 * 0.08 / (1 - 0.95**2)
    truth = {"persistence": 0.95**2, "K": 5, "volatility": variance**0.5, "allocation": 0.15}
    thetas = np.tile(model.space.read(truth | {"b": -0.3}), (800, 1))
    logs = estimate(model, thetas, 64, np.random.default_rng(0))
    ratios = np.exp(logs - sum(day[0] for day in integrated(RETURNS)))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 800**0.5 < 0.12


def test_three_assets_agree_with_plain_monte_carlo():
    returns = THREE.simulate(4, random_seed=0).returns
    found = THREE.filter(returns, particles=20_000, random_seed=0)
    loglik, mean = averaged(THREE, returns)
    assert found["loglik"].sum() == pytest.approx(loglik, abs=0.08)
    units = np.sqrt(np.outer(mean.diagonal(), mean.diagonal()))
    assert_allclose(found["mean"][-1] / units, mean / units, atol=0.05)


@pytest.mark.parametrize("K", [2.4, 8])
def test_particles_move_by_the_law_of_the_process(K):
    past, Gamma = 10 * SIGMA, -(M @ M.T) / K
    factors = np.repeat(np.linalg.cholesky(past)[None, ..., None], 20_000, axis=-1)
    factors = particles._times(M[None], factors)
    factors = particles._add_noise(np.array([K]), factors, np.random.default_rng(0))[0].T
    Y, process = factors.mT @ factors, bc.WARProcess(K, M, np.eye(3))
    transforms = np.exp(np.tensordot(Y, Gamma, 2))
    for draws, exact in ((Y, process.mean(past)), (transforms, process.laplace(Gamma, past))):
        assert (abs(draws.mean(axis=0) - exact) < 4.5 * draws.std(axis=0) / len(Y) ** 0.5).all()


@pytest.mark.filterwarnings("ignore:.*particles carry the weight")  # there are few
def test_bands_cover_the_simulated_matrices():
    data = THREE.simulate(400, random_seed=0)
    found, truth = THREE.filter(data, 500, 0.8, random_seed=0), data.values[:-1]
    covered = (found["lower"][1:] < truth) & (truth < found["upper"][1:])
    assert covered.mean() == pytest.approx(0.8, abs=0.05)
    errors = {name: np.mean((found[name][1:] - truth) ** 2) for name in ("mean", "predicted")}
    assert errors["mean"] < errors["predicted"]


def test_the_sampled_model_is_the_documented_one_and_its_kernel_agrees():
    returns = THREE.simulate(50, random_seed=0).returns
    model, a, scale = LatentModel(returns, True), [0.2, -0.1, 0.3], np.array([2, 2.5, 1])
    truth = {
        "persistence": 0.8,
        "K": 7.5,
        "volatility": scale,
        "allocation": a,
        "b": [0.3, 0, -0.4],
    }
    theta = model.space.read(truth | {"correlation": [0.5, -0.2, 0.3]})
    p = model.params(theta)
    priced = bc.WARProcess(p["K"].item(), p["M"], p["Sigma"]).in_mean(p["D"], p["b"])
    level, last = priced.process.stationary().mean(), -0.1 + 0.3 * (0.75 * 0.96) ** 0.5
    assert_allclose(
        level / np.outer(scale, scale), [[1, 0.5, -0.2], [0.5, 1, last], [-0.2, last, 1]]
    )
    assert_allclose(priced.premia(SIGMA), truth["b"] + SIGMA @ a)
    model.returns = priced.simulate(10, random_seed=0).returns
    thetas, rng = np.tile(theta, (30, 1)), np.random.default_rng(0)
    logs = np.array([kernel_loglik(model, thetas, 10_000, rng), model.loglik(thetas, 2500, rng)])
    fast, plain = np.exp(logs - logs[1].mean())
    error = np.sqrt((fast.var() + plain.var()) / 30)
    assert abs(fast.mean() - plain.mean()) < 4.5 * error
    assert error < 0.15


def test_a_day_depends_on_no_later_one_and_columns_follow_their_names():
    table = pd.DataFrame(THREE.simulate(12, random_seed=0).returns, columns=list("abc"))
    changed = table[list("cab")].mul(np.where(table.index < 8, 1, 0.1), axis=0)
    ours, theirs = (THREE.filter(x, 500, random_seed=0) for x in (table, changed))
    assert ours.isel(time=slice(8)).equals(theirs.isel(time=slice(8)))
    assert_allclose(ours["predicted"][8], theirs["predicted"][8])
    assert not np.allclose(ours["mean"][8], theirs["mean"][8])


def test_the_chains_have_the_exact_posterior_however_noisy_the_likelihood():
    """Conjugate priors, and noise that grows with a parameter."""
    rate = Parameter("rate", bc.Prior("Gamma", alpha=2, beta=1), 1.0, lower=0.0, unit=3.0)
    share = Parameter("share", bc.Prior("Uniform"), 0.5, lower=0.0, upper=1.0)

    def estimate(thetas, count, rng):
        rate, share = (thetas * [3, 1]).T
        noise = rng.normal(-((1.3 * share) ** 2) / 2, 1.3 * share)
        return 3 * np.log(rate) - rate + 2 * np.log(share) + np.log1p(-share) + noise

    options = {"draws": 6000, "chains": 2, "tune": 800, "particles": 10, "progressbar": False}
    priors, space = {"share": bc.Prior("Beta", alpha=2, beta=3)}, ParameterSpace([rate, share])
    idata = pseudo_marginal.sample(
        "", space, priors, estimate, np.ones(2), random_seed=0, **options
    )
    assert idata[1].attrs["converged"]
    for name, law in (("rate", stats.gamma(5, scale=0.5)), ("share", stats.beta(4, 4))):
        assert stats.kstest(idata[1]["posterior"][name].values.ravel(), law.cdf).statistic < 0.03


def test_a_short_run_recovers_the_parameters_and_says_that_it_is_short():
    returns = 0.01 * ONE.simulate(400, random_seed=0).returns
    with pytest.warns(bc.ConvergenceWarning, match="NOT CONVERGED.*too few"):
        idata = bc.WAR().sample_in_mean(
            returns, draws=150, chains=2, tune=320, particles=64, random_seed=0, progressbar=False
        )
    assert not idata.attrs["converged"]
    draws = idata["posterior"].to_dataset()
    truth = {"persistence": 0.9025, "K": 5, "volatility": 0.02025, "allocation": 15, "b": -0.003}
    for name, value in truth.items():
        assert abs(draws[name].mean() - value) < 4 * draws[name].std(), name
    assert draws["volatility"].std() < 0.004  # the prior's is 0.012
    p = draws.median(("chain", "draw"))
    fitted = bc.WARProcess(p.K, p.M, p.Sigma).in_mean(p.D, p.b)
    ours, true = (
        fitted.filter(returns, 300, random_seed=0),
        ONE.filter(100 * returns, 300, random_seed=0),
    )
    assert np.corrcoef(ours["mean"].squeeze(), true["mean"].squeeze())[0, 1] > 0.8


def test_a_collapse_of_the_particles_is_reported():
    with pytest.warns(UserWarning, match="the worst being 2, fewer than 5 particles"):
        ONE.filter([1.0, -1.0, 300.0], random_seed=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ONE.filter([0.1, np.nan]), "asset1 on 1 is not finite"),
        (lambda: ONE.filter(np.ones((5, 2))), "of 2 assets, the process of 1"),
        (lambda: ONE.filter(bc.RealizedCov(np.ones(9))), "no returns"),
        (lambda: ONE.filter(pd.Series([1.0, 2.0], [2, 1])), "rising order"),
        (lambda: ONE.filter(RETURNS, level=90), "between 0 and 1"),
        (lambda: THREE.filter(pd.DataFrame({"a": [1.0], "b": [1.0]})), r"lack \['c'\]"),
        (lambda: bc.WARProcess(2, M, SIGMA).in_mean(THREE.D).filter(M), "singular"),
        (lambda: bc.WARProcess(3, 1.1, 1).in_mean(0).filter(RETURNS), "not stationary"),
        (lambda: bc.WARProcess(3, [[[0.5]], [[0.2]]], 1).in_mean(0).filter(RETURNS), "one lag"),
        (lambda: bc.WAR(2).sample_in_mean(RETURNS), "one lag"),
        (lambda: bc.WAR().sample_in_mean(np.ones((60, 4))), "up to 3 assets"),
        (lambda: bc.WAR().sample_in_mean(RETURNS[:20]), "Too few days"),
        (lambda: bc.WAR().sample_in_mean(RETURNS * [1, 2]), "collinear"),
        (lambda: bc.WAR(priors={"M": bc.Prior("Normal")}).sample_in_mean(RETURNS), "persistence"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
