import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescaw as bc

pytestmark = pytest.mark.quick


def test_cannot_be_changed_and_leaves_its_input_alone(small):
    values = small.values.copy()
    values[0, 0, 1] *= 1 + 1e-9
    data = bc.RealizedCov(values)
    assert values.flags.writeable and values[0, 0, 1] != values[0, 1, 0]
    assert (data.values == data.values.swapaxes(1, 2)).all()
    for copy in (small, small[3:9], small.select("GE"), pickle.loads(pickle.dumps(small))):
        assert not any(a.flags.writeable for a in (copy.values, copy.returns, copy.market))
    with pytest.raises(AttributeError):
        data.values = values
    small.assets.clear()
    assert len(small.assets) == 3


def test_slices_by_position_and_by_date(small):
    assert len(small[:"2015-01-09"]) == 7
    assert len(small[:"2015-01"]) == 22
    assert small["2015-01-03":].dates[0] == pd.Timestamp("2015-01-05")
    assert np.shares_memory(small[5:].values, small.values)
    np.testing.assert_array_equal(small[-3:].returns, small.returns[-3:])
    assert list(bc.RealizedCov(small.values)[5:8].dates) == [5, 6, 7]
    evenings = bc.RealizedCov(small.values, small.dates + pd.Timedelta("16h"))
    assert len(evenings[:"2015-01-09"]) == len(evenings[: pd.Timestamp("2015-01-09")]) == 7


@pytest.mark.parametrize(
    ("day", "message"),
    [(40, "outside"), ("2016", "after the end"), ("01/02/2015", "year first"), (1.5, "position")],
)
def test_a_day_that_is_not_there_is_named(small, day, message):
    with pytest.raises(bc.DataError, match=message):
        small._position(day)


def test_text_labels(small):
    data = bc.RealizedCov(small.values[:3], ["2006-12", "2006-13", "2006-15"])
    assert [data._position(day) for day in ("2006-13", "2006-14", -1)] == [1, 2, 2]
    assert len(data[:"2006-13"]) == 2


def test_select_follows_the_order_asked_for(small):
    data = small.select(["AXP", "BRK.B"])
    np.testing.assert_array_equal(data.values[:, 0, 1], small.values[:, 2, 0])
    np.testing.assert_array_equal(data.returns, small.returns[:, [2, 0]])
    with pytest.raises(bc.DataError, match="no asset named IBM"):
        small.select(["IBM"])


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, np.nan], [np.nan, 1]], "missing"),
        ([[1, 0], [0, 0]], "variance of zero"),
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, 1], [1, 1]], "singular"),
    ],
)
@given(scales=st.lists(st.integers(-40, 40), min_size=2, max_size=2))
def test_a_bad_day_is_named_at_any_scale(matrix, cause, scales):
    scale = 10.0 ** np.array(scales)
    values = np.array([[[1, 0.999], [0.999, 1]], matrix]) * np.outer(scale, scale)
    with pytest.raises(bc.DataError, match=f"^[^;]*{cause}.* on 1 day: 2020-01-02"):
        bc.RealizedCov(values, ["2020-01-01", "2020-01-02"])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"dates": ["2020-01-02", "2020-01-01"]}, "oldest to newest"),
        ({"dates": ["2020-01-02", "2020-01-02"]}, "duplicate dates: 2020-01-02"),
        ({"dates": ["2020-01-02"]}, "2 matrices but 1 dates"),
        ({"assets": ["A", "A"]}, "more than once"),
        ({"returns": [[0, 0], [0, np.nan]]}, "day 1"),
        ({"market": [1, 2, 3]}, "shape"),
    ],
)
def test_parts_that_do_not_fit(parts, message):
    with pytest.raises(bc.DataError, match=message):
        bc.RealizedCov([np.eye(2)] * 2, **parts)


def test_labelled_returns_are_matched_by_label(small, returns):
    shuffled = returns.iloc[::-1, ::-1]
    data = bc.RealizedCov(small.values, small.dates, small.assets, shuffled, shuffled["SPY"])
    assert data._fingerprint() == small._fingerprint()


@pytest.mark.parametrize(
    "dates",
    [
        None,
        [4, 7, 9],
        ["2006-12", "2006-13", "2006-14"],
        pd.date_range("2020", periods=3, freq="7h"),
    ],
)
def test_netcdf_round_trip(small, dates, tmp_path):
    series = small.returns[:3], small.market[:3], [20.0, 21.0, 19.0]
    data = bc.RealizedCov(small.values[:3], dates, ["007", "é", "=X"], *series)
    data = data._replace(notes=("dropped: a day",))[1:]
    data._to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    loaded = bc.RealizedCov._from_dataset(xr.load_dataset(tmp_path / "data.nc"))
    for copy in (loaded, bc.read(tmp_path / "data.nc")):
        pd.testing.assert_index_equal(copy.dates, data.dates)
        assert (copy._fingerprint(), copy.notes) == (data._fingerprint(), data.notes)


def test_the_fingerprint_sees_every_part(small):
    parts = {"dates": small.dates, "assets": small.assets, "returns": small.returns}
    parts |= {"market": small.market, "covariate": small.market}
    variants = [bc.RealizedCov(small.values, **(parts | {name: None})) for name in parts]
    variants += [bc.RealizedCov(c * small.values, **parts) for c in (1, 2)]
    assert len({data._fingerprint() for data in variants}) == 7


def test_describe_agrees_with_scipy(small):
    table, x = small.describe(), small.values[:, 2, 1]
    assert list(table.index) == ["BRK.B", "GE", "AXP", "GE-BRK.B", "AXP-BRK.B", "AXP-GE"]
    expected = [x.mean(), x.max(), x.min(), x.std(ddof=1), stats.skew(x), stats.kurtosis(x) + 3]
    np.testing.assert_allclose(table.loc["AXP-GE"], expected)


def test_html_escapes_names(small):
    page = bc.RealizedCov(small.values[:1], assets=["<b>", "B", "C"])._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;" in page


def test_validation_needs_little_more_than_the_copy():
    values = np.broadcast_to(np.eye(50), (2000, 50, 50))
    tracemalloc.start()
    bc.RealizedCov(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * values.nbytes


def test_examples():
    simulated, indices = bc.example(), bc.example("indices")
    assert simulated.values.shape == (1500, 5, 5) and indices.values.shape == (501, 3, 3)
    growth = np.diff(np.log(np.trace(simulated.values, axis1=1, axis2=2)))
    down = simulated.market[:-1] < 0
    assert stats.ttest_ind(growth[down], growth[~down]).statistic > 3
    # The S&P 500 closed at 1228.10 on 1999-01-04 and at 1252.00 on 1999-01-19.
    assert indices.returns[0, 0] == pytest.approx(100 * np.log(1252 / 1228.1), abs=1e-4)
    daily = bc.example("daily")
    assert daily.values.shape == (1510, 2, 2) and (np.linalg.det(daily.values) > 0).all()
    # On 2018-12-31 it opened at 2498.94, moved between 2482.82 and 2509.24, and closed at 2506.85.
    width, change = 100 * np.log([2509.24 / 2482.82, 2506.85 / 2498.94])
    garman_klass = width**2 / 2 - (2 * np.log(2) - 1) * change**2
    assert daily.values[-1, 0, 0] == pytest.approx(garman_klass, rel=1e-3)


def test_reading_loads_neither_pymc_nor_numba():
    code = (
        "import sys, bayescaw as bc; bc.read, bc.realize; print({'pymc', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
