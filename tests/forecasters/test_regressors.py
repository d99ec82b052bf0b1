"""Outside regressors: their effect, their lags, scenarios, and the data that carry them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import TRUTH, dated_data, somewhere

import bayescaw as bc

BOTH = bc.Regressors(["vix"], ["fomc"])
ALL = replace(BOTH, weekday=True)


@dataclass(frozen=True, repr=False)
class HalfYesterday(bc.extend.Family):
    regressors: bc.Regressors | None = None

    def parameters(self, sample):
        return [bc.extend.intercept_factor(sample, 0.5)]

    def step(self, params, past, state, xp):
        return params["C"] @ params["C"].mT + past.R(1) / 2, ()


def with_regressors(data, **columns):
    return bc.read(data, regressors=pd.DataFrame(columns, data.dates))


@pytest.mark.parametrize(
    ("model", "n", "init"),
    [
        (bc.CAW(2, 2, regressors=ALL), 3, "observed"),
        (bc.CAW(1, 1, "full", targeting=True, regressors=["vix"]), 3, "mean"),
        (bc.CAW(1, 1, "full", leverage=bc.Leverage(), regressors=BOTH), 3, "observed"),
        (bc.HAR((1, 3, 5), dist="f-riesz", regressors=BOTH), 2, "mean"),
        (bc.HAR((2, 4), "full", regressors=bc.Regressors(scheduled="fomc")), 3, "mean"),
        (bc.LogHAR((1, 4), regressors=ALL), 3, "mean"),
        (HalfYesterday(BOTH), 2, "mean"),
        (bc.CommonScale(regressors=ALL), 2, "observed"),
    ],
    ids=repr,
)
def test_the_contract(model, n, init):
    bc.extend.check(somewhere(model, dated_data(n, 45), init))


def test_the_recursion_runs_on_matrices_without_their_effect():
    data, delta = dated_data(2, 40), np.array([0.05, 0.7])
    x = data.regressors.assign(vix=data.regressors.vix.shift())[1:]
    k = np.exp((x - x[1:].mean()) @ delta).to_numpy()[:, None, None]
    result = bc.CAW(regressors=BOTH).fix(TRUTH | {"delta": delta}, data, init="observed")
    plain = bc.CAW().fix(TRUTH, bc.RealizedCov(data.values[1:] / k), init="observed")
    assert_allclose(result.filter(), plain.filter() * k[1:], rtol=1e-10)


@pytest.mark.parametrize(
    "model", [bc.CAW(), bc.HAR((1, 5), targeting=True), bc.CommonScale()], ids=repr
)
def test_effects_are_recovered(model):
    rng, days = np.random.default_rng(0), 1500
    dates = pd.bdate_range("2015-01-05", periods=days)
    vix, fomc = rng.normal(20, 4, days), rng.random(days) < 0.1
    logs = 0.05 * np.roll(vix - 20, 1) + 0.6 * fomc + 0.3 * (dates.day_of_week == 4)
    values = bc.CAW().simulate(TRUTH, days, rng).values * np.exp(logs)[:, None, None]
    data = bc.RealizedCov(values, dates, regressors={"vix": vix, "fomc": fomc})
    fit = replace(model, regressors=ALL).fit(data)
    missed = abs(fit.params.delta[:2] - [0.05, 0.6]) / fit.std_errors().delta[:2]
    assert fit.converged
    assert (missed < 4.5).all()
    assert_allclose(fit.params.weekday_effect.sel(weekday="Fri"), 0.24, atol=0.11)


def test_weekdays_without_a_pattern_get_almost_no_effect():
    values = bc.CAW().simulate(TRUTH, 2000, random_seed=0).values
    data = bc.RealizedCov(values, pd.date_range("2015-01-05", periods=2000))
    effect = somewhere(bc.CAW(regressors=bc.Regressors(weekday=True)), data).params.weekday_effect
    assert effect.sizes["weekday"] == 7
    assert abs(effect).max() < 0.07


@pytest.mark.parametrize(
    "model", [bc.CAW(regressors=ALL), bc.Pool([bc.CommonScale(regressors=ALL), bc.CAW()])], ids=repr
)
def test_no_forecast_sees_a_lagged_regressors_future(model):
    data, cut = dated_data(2, 90), 75
    changed = with_regressors(data, vix=data.regressors.vix + 9 * (np.arange(90) >= cut))
    ours, theirs = (
        bc.backtest([model], x, split=70, horizons=(1, 4), paths=5)._tracks.popitem()[1].means
        for x in (data, changed)
    )
    assert_array_equal(ours[: cut - 70 + 1], theirs[: cut - 70 + 1])
    assert not np.allclose(ours[cut - 70 + 1], theirs[cut - 70 + 1])


def test_a_scenario_scales_the_forecast_and_the_notes_say_what_was_assumed(tmp_path):
    data = dated_data(2, 40)
    result, last = (
        bc.CAW(regressors=BOTH).fix(TRUTH | {"delta": [0.05, 0.7]}, data),
        data.regressors.vix.iloc[-1],
    )
    result.assuming({"vix": [last + 10, last + 4], "fomc": [1]}).save(tmp_path / "stress.nc")
    stressed = bc.load(tmp_path / "stress.nc")
    held, moved = (r.forecast(5, draws=20, random_seed=0) for r in (result, stressed))
    ratio = (moved.draws / held.draws).mean(["draw", "asset", "asset_2"])
    assert_allclose(ratio, np.exp([0.7, 0.5, 0.2, 0.2, 0.2]))
    assert f"vix stays at {last:.4g}; fomc is 0, its median" in " ".join(held.notes)
    assert "vix follows your scenario for 2 days" in " ".join(moved.notes)
    with pytest.raises(ValueError, match="has no regressor 'oil'"):
        result.assuming({"oil": [1]})
    with pytest.raises(ValueError, match="'vix' must be a finite number"):
        result.assuming({"vix": [20, np.nan]})


def test_regressors_go_wherever_the_data_go(tmp_path):
    data = dated_data(2, 60)
    table = data.regressors[::-1].rename_axis("date")
    table.to_csv(tmp_path / "outside.csv")
    read = bc.read(bc.RealizedCov(data.values, data.dates), regressors=tmp_path / "outside.csv")
    assert_allclose(read.regressors, data.regressors)
    assert_array_equal(data[10:20].select("asset2").regressors, data.regressors[10:20])
    fit = somewhere(bc.CAW(regressors=BOTH), data[:40])
    assert_array_equal(fit.filter(data[40:]), fit.filter(data)[-20:])
    with pytest.raises(bc.DataError, match=r"missing regressor vix.*2020-01-08"):
        bc.read(data, regressors=table.drop(data.dates[2]))
    with pytest.warns(bc.DataWarning, match="values of the regressor vix are 0.01 times"):
        fit.filter(with_regressors(data, vix=data.regressors.vix / 100))


def test_toml_keeps_the_names_letter_case():
    model = bc.CAW(regressors=bc.Regressors(["VIX"], ["Fomc"]))
    assert bc.from_toml(model.to_toml()) == model
    assert bc.from_toml("family = 'HAR'\nregressors = 'VIX'") == bc.HAR(regressors=["VIX"])


def test_errors_name_the_cause():
    data = dated_data(2, 60)
    undated = bc.RealizedCov(data.values)
    with pytest.raises(
        bc.DataError, match="needs the regressor 'oil', and the data have vix, fomc"
    ):
        bc.CAW(regressors=["oil"]).fit(data)
    with pytest.raises(bc.DataError, match="'twice' is constant, or a combination of vix"):
        bc.CAW(regressors=["vix", "twice"]).fit(
            with_regressors(data, twice=2 * data.regressors.vix)
        )
    with pytest.raises(bc.DataError, match="Weekday effects need daily dates"):
        bc.CAW(regressors=bc.Regressors(weekday=True)).fit(undated)
    with pytest.warns(bc.DataWarning, match="no dates, so they are left out"):
        somewhere(bc.CAW(regressors=bc.Regressors(weekday=True)), data).filter(undated)
    with pytest.raises(ValueError, match="takes the names of its regressors"):
        bc.CAW(regressors=data.regressors)
    with pytest.raises(ValueError, match="choose one"):
        bc.CAW(long_run=bc.Midas(), regressors=["vix"])
    with pytest.raises(ValueError, match="A simulation has no regressors"):
        bc.CAW(regressors=["vix"]).simulate(TRUTH | {"delta": [0.1]}, 10)
    with pytest.raises(bc.DataError, match="regressors need names"):
        bc.RealizedCov(data.values, regressors=np.ones((60, 2)))
