from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import noise_data, somewhere

import bayescaw as bc
from bayescaw._api import contract
from bayescaw._base.arrays import differences
from bayescaw._inference.search_plan import plan_for

OWN, MARKET = bc.Leverage(), bc.Leverage("market")
PLAIN = {"gamma": [0.3, 0.2], "delta": [0.55, 0.65], "alpha": 0.1, "beta": 0.75, "nu": 14}
PLAIN["target"] = np.array([[1.0, 0.9], [0.9, 4.0]])
TRUTH = PLAIN | {"asymmetry": [0.5, -0.3], "down_share": [0.5, 0.5]}
DATA = noise_data(2, 40)


@pytest.fixture(scope="module")
def fit():
    return contract.check_recovery(bc.ReDCC(leverage=OWN), TRUTH, 1200)


@pytest.mark.parametrize("leverage", [OWN, MARKET], ids=repr)
def test_the_variances_are_a_targeted_gjr_recursion(leverage):
    result = bc.ReDCC(leverage=leverage).fix(PLAIN | {"asymmetry": [0.5, -0.3]}, DATA)
    down = (DATA.returns if leverage is OWN else DATA.market[:, None])[:-1] < 0
    gamma, delta, ratio = np.array([0.3, 0.2]), np.array([0.55, 0.65]), np.array([3, 0.7 / 1.3])
    up = gamma / np.where(down, ratio, 1).mean(axis=0)
    inverse, v = np.linalg.inv(np.linalg.cholesky(PLAIN["target"])), np.ones(2)
    for R, fell, S in zip(DATA.values, down, result.filter().values, strict=False):
        news = np.where(fell, ratio * up, up) * np.diag(inverse @ R @ inverse.T)
        v = 1 - gamma - delta + news + delta * v
        assert_allclose(np.diag(inverse @ S @ inverse.T), v, rtol=1e-10)


def test_the_contract():
    bc.extend.check(
        somewhere(bc.ReDCC(bc.Midas(2, 4), leverage=OWN), noise_data(3, 20), "observed")
    )


@pytest.mark.parametrize(
    ("model", "n", "init"),
    [
        (bc.ReDCC(leverage=MARKET), 6, "observed"),
        (bc.ReDCC(bc.Kernel(8), "f-riesz", leverage=OWN), 3, "mean"),
        (bc.ReDCC(bc.Midas(2, 4, targeting=True), leverage=MARKET), 1, "mean"),
    ],
    ids=repr,
)
def test_kernels_equal_the_step(model, n, init):
    result = somewhere(model, noise_data(n, 45), init, 25)
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    _, terms, gradient = likelihood.evaluate(theta)
    plain = likelihood.with_family(likelihood.model, "scan")
    assert_allclose(terms, plain.pointwise(theta), rtol=1e-9)
    up, down = (plain.pointwise(theta + s * np.eye(len(theta))).sum(1) for s in (1e-6, -1e-6))
    assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-4, atol=1e-4)
    contract.check_forecasts(result)


def test_it_nests_the_model_without_leverage():
    data, model = bc.ReDCC().simulate(PLAIN, 300, random_seed=0), bc.ReDCC(leverage=OWN)
    plain = bc.ReDCC().fit(data)
    same = model.fix(dict(plain.params) | {"asymmetry": [0, 0]}, data)
    assert same.loglik == pytest.approx(plain.loglik, rel=1e-12)
    assert plan_for(same._estimate.forecaster).nested() == [plain.model]
    assert_allclose(
        plan_for(same._estimate.forecaster).embed(
            plain._estimate.forecaster, plain._estimate.thetas[0]
        ),
        same._estimate.thetas[0],
    )
    assert model.fit(data).loglik >= plain.loglik
    assert same.n_params == plain.n_params + 2


def test_the_level_stays(fit):
    paths = fit.model.fix(TRUTH, fit.data).forecast(80, draws=1000, random_seed=0)
    assert_allclose(paths.mean[50:].mean(axis=0), PLAIN["target"], rtol=0.05)


def test_three_steps_agree_with_the_joint_estimate(fit):
    steps = replace(fit.model, method="three-step").fit(fit.data)
    assert steps.converged
    assert -1e-6 < fit.loglik - steps.loglik < 3
    ratios = steps.std_errors()["asymmetry"] / fit.std_errors()["asymmetry"]
    assert_allclose(ratios, 1, atol=0.25)
    criterion = plan_for(steps._estimate.forecaster).steps()[1].criterion
    theta = 0.9 * steps._estimate.thetas[0]
    slopes = differences(lambda x: criterion(x)[1].sum(keepdims=True), theta)[:, 0]
    assert_allclose(criterion(theta)[2], slopes, rtol=1e-5, atol=1e-4)


def test_from_the_fit_to_a_backtest(fit, workflow):
    workflow(fit.model, fit.data[:400])


def rising():
    return bc.RealizedCov(DATA.values, returns=np.abs(DATA.returns))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: bc.ReDCC(leverage="market"), r"bc.Leverage\(\)"),
        (lambda m: bc.ReDCC(leverage=bc.Leverage(switch="AB")), "switch='AB' has no meaning"),
        (lambda m: bc.ReDCC(leverage=bc.Leverage(structure="full")), "'full' has no meaning"),
        (lambda m: m.fit(bc.RealizedCov(DATA.values)), "needs daily returns"),
        (lambda m: m.fit(rising()), "for asset1 no day is down"),
        (lambda m: m.fix(TRUTH | {"asymmetry": [0, 1.2]}, DATA), r"asymmetry\[asset2\] is 1.2"),
        (lambda m: m.fix(TRUTH | {"down_share": [50, 50]}, DATA), "between 0 and 1"),
        (lambda m: m.simulate(PLAIN | {"asymmetry": [0, 0]}, 10), "lacks down_share"),
        (lambda m: m.simulate(TRUTH, 40, long_run=DATA.values), "With leverage"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(bc.ReDCC(leverage=OWN))
