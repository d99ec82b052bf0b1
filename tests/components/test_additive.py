import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import noise_data, somewhere
from scipy import stats

import bayescaw as bc
from bayescaw._api import contract
from bayescaw._inference.search_plan import plan_for

MODEL, DATA = bc.AdditiveCAW(), noise_data(2, 40)
TARGET = np.array([[1.0, 0.9], [0.9, 4.0]])
TRUTH = {"alpha": 0.25, "beta": 0.45, "rho": 0.985, "phi": 0.08, "nu": 14, "target": TARGET}


@pytest.fixture(scope="module")
def fit():
    return contract.check_recovery(MODEL, TRUTH, 2000)


@pytest.mark.parametrize("engine", ["numba", "scan"])
def test_the_components_are_each_driven_by_the_surprise(engine, monkeypatch):
    monkeypatch.setenv("BAYESCAW_ENGINE", engine)
    result = MODEL.fix(TRUTH, DATA, init="observed")
    permanent, transitory, total = DATA.values[0], 0, 0
    days = zip(DATA.values, DATA.values[1:], result.long_run(), result.filter(), strict=False)
    for before, R, M, S in days:
        surprise = before - permanent - transitory
        permanent = 0.015 * TARGET + 0.985 * permanent + 0.08 * surprise
        transitory = 0.7 * transitory + 0.25 * surprise
        assert_allclose([M, S], [permanent, permanent + transitory], rtol=1e-9)
        total += stats.wishart.logpdf(R, 14, S / 14)
    assert result.loglik == pytest.approx(total)
    decay, surprise = np.arange(30)[:, None, None], R - permanent - transitory
    ahead = TARGET + 0.985**decay * (0.985 * (permanent - TARGET) + 0.08 * surprise)
    ahead += 0.7**decay * (0.7 * transitory + 0.25 * surprise)
    assert_allclose(result.forecast(30, draws=2).mean, ahead, rtol=1e-9)


@given(st.lists(st.sampled_from([0, 0.02, 0.3, 0.7, 0.98, 1]), min_size=4, max_size=4))
def test_no_day_has_a_negative_weight_in_either_component(shares):
    """So both are positive definite on any data: each is a sum of such matrices."""
    alpha, beta = 0.99 * shares[0], 0.99 * shares[1] * (1 - shares[0])
    params = {"alpha": alpha, "beta": beta, "rho_ratio": shares[2], "phi_ratio": shares[3]}
    values = np.tile(np.eye(2), (60, 1, 1))
    values[0, 0, 0] = values[3, 1, 1] = 1e9  # the state's first value, and a later day
    params |= {"nu": 5, "target": np.eye(2)}
    result = MODEL.fix(params, bc.RealizedCov(values), init="observed")
    for component in (result.filter(), result.long_run()):
        assert np.linalg.eigvalsh(component).min() > 1 - 1e-4


def test_the_contract():
    bc.extend.check(somewhere(MODEL, noise_data(6, 12), "observed"))


@pytest.mark.parametrize(("dist", "n"), [("t-wishart", 1), ("matrix-f", 7), ("f-riesz", 3)])
def test_kernels_equal_the_step(dist, n):
    result = somewhere(bc.AdditiveCAW(dist), noise_data(n, 45), start=4)
    likelihood, theta = result._estimate.forecaster, result._estimate.thetas[0]
    _, terms, gradient = likelihood.evaluate(theta)
    plain = likelihood.with_family(likelihood.model, "scan")
    assert_allclose(terms, plain.pointwise(theta), rtol=1e-9)
    up, down = (plain.pointwise(theta + s * np.eye(len(theta))).sum(1) for s in (1e-6, -1e-6))
    assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # there is one component
def test_it_nests_the_scalar_caw():
    init, caw = "observed", bc.CAW(structure="scalar", targeting=True)
    data = caw.simulate({"A": 0.5, "B": 0.8, "nu": 14, "target": TARGET}, 300, random_seed=0)
    single = caw.fit(data, init=init)
    ours = MODEL._bind(data, None, init)
    assert plan_for(ours).nested() == [caw]
    theta = plan_for(ours).embed(single._estimate.forecaster, single._estimate.thetas[0])
    assert MODEL.fix(ours.dataset(theta), data, init=init).loglik == pytest.approx(single.loglik)
    assert MODEL.fit(data, init=init).loglik > single.loglik - 1e-6


def test_from_the_fit_to_a_backtest(fit, workflow):
    post = workflow(MODEL, fit.data[:900])
    true = MODEL.fix(TRUTH, fit.data).long_run(fit.data[:200])
    assert_allclose(post.long_run(fit.data[:200])[:, 1, 1], true[:, 1, 1], rtol=0.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 0.6}, r"rho is 0.6; .* in \(0.7, 1\)"),
        ({"phi": 0.5}, r"phi is 0.5; .* in \(0, 0.45\)"),
        ({"beta": 0.8}, r"alpha \+ beta is 1.05"),
        ({"phi_ratio": 0.9}, "only one of phi and phi_ratio"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fix(TRUTH | change, DATA)
    with pytest.raises(ValueError, match=message):
        MODEL.fit(DATA, initvals=TRUTH | change)
