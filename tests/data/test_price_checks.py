"""Faults in simulated prices are named, and clean prices stay quiet: any warning fails a test."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayescaw as bc


def messages(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bc.realize(*args, **options)
    return "\n".join(str(warning.message) for warning in caught)


@pytest.fixture
def daily(walk):
    return walk(pd.bdate_range("2022-12-30", "2023-06-30"), step=0.008)


@pytest.mark.parametrize("filled", [False, True])
def test_different_hours(walk, clock, agree, filled):
    prices = walk(clock(5, "08:00:00", "21:00:00"))
    apart = prices.copy()
    apart.loc[prices.between_time("16:35", "21:00").index, "ALFA"] = np.nan
    apart.loc[prices.between_time("08:00", "14:25").index, "BRAVO"] = np.nan
    apart = apart.ffill().bfill() if filled else apart
    with pytest.warns(bc.DataWarning, match=r"ALFA 08:00-16:30, BRAVO 14:30-21:00.*'14:30-16:30'"):
        bc.realize(apart)
    agree(bc.realize(apart, hours="14:30-16:30"), prices.between_time("14:30", "16:30"))


def test_hours_with_nothing_in_common(closes):
    assert "they share none" in messages({"A": closes["ALFA"], "B": closes["BRAVO"].shift(7, "h")})


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize(("minutes", "words"), [(10, "10min"), (60, "hour")])
def test_different_grids(walk, clock, agree, minutes, words, filled):
    prices = walk(clock(5, "09:00:00", "17:00:00"))
    kept = prices.index.minute % minutes == 0
    mixed = prices.assign(BRAVO=prices["BRAVO"].where(kept))
    mixed = mixed.ffill() if filled else mixed
    with pytest.warns(bc.DataWarning, match=f"BRAVO has a price only every {words}"):
        bc.realize(mixed)
    agree(bc.realize(mixed, f"{minutes}min"), prices[kept])
    agree(bc.realize(prices[kept]), prices[kept])


def test_a_grid_that_is_coarse_for_a_while(walk, clock):
    prices = walk(clock(40, "09:00:00", "17:00:00"))
    prices.loc[(prices.index < "2024-02-05") & (prices.index.minute > 0), "BRAVO"] = np.nan
    assert "BRAVO has a price only every hour (2024-01-29 to 2024-02-02" in messages(prices)


@pytest.mark.parametrize("shift", ["1s", "1min", "4min", "-1min"])
def test_offset_stamps(closes, shift):
    apart = {"ALFA": closes["ALFA"], "BRAVO": closes["BRAVO"].shift(freq=shift)}
    for estimator in ("previous-tick", "refresh-time")[: 1 + (shift == "1min")]:
        assert "stamps of some assets are offset" in messages(apart, estimator=estimator)


@pytest.mark.parametrize("shift", ["5min", "-5min", "1h"])
def test_stamps_that_are_whole_bars_apart(walk, clock, shift):
    prices = walk(clock(10, "00:00:00", "23:55:00"))
    apart = prices.assign(BRAVO=prices["BRAVO"].shift(freq=shift)).dropna()
    assert (
        f"BRAVO moves {shift.lstrip('-')} {'before' if '-' in shift else 'after'} ALFA"
        in messages(apart)
    )


def test_stamps_a_bar_apart_within_the_interval(walk, clock):
    prices = walk(clock(every="1min"))
    apart = {"ALFA": prices["ALFA"], "BRAVO": prices["BRAVO"].shift(freq="1min")}
    assert "BRAVO moves 1min after ALFA" in messages(apart, "5min")


def test_trades_too_sparse_for_the_interval(walk, clock):
    prices = walk(clock(3, every="5s"), step=1e-4)
    trades = prices.mask(np.random.default_rng(0).random(prices.shape) > 0.2)
    assert "too seldom for returns at 15s" in messages(trades, "15s")
    bc.realize(trades, hours="09:30-16:00")


@pytest.mark.parametrize("how", ["repeated", "absent"])
@pytest.mark.parametrize(("since", "until"), [("11:00", "12:30"), ("14:30", "16:00")])
def test_a_stale_stretch(closes, how, since, until):
    closes.loc[f"2024-01-31 {since}:01" : f"2024-01-31 {until}", "BRAVO"] = np.nan
    with pytest.warns(
        bc.DataWarning, match=rf"stands still.*BRAVO \(9.min from 2024-01-31 {since}"
    ):
        bc.realize(closes.ffill() if how == "repeated" else closes)


def test_stale_days_inside_a_period(closes, daily):
    closes.loc["2024-01-31", "BRAVO"] = 80.0
    with pytest.warns(bc.DataWarning, match=r"stands still.*BRAVO \(390min from 2024-01-31"):
        bc.realize(closes, period="week")
    daily.loc["2023-03-06":"2023-03-17", "ALFA"] = np.nan
    with pytest.warns(bc.DataWarning, match=r"ALFA \(10 days from 2023-03-06"):
        bc.realize(daily.ffill(), period="month")


def test_filled_closed_hours(walk, clock, closes):
    assert "hours='09:30-16:00'" in messages(closes.resample("5min").ffill())
    prices = walk(pd.date_range("2024-02-05", "2024-02-14", freq="5min"))
    prices.loc["2024-02-10":"2024-02-11 21:55"] = np.nan
    short = "usual trading time, and smaller variances for it: 2024-02-11"
    assert short in messages(prices.ffill()) and short in messages(prices.dropna())


def test_prices_that_seldom_move(closes):
    assert "zero, as stale prices or a coarse tick" in messages(
        closes.assign(ALFA=(closes["ALFA"] * 6).round() / 6)
    )


@pytest.mark.parametrize("factor", [0.01, 0.75, 0.96, 1.05, 10])
@pytest.mark.parametrize("when", ["2024-01-31 11:15", "2024-01-31 09:30", "2024-01-31 16:00"])
def test_a_bad_print(closes, factor, when):
    spoiled = closes.copy()
    spoiled.loc[when, "BRAVO"] *= factor
    with pytest.warns(bc.DataWarning, match=f"1 price .*BRAVO at {when}.*bad_prints='drop'"):
        kept = bc.realize(spoiled)
    np.testing.assert_array_equal(bc.realize(spoiled, bad_prints="keep").values, kept.values)
    with pytest.raises(bc.DataError, match=when):
        bc.realize(spoiled, bad_prints="error")
    dropped = bc.realize(spoiled, bad_prints="drop")
    closes.loc[when, "BRAVO"] = np.nan
    np.testing.assert_array_equal(dropped.values, bc.realize(closes).values)
    assert f"BRAVO at {when}" in dropped.notes[0]


def test_bad_prints_near_each_other_at_the_ends_and_in_daily_closes(closes, daily):
    closes.iloc[[0, 100, 102, 110, -1], 0] *= 0.7
    assert "removed: 5 prices" in bc.realize(closes, bad_prints="drop").notes[0]
    daily.loc["2023-03-08", "ALFA"] *= 1.5
    with pytest.warns(bc.DataWarning, match="bad prints are: ALFA at 2023-03-08"):
        bc.realize(daily, period="month")


@pytest.mark.parametrize("length", [2, 3])
def test_a_short_run_of_bad_prints(closes, length):
    spoiled = closes.copy()
    spoiled.iloc[100 : 100 + length, 1] *= 0.9
    closes.iloc[100 : 100 + length, 1] = np.nan
    np.testing.assert_array_equal(
        bc.realize(spoiled, bad_prints="drop").values, bc.realize(closes).values
    )


def test_real_moves_are_no_faults(closes, daily, walk, clock):
    def moved(prices, at, factors, assets):
        path = np.ones(len(prices))
        path[at : at + len(factors)] = factors
        return prices.assign(**{name: prices[name] * path.cumprod() for name in assets})

    for factors in ([0.9], [0.97, 0.95, 0.99, 1.04, 1.03], [1.12]):
        bc.realize(moved(closes, 100, factors, ["ALFA"]))
    bc.realize(moved(closes, 100, [0.93, 1 / 0.93], closes))  # the whole market, and back
    bc.realize(moved(closes, 79, [0.5], ["ALFA"]))  # overnight, which no return spans
    for factors, assets in [([0.8], daily), ([0.87], ["ALFA"]), ([1.25], ["ALFA"])]:
        bc.realize(moved(daily, 50, factors, assets), period="month")
    lunch = walk(clock(20, "09:00:00", "15:00:00"))
    bc.realize(lunch.drop(lunch.between_time("11:35", "12:55").index))


@pytest.mark.parametrize(("new", "old"), [(5, 4), (4, 3), (3, 2), (2, 3), (2, 1), (7, 1), (1, 10)])
def test_a_split(daily, closes, new, old):
    daily.loc["2023-04-12":, "ALFA"] *= old / new
    with pytest.warns(bc.DataWarning, match=r"split.*ALFA at 2023-04-12.*adjusted"):
        bc.realize(daily, period="month")
    closes.loc["2024-01-31 12:00":, "BRAVO"] *= old / new
    with pytest.warns(bc.DataWarning, match=r"split.*BRAVO at 2024-01-31 12:00"):
        bc.realize(closes)


@pytest.mark.parametrize("name", ["Volume", "ALFA_volume", "Umsatz", "row"])
def test_a_column_that_is_no_price(closes, agree, name):
    sizes = np.random.default_rng(0).integers(0, 9000, len(closes))
    table = closes.assign(**{name: 1000 + np.arange(len(closes)) if name == "row" else sizes})
    with pytest.warns(bc.DataWarning, match=f"no prices, and were left out: '{name}'"):
        agree(bc.realize(table), closes)
    agree(bc.realize(table, assets=list(closes)), closes)


def test_tickers_that_read_like_fields(walk, clock, agree):
    prices = walk(clock(), ["SIZE", "LOW", "STOCK", "ID", "GE"])
    agree(bc.realize(prices), prices)


def test_options_without_effect_are_named(closes, daily):
    with pytest.warns(bc.DataWarning, match="no effect: every, hours"):
        bc.realize(daily, "1min", hours="09:30-16:00", period="month")
    with pytest.raises(bc.DataError, match="needs ticks"):
        bc.realize(daily, estimator="kernel", period="month")
    with pytest.raises(ValueError, match="subsample shifts a grid"):
        bc.realize(closes, estimator="kernel", subsample=5)


def test_real_crypto_days_end_at_midnight(data_dir):
    expected = bc.read(data_dir / "panels" / "crypto30.csv.gz")
    with pytest.warns(bc.DataWarning, match="stands still.*2023-03-24"):
        data = bc.realize(
            data_dir / "panels" / "crypto_5min.parquet", percent=True, assets=expected.assets
        )
    np.testing.assert_allclose(data.values, expected.values, rtol=1e-5)
