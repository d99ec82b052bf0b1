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
