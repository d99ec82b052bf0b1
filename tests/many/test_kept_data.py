"""Reading data with gaps and singular matrices."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import kept, noise_data

import bayescaw as bc
from bayescaw._cli.main import main


def table(values):
    names = list("ABCD")
    i, j = np.triu_indices(4)
    days = pd.bdate_range("2021-01-04", periods=len(values), name="date")
    return pd.DataFrame(
        values[:, i, j], days, [f"{names[a]}-{names[b]}" for a, b in zip(i, j, strict=True)]
    )


def test_a_file_with_empty_cells_loses_no_day(gappy, tmp_path, capsys):
    table(gappy.values).to_csv(path := tmp_path / "gaps.csv")
    with pytest.raises(bc.DataError, match="bad_days='keep'"):
        bc.read(path)
    data = bc.read(path, bad_days="keep")
    assert_allclose(data.values, gappy.values, rtol=1e-12)
    assert f"{np.isnan(gappy.values.diagonal(0, 1, 2)).sum()} asset-days" in data.notes[0]
    assert data.describe().loc["D", "mean"] == pytest.approx(np.nanmean(gappy.values[:, 3, 3]))
    assert not main(["check", str(path), "--bad-days", "keep"])
    printed = capsys.readouterr().out
    first = data.dates[np.isfinite(data.values[:, 3, 3]).argmax()]
    assert f"D      {first.date()}" in printed
    assert "with gaps and 0 singular" in printed


def test_the_plot_marks_each_missing_day(gappy):
    axes = next(a for a in bc.plots.data(gappy).axes if a.get_title() == "asset4 volatility")
    marked = [segment[0, 0] for segment in axes.collections[0].get_segments()]
    assert_array_equal(marked, np.flatnonzero(np.isnan(gappy.values[:, 3, 3])))


def test_what_cannot_be_kept_is_recorded():
    values = noise_data(3, 12).values.copy()
    values[1, 0, 0] = 0.0
    values[2, 1, 2] = values[2, 2, 1] = np.nan
    values[3, 0, 1] = values[3, 1, 0] = 1e3
    values[4] = np.outer([1, 2, 3], [1, 2, 3])
    with pytest.warns(bc.DataWarning, match="not positive definite on 1 day: day 3"):
        data = kept(values)
    assert list(data.dates) == [0, 1, 2, *range(4, 12)]
    assert "2 asset-days: asset1 on day 1, asset2 on day 2" in data.notes[0]
    assert_array_equal(data.values[1, 1:, 1:], values[1, 1:, 1:])
    assert_array_equal(data.values[3], values[4])
    assert "singular on 1 day, usually of rank 1: day 4" in data.notes[-1]


@pytest.mark.filterwarnings("ignore::bayescaw.DataWarning")
def test_prices_of_a_late_asset_and_too_few_returns():
    days = pd.bdate_range("2024-03-04", periods=6)
    times = [d + pd.Timedelta(hours=h) for d in days for h in (10, 11, 12, 13)]
    logs = np.random.default_rng(0).normal(0, 0.01, (24, 5)).cumsum(axis=0)
    prices = pd.DataFrame(100 * np.exp(logs), times, list("ABCDE"))
    prices.iloc[:8, 4] = np.nan
    prices.iloc[12:16, 0] = prices.iloc[11, 0]  # a holiday, filled with the last price
    data = bc.realize(prices, "1h", hours="10:00-13:00", bad_days="keep")
    moves = np.diff(np.log(prices.to_numpy()).reshape(6, 4, 5), axis=1)
    moves[3, :, 0] = np.nan
    assert_allclose(data.values, moves.mT @ moves)
    assert_allclose(data.returns, moves.sum(axis=1))
    assert "singular on 6 days, usually of rank 3" in data.notes[-1]


def test_with_nothing_missing_nothing_changes(whole):
    same, model = kept(whole.values, whole.returns), bc.ReDCC()
    assert same.notes == ()
    assert_array_equal(*(model._bind(x).statistics["mean"] for x in (same, whole)))
    assert bc.CAW()._bind(same).key == bc.CAW()._bind(whole).key


def test_real_matrices_that_are_all_singular(data_dir):
    data = bc.read(data_dir / "wild/singular10.csv", bad_days="keep")[:300]
    fit = bc.CAW(structure="scalar", targeting=True).fit(data)
    assert fit.converged
    assert np.linalg.eigvalsh(fit.filter().values).min() > 0


@pytest.fixture
def late():
    """Two of four assets list on the fourth day, so the first rows are mostly empty."""
    values = noise_data(4, 20).values.copy()
    values[:3, 2:] = values[:3, :, 2:] = np.nan
    return values


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("days", ["%Y%m%d", "%Y-%j", "serial", None])
def test_mostly_empty_first_rows_are_no_titles(late, days, header):
    frame = table(late)
    spelled = 44200 + np.arange(20) if days == "serial" else frame.index.strftime(days or "%Y")
    text = frame.set_axis(spelled).rename_axis("date").to_csv(header=header, index=bool(days))
    for title in ("", "Covariances\n", "2021" + "," * (9 + bool(days)) + "\n"):
        assert_allclose(bc.read(io.StringIO(title + text), bad_days="keep").values, late)
    with pytest.raises(bc.DataError, match="3 of 20 days cannot be used"):
        bc.read(io.StringIO(text))


def test_rows_left_out_need_dates(late):
    frame = table(late).stack().dropna().rename("cov").reset_index()
    frame[["a", "b"]] = frame.pop("level_1").str.split("-", expand=True)
    assert_allclose(bc.read(frame, bad_days="keep").values, late)
    with pytest.raises(bc.DataError, match="no dates say which days lack them"):
        bc.read(frame.drop(columns="date"), bad_days="keep")
    cut_short = frame.drop(columns="date")[9:-1].reset_index(drop=True)
    assert_allclose(bc.read(cut_short, bad_days="drop").values, late[3:-1])
    with pytest.raises(bc.DataError, match="lacks a column of asset names"):
        bc.read(frame[["date", "cov"]][2:], bad_days="keep")


@pytest.mark.parametrize("decimals", [0, 3])
def test_an_unlisted_asset_has_no_quarticity_and_no_short_day(decimals):
    days = pd.bdate_range("2024-03-04", periods=8)
    times = pd.Index([d + pd.Timedelta(minutes=600 + 30 * k) for d in days for k in range(9)])
    logs = np.random.default_rng(0).normal(0, 0.002, (72, 4)).cumsum(axis=0)
    prices = pd.DataFrame([1e4, 2e4, 5e4, 9e4] * np.exp(logs), times.as_unit("s").asi8, [*"ABCD"])
    prices.iloc[:18, 1:] = np.nan
    text = prices.to_csv(index_label="time", float_format=f"%.{decimals}f")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = bc.realize(io.StringIO(text), "30min", timezone="UTC", bad_days="keep")
    assert not caught
    assert list(data.dates) == list(days)
    assert_array_equal(np.isnan(data.quarticity).sum(axis=0), [0, 2, 2, 2])


def test_gaps_do_not_hide_prices_or_correlations():
    values = noise_data(2, 40).values.copy()
    values[:30, 1] = values[:30, :, 1] = np.nan
    scale = np.sqrt(values.diagonal(0, 1, 2))
    with pytest.raises(bc.DataError, match="as prices and gross returns are"):
        bc.read(values, 100 + scale, bad_days="keep")
    with pytest.warns(bc.DataWarning, match="look like correlations"):
        bc.read(values / scale[:, None] / scale[..., None], bad_days="keep")
