"""Robust posteriors, and the workflow with ArviZ's own functions."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import TRUTH, C
from scipy import stats

import bayescaw as bc
from bayescaw._api.contract import check_saving
from bayescaw._distributions.wishart import Wishart
from bayescaw._inference.robust import sandwich_moves

QUIET = {"random_seed": 0, "progressbar": False, "chains": 2, "tune": 200}
pytestmark = pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # short runs


@pytest.fixture(scope="module")
def heavy():
    return bc.CAW(dist="t-wishart").simulate(TRUTH | {"kappa": 9.0}, 1500, random_seed=0)


@pytest.fixture(scope="module")
def wrong(heavy):
    return bc.CAW().sample(heavy, **QUIET)


@pytest.fixture(scope="module")
def right():
    model = bc.CAW(priors={"nu": bc.Prior("Gamma", alpha=4, beta=0.2)})
    return model.sample(model.simulate(TRUTH, 600, random_seed=0), **QUIET)


def spread(posterior):
    return posterior.summary().table["sd"]


@given(seed=st.integers(0, 1000), noise=st.floats(0.3, 3))
def test_a_regression_gets_whites_errors_and_never_narrower_ones(seed, noise):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 2)) @ [[1, 0.5], [0, 2]]
    y = noise * rng.normal(size=200) * (1 + X[:, 0] ** 2) ** 0.5  # the model's variance is 1
    bread, fit = np.linalg.inv(X.T @ X), np.linalg.lstsq(X, y)[0]
    z = rng.normal(size=(200, 2))
    z = np.vstack([z, -z]) @ np.linalg.inv(np.linalg.cholesky(2 * z.T @ z / 399)).T
    draws = fit + z @ np.linalg.cholesky(bread).T  # with exactly the posterior's moments
    found = np.cov((draws + sandwich_moves((draws, stats.norm.logpdf(y, draws @ X.T)))).T)
    white = bread @ (X.T * (y - X @ fit) ** 2) @ X @ bread
    ratios = [np.sort(np.linalg.eigvals(X.T @ X @ x)) for x in (found, white)]
    np.testing.assert_allclose(ratios[0], ratios[1].clip(1), rtol=1e-8)
    if ratios[1].min() > 1:
        np.testing.assert_allclose(found, white, rtol=1e-6)


def test_a_wrong_distribution_gets_the_sandwichs_spread_and_is_told_so(wrong, heavy):
    robust, errors = wrong.robust(), bc.CAW().fit(heavy).summary().table
    widening = spread(robust) / spread(wrong)
    np.testing.assert_allclose(widening, errors["se_sandwich"] / errors["se_hessian"], rtol=0.2)
    assert widening.median() > 1.4
    assert (abs(robust.summary().table - wrong.summary().table)["mean"] < spread(wrong) / 3).all()
    (note,) = (note for note in wrong.summary().notes if "posterior.robust()" in note)
    assert "too narrow" in note
    assert float(note.split(" times")[0].split()[-1]) == pytest.approx(widening.median(), abs=0.15)
    assert "too narrow" not in str(robust.summary())
    assert "robust" in robust.summary().title
    assert robust.robust() is robust


def test_a_right_distribution_keeps_its_spread(right):
    assert 1 <= (spread(right.robust()) / spread(right)).median() < 1.15
    assert "The intervals look sound" in " ".join(right.summary().notes)


def test_a_curved_posterior_of_a_right_model_keeps_its_spread():
    model, A = bc.HAR((1, 5, 10)), [[0.6, 0.55], [0.65, 0.7], [0.1, 0.15]]
    data = model.simulate({"C": C, "A": A, "nu": 12}, 600, random_seed=0)
    posterior = model.sample(data, target_accept=0.85, **QUIET)
    assert (spread(posterior.robust()) / spread(posterior)).max() < 1.3


def test_loo_stays_the_exact_posteriors_and_stationarity_does_not(wrong):
    robust = wrong.robust()
    assert robust.loo().elpd == pytest.approx(wrong.loo().elpd, abs=0.05)
    exact, wide = (p.moments(lags=0).draws["mean_eigenvalue"].std() for p in (wrong, robust))
    assert wide > 1.2 * exact
    groups = set(robust.to_arviz(prior_draws=2, thin=200).children)
    assert "posterior_predictive" in groups
    assert not groups & {"log_likelihood", "log_prior"}


@pytest.mark.parametrize(
    "model",
    [
        bc.CAW(targeting=True, priors={"A": bc.Prior("Uniform", lower=0.4, upper=0.5)}),
        bc.ReDCC(),
        bc.CAW(dist="riesz(b, a)"),
        bc.WAR(),
    ],
    ids=repr,
)
def test_robust_draws_are_possible_and_come_back_from_a_file(model, heavy, tmp_path):
    data = bc.RealizedCov(heavy.values[:200], assets=["a", "b"])
    robust = model.sample(data, draws=200, **QUIET).robust()
    assert np.isfinite(robust._estimate.forecaster.pointwise(robust._estimate.thetas)).all()
    if model.priors:
        assert 0.4 < robust.idata.posterior.A.min() < robust.idata.posterior.A.max() < 0.5
    check_saving(robust)
    robust.save(tmp_path / "robust.nc")
    assert str(bc.load(tmp_path / "robust.nc").summary()) == str(robust.summary())


def test_a_draw_that_would_not_revert_is_moved_less_and_counted(heavy):
    trend = np.exp(np.linspace(0, 6, 300))[:, None, None]  # presses against stationarity
    data = bc.RealizedCov(heavy.values[:300] * trend)
    robust = bc.CAW(1, 1, "scalar", targeting=True).sample(data, draws=400, **QUIET).robust()
    assert (robust.idata.posterior.A.values**2 + robust.idata.posterior.B.values**2 < 1).all()
    assert "of 800 draws were moved less far" in robust.summary().notes[-1]


def test_a_users_draws_keep_what_they_fix_or_tie(wrong, heavy, tmp_path):
    class Own(Wishart):
        name = "own-wishart"

    draws = wrong.idata["posterior"].to_dataset().isel(draw=slice(100))
    tied = draws.A * 0 + draws.A.mean("asset")
    draws = draws.assign(A=tied, nu=draws.nu * 0 + 7, own=draws.nu)
    posterior = bc.CAW().from_idata(xr.DataTree.from_dict({"posterior": draws}), heavy)
    robust = posterior.robust()
    found = robust.idata.posterior
    assert (found.nu == 7).all()
    np.testing.assert_allclose(found.A[..., 0], found.A[..., 1])
    assert found.A.std() > 1.2 * tied.std()
    assert robust.summary().notes[-1] == "Only the exact posterior has own."
    assert "prior" not in posterior.to_arviz(thin=50)
    # A file of a user's own distribution is scored again when it is opened.
    object.__setattr__(robust, "_likelihood", bc.CAW(dist="own-wishart")._bind(heavy))
    robust.save(tmp_path / "own.nc")
    xr.testing.assert_identical(bc.load(tmp_path / "own.nc").params, robust.params)


def test_too_few_draws_are_refused(heavy):
    short = bc.CAW().sample(heavy, draws=20, **QUIET)
    assert "robust" not in str(short.summary())
    with pytest.raises(ValueError, match="40 draws cannot show the covariance of 8 parameters"):
        short.robust()


@pytest.fixture(scope="module")
def checks(right):
    return right.to_arviz([0.3, 0.7], thin=2, random_seed=0)


def test_the_groups_hold_the_portfolios_variance_and_the_priors(right, checks):
    weights, draws = np.array([0.3, 0.7]), checks.posterior
    np.testing.assert_allclose(
        checks.observed_data.variance, right.data.values[1:] @ weights @ weights
    )
    expected = right.filter().values @ weights @ weights
    replicas = checks.posterior_predictive.variance.values / expected
    assert replicas.mean() == pytest.approx(1, abs=0.005)
    assert replicas.var() == pytest.approx(2 / draws.nu.values.mean(), rel=0.03)
    np.testing.assert_allclose(checks.log_prior.A, stats.norm.logpdf(draws.A, 0.4, 0.25))
    gamma = stats.gamma(4, scale=5)
    np.testing.assert_allclose(checks.log_prior.nu, gamma.logpdf(draws.nu) - gamma.logsf(1))
    assert stats.kstest(checks.prior.nu.values.ravel(), gamma.cdf).pvalue > 1e-4
    assert (
        np.nanstd(np.log(checks.prior_predictive.variance / expected))
        > 1.5 * np.log(replicas).std()
    )
    for tree in (checks, right.idata):
        assert {node.attrs["inference_library"] for node in tree.children.values()} == {"bayescaw"}


def test_loo_pit_is_uniform_only_under_the_right_distribution(checks, wrong):
    assert stats.kstest(az.loo_pit(checks)["variance"], "uniform").pvalue > 1e-3
    logdets = wrong.to_arviz(lambda R: np.linalg.slogdet(R)[1], 2, thin=5, random_seed=0)
    assert stats.kstest(az.loo_pit(logdets)["statistic"], "uniform").pvalue < 1e-4


def test_arviz_runs_the_whole_workflow(right, checks):
    _, found = az.diagnose(right.idata, return_diagnostics=True, show_diagnostics=False)
    assert found["treedepth"]["n_max"] == right.idata.sample_stats.maxdepth_reached.sum()
    assert az.loo(checks).elpd == pytest.approx(right.loo().elpd, abs=1)
    assert np.isfinite(az.loo_score(checks).mean)
    sensitivity = az.psense_summary(checks, var_names=["nu"])
    assert sensitivity["prior"].item() < 0.05 < sensitivity["likelihood"].item()
    az.plot_ppc_dist(checks, group="prior_predictive", kind="ecdf", num_samples=5)
    az.plot_ppc_pit(checks)
    az.plot_loo_pit(checks)
    plt.close("all")


def test_hyperparameters_have_their_prior_and_log_prior(heavy):
    pooled = bc.Prior("Normal", mu=bc.Prior("Normal", mu=0.5, sigma=0.2), sigma=0.1)
    model = bc.CAW(targeting=True, priors={"A": pooled})
    exact = bc.CAW(targeting=True).sample(heavy[:100], draws=20, **QUIET)
    groups = {"posterior": exact.idata["posterior"].to_dataset()}  # any draws will do
    groups["posterior"]["A_mu"] = groups["posterior"].A.mean("asset")
    posterior = bc.Posterior.of(model._bind(exact.data), groups, 0.0, True, ())
    checks = posterior.to_arviz(prior_draws=300, random_seed=0)
    expected = stats.norm.logpdf(checks.posterior.A - checks.posterior.A_mu, 0, 0.1)
    np.testing.assert_allclose(checks.log_prior.A, expected)
    assert float((checks.prior.A - checks.prior.A_mu).std()) == pytest.approx(0.1, rel=0.15)
    assert float(checks.prior.A_mu.std()) == pytest.approx(0.2, rel=0.2)


def test_more_than_one_number_a_day_is_refused(right):
    with pytest.raises(ValueError, match="these are 2 portfolios"):
        right.to_arviz(np.eye(2))
    with pytest.raises(ValueError, match=r"one number for each of 599 matrices.*\(599, 2\)"):
        right.to_arviz(lambda R: R[:, 0])
