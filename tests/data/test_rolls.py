"""Simulated futures that roll must give the matrices of the same prices without the roll."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescaw as bc
from bayescaw._cli.main import main

ROLL = pd.Timestamp("2024-01-31 11:00")


@pytest.fixture
def smooth(closes):
    """Prices that stand still over the roll, so that leaving that move out loses nothing."""
    closes.loc[ROLL] = closes.shift().loc[ROLL]
    return closes.set_axis(["ES", "NQ"], axis=1)


def rolled(prices, at=ROLL, factor=1.02):
    return prices.mul(np.where(prices.index >= at, factor, 1), axis=0)


def long(prices):
    return prices.stack().rename_axis(["time", "symbol"]).rename("close").reset_index()


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [
        ("instrument_id", 17, 4242),
        ("Contract", "H24", "M24"),
        ("contract_month", 202403, 202406),
        ("Expiration Date", "2024-03-15", "2024-06-21"),
        ("localSymbol", "ESH4", "ESM4"),
        ("code", "ESH4", "ESM4"),
    ],
)
def test_a_column_of_contracts(smooth, agree, saved, header, old, new):
    table = long(rolled(smooth))
    table[header] = np.where(table["time"] < ROLL, old, new)
    if old == "ESH4":
        table[header] = table["symbol"] + table[header].str[2:]
    apart = {name: rows.drop(columns="symbol") for name, rows in table.groupby("symbol")}
    halves = [table[table["time"] >= ROLL], table[table["time"] < ROLL]]
    for source in (table, table[::-1], saved(table.to_csv(index=False)), apart, halves):
        with pytest.warns(bc.DataWarning, match=r"ES at 2024-01-31 11:00:00 \(\+2.00%\)"):
            data = bc.realize(source, assets=["ES", "NQ"])
        agree(data, smooth)
        assert "2 moves between contracts" in data.notes[0]
    agree(bc.realize(table, rolls=[]), rolled(smooth))
    agree(bc.realize(table.rename(columns={header: "Serie"}), rolls="serie"), smooth)


def test_the_product_names_the_asset_and_not_the_month(smooth, agree):
    table = long(rolled(smooth)).rename(columns={"symbol": "product"})
    table.insert(0, "contract", np.where(table["time"] < ROLL, 202403, 202406))
    with pytest.warns(bc.DataWarning, match="between contracts"):
        agree(bc.realize(table), smooth)


def test_contracts_beside_the_prices_of_a_wide_table(smooth, agree):
    month = np.where(smooth.index < ROLL, 202403, 202406)
    for table in (
        rolled(smooth).assign(contract=month),
        smooth.assign(ES=rolled(smooth)["ES"], ES_contract=month, NQ_contract=202403),
    ):
        with pytest.warns(bc.DataWarning, match="between contracts"):
            agree(bc.realize(table), smooth)


@pytest.mark.parametrize("codes", [("H4", "M4"), ("Z23", "H24"), ("2405", "2410")])
def test_codes_that_follow_each_other_are_one_asset(smooth, agree, tmp_path, codes):
    table = long(rolled(smooth))
    table["symbol"] += np.where(table["time"] < ROLL, *codes)
    for code, rows in table.groupby("symbol"):
        rows[["time", "close"]].to_csv(tmp_path / f"{code}.csv", index=False)
    for source in (table, tmp_path):
        with pytest.warns(bc.DataWarning, match="between contracts"):
            agree(bc.realize(source), smooth)
            agree(bc.realize(source, assets=["NQ"]), smooth[["NQ"]])
    at_once = smooth.set_axis([f"ES{code}" for code in codes], axis=1)
    agree(bc.realize(long(at_once)), at_once)


@settings(max_examples=15)
@given(row=st.integers(1, 157), factor=st.floats(0.8, 1.25))
def test_the_first_bar_of_a_contract_keeps_its_own_return(walk, clock, agree, row, factor):
    closes = walk(clock(2), ["ES"])
    at = closes.index[row]
    bars = {"open": closes.shift().bfill(), "high": closes, "low": closes, "close": closes}
    bars = rolled(pd.concat(bars, axis=1).droplevel(1, axis=1), at, factor)
    data = bc.realize({"ES": bars.assign(expiry=bars.index >= at)}, rolls="expiry")
    agree(data, closes)
    assert bool(data.notes) == (row != 79)  # between two sessions, a roll enters no return


def test_named_rolls(smooth, agree, saved, tmp_path, capsys):
    prices = rolled(smooth)
    for rolls in ("2024-01-31", ROLL, [ROLL.date(), "2030-01-01"], ["2024-01-31T10:57"]):
        agree(data := bc.realize(prices, rolls=rolls), smooth)
        assert "NQ at 2024-01-31 11:00:00" in data.notes[0]
    in_utc = prices.tz_localize("America/Chicago").tz_convert("UTC")
    for rolls in (ROLL, "2024-01-31 17:00Z"):
        agree(bc.realize(in_utc, timezone="America/Chicago", rolls=rolls), smooth)
    overnight = rolled(smooth, "2024-01-31")
    agree(bc.realize(overnight, rolls="2024-01-31"), smooth)
    path = saved(smooth.assign(ES=prices["ES"]).to_csv())
    agree(bc.realize(path, rolls={"es": "2024-01-31"}), smooth)
    out = tmp_path / "out.nc"
    assert main(["realize", str(path), "-o", str(out), "--rolls", "ES=2024-01-31"]) == 0
    agree(bc.read(out), smooth)
    assert "1 move between contracts" in capsys.readouterr().out


def test_daily_closes_with_both_contracts_on_the_day_of_the_roll(walk):
    daily = walk(pd.bdate_range("2023-12-29", "2024-02-29"), ["CL"], step=0.01)
    old, new = long(daily[:"2024-01-19"]), long(1.05 * daily["2024-01-19":])
    table = pd.concat([old.assign(expiry=2), new.assign(expiry=3)])
    with pytest.warns(bc.DataWarning, match=r"CL at 2024-01-19 \(\+5.00%\)"):
        data = bc.realize(table, period="month")
    squares = np.log(daily["CL"]).diff()[1:] ** 2
    np.testing.assert_allclose(data.values.ravel(), squares.groupby(squares.index.month).sum())


def test_rolls_that_cannot_be_used(smooth):
    mixed = long(smooth).assign(contract=lambda rows: rows["symbol"], symbol="ES")
    with pytest.raises(bc.DataError, match=r"changes contract 789 times.*symbol='NAME'"):
        bc.realize(mixed.assign(close=np.repeat(smooth["ES"].values, 2)))
    with pytest.raises(bc.DataError, match="rolls names CL"):
        bc.realize(smooth, rolls={"CL": "2024-01-31"})
    with pytest.raises(bc.DataError, match="neither a date"):
        bc.realize(smooth, rolls="expiry")
    with pytest.raises(ValueError, match="01/02/2024"):
        bc.realize(smooth, rolls="01/02/2024")
    with pytest.warns(bc.DataWarning, match="no effect"):
        bc.realize(smooth, rolls="2023-01-31")


def test_a_spread_is_named_and_the_advice_leaves_it_out(smooth, agree):
    smooth.columns = ["ESH4", "NQH4"]
    table = long(smooth.assign(**{"ESH4-ESM4": -0.4, "NQH4-NQM4": 0.3}))
    with pytest.raises(bc.DataError, match=r"ESH4-ESM4.*is a spread.*assets=\['ESH4', 'NQH4'\]"):
        bc.realize(table)
    agree(bc.realize(table, assets=["ESH4", "NQH4"]), smooth)
