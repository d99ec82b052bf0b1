"""The Markov-switching CAW."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import TRUTH, C, noise_data, somewhere
from scipy import stats

import bayescaw as bc
from bayescaw._inference.search_plan import plan_for

MODEL = bc.MarkovCAW()
REGIMES = {
    "C": [C, 1.8 * C],
    "A": [[[0.35, 0.3]], [[0.55, 0.5]]],
    "B": [[[0.85, 0.87]], [[0.8, 0.83]]],
    "nu": [25.0, 9.0],
    "stay": [0.95, 0.85],
}


@pytest.fixture(scope="module")
def simulated():
    return MODEL.fix(REGIMES, MODEL.simulate(REGIMES, 2000, random_seed=0))


def test_the_filter_and_the_smoother_equal_a_sum_over_all_paths():
    data = noise_data(2, 9)
    data = bc.RealizedCov(data.values / np.outer(*[np.array([0.1, 3])] * 2))
    result, days = MODEL.fix(REGIMES, data), data.values[1:]
    densities, means = np.empty((8, 2)), np.empty((8, 2, 2, 2))
    for k in range(2):
        root, (a,), (b,), nu, _ = (np.array(values[k]) for values in REGIMES.values())
        S = days.mean(axis=0)
        for t, day in enumerate(days):
            S = means[t, k] = root @ root.T + np.outer(a, a) * data.values[t] + np.outer(b, b) * S
            densities[t, k] = stats.wishart(nu.item(), S / nu).pdf(day)
    paths, move = np.array(list(itertools.product((0, 1), repeat=8))), [[0.95, 0.05], [0.15, 0.85]]
    prior = np.array([0.75, 0.25])[paths[:, 0]] * np.array(move)[paths[:, :-1], paths[:, 1:]].prod(
        1
    )
    seen = np.cumprod(np.c_[prior, densities[np.arange(8), paths]], axis=1)
    assert result.loglik == pytest.approx(np.log(seen[:, -1].sum()), rel=1e-10)
    found = result.regimes()
    for name, joint in (
        ("predicted", seen[:, :-1]),
        ("filtered", seen[:, 1:]),
        ("smoothed", seen[:, -1:]),
    ):
        assert_allclose(found[name][:, 1], (joint * paths).sum(0) / joint.sum(0), rtol=1e-8)
    assert_allclose(result.filter(), np.einsum("tk,tkij->tij", found["predicted"], means))


@pytest.mark.parametrize(
    ("model", "init"), [(MODEL, "mean"), (bc.MarkovCAW(2, 1, "full", "t-wishart"), "observed")]
)
def test_the_contract(model, init):
    bc.extend.check(somewhere(model, noise_data(3, 20), init))


@given(st.floats(0.01, 0.99), st.floats(0.01, 0.99))
def test_equal_regimes_are_the_caw_whatever_the_chain(first, second):
    data = noise_data(2, 30)
    equal = {k: [[v]] * 2 if k in "AB" else [v] * 2 for k, v in TRUTH.items()}
    result = MODEL.fix(equal | {"stay": [first, second]}, data)
    assert result.loglik == pytest.approx(bc.CAW().fix(TRUTH, data).loglik, rel=1e-12)


def test_it_recovers_its_parameters_and_their_labels_from_a_swapped_start(simulated):
    swapped = {name: values[::-1] for name, values in REGIMES.items()}
    fit, other = MODEL.fit(simulated.data), MODEL.fit(simulated.data, initvals=swapped)
    assert fit.converged
    assert fit.loglik >= max(simulated.loglik, bc.CAW().fit(simulated.data).loglik)
    for name, error in fit.std_errors().items():
        assert (abs(fit.params[name] - simulated.params[name]) <= 4.5 * error).all(), name
        assert_allclose(other.params[name], fit.params[name], atol=0.02)


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # the chain is not determined
def test_on_data_with_one_regime_it_is_not_below_the_caw():
    data = bc.CAW().simulate(TRUTH, 200, random_seed=0)
    assert MODEL.fit(data).loglik >= bc.CAW().fit(data).loglik - 1e-6


def test_a_swapped_draw_gets_its_labels_back(simulated):
    theta, plan = simulated._estimate.thetas[0], plan_for(simulated._estimate.forecaster)
    swapped = MODEL.fix({name: values[::-1] for name, values in REGIMES.items()}, simulated.data)
    assert swapped.loglik == pytest.approx(simulated.loglik)
    assert_allclose(
        plan.align(np.array([theta, swapped._estimate.thetas[0]]), 1.05 * theta), [theta] * 2
    )


def test_draws_and_residuals_have_the_mixtures_moments(simulated):
    residuals = simulated.residuals().values
    assert_allclose(residuals.mean(axis=0), 0, atol=0.11)
    assert_allclose(np.cov(residuals.T), np.eye(3), atol=0.3)
    forecast = simulated.forecast(1, draws=20_000, random_seed=0)
    assert_allclose(forecast.draws.mean("draw"), forecast.mean, rtol=0.04, atol=0.02)


def test_later_days_change_only_the_smoothed_probabilities(simulated):
    early = MODEL.fix(REGIMES, simulated.data[:300])
    before, after = early.regimes(), early.regimes(simulated.data[:320]).isel(time=slice(299))
    assert_allclose(after["filtered"], before["filtered"])
    assert not np.allclose(after["smoothed"], before["smoothed"], rtol=1e-9, atol=0)
    assert early.regimes(simulated.data[300:320]).sizes["time"] == 20
    assert len(bc.plots.regimes(early).axes) == 2
    with pytest.raises(ValueError, match="has no regimes"):
        bc.CAW().fix(TRUTH, early.data).regimes()


def test_the_posterior_converges_on_the_five_stocks_with_regimes_apart(ak):
    post = MODEL.sample(ak[:1236], random_seed=0, cores=1, progressbar=False)
    assert post.converged
    nu = post.idata["posterior"]["nu"]
    assert (nu.sel(regime="calm") > nu.sel(regime="turbulent")).all()
