import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescaw as bc

MODELS = {
    "t-wishart": lambda: bc.CAW(dist="t-wishart"),
    "har": lambda: bc.HAR((1, 5), dist="matrix-f"),
    "midas": lambda: bc.CAW(long_run=bc.Midas(5, 4), leverage=bc.Leverage()),
    "redcc": lambda: bc.ReDCC(long_run=bc.Kernel(40)),
    "war": lambda: bc.WAR(),
    "bekk": lambda: bc.BEKK(),
    "ewma": lambda: bc.EWMA(),
    "gas": lambda: bc.GAS(),
    "pool": lambda: bc.Pool(),
}


def check_scenarios(result, series):
    for innovations in ("model", "empirical", "calibrated"):
        options = {"draws": 200, "innovations": innovations, "random_seed": 0}
        risk = result.risk("equal", 3, parameter_draws=10, **options)
        table = risk.summary().loc["equal"]
        assert 0.3 < table.loc["value_at_risk", "estimate"] / risk.volatility.mean() / 2.5 < 3
        if result._estimate.thetas.size:
            estimate, lower, upper = table.loc["expected_shortfall"]
            assert lower < estimate < upper
        assert_allclose(result.min_variance(2, **options).weights.sum(), 1)
        ratio = result.stress(2, volatility=3, **options).summary()["ratio"]
        assert (ratio > 1).all()
    check = result.calibration(series, draws=200, random_seed=0)
    assert 0.78 < check.coverage(0.9).iloc[0, 0] < 0.99


@pytest.mark.parametrize("name", MODELS)
def test_scenarios_of_every_family(series, name):
    check_scenarios(MODELS[name]().fit(series[:400]), series)


def test_scenarios_from_draws_of_the_parameters(fit, series):
    many = fit._with(thetas=fit._estimate.plausible(30, np.random.default_rng(0)), estimated=False)
    check_scenarios(many, series)
    assert_allclose(many.forecast(1, draws=3).mean[0], many.filter(series[:401])[-1])


def test_one_asset_without_dates_or_returns(series):
    fit = bc.CAW().fit(bc.RealizedCov(series.values[:300, 0, 0]))
    assert fit.risk([2.0], 2, draws=100).contributions["variance_share"].item() == 1
    assert fit.min_variance(draws=10).weights.item() == 1
    stress = fit.stress(2, replay=-1, draws=10)
    assert_allclose(stress.stressed.mean[0].item(), series.values[299, 0, 0])
