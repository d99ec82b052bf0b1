"""What `realize` keeps for a holder, and matrices from daily bars."""

import market
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescaw as bc

pytestmark = pytest.mark.filterwarnings("ignore:.*usual trading time")


def test_returns_and_nights_add_up_to_close_to_close(table, data):
    closes = market.closes(table)
    assert_allclose(data.prices, closes)
    opening = table["open"][:3].to_numpy()
    whole = 100 * np.diff(np.log(np.vstack([opening, closes])), axis=0)
    assert_allclose(data.returns + data.overnight, whole, atol=1e-10)
    part = data[5:9].select(["SPY", "A"])
    assert_allclose(part.overnight, data.overnight[5:9, [2, 0]])
    renamed = bc.read(data, names=["x", "y", "z"], assets=["z"])
    assert_allclose(renamed.prices[:, 0], closes["SPY"])
    assert bc.read(data, returns=pd.DataFrame(whole, data.dates, data.assets)).prices is None


def test_a_days_own_file_gives_the_same_history(table, data, fit, tmp_path):
    fit.update(market.realize(table[table["time"].dt.date.astype(str) == "2025-11-21"])).save(
        tmp_path / "fit.nc"
    )
    days = bc.load(tmp_path / "fit.nc").data
    assert_allclose(days.overnight, data[:"2025-11-21"].overnight, atol=1e-10)
    assert_allclose(days.prices, data[:"2025-11-21"].prices)


def test_flags(table):
    time = table["time"]
    late = time.between("2025-11-04", "2025-11-04 11:59") & (table["ticker"] == "B")
    kept = table[(time.dt.date.astype(str) != "2025-11-17") & (time <= "2025-11-25 11:30") & ~late]
    kept.loc[(time >= "2025-11-10") & (kept["ticker"] == "A"), "open":] /= 4
    data = market.realize(kept)
    assert data.flags.str.replace(r"-7\d%", "-75%", regex=True).to_dict() == {
        pd.Timestamp("2025-11-04"): "B began at 12:00",
        pd.Timestamp("2025-11-10"): "A moved -75% overnight, as in a split",
        pd.Timestamp("2025-11-18"): "follows no data for 2025-11-17",
        pd.Timestamp("2025-11-25"): "ended at 11:30",
    }
    risk = bc.EWMA().fit(data).risk(positions=market.SHARES, random_seed=0)
    assert risk.asset_returns.min() > -30
    assert any(note.startswith("NOT IN THE SCENARIOS: A moved") for note in risk.notes)


@pytest.mark.parametrize(
    ("end", "over"),
    [("26 15:00", False), ("26 13:00", False), ("28 11:30", False), ("28 13:00", True)],
)
def test_an_update_takes_a_half_day_but_no_unfinished_one(table, fit, end, over):
    new = market.realize(table[table["time"].between("2025-11-21", f"2025-11-{end}")])
    if over:
        assert fit.update(new).data.flags.iloc[-1] == "ended at 13:00"
    else:
        with pytest.raises(bc.DataError, match=f"not over .ended at {end[3:]}"):
            fit.update(new)


def test_an_unfinished_fitted_day_is_replaced(table, data, fit, tmp_path):
    cut = fit.model.fix(fit.params, market.realize(table[table["time"] <= "2025-11-21 11:30"]))
    assert "TOO LOW" in str(cut.risk(draws=100, parameter_draws=0)).splitlines()[0]
    risk = cut.risk(positions=market.SHARES, draws=100)
    assert risk.origin == pd.Timestamp("2025-11-20")
    assert "2025-11-21 (ended at 11:30) is left out" in str(risk).splitlines()[0]
    with pytest.raises(bc.DataError, match="give its prices again"):
        cut.update(data["2025-11-24":])
    cut.update(data).save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert_allclose(again.data.values, data.values)
    assert again.data.flags.empty


def test_an_update_names_a_skipped_day_and_refuses_other_kinds(table, data, fit):
    open_days = market.realize(table[table["time"].dt.day != 4])  # so a weekday off is usual
    with pytest.warns(bc.DataWarning, match="no data for 2025-11-24"):
        fit.model.fix(fit.params, open_days[:"2025-11-21"]).update(data["2025-11-25":])
    with pytest.raises(bc.DataError, match=r"another kind.*every='1h'"):
        fit.update(market.realize(table, every="1h")["2025-11-21":])
    whole = bc.RealizedCov(data.values, data.dates, data.assets, data.returns + data.overnight)
    with pytest.raises(bc.DataError, match="another kind"):
        fit.update(whole["2025-11-21":])
    with pytest.raises(bc.DataError, match=r"another kind.*trading hours only"):
        fit.model.fix(fit.params, whole[:-1]).update(data[-1:])


@pytest.fixture(scope="module")
def ranges(table):
    return bc.realize(market.daily(table), estimator="range")


def test_ranges_follow_the_two_papers(table, ranges):
    bars = market.daily(table)
    h, low, c = (np.log(bars[x] / bars["open"]).values.reshape(-1, 3) for x in bars.columns[3:])
    for t in (0, 77):
        s = h[t] + low[t] - c[t]
        zhou = np.outer(c[t], c[t]) / 2 + np.outer(s, s) / (2 * (3 - 4 * np.log(2)))
        garman = (h[t] - low[t]) ** 2 / 2 - (2 * np.log(2) - 1) * c[t] ** 2
        scale = np.sqrt(garman / zhou.diagonal())
        assert_allclose(ranges.values[t], zhou * np.outer(scale, scale))
    whole = np.diff(np.log(market.closes(table)), axis=0)
    assert_allclose((ranges.returns + ranges.overnight)[1:], whole, atol=1e-12)
    assert_allclose(bc.read(ranges).values, ranges.values)


def test_daily_bars_in_other_layouts(table, ranges):
    bars = market.daily(table)
    wide = bars.pivot(index="date", columns="ticker")
    files = {name: own.drop(columns="ticker") for name, own in bars.groupby("ticker")}
    adjusted = {k: x.assign(**{"Adj Close": x["close"] / 2}) for k, x in files.items()}
    flat = wide.set_axis([f"{ticker}.{part.title()}" for part, ticker in wide], axis=1)
    for source in (wide, flat, files, adjusted):
        assert_allclose(bc.realize(source, estimator="range").values, ranges.values)
    with pytest.raises(bc.DataError, match="needs columns headed open, high, low"):
        bc.realize(market.closes(table), estimator="range")
    with pytest.raises(bc.DataError, match="do not enclose"):
        bc.realize(bars.assign(high=bars["low"], low=bars["high"]), estimator="range")


def test_daily_and_intraday_assets_mix(table, data, ranges):
    bars = market.daily(table)
    sources = [table.query("ticker != 'SPY'"), bars.query("ticker == 'SPY'")]
    with pytest.raises(bc.DataError, match=r"for SPY.*estimator='range'"):
        market.realize(sources)
    mixed = market.realize(sources, estimator="range")
    assert_allclose(mixed.values[:, 0, 0], data.values[:, 0, 0])
    assert_allclose(mixed.values[:, 2, 2], 1e4 * ranges.values[:, 2, 2])
    assert_allclose((mixed.returns + mixed.overnight)[1:], (data.returns + data.overnight)[1:])
    assert np.linalg.eigvalsh(mixed.values).min() > -1e-10


def test_bekk_takes_returns_alone(table):
    closes = market.closes(table)
    closes.iloc[50, 0] = closes.iloc[49, 0]
    returns = np.log(closes).diff()[1:]
    squares = np.einsum("ti,tj->tij", returns, returns)
    model = bc.BEKK(structure="scalar", targeting=True)
    fit = model.fit(returns)
    beside = bc.RealizedCov(squares + market.DAY, returns.index, market.ASSETS, returns)
    read = bc.read(squares, returns.to_numpy(), names=market.ASSETS, bad_days="keep")
    for data in (bc.realize(closes, period=1), read, beside):
        assert model.fix(fit.params, data).loglik == pytest.approx(fit.loglik)
    assert fit.risk(draws=200, parameter_draws=0).value_at_risk.item() > 0


def test_real_daily_bars_forecast_the_realized_matrices(data_dir, djia):
    seven = ["JPM", "IBM", "MSFT", "XOM", "AXP", "GE", "KO"]
    file = data_dir / "panels" / "stocks30_daily.csv.gz"
    bars = bc.realize(file, estimator="range", assets=seven, percent=True)[: djia.dates[-1]]
    means = bc.Pool().fit(bars[:500]).filter(bars).sel(time=bars.dates[500:])
    ratios = np.linalg.solve(means, djia.select(seven).values[djia.dates.isin(bars.dates[500:])])
    assert np.mean(np.einsum("tii->t", ratios) - np.linalg.slogdet(ratios)[1] - 7) <= 2.38
