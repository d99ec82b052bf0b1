"""Leverage whose intercept does not switch, and leverage in a HAR."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import noise_data, somewhere

import bayescaw as bc
from bayescaw._accelerators import windows
from bayescaw._api import contract

FULL = bc.Leverage("asset", "AB", "full", "constant")
MARKET = bc.Leverage("market", "AB", intercept="constant")
SHORT = bc.Midas(days=3, lags=4)


def test_the_intercept_is_the_target_less_what_the_samples_days_pass_on():
    data = noise_data(3, 40)
    result = somewhere(bc.CAW(1, 1, "full", leverage=FULL, targeting=True), data)
    p, T = result.params.isel(lag=0), result.params.target.values
    down = [np.diag(day < 0) for day in data.returns[:-1]]
    A, B = (
        np.array([p[M].values + D @ p[G].values + p[f"{G}_col"].values @ D for D in down])
        for M, G in ("AG", "BH")
    )
    intercept, S = T - (A @ T @ A.mT + B @ T @ B.mT).mean(axis=0), T
    for t, ours in enumerate(result.filter().values):
        S = intercept + A[t] @ data.values[t] @ A[t].T + B[t] @ S @ B[t].T
        assert_allclose(ours, S, rtol=1e-10)
    assert len(result.model.simulate(result.params, 3, random_seed=0)) == 3


@pytest.mark.parametrize(
    ("model", "init"),
    [
        (bc.CAW(2, 1, "full", leverage=FULL, targeting=True), "observed"),
        (bc.CAW(1, 2, leverage=MARKET, long_run=SHORT), "mean"),
        (bc.CAW(1, 1, "full", leverage=replace(FULL, switch="A"), long_run=SHORT), "observed"),
        (bc.HAR((1, 4), leverage=bc.Leverage(intercept="constant"), targeting=True), "mean"),
        (bc.HAR((2, 5), "full", leverage=bc.Leverage("market")), "mean"),
    ],
    ids=repr,
)
def test_the_contract(model, init):
    bc.extend.check(somewhere(model, noise_data(3, 40), init))


def test_windows_of_days_take_it_too(monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_BYTES", 0)
    monkeypatch.setattr(windows, "WHOLE_BYTES", 0)
    result = somewhere(bc.CAW(leverage=MARKET, targeting=True), noise_data(2, 70))
    assert result._estimate.forecaster.engines.current().windows is not None
    contract.check_engines(result)


@pytest.mark.parametrize(
    "model",
    [bc.HAR((1, 5), leverage=bc.Leverage()), bc.CAW(leverage=MARKET, targeting=True)],
    ids=repr,
)
def test_it_nests_the_model_without_leverage_and_recovers_its_own(model):
    plain = somewhere(replace(model, leverage=None), noise_data(2, 50))
    zeros = {"G": 0 * plain.params.A, "H": 0 * plain.params.A}
    assert model.fix(plain.params.assign(zeros), plain.data).loglik == pytest.approx(plain.loglik)
    truth = {
        "C": 0.4 * np.eye(2),
        "A": [[0.4, 0.4], [0.7, 0.65]],
        "G": [[0.15, 0.1], [0, 0]],
        "nu": 15,
    }
    if model.targeting:
        truth = {"target": np.eye(2) + 0.5, "down_together": np.full((2, 2), 0.5), "nu": 15}
        truth |= {"A": [0.4, 0.45], "G": [0.15, 0.1], "B": [0.8, 0.8], "H": [0.0, -0.05]}
    data = model.simulate(truth, 3000, random_seed=0)
    fit, known = model.fit(data), model.fix(truth, data)
    assert fit.loglik > replace(model, leverage=None).fit(data).loglik
    for name, error in fit.std_errors().items():
        assert (abs(fit.params[name] - known.params[name]) <= 4.5 * error).all(), name


@pytest.mark.parametrize(
    ("level", "loglik"), [({"targeting": True}, 213.0), ({"long_run": bc.Midas()}, 348.3)]
)
def test_it_converges_on_the_five_stocks_where_the_papers_form_does_not(level, loglik, ak):
    model = bc.CAW(leverage=MARKET, **level)
    fit = model.fit(ak[:1236], start=241, init="observed")
    assert fit.converged
    assert fit.loglik > loglik - 2
    with pytest.warns(bc.ConvergenceWarning, match='lowers S.*intercept="constant"'):
        replace(model, leverage=bc.Leverage("market", "AB")).fit(ak[:1236], 241, "observed")
