import numpy as np
import pandas as pd
import pytest

import bayescaw as bc


def test_returns_are_matched_by_date_and_name(small, wide, returns, saved):
    returns.loc[pd.Timestamp("2014-12-31")] = 9.0
    spelled = returns.rename(columns={"BRK.B": "brk_b"}).iloc[::-1, ::-1]
    long = spelled.rename_axis(columns="ticker").stack().rename("ret")
    for source in (spelled, saved(spelled.to_csv(date_format="%d.%m.%Y")), long):
        assert bc.read(wide, source, "spy")._fingerprint() == small._fingerprint()


def test_market_and_covariate_from_any_source(small, wide, returns, saved):
    vix = pd.Series(np.linspace(10, 30, 40), small.dates, name="VIX")
    for data in (
        bc.read(wide, returns.assign(VIX=vix), "SPY", covariate="VIX"),
        bc.read(wide, market=str(saved(returns["SPY"].to_csv())), covariate=vix[::-1]),
        bc.read(wide, small.returns, small.market, covariate=vix),
    ):
        np.testing.assert_array_equal(data.market, small.market)
        np.testing.assert_array_equal(data[5:].covariate, vix[5:])
    with pytest.raises(bc.DataError, match="market='DAX' is neither"):
        bc.read(wide, returns, "DAX")


def test_missing_days_are_named_or_dropped(small, wide, returns):
    gappy = returns.drop(returns.index[3])
    with pytest.raises(bc.DataError, match="missing returns on 1 day: 2015-01-06"):
        bc.read(wide, gappy)
    data = bc.read(wide, gappy, bad_days="drop")
    np.testing.assert_array_equal(data.returns, np.delete(small.returns, 3, axis=0))
    assert data.notes == ("dropped: missing returns on 1 day: 2015-01-06 (no value)",)


def test_returns_that_cannot_be_matched(small, wide, returns):
    for source, message in [
        (pd.concat([returns, returns[2:3]]), "duplicate dates: 2015-01-05"),
        (returns.drop(columns="GE"), "no column for GE"),
        (returns.shift(400, "D"), "none of those of the matrices"),
        (small.returns[1:], "39 rows for 40 matrices"),
        (100 + returns.cumsum(), "as prices"),
    ]:
        with pytest.raises(bc.DataError, match=message):
            bc.read(wide, source)
    assert bc.read(wide, returns.drop(columns="GE"), assets=["AXP"]).returns.shape == (40, 1)


def test_unnamed_matrices_take_names_only_with_a_warning(small, returns):
    with pytest.warns(bc.DataWarning, match="named after the returns"):
        assert bc.read(small.values, returns, "SPY").assets == small.assets
    with pytest.raises(bc.DataError, match="oldest first"):
        bc.read(small.values, returns[::-1], names=small.assets)


def test_rows_are_not_silently_matched_against_the_flow(small, wide, returns):
    with pytest.warns(bc.DataWarning, match="in their order"):
        data = bc.read(wide[::-1], small.returns[::-1])
    np.testing.assert_array_equal(data.returns, small.returns)
    with pytest.raises(bc.DataError, match="oldest first"):
        bc.read(wide.set_axis([f"2006-{k}" for k in range(40)])[::-1], returns)


def test_other_units_are_named(small, wide, returns):
    with pytest.warns(bc.DataWarning, match=r"other units.*returns_scale=100"):
        assert "other units" in bc.read(wide, returns / 100).notes[0]
    data = bc.read(wide, returns / 100, "SPY", returns_scale=100)
    np.testing.assert_allclose(np.c_[data.returns, data.market], returns)


@pytest.fixture
def spoiled(small):
    values = small.values.copy()
    values[1, 0, 0] = np.nan
    values[2, 0, 1] *= 1.01
    values[3, 0, 1] = values[3, 1, 0] = 50
    values[4] = np.outer([1, 2, 3], [1, 2, 3])
    return values


def test_bad_days_are_listed_by_cause(spoiled):
    causes = "missing.*day 1.*\n.*symmetric.*day 2.*\n.*definite.*day 3.*\n.*day 4 .rank 1 of 3"
    with pytest.raises(bc.DataError, match=causes):
        bc.read(spoiled)
    assert len(bc.read(spoiled, first=5)) == 35
    assert len(bc.read(spoiled, assets=["asset3"])) == 40


def test_dropping_is_recorded(small, spoiled):
    data = bc.read(spoiled, bad_days="drop")
    assert list(data.dates) == [0, *range(5, 40)]
    np.testing.assert_array_equal(data.values, small.values[data.dates])
    assert len(data[3:].select("asset1").notes) == 4


def test_repair_keeps_variances_and_sound_days(small, spoiled):
    before = spoiled.copy()
    data = bc.read(spoiled, bad_days="repair")
    np.testing.assert_array_equal(spoiled, before)
    bc.RealizedCov(data.values)
    np.testing.assert_array_equal(data.values[4:], small.values[5:])
    np.testing.assert_array_equal(data.values[1], (spoiled[2] + spoiled[2].T) / 2)
    np.testing.assert_allclose(
        np.einsum("tii->ti", data.values[1:]), np.einsum("tii->ti", spoiled[2:])
    )
    assert [note.split()[0] for note in data.notes] == ["repaired"] * 3 + ["dropped:"]


def test_duplicate_dates(wide, same):
    twice = pd.concat([wide, wide[-1:]])
    with pytest.raises(bc.DataError, match="duplicate date on 1 day: 2015-02-25"):
        bc.read(twice)
    same(bc.read(twice, bad_days="drop"))
    assert len(bc.read(pd.concat([wide, 2 * wide[-1:]]), bad_days="drop")) == 39


@pytest.fixture(scope="module")
def year():
    data = bc.example()[:400].select(["ALPHA", "BRAVO"])
    return data._replace(returns=None, market=None), pd.DataFrame(
        data.returns, data.dates, data.assets
    )


@pytest.mark.parametrize(
    ("matrices", "given", "advice"),
    [(252e-4, None, "0.158745"), (252, None, "15.8745"), (1e-4, None, "0.01"), (1e4, 0.01, "100")],
)
def test_advice_on_the_scale_is_right(year, matrices, given, advice):
    data, returns = year
    other = data._replace(values=data.values * matrices)
    with pytest.warns(bc.DataWarning, match=f"pass returns_scale={advice}"):
        bc.read(other, returns, returns_scale=given)
    np.testing.assert_allclose(float(advice) ** 2, matrices, rtol=1e-5)
    bc.read(other, returns, returns_scale=float(advice))


def test_advice_on_the_scale_is_withheld(year):
    data, returns = year
    for source, scale, words in [
        (returns * [1, 0.01], None, "columns differ in units"),
        (returns / 40, None, "no usual change of units"),
        (returns, 100, "leave out returns_scale"),
    ]:
        with pytest.warns(bc.DataWarning, match=words) as caught:
            bc.read(data, source, returns_scale=scale)
        assert "pass returns_scale" not in str(caught[0].message)


@pytest.mark.parametrize("code", [-99, -99.99, -66, -999, 9999])
def test_codes_for_missing_values(year, code):
    data, returns = year
    coded, day = returns.copy(), data._label(77)
    coded.iloc[77, 1] = code
    with pytest.warns(bc.DataWarning, match=f"{code} for BRAVO on {day}"):
        with pytest.raises(bc.DataError, match=rf"{day} \(BRAVO\)"):
            bc.read(data, coded)
        kept = bc.read(data, coded, bad_days="drop")
    np.testing.assert_array_equal(kept.returns, np.delete(returns, 77, axis=0))
    with pytest.warns(bc.DataWarning, match=f"market: .*{code} on {day}"):
        assert len(bc.read(data, market=coded["BRAVO"], bad_days="drop")) == 399


def test_a_wild_return_is_named_and_a_crash_is_not(year):
    data, returns = year[0], year[1].copy()
    returns.iloc[77, 1] = -69.3
    with pytest.warns(bc.DataWarning, match=f"-69.3 for BRAVO on {data._label(77)}"):
        bc.read(data, returns)
    returns.iloc[77, 1] = -55
    factor = np.where(np.arange(400) == 77, 400, 1)[:, None, None]
    bc.read(data._replace(values=data.values * factor), returns)


def test_long_returns_with_letter_codes(year, saved):
    data, returns = year
    rows = (returns / 100).unstack().rename_axis(["TICKER", "date"]).rename("RET").reset_index()
    rows = rows.assign(date=rows["date"].dt.strftime("%Y%m%d"), PRC=-20.5, SHRCLS="A", RETX=0.0)
    rows.insert(0, "PERMNO", np.repeat([40_001, 40_002], 400))
    rows = rows.astype({"RET": object})
    rows.loc[0, "RET"] = "C"
    rows.loc[400, ["TICKER", "RET"]] = "", "B"
    path = saved(rows.to_csv(index=False))
    np.testing.assert_allclose(bc.read(data, path, first=1, returns_scale=100).returns, returns[1:])
    turned = saved(rows[["RET", "TICKER", "date", "PERMNO"]].to_csv(index=False), "turned.csv")
    np.testing.assert_allclose(
        bc.read(data, turned, first=1, returns_scale=100).returns, returns[1:]
    )
    by_number = bc.read(data, path, first=1, returns_scale=100, names=["40002", "40001"])
    np.testing.assert_allclose(by_number.returns[:, ::-1], returns[1:])
    with pytest.raises(bc.DataError, match=f"missing returns on 1 day: {data._label(0)}"):
        bc.read(data, path, returns_scale=100)
