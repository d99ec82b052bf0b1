"""The factor structure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import factor_data, kept, with_gaps

import bayescaw as bc
from bayescaw._combinations.factor_errors import FactorErrors
from bayescaw._forecasting.past_errors import PastErrors
from bayescaw._inference.maximum_likelihood import refit

SCALAR = bc.CAW(structure="scalar", targeting=True)
DATA, MEANS, LOADINGS = factor_data(24, 300, 12)
OBSERVED = bc.Factors(["asset1", "asset2"], SCALAR)


@pytest.fixture(scope="module")
def fit():
    return OBSERVED.fit(DATA[:220])


def distance(forecasts):
    """The Stein loss against the true covariance of the last 80 days."""
    ratios = np.linalg.solve(forecasts[-80:], MEANS[-80:])
    return np.mean(np.einsum("tii->t", ratios) - np.linalg.slogdet(ratios)[1]) - 24


def test_observed_factors_have_their_own_model_and_the_true_loadings(fit):
    alone = SCALAR.fit(DATA[:220].select(["asset1", "asset2"]))
    assert fit.loglik == pytest.approx(alone.loglik)
    assert_allclose(fit.filter().values[:, :2, :2], alone.filter(), rtol=1e-6)
    assert_allclose(fit._estimate.errors["sandwich"], alone._estimate.errors["sandwich"], rtol=1e-3)
    assert np.abs(fit.params["loadings"] - LOADINGS).mean() < 0.06


def test_it_forecasts_better_than_a_moving_average(fit):
    best = min(distance(bc.EWMA(d).fit(DATA[:220]).filter(DATA).values) for d in (0.8, 0.9, 0.97))
    assert distance(fit.filter(DATA).values) < 0.7 * best
    estimated = bc.Factors(2, SCALAR).fit(DATA[:220])
    assert distance(estimated.filter(DATA).values) < 0.8 * best


def test_a_path_given_the_real_days_is_the_filter(fit):
    likelihood, filtered = fit._estimate.forecaster_for(DATA), fit.filter(DATA).values
    paths = likelihood.paths(fit._estimate.thetas, np.array([250]))
    for day in range(250, 255):
        assert_allclose(paths.mean[0], filtered[day - 1], rtol=1e-9, atol=1e-12)
        paths.advance(DATA.values[day][None], DATA.returns[day][None])


def test_draws_centre_on_the_mean(fit):
    forecast = fit.forecast(1, draws=3000, random_seed=0)
    scale = np.sqrt(forecast.mean.values[0].diagonal())
    errors = (forecast.draws.mean("draw") - forecast.mean).values[0] / np.outer(scale, scale)
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize("returns", [DATA.returns[:120], None], ids=["returns", "none"])
def test_risk_without_matrices_is_that_of_the_whole_matrices(returns, monkeypatch):
    result = bc.Factors(2, SCALAR).fit(kept(DATA.values[:120], returns))
    weights = {"equal": np.full(24, 1 / 24), "hedged": np.eye(24)[5] - np.eye(24)[0]}
    options = {"draws": 300, "parameter_draws": 0, "random_seed": 0}
    quick = result.risk(weights, 3, **options)
    assert "calibrated on" in quick.notes[1]
    monkeypatch.setattr(FactorErrors, "portfolios", PastErrors.portfolios)
    whole = result.risk(weights, 3, **options)
    assert_allclose(quick.paths.to_dataarray(), whole.paths.to_dataarray(), rtol=1e-8, atol=1e-10)
    assert_allclose(quick.contributions, whole.contributions, rtol=1e-6, atol=1e-10)


def test_bands_hold_with_gaps(monkeypatch):
    gone = np.random.default_rng(0).random((300, 24)) < 0.03
    gone[:100, 7] = True
    data = with_gaps(DATA, gone)
    result = bc.Factors(2, SCALAR).fit(data[:200])
    assert distance(result.filter(data).values) < 1.3 * distance(
        result.model.fit(DATA[:200]).filter(DATA).values
    )
    check = result.calibration(data, draws=300, random_seed=0)
    assert check.coverage(0.9).iloc[0, 0] > 0.78
    monkeypatch.setattr(FactorErrors, "_variances", PastErrors._variances)
    assert_allclose(result.calibration(data, draws=300, random_seed=0).pit, check.pit)


def test_a_stress_raises_later_days(fit):
    for innovations in ("calibrated", "empirical", "model"):
        stress = fit.stress(2, volatility=3, draws=100, innovations=innovations, random_seed=0)
        assert (stress.summary()["ratio"] > 1.1).all()


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
def test_a_posterior_is_the_factors_and_is_saved(fit, tmp_path):
    options = {"draws": 100, "chains": 2, "tune": 100, "cores": 1, "progressbar": False}
    OBSERVED.sample(fit.data, random_seed=0, **options).robust().save(tmp_path / "posterior.nc")
    posterior = bc.load(tmp_path / "posterior.nc")
    assert posterior.model == OBSERVED
    assert_allclose(
        posterior.filter().values.diagonal(0, 1, 2), fit.filter().values.diagonal(0, 1, 2), rtol=0.1
    )


def test_the_pool_chooses_factors_for_wide_singular_data_only():
    chosen = bc.Pool().fit(DATA[:100])
    assert chosen.model == bc.Factors()
    assert_allclose(bc.Pool().fix(chosen.params, DATA[:100]).filter(), chosen.filter(), rtol=1e-9)
    assert bc.Pool()._bind(factor_data(24, 60, 30)[0]).model == bc.Pool()
    with pytest.warns(UserWarning, match="not ranked: its likelihood is that of its factors"):
        assert bc.compare([chosen])["rank"].isna().all()


def test_a_backtest_refits(fit):
    test = bc.backtest({"factors": OBSERVED}, DATA[:240], 220, (1, 2), refit_every=10, paths=20)
    assert_allclose(test.forecasts().values[0, :10], fit.filter(DATA[:230]).values[-10:], rtol=1e-9)
    assert np.isfinite(test.losses("qlike", 2)).all(axis=None)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Factors(0), "factors must be"),
        (lambda: bc.Factors([]), "a number, or names"),
        (lambda: bc.Factors(2, bc.BEKK()), "must be one of matrices"),
        (lambda: bc.Factors("SPY").fit(DATA), "no asset named SPY"),
        (lambda: bc.Factors(24).fit(DATA), "more assets than its 24 factors"),
        (lambda: bc.Factors().fit(DATA[:25]), "Too few days"),
        (lambda: bc.Pool([bc.Factors()]), r"bc.Factors\(..., bc.Pool"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("inner", [bc.CAW(), bc.Pool()], ids=repr)
def test_a_fits_parameters_serve_as_initvals(inner):
    model, data = bc.Factors(2, inner), factor_data(5, 300, 20)[0]
    fit = model.fit(data)
    assert model.fit(data, initvals=fit.params).loglik == pytest.approx(fit.loglik, abs=0.01)
    if inner == bc.CAW():
        short = {"draws": 10, "tune": 20, "chains": 1, "progressbar": False, "random_seed": 0}
        with pytest.warns(bc.ConvergenceWarning):
            assert "loadings" in model.sample(data, initvals=fit.params, **short).params


def test_a_refit_follows_a_pool_into_factors_and_out_again():
    singular, regular = (factor_data(10, 120, count)[0] for count in (5, 30))
    fit = bc.Pool().fit(regular)
    for data, kind in ((singular, bc.Factors), (regular, bc.Pool)):
        fit = bc.Fit._of(refit(bc.Pool()._bind(data), fit._estimate))
        assert isinstance(fit.model, kind)
        assert fit.loglik == pytest.approx(bc.Pool().fit(data).loglik, abs=0.05)
