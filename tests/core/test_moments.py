import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import TRUTH, C, noise_data
from scipy import stats
from statsmodels.api import OLS, add_constant

import bayescaw as bc
from bayescaw._base import varma
from bayescaw._base.varma import entry_covariance
from bayescaw._inference.residuals import predictability, robust_lm

pytestmark = pytest.mark.quick

CALM = TRUTH | {"A": [0.5, 0.4], "B": [0.6, 0.7]}
MIXING = CALM | {"A": [[0.5, 0.15], [-0.1, 0.4]], "B": [[0.6, 0.0], [0.1, 0.7]]}


def test_the_printed_estimates_of_golosnoy_gribisch_and_liesenfeld():
    data, rest = noise_data(5, 260), {"C": np.eye(5)}
    plain = rest | {
        "A": [[0.790**2, 0.644, 0.609, 0.591, 0.593], [0, 0.073, 0.018, 0.101, -0.093]],
        "B": [[0.806**2, 0.577, 0.609, 0.582, 0.587], [0.656**2, 0.493, 0.494, 0.525, 0.518]],
        "nu": 22.10,
    }
    first, second = bc.CAW(2, 2).fix(plain, data).moments().eigenvalues
    assert (round(first, 4), round(second, 2)) == (0.9967, 1.77)
    midas = rest | {
        "A": [[0.788**2, 0.628, 0.583, 0.588, 0.575], [0, 0.231, -0.169, -0.292, -0.393]],
        "B": [[0.829**2, 0.522, 0.586, 0.371, 0.066], [0.261**2, 0.401, 0.277, 0.474, 0.574]],
        "nu": 22.481,
        "theta": 0.92**2 / 20,
        "omega": 7.271,
    }
    first, second = bc.CAW(2, 2, long_run=bc.Midas()).fix(midas, data).moments().eigenvalues
    assert (round(first, 3), round(second, 4)) == (0.881, 0.0647)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bc.CAW(), CALM),
        (bc.CAW(1, 1, "full", dist="matrix-f"), MIXING | {"kappa": 40}),
        (bc.CAW(2, 1, dist="t-wishart"), CALM | {"B": [[0.5, 0.5], [0.4, -0.4]], "kappa": 30}),
        (bc.HAR((1, 4)), {"C": C, "A": [[0.5, 0.4], [0.6, 0.7]], "nu": 10}),
    ],
    ids=lambda value: repr(value) if isinstance(value, bc.Model) else "",
)
def test_closed_forms_agree_with_simulation(model, params):
    result = model.fix(params, noise_data(2, 20))
    paths = result.forecast(260, draws=2000, random_seed=0).draws.values[:, 60:]
    moments, centred = result.moments(lags=3), paths - paths.mean((0, 1))
    np.testing.assert_allclose(moments.mean, paths.mean((0, 1)), rtol=0.015)
    for lag in range(4):
        found = (centred[:, lag:] * centred[:, : 200 - lag]).mean((0, 1))
        noise = 0.05 * abs(found) + 0.005 * moments.variance
        assert (abs(moments.autocovariance[lag] - found) < noise).all()
    assert moments.prob_stationary == 1


@given(seed=st.integers(0, 1000), n=st.integers(2, 3))
def test_diagonal_shortcut_is_the_full_calculation(seed, n):
    rng = np.random.default_rng(seed)
    A, B = rng.uniform(-0.45, 0.45, (2, 2, n, 1)) * np.eye(n)
    form = varma.LinearForm(np.eye(n) + 0.5, A, np.eye(2), B, (0.2, 0.1))
    barely_full = form._replace(A=A + 1e-14)
    for ours, theirs in zip(varma.solve(form, 3), varma.solve(barely_full, 3), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def test_varma_form_reproduces_the_data_and_the_impulse_response():
    data = bc.CAW(1, 1, "full").simulate(MIXING, 30, random_seed=0)
    result = bc.CAW(1, 1, "full").fix(MIXING, data)
    form, upper = result.moments().varma(), np.triu_indices(2)
    r = data.values[1:, *upper]
    v = r - result.filter().values[:, *upper]
    ar, ma = form.ar.values[0], form.ma.values[0]
    np.testing.assert_allclose(r[1:], form.intercept.values + r[:-1] @ ar.T + v[:-1] @ ma.T + v[1:])

    shocked = data.values.copy()
    shocked[-1, 1, 1] += 1
    means = [
        result.forecast(6, history, draws=1).mean for history in (bc.RealizedCov(shocked), data)
    ]
    response = result.moments().impulse_response(data.assets[1], 6)["response"]
    np.testing.assert_allclose(response[1:], means[0].values - means[1].values, atol=1e-12)


def test_missing_moments_and_models_without_a_closed_form():
    data = noise_data(2, 20)
    explosive = bc.CAW().fix(TRUTH | {"A": [0.7, 0.5]}, data).moments()
    assert explosive.eigenvalues[0] == pytest.approx(0.7**2 + 0.8**2)
    assert explosive.prob_stationary == 0
    assert explosive.mean.isnull().all()
    switching = bc.CAW(leverage=bc.Leverage()).fix(CALM | {"G": [0.2, 0.0]}, data).moments()
    assert "simulated" in switching.notes[0]
    expected = 0.3**2 / (1 - (0.5**2 + 0.7**2) / 2 - 0.6**2)
    assert float(switching.mean[0, 0]) == pytest.approx(expected, rel=0.02)


def test_a_posterior_has_bands_and_a_probability():
    data = bc.CAW().simulate(TRUTH | {"A": [0.55, 0.55], "B": [0.82, 0.82]}, 250, random_seed=0)
    posterior = bc.CAW().sample(data, random_seed=0, progressbar=False)
    moments, draws = posterior.moments(), posterior.idata.posterior
    persistence = (draws.A[:, :, 0] ** 2 + draws.B[:, :, 0] ** 2).max("asset")
    assert moments.prob_finite_mean == pytest.approx(float((persistence < 1).mean()), abs=0.08)
    band = moments.interval(0.8)["mean_eigenvalue"]
    np.testing.assert_allclose(band, persistence.quantile([0.1, 0.9]), atol=0.006)


def test_sixty_assets_need_no_huge_matrix():
    params = {"C": np.eye(60), "A": 0.5, "B": 0.7, "nu": 200}
    moments = bc.CAW(1, 1, "scalar").fix(params, noise_data(60, 3)).moments()
    np.testing.assert_allclose(moments.mean, np.eye(60) / 0.26)
    assert moments.eigenvalues[1] == pytest.approx(2 / 200 * 0.25**2 / (1 - 0.74**2))


@pytest.mark.parametrize("dist", ["wishart", "t-wishart"])
def test_residuals_are_equation_23(dist):
    model, params = bc.CAW(dist=dist), CALM | ({} if dist == "wishart" else {"kappa": 25})
    result = model.fix(params, model.simulate(params, 4000, random_seed=0))
    means, residuals = result.filter().values, result.residuals().values
    root = np.linalg.cholesky(
        entry_covariance(
            means, result._estimate.forecaster.linear_form(result._estimate.thetas[0]).noise
        )
    )
    errors = (result.data.values[1:] - means)[:, *np.triu_indices(2), None]
    np.testing.assert_allclose(residuals, np.linalg.solve(root, errors)[..., 0], atol=1e-10)
    np.testing.assert_allclose(np.cov(residuals.T), np.eye(3), atol=0.1)
    assert result.diagnostics().min().min() > 0.005
    too_small = bc.CAW(0, 1).fit(result.data).diagnostics()
    assert (too_small.min() < 0.001).all()


def test_the_f_test_is_statsmodels_and_the_lm_test_holds_its_size():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    regression = OLS(x[2:, 1], add_constant(np.hstack([x[1:-1], x[:-2]]))).fit()
    assert predictability(x, 2)[1] == pytest.approx(regression.f_pvalue)
    volatility = np.exp(np.sin(np.arange(1000) / 40))
    p_values = [robust_lm(volatility * rng.normal(size=1000), 5) for _ in range(400)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
