"""Risk and stress tests of positions, against plain NumPy and the simulated truth."""

import market
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from market import SHARES
from numpy.testing import assert_allclose
from scipy import stats

import bayescaw as bc

HELD = SHARES["shares"].to_numpy()


@pytest.mark.parametrize("innovations", ["calibrated", "empirical", "model"])
def test_figures_are_a_revaluation_of_the_saved_paths(fit, table, innovations, tmp_path):
    risk = fit.risk(horizon=10, positions=SHARES, draws=2000, innovations=innovations)
    risk.save(tmp_path / "risk.nc")
    risk.save_returns(tmp_path / "paths.csv")
    paths = xr.load_dataset(tmp_path / "risk.nc")["asset_returns"].values
    assert_allclose(pd.read_csv(tmp_path / "paths.csv")[market.ASSETS], paths.reshape(-1, 3))
    prices = market.closes(table).loc["2025-11-20"].to_numpy()
    parts = HELD * (prices * np.exp(paths.sum(axis=1) / 100) - prices)
    for name, own in {"Total": [0, 1, 2], "long": [0, 1], "hedge": [2]}.items():
        profit = np.sort(parts[:, own].sum(axis=1))
        assert_allclose(risk.value_at_risk[name], -np.quantile(profit, 0.01))
        assert_allclose(risk.expected_shortfall[name], -profit[:50].mean())
    split, worst = risk.contributions.loc["Total"], parts.sum(axis=1).argsort()[:50]
    assert_allclose(split["expected_shortfall"], -parts[worst].mean(axis=0))
    assert_allclose(split["value_at_risk"].sum(), risk.value_at_risk["Total"])
    assert_allclose(split["weight"], HELD * prices)


@pytest.fixture(scope="module")
def long():
    return bc.EWMA(0.99).fit(market.realize(market.bars(2000, seed=1)))


@pytest.mark.parametrize("innovations", ["calibrated", "empirical", "model"])
def test_the_value_at_risk_has_the_overnight_variance(long, innovations):
    values = np.array([3e6, 2e6, -2.5e6])
    book = pd.DataFrame({"ticker": market.ASSETS, "value": values})
    options = {"innovations": innovations, "window": 2000, "random_seed": 0, "parameter_draws": 0}
    truth = stats.norm.ppf(0.99) * np.sqrt(values @ (market.DAY + market.NIGHT) @ values)
    risk = long.risk(positions=book, **options)
    assert risk.value_at_risk.item() == pytest.approx(truth, rel=0.15)
    by_day = long.risk(values / 100, **options)
    assert by_day.value_at_risk.item() < 0.8 * risk.value_at_risk.item()
    assert "overnight move is LEFT OUT" in str(by_day).splitlines()[0]
    assert "LEFT OUT" not in risk._title


def test_covariance_with_the_night(long):
    whole = long.covariance(units="percent", overnight=True)
    assert np.mean(np.diag(whole) / (market.DAY + market.NIGHT).diagonal()) == pytest.approx(1, 0.3)
    data = long.data
    bare = bc.EWMA().fit(bc.RealizedCov(data.values, data.dates, data.assets, 0.9 * data.returns))
    with pytest.warns(bc.DataWarning, match="overnight=True adds nothing"):
        same = bare.covariance(units="percent", overnight=True)
    assert_allclose(same, bare.covariance(units="percent", overnight=False))


def test_a_table_of_covariances_knows_only_earlier_nights(fit, data):
    how = {"units": "percent", "overnight": True}
    table, past = fit.covariance_table(1, data, **how), data[:-1]
    ratios = ((past.returns + past.overnight) ** 2).sum(0) / np.einsum("tii->i", past.values)
    by_day = fit.covariance(1, past, units="percent", overnight=False)
    assert_allclose(table.loc[data.dates[-1]], by_day * np.sqrt(np.outer(ratios, ratios)))


def test_the_change_is_from_the_figure_of_the_day_before(fit, data):
    before, now = (
        fit.update(data[:day]).risk(positions=SHARES, draws=1000, random_seed=3)
        for day in ("2025-11-21", "2025-11-24")
    )
    table, measures = now.headline(), ["value_at_risk", "expected_shortfall"]
    changes = table[[f"{measure}_change" for measure in measures]]
    assert_allclose(changes, table[measures] - before.headline()[measures], rtol=1e-6)
    assert list(table.loc["Total"].index) == [1, 10]
    assert f"{round(30_000 * data[:'2025-11-24'].prices[-1, 0], -3):,.0f}" in str(now)
    assert "e+0" not in str(now)


@pytest.mark.parametrize("model", [bc.EWMA(), bc.Factors(1, bc.EWMA())], ids=repr)
def test_calibration_judges_the_days_profit(table, data, model):
    fit = model.fit(data[:-5])
    days = fit.calibration(data, positions=SHARES, draws=4000, random_seed=0).days
    closes = market.closes(table)
    values = HELD * closes.iloc[-1].to_numpy()
    assert_allclose(days["returns"][:, 0], closes.pct_change()[-5:] @ values)
    book = pd.DataFrame({"ticker": market.ASSETS, "value": values})
    eve = fit.risk(data=data[:-1], positions=book, random_seed=0).value_at_risk.item()
    assert days["value_at_risk"][-1, 0] == pytest.approx(eve, rel=0.12)


def test_data_without_prices_need_values_and_units(fit):
    data = fit.data
    bare = bc.EWMA().fit(bc.RealizedCov(data.values, data.dates, data.assets, data.returns))
    with pytest.raises(bc.DataError, match="Shares need a price"):
        bare.risk(positions=SHARES)
    risk = bare.risk(positions=SHARES.assign(price=10), draws=100)
    assert risk.weights.loc["Total", "A"] == 300_000
    assert any("taken as percent" in note for note in risk.notes)
    with pytest.raises(ValueError, match="made in percent"):
        fit.risk(positions=SHARES, units="decimal")
    with pytest.raises(ValueError, match="not both"):
        fit.risk([1, 0, 0], positions=SHARES)


@pytest.mark.parametrize("innovations", ["calibrated", "empirical", "model"])
def test_a_shock_spreads_to_other_assets_and_later_days(innovations, data):
    fit, options = bc.EWMA().fit(data), {"innovations": innovations, "random_seed": 0}
    stress = fit.stress(5, returns={"SPY": -7}, positions=SHARES, draws=2000, **options)
    first, S = stress.stressed.returns.values[:, 0], fit.forecast(1, draws=1).mean.values[0]
    assert (first[:, 2] == -7).all()
    assert_allclose(first.mean(axis=0), -7 * S[2] / S[2, 2], atol=0.15)
    profit = np.expm1(first / 100) @ (HELD * data.prices[-1])
    assert_allclose(stress.profit().loc[("Total", "stressed"), "profit_day_1"], profit.mean())
    assert (stress.summary().loc[2, "ratio"] > 1.2).all()
    held = fit.stress(5, volatility=3, hold=3, draws=200, **options).stressed.mean.values
    assert_allclose(held[:3], np.tile(9 * S, (3, 1, 1)))
    assert (held[3].diagonal() < 5 * S.diagonal()).all()


def test_the_worst_day_is_the_books_largest_loss(fit, table):
    closes = market.closes(table)[:"2025-11-20"]
    profit = closes.pct_change() @ (HELD * closes.iloc[-1].to_numpy())
    stress = fit.stress(2, replay="worst", positions=SHARES, draws=100)
    assert str(profit.idxmin().date()) in stress.description
    assert_allclose(stress.profit().loc[("Total", "stressed"), "profit_day_1"], profit.min())


@pytest.mark.parametrize(
    ("shock", "why"),
    [
        ({"returns": {"QQQ": -7}}, "no asset 'QQQ'"),
        ({"returns": {"SPY": -700}}, "units of the data's returns"),
        ({"returns": {"SPY": -7}, "replay": 3}, "not both"),
        ({"volatility": 2, "hold": 11}, "beyond the horizon"),
    ],
)
def test_wrong_shocks(fit, shock, why):
    with pytest.raises(ValueError, match=why):
        fit.stress(10, draws=10, **shock)
