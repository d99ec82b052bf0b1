import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescaw as bc
from bayescaw._api import contract

DATA = bc.example().select(["ALPHA", "BRAVO"])
PARAMS = {"C": [[0.3, 0.0], [0.1, 0.25]], "A": [0.3, 0.25], "B": [0.92, 0.94]}
FULL = {
    "C": PARAMS["C"],
    "A": [[[0.3, 0.05], [-0.04, 0.25]]],
    "B": [[[0.8, 0.03], [0.02, 0.7]], [[0.4, 0.0], [-0.05, 0.5]]],
}


def test_bekk_is_a_plain_loop_scored_by_scipy():
    data = DATA[:80]
    fit, y = bc.BEKK(2, 1, "full").fix(FULL, data), data.returns
    C, (A,), (B1, B2) = (np.array(FULL[name]) for name in "CAB")
    S = [y[2:].T @ y[2:] / 78] * 2
    for t in range(2, 81):
        news = A @ y[t - 1]
        S.append(C @ C.T + np.outer(news, news) + B1 @ S[-1] @ B1.T + B2 @ S[-2] @ B2.T)
    np.testing.assert_allclose(fit.filter(), S[2:80], rtol=1e-10)
    densities = [stats.multivariate_normal.logpdf(y[t], cov=S[t]) for t in range(2, 80)]
    assert fit.loglik == pytest.approx(sum(densities), rel=1e-11)
    assert fit.n_params == 15

    second = C @ C.T + A @ S[80] @ A.T + B1 @ S[80] @ B1.T + B2 @ S[79] @ B2.T
    forecast = fit.forecast(2, draws=20_000, random_seed=0)
    np.testing.assert_allclose(forecast.mean, [S[80], second], rtol=1e-10)
    np.testing.assert_allclose(forecast.draws[:, 1].mean("draw"), second, rtol=0.01)


def test_bekk_keeps_the_contract():
    result = bc.BEKK(2, 1, "full").fix(FULL, DATA[:20])
    contract.check_engines(result)
    contract.check_steps(result)
    contract.check_forecasts(result)
    contract.check_saving(result)


def test_bekk_recovers_its_parameters():
    fit = contract.check_recovery(bc.BEKK(), PARAMS, 3000)
    np.testing.assert_allclose(fit.residuals().std("time"), 1, atol=0.1)


def test_bekk_says_what_is_wrong_with_the_returns():
    values, returns = DATA.values[:200], DATA.returns[:200]
    with pytest.raises(bc.DataError, match="daily returns"):
        bc.BEKK().fit(bc.RealizedCov(values))
    with pytest.raises(bc.DataError, match="all zero"):
        bc.BEKK().fit(bc.RealizedCov(values, returns=returns * [1, 0]))
    with pytest.warns(bc.DataWarning, match="units of the returns"):
        bc.BEKK(0, 1, "scalar").fit(bc.RealizedCov(values, returns=returns / 100))


def test_ewma_is_pandas_average_with_the_best_wishart_around_it():
    data = DATA[:150]
    fit = bc.EWMA(0.9).fit(data, init="observed")
    average = pd.DataFrame(data.values.reshape(150, 4)).ewm(alpha=0.1, adjust=False).mean()
    S = average.to_numpy().reshape(150, 2, 2)
    np.testing.assert_allclose(fit.filter(), S[:-1], rtol=1e-12)
    np.testing.assert_allclose(fit.forecast(5, draws=5).mean, [S[-1]] * 5, rtol=1e-12)

    def loglik(nu):
        return sum(stats.wishart.logpdf(data.values[t + 1], nu, S[t] / nu) for t in range(149))

    nu = float(fit.params["nu"])
    assert fit.loglik == pytest.approx(loglik(nu), rel=1e-11)
    assert fit.loglik > max(loglik(nu - 0.05), loglik(nu + 0.05))
    assert bc.EWMA(0.9).fix({"nu": 7.5}, data, init="observed").loglik == pytest.approx(loglik(7.5))


def test_ewma_keeps_the_contract():
    result = bc.EWMA().fit(DATA[:60])
    contract.check_steps(result)
    contract.check_forecasts(result)
    contract.check_saving(result)
    assert "EWMA" in str(result.summary())
    assert result.moments().eigenvalues[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.EWMA(1.0), "between 0 and 1"),
        (lambda: bc.EWMA("0.9"), "between 0 and 1"),
        (lambda: bc.EWMA().build(DATA), "use fit"),
        (lambda: bc.EWMA().sample(DATA), "use fit"),
        (lambda: bc.EWMA().simulate({}, 10), "no level"),
        (lambda: bc.EWMA().fix({"nu": 0.5}, DATA), "must exceed 1"),
    ],
)
def test_ewma_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
