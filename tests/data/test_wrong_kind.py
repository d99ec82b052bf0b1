"""Simulated data of the wrong kind draw a remark, and the right kind none."""

import numpy as np
import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main


@pytest.fixture(scope="module")
def example():
    return bc.example()[:600]


@pytest.fixture(scope="module")
def daily(example):
    return pd.DataFrame(example.returns, example.dates.rename("date"), example.assets)


@pytest.mark.parametrize("window", [10, 21, 250])
@pytest.mark.parametrize("assets", [1, 2, 5])
def test_rolling_windows(daily, window, assets):
    rolling = daily.iloc[:, :assets].rolling(window if assets > 2 else min(window, 63)).cov()
    with pytest.warns(bc.DataWarning, match="rolling windows that overlap"):
        bc.read(rolling.dropna())


def test_exponential_weights_overlap_and_separate_months_do_not(daily):
    with pytest.warns(bc.DataWarning, match="overlap"):
        bc.read(daily.ewm(alpha=0.06).cov().iloc[100:])
    bc.read(daily[:-15].groupby(pd.Grouper(freq="ME")).cov())


def test_quiet_weekends_are_no_window(example):
    weekly = np.resize([1, 1, 1, 1, 1, 0.05, 0.05], len(example))
    assert len(bc.read(example.values * weekly[:, None, None])) == len(example)


@pytest.mark.parametrize(("shift", "cure"), [(-1, "later"), (1, "earlier")])
def test_returns_a_day_out_of_step(example, daily, shift, cure):
    source = example[1:-1]._to_dataset().drop_vars("returns")
    with pytest.warns(bc.DataWarning, match=f"out of step.*one trading day {cure}"):
        bc.read(source, returns=daily.shift(shift))
    bc.read(source, returns=daily)


def test_small_prices_are_no_logarithms(closes, agree):
    agree(bc.realize(closes / 10), closes)


@pytest.mark.filterwarnings("default:the prices are small")
def test_log_prices(closes, saved, tmp_path, capsys):
    with pytest.warns(bc.DataWarning, match="if they are log prices"):
        bc.realize(np.log(closes))
    out = str(tmp_path / "out.csv")
    for prices in (closes, np.log(closes)):
        assert main(["realize", str(saved(prices.to_csv())), "-o", out]) == 0
        steps = np.log(prices["ALFA"]).groupby(prices.index.date).diff()
        yearly = np.sqrt(252 * (steps**2).sum() / 5)
        printed = [capsys.readouterr().out, main(["check", out]) or capsys.readouterr().out]
        for text in printed:
            assert f"Annualised volatility: ALFA {yearly:.1%}" in text
            assert ("very low" in text) == (prices is not closes)


@pytest.mark.parametrize("position", [0, 1, 2])
@pytest.mark.parametrize("kept", [["ALFA"], ["ALFA", "BRAVO"]])
def test_an_asset_without_prices_is_named(closes, agree, saved, position, kept):
    table = closes[kept].copy()
    table.insert(min(position, len(kept)), "GONE", np.nan)
    for source in (table, saved(table.to_csv()), saved(table.to_csv(na_rep="NA"), "na.csv")):
        with pytest.warns(bc.DataWarning, match="no prices, and were left out: '?GONE"):
            agree(bc.realize(source), closes[kept])
        with pytest.raises(bc.DataError, match="GONE"):
            bc.realize(source, assets=["ALFA", "GONE"])
