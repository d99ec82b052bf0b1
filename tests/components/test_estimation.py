import numpy as np
import pytest
from scipy import stats

import bayescaw as bc
from bayescaw._api import contract
from bayescaw._inference.nuts import log_posterior
from bayescaw._inference.objective import Objective
from bayescaw._inference.search_plan import plan_for

SHORT = {"gamma": [0.3, 0.15, 0.2], "delta": [0.55, 0.7, 0.5], "alpha": 0.1, "beta": 0.75, "nu": 14}
TARGET = np.array([[1.0, 0.6, 0.2], [0.6, 4.0, 0.5], [0.2, 0.5, 0.25]])
CASES = {
    "constant": (None, "wishart", {"target": TARGET}),
    "heavy tails": (None, "t-wishart", {"target": TARGET, "kappa": 25}),
    "midas": (
        bc.Midas(10, 12),
        "wishart",
        {"C": np.linalg.cholesky(0.3 * TARGET), "theta": 0.07, "omega": 3},
    ),
    "targeted beta": (
        bc.Midas(10, 12, "beta", targeting=True),
        "wishart",
        {"target": TARGET, "theta": 0.08, "omega": 5, "omega_1": 3},
    ),
}


def assert_agree(joint, steps):
    assert steps.converged
    assert -1e-6 < joint.loglik - steps.loglik < 3
    errors = steps.std_errors()
    for name in errors:
        assert (abs(joint.params[name] - steps.params[name]) <= errors[name]).all(), name


@pytest.mark.parametrize("case", CASES)
def test_both_methods_recover_the_parameters_and_agree(case):
    long_run, dist, params = CASES[case]
    joint = contract.check_recovery(bc.ReDCC(long_run, dist), SHORT | params, 3000)
    assert_agree(joint, bc.ReDCC(long_run, dist, "three-step").fit(joint.data))


def test_kernel_recovers_a_moving_level_and_the_short_run():
    level = (1.5 + np.sin(2 * np.pi * np.arange(3000) / 2000))[:, None, None] * TARGET
    data = bc.ReDCC().simulate(SHORT, 3000, random_seed=0, long_run=level)
    joint, steps = (
        bc.ReDCC(bc.Kernel(sides=2), method=m).fit(data) for m in ("joint", "three-step")
    )
    assert_agree(joint, steps)
    for name, error in joint.std_errors().items():
        assert (abs(joint.params[name] - SHORT[name]) < 4 * error).all(), name
    ratios = (joint.long_run().values / level[1:]).diagonal(axis1=1, axis2=2)
    assert np.log(ratios).std() < 0.12


def test_three_step_errors_match_the_spread_of_estimates():
    model, truth = bc.ReDCC(method="three-step"), SHORT | {"target": TARGET}
    data = model.simulate(truth, 30 * 500, random_seed=1)
    fits = [model.fit(data[first : first + 500]) for first in range(0, len(data), 500)]
    tables = [fit.summary().table for fit in fits]
    spread = np.std([table["estimate"] for table in tables], axis=0)
    ratios = np.nanmean([table["se_sandwich"] for table in tables], axis=0) / spread
    assert ((ratios > 0.65) & (ratios < 1.5)).all(), ratios


@pytest.fixture(scope="module")
def trending():
    """Correlations that drift, so that a constant level wants ``alpha + beta = 1``."""
    curve = np.linspace(0.05, 0.95, 1000)
    level = curve[:, None, None] ** np.array([[0, 1], [1, 0]])
    params = {"gamma": [0.2, 0.2], "delta": [0.6, 0.6], "alpha": 0.02, "beta": 0.5, "nu": 30}
    return bc.ReDCC().simulate(params, 1000, random_seed=0, long_run=level)


def test_a_maximum_at_full_persistence_is_found(trending):
    joint, steps = (bc.ReDCC(method=m).fit(trending) for m in ("joint", "three-step"))
    assert joint.converged
    assert steps.converged
    assert 0 <= joint.loglik - steps.loglik < 1
    for fit in (joint, steps):
        assert 0.9999 < fit.params["alpha"] + fit.params["beta"] < 1
        assert np.isnan(fit.std_errors()["beta"])


def test_nuts_does_not_diverge_at_full_persistence(trending):
    post = bc.ReDCC().sample(
        trending, draws=2000, chains=2, tune=500, random_seed=0, progressbar=False
    )
    assert post.converged
    draws = post.idata["posterior"]
    assert 0.999 < (draws["alpha"] + draws["beta"]).max() < 1


def test_real_data_prefer_a_moving_level(ak):
    data = ak[:1236]
    levels = {"constant": None, "kernel": bc.Kernel(), "midas": bc.Midas()}
    fits = {name: bc.ReDCC(level).fit(data, start=241) for name, level in levels.items()}
    assert fits["constant"].loglik < fits["kernel"].loglik < fits["midas"].loglik
    assert set(bc.compare(fits).index) == set(levels)
    models = {name: bc.ReDCC(level, method="three-step") for name, level in levels.items()}
    losses = bc.backtest(models | {"ewma": bc.EWMA()}, ak[:1400], split=1236).losses("stein").mean()
    assert (losses[list(levels)] < losses["ewma"]).all()


def test_a_backtest_refuses_the_two_sided_kernel():
    with pytest.raises(ValueError, match=r"later days|future"):
        bc.backtest({"smooth": bc.ReDCC(bc.Kernel(30, sides=2))}, bc.example()[:300], split=250)


@pytest.mark.parametrize("long_run", [None, bc.Kernel(), bc.Midas(4, 12, targeting=True)])
def test_three_steps_fit_thirty_stocks(data_dir, long_run):
    data = bc.read(data_dir / "wild" / "dow30_weekly.csv")
    fit = bc.ReDCC(long_run, method="three-step").fit(data)
    assert fit.converged
    assert np.linalg.eigvalsh(fit.forecast(2, draws=10, random_seed=0).mean).min() > 0


def test_the_bound_on_persistence_keeps_gradients_and_density(trending):

    priors = {"delta": bc.Prior("Beta", alpha=5, beta=2), "beta": bc.Prior("Uniform", upper=0.93)}
    priors |= {"gamma": bc.Prior("Uniform"), "alpha": bc.Prior("Uniform")}
    priors |= {"nu": bc.Prior("Normal", mu=1, sigma=104)}
    likelihood = bc.ReDCC(priors=priors)._bind(trending[:50])
    theta, steps = plan_for(likelihood).starts()[0], 1e-6 * np.eye(7)
    target, objective = log_posterior(likelihood), Objective(likelihood)
    for function, x in (
        (target, target.unconstrain(theta)),
        (objective, objective.bounds.unconstrain(theta)),
    ):
        slopes = [(function(x + step)[0] - function(x - step)[0]) / 2e-6 for step in steps]
        np.testing.assert_allclose(function(x)[1], slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(target.theta(target.unconstrain(theta)), theta)

    def rest(x):
        """What the sampler's density has beyond likelihood, priors and Jacobian: a constant."""
        at = target.theta(x)
        jacobian = (target.theta(x + steps) - target.theta(x - steps)) / 2e-6
        prior = stats.beta.logpdf(at[2:4], 5, 2).sum() + stats.norm.logpdf(at[6], 1, 104)
        return target(x)[0] - likelihood.evaluate(at)[0] - prior - np.linalg.slogdet(jacobian)[1]

    x = target.unconstrain(theta)
    assert rest(x) == pytest.approx(rest(x + np.linspace(-1, 1.5, 7)), abs=1e-6)


def test_standard_errors_are_the_inverse_hessian_of_the_paper_parameters():
    data = bc.ReDCC().simulate(SHORT | {"target": TARGET}, 800, random_seed=0)
    fit = bc.ReDCC().fit(data)
    theta, evaluate = fit._estimate.thetas[0], fit._estimate.forecaster.evaluate
    rows = [(evaluate(theta - s)[2] - evaluate(theta + s)[2]) / 2e-6 for s in 1e-6 * np.eye(9)]
    expected = np.sqrt(np.linalg.inv(rows).diagonal())
    np.testing.assert_allclose(fit.summary().table["se_hessian"], expected, rtol=1e-3)
