import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayescaw as bc

pytestmark = pytest.mark.quick

LOWER = [(i, j) for j in range(3) for i in range(j, 3)]
UPPER = [(i, j) for j in range(3) for i in range(j + 1)]
FULL = [(i, j) for i in range(3) for j in range(3)]


def flat(data, entries):
    return np.column_stack([data.values[:, i, j] for i, j in entries])


@pytest.mark.parametrize("entries", [LOWER, UPPER, FULL])
@pytest.mark.parametrize(
    "form",
    ["{}_{}", "{}-{}", "{}.{}", "{} x {}", "cov({}, {})", "rc_{}_{}", "('{}', '{}')", "{}:{}_5min"],
)
def test_headers_that_name_pairs(small, same, entries, form):
    names = [form.format(small.assets[i], small.assets[j]) for i, j in entries]
    same(bc.read(pd.DataFrame(flat(small, entries), small.dates, names)))


@pytest.mark.parametrize("variance", ["{}", "var_{}"])
def test_variances_headed_by_one_name(small, same, wide, variance):
    renamed = {f"{name}_{name}": variance.format(name) for name in small.assets}
    same(bc.read(wide.rename(columns=renamed)))


@pytest.mark.parametrize("form", ["r{}{}", "cov_{}_{}", "S[{},{}]"])
def test_headers_that_number_pairs(small, same, form):
    names = [form.format(i + 1, j + 1) for i, j in LOWER]
    same(bc.read(pd.DataFrame(flat(small, LOWER), columns=names).iloc[:, ::-1]), False, False)


def test_tickers_that_hold_the_joint(small, wide):
    data = bc.read(wide.rename(columns=lambda name: name.replace(".", "_")))
    assert data.assets == ["BRK_B", "GE", "AXP"]
    np.testing.assert_array_equal(data.values, small.values)


@pytest.mark.parametrize(
    ("column", "message"), [("AXP_GE", "AXP with GE"), ("AXP_AXP", "the variance of AXP")]
)
def test_a_missing_column_is_named(wide, column, message):
    with pytest.raises(bc.DataError, match=f"no column holds {message}"):
        bc.read(wide.drop(columns=column))


def test_other_columns_are_left_out(wide, same):
    same(bc.read(wide.assign(source="vendor")))
    with pytest.warns(bc.DataWarning, match="'volume'"):
        same(bc.read(wide.assign(volume=7.5)))


@pytest.mark.parametrize("entries", [LOWER, UPPER, FULL])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_rows_without_names(small, same, saved, entries, header, index):
    text = pd.DataFrame(flat(small, entries)).to_csv(header=header, index=index)
    same(bc.read(saved(text)), dates=False, assets=False)


def test_numbered_columns_are_put_in_order(small, same):
    frame = pd.DataFrame(flat(small, LOWER), columns=[f"V{k}" for k in range(1, 7)])
    same(bc.read(frame.iloc[:, ::-1]), dates=False, assets=False)


def test_two_possible_orders_ask_for_the_layout():
    rows = np.tile([4.0, 0.1, 1.0, 1.1, 0.2, 4.0], (5, 1))
    with pytest.raises(bc.DataError, match=r"layout='lower'.*layout='upper'"):
        bc.read(rows)
    assert bc.read(rows, layout="lower").values[0, 1, 1] == 1.1
    assert bc.read(rows, layout="upper").values[0, 1, 1] == 1.0


def test_prices_are_not_silently_taken_for_a_triangle():
    prices = pd.DataFrame({"AAPL": [200.5, 201.5], "KO": [60.5, 61.5], "MSFT": [400.5, 401.5]})
    with pytest.warns(bc.DataWarning, match="name no pairs"):
        bc.read(prices)


@given(
    st.integers(1, 6),
    st.integers(1, 12),
    st.sampled_from(["lower", "upper", "first", "last"]),
    st.integers(0, 99),
)
def test_an_array_is_read_right_or_refused(n, days, form, seed):
    steps = np.random.default_rng(seed).normal(size=(days, n, n + 3))
    values = bc.RealizedCov(steps @ steps.swapaxes(1, 2)).values
    array = {
        "lower": values[:, *np.triu_indices(n)],
        "upper": values[:, *np.tril_indices(n)],
        "first": values,
        "last": np.moveaxis(values, 0, 2),
    }[form]
    try:
        data = bc.read(array)
    except bc.DataError as error:
        assert "more than one layout" in str(error)
    else:
        np.testing.assert_array_equal(data.values, values)


def test_stacked_matrices(small, stacked, same, saved, tmp_path):
    same(bc.read(stacked))
    same(bc.read(saved(stacked.rename_axis([None, None]).to_csv())))
    same(bc.read(saved(stacked.droplevel(1).to_csv())))
    same(bc.read(saved(stacked.droplevel(0).to_csv())), dates=False)
    same(bc.read(small.values.reshape(-1, 3)), dates=False, assets=False)
    same(bc.read(stacked.where(np.tile(np.tri(3, dtype=bool), (40, 1)))))
    stacked.to_excel(tmp_path / "merged.xlsx")
    same(bc.read(tmp_path / "merged.xlsx"), rtol=1e-15)


def test_a_rolling_covariance_from_pandas(returns):
    rolling = returns.rolling(10).cov()
    with pytest.warns(bc.DataWarning, match="windows that overlap"):
        with pytest.raises(bc.DataError, match="missing or infinite values on 9 days"):
            bc.read(rolling)
        np.testing.assert_allclose(bc.read(rolling, first=9).values[-1], returns[-10:].cov())


def test_two_header_rows(stacked, small, same, saved):
    frame = pd.DataFrame(
        flat(small, FULL), small.dates, pd.MultiIndex.from_product([small.assets] * 2)
    )
    same(bc.read(frame))
    same(bc.read(saved(frame.to_csv())))


def test_long_tables(small, stacked, same, saved):
    long = stacked.stack().rename("value").reset_index()
    same(bc.read(long))
    same(bc.read(saved(long.to_csv())))
    same(bc.read(saved(long.to_csv(header=False, index=False))))
    same(bc.read(long[long.asset >= long.other]).select(small.assets))
    same(bc.read(long.assign(other=long.other.str.lower())))
    numbered = long.replace(dict(zip(small.assets, "123", strict=True)))
    same(bc.read(saved(numbered.to_csv(index=False))), assets=False)
    with pytest.raises(bc.DataError, match=r"2015-01-02 \(GE\)"):
        bc.read(long.drop(index=13))
    with pytest.raises(bc.DataError, match="duplicate dates: 2015-01-02"):
        bc.read(pd.concat([long, long[13:14]]))
    two = long.rename(columns={"value": "rk5"}).assign(rk1=1.5)
    with pytest.raises(bc.DataError, match="variable='rk5'"):
        bc.read(two)
    same(bc.read(two, variable="rk5"))


def test_names_that_look_like_numbers_or_gaps_stay_text(small, stacked, saved):
    for names in (["007", "7203", "6758"], ["NA", "NULL", "TRUE"]):
        renaming = dict(zip(small.assets, names, strict=True))
        frame = stacked.rename(index=renaming, columns=renaming)
        for table in (frame, frame.stack().rename("value")):
            data = bc.read(saved(table.to_csv()))
            assert data.assets == names
            np.testing.assert_array_equal(data.values, small.values)


def test_labelled_cubes_and_dicts(small, same):
    coords = {"date": small.dates.values, "i": small.assets, "j": small.assets}
    cube = xr.DataArray(small.values, coords, list(coords))
    same(bc.read(cube.transpose("i", "date", "j")))
    same(bc.read(cube.isel(j=[2, 0, 1], date=slice(None, None, -1))))
    same(bc.read(xr.DataArray(small.values.T)), dates=False, assets=False)
    frames = {day: cube.sel(date=day).to_pandas() for day in small.dates}
    frames[small.dates[5]] = frames[small.dates[5]].iloc[::-1, ::-1]
    same(bc.read(frames))


def test_a_column_or_a_variable_for_each_day_or_entry(wide, same, saved):
    for source in (wide.T, saved(wide.T.to_csv()), wide.to_xarray()):
        same(bc.read(source))


def test_headers_outrank_a_stated_layout(wide, same):
    same(bc.read(wide, layout="upper"))


def test_a_date_of_export_is_not_the_date(wide, same):
    same(bc.read(wide.reset_index().assign(updated="2020-01-01").iloc[:, [7, *range(7)]]))


def test_whole_numbers_are_not_taken_for_row_numbers(saved):
    assert bc.read(saved("4,1,5\n5,2,6\n7,1,4\n")).values[:, 0, 0].tolist() == [4, 5, 7]


def test_an_empty_row_without_dates_may_be_a_missing_day(saved):
    with pytest.warns(bc.DataWarning, match="missing days: line 2"):
        bc.read(saved("1.5,0.2,2.5\n,,\n1.5,0.2,2.5\n"))


def test_one_asset(small, saved):
    data = bc.read(saved(pd.Series(small.values[:, 1, 1], small.dates, name="GE").to_csv()))
    assert data.assets == ["GE"]
    np.testing.assert_array_equal(data.values, small.select("GE").values)


def test_names_assets_and_span(small):
    data = bc.read(small.values, names=small.assets, assets=["axp", "BRK-B"], first=2, last=4)
    assert (data.assets, list(data.dates)) == (["AXP", "BRK.B"], [2, 3, 4])
    np.testing.assert_array_equal(data.values, small.select(data.assets).values[2:5])
