"""One bad print is named, can be cured, and does not own a risk figure."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from samples import MODELS, short_example, somewhere

import bayescaw as bc
from bayescaw._cli.main import main

unwarned = pytest.mark.filterwarnings("ignore:The data have . wild day")


def planted(data, day, times, assets=slice(None)):
    """The data with some assets' variances of one day multiplied, and the correlations kept."""
    values, scale = data.values.copy(), np.ones(len(data.assets))
    scale[assets] = np.sqrt(times)
    values[day] *= np.outer(scale, scale)
    return bc.RealizedCov(values, data.dates, data.assets, data.returns, data.market)


def at_risk(result, horizon, **options):
    return result.risk("equal", horizon, draws=2000, random_seed=0, **options).value_at_risk.item()


@pytest.fixture(scope="module")
def clean():
    return short_example()


@pytest.mark.parametrize(("day", "times"), [(0, 1e4), (150, 1e3), (399, 1e6), (150, 1e-4)])
def test_reading_and_estimating_name_the_day_and_the_asset(clean, day, times):
    data, words = planted(clean, day, times, 1), rf"{clean._label(day)} .*BRAVO.*--wild-days repair"
    for call in (bc.read, bc.EWMA().fit):
        with pytest.warns(bc.DataWarning, match=words):
            result = call(data)
    assert "1 wild day" in str(result.summary())


def test_a_return_that_bears_the_day_out_makes_it_a_crash_up_to_a_point(clean):
    def crash(times):
        data, returns = planted(clean, 150, times), clean.returns.copy()
        returns[150] = -np.sqrt(data.values[150].diagonal())
        return bc.RealizedCov(data.values, data.dates, data.assets, returns)

    times = 300 * np.min(
        np.sort(clean.values[129:150].diagonal(0, 1, 2), 0)[-3] / clean.values[150].diagonal()
    )
    assert "wild day" in bc.read(planted(clean, 150, times), wild_days="drop").notes[0]
    assert not bc.read(crash(times), wild_days="drop").notes
    repaired = bc.read(crash(1e5), wild_days="repair")
    assert_allclose(repaired.returns[150] ** 2, repaired.values[150].diagonal())


def test_an_update_names_it_too(fit, series):
    with pytest.warns(bc.DataWarning, match=series._label(405)):
        fit.update(planted(series, 405, 1e4)[400:410])


def test_each_cure_changes_that_day_alone_and_is_recorded(clean, tmp_path):
    data, others = planted(clean, 150, 1e4, 1), np.arange(400) != 150
    repaired, dropped, kept = (bc.read(data, wild_days=how) for how in ("repair", "drop", "keep"))
    assert all(clean._label(150) in x.notes[0] for x in (repaired, dropped, kept))
    assert_array_equal(repaired.values[others], clean.values[others])
    assert_array_equal(repaired.returns, clean.returns)
    median = np.median(clean.values[129:150, 1, 1])
    expected = planted(clean, 150, median / clean.values[150, 1, 1], 1)
    assert_allclose(repaired.values[150], expected.values[150])
    assert_array_equal(dropped.values, clean.values[others])
    assert_array_equal(dropped.returns, clean.returns[others])
    assert_array_equal(kept.values, data.values)
    bc.EWMA().fit(kept[:200]).save(tmp_path / "fit.nc")
    real = bc.load(tmp_path / "fit.nc").update(clean[200:201])
    assert real.forecast(1, draws=10, innovations="empirical").mean[0, 1, 1] > 5 * median


@unwarned
def test_check_does_not_call_such_data_ready(clean, tmp_path, capsys):
    planted(clean, 150, 1e4)._to_dataset().to_netcdf(file := tmp_path / "a.nc", engine="h5netcdf")
    assert main(["check", str(file)]) == 0
    verdict = capsys.readouterr().out.splitlines()[-1]
    assert verdict.startswith("Doubtful") and clean._label(150) in verdict
    assert main(["check", str(file), "--wild-days", "drop"]) == 0
    assert "Ready: 399 days" in capsys.readouterr().out


@unwarned
@pytest.mark.parametrize("name", MODELS)
def test_every_model_stays_near_its_clean_risk_and_names_the_day(clean, name):
    model, rng = MODELS[name], np.random.default_rng(list(name.encode()))
    result = model.fit(clean) if isinstance(model, bc.Pool) else somewhere(model, clean)
    for innovations in ("calibrated", "empirical"):
        day, times = int(rng.integers(300, 398)), 10 ** (rng.choice([-1, 1]) * rng.uniform(4, 8))
        data = planted(clean, day, times, rng.permutation(3)[: rng.integers(1, 4)])
        options = {"draws": 1000, "innovations": innovations, "random_seed": 0}
        risks = [result.risk("equal", 3, data=days, **options) for days in (clean, data)]
        assert_allclose(risks[1].value_at_risk, risks[0].value_at_risk, rtol=0.25)
        assert [clean._label(day) in " ".join(risk._notes) for risk in risks] == [False, True]


@unwarned
@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
@pytest.mark.parametrize("model", [bc.Pool(), bc.GAS(), bc.CommonScale(), bc.Factors(2)], ids=repr)
def test_a_fit_to_a_wild_day_gives_the_clean_risk(clean, model):
    fits = [model.fit(data[:300]) for data in (clean, planted(clean, 150, 1e4))]
    stressed = [x.stress(10, volatility=2, draws=500, random_seed=0).risk("equal") for x in fits]
    assert_allclose(at_risk(fits[1], 10), at_risk(fits[0], 10), rtol=0.1)
    assert_allclose(stressed[1], stressed[0], rtol=0.1)
    if isinstance(model, bc.GAS):  # which damps the day, so that only the overnight ratio saw it
        assert_allclose(*(at_risk(x, 1, innovations="model") for x in fits), rtol=0.2)


@unwarned
def test_past_bands_meet_the_day_as_it_was_and_did_not_see_it_coming(fit, series):
    days = [
        fit.calibration(data, draws=200, random_seed=0).days
        for data in (series, planted(series, 450, 1e4))
    ]
    assert_allclose(days[1]["variance"][50], 1e4 * days[0]["variance"][50])
    xr.testing.assert_allclose(days[1]["bound"][:51], days[0]["bound"][:51])


def test_a_figure_far_outside_the_data_is_not_returned_in_silence(fit):
    explosive = fit.model.fix(fit.params.assign(A=1.6 * fit.params["A"]), fit.data)
    for method in (explosive.forecast, explosive.risk, explosive.min_variance):
        with pytest.warns(RuntimeWarning, match="far outside anything in the data"):
            answer = method(horizon=60, draws=100, innovations="model", random_seed=0)
        assert "NOT PLAUSIBLE" in " ".join(answer._notes)
    with pytest.warns(RuntimeWarning, match="far outside anything in the data"):
        explosive.covariance(horizon=60, units="percent", overnight=False)


@pytest.mark.parametrize(
    "file", ["djia10_cov.csv", "panels/fx5.csv", "panels/crypto30.csv.gz", "wild/banks6.csv"]
)
def test_real_crises_are_not_wild(data_dir, file):
    data = bc.read(data_dir / file)
    assert_array_equal(bc.read(data, wild_days="repair").values, data.values)
