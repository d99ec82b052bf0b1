"""Reading data with gaps and singular matrices."""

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
