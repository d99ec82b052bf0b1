"""Adding days to a result, in Python and on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayescaw as bc
from bayescaw._cli.main import main

MODELS = [bc.CAW(long_run=bc.Midas(5, 4), leverage=bc.Leverage("market")), bc.EWMA(), bc.Pool()]


def scaled(data, times):
    factors = np.ones(len(data)) * times
    returns = data.returns * np.sqrt(factors)[:, None]
    values = data.values * factors[:, None, None]
    return bc.RealizedCov(values, data.dates, data.assets, returns, data.market)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_day_by_day_equals_the_whole_history(model, series, tmp_path):
    fit = result = model.fit(series[:400])
    for day in range(400, 406):
        result = result.update(series[day : day + 1])
        if day == 402:
            result.save(tmp_path / "fit.nc")
            result = bc.load(tmp_path / "fit.nc")
    options = {"horizon": 3, "draws": 100, "random_seed": 0}
    for method in ("forecast", "risk", "calibration"):
        ours, whole = getattr(result, method)(**options), getattr(fit, method)
        xr.testing.assert_equal(ours.to_xarray(), whole(data=series[:406], **options).to_xarray())
    xr.testing.assert_equal(result.filter(), fit.filter(series[:406]))
    xr.testing.assert_equal(result.filter(series[406:]), fit.filter(series)[-94:])
    assert (result.nobs, result.bic, len(fit.data)) == (fit.nobs, fit.bic, 400)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 8)), max_size=4))
def test_pieces_may_overlap(fit, series, pieces):
    result, end = fit, 400
    for again, new in pieces:
        result, end = result.update(series[end - again - 1 : end + new]), end + new
    assert result.data._fingerprint() == series[:end]._fingerprint()


def test_the_estimate_stays_that_of_the_fitted_days(fit, series):
    result = fit.update(series[400:410].select(series.assets[::-1]))
    pd.testing.assert_frame_equal(result.summary().table, fit.summary().table)
    assert bc.compare({"old": fit, "new": result})["bic"].nunique() == 1
    assert "10 days after the fitted ones. No refit is due." in result.summary().notes[-1]
    xr.testing.assert_equal(result.residuals(), fit.residuals(series[:410]))


def test_days_without_dates(series):
    def rows(first, stop):
        return bc.RealizedCov(series.values[first:stop])

    result = bc.EWMA().fit(rows(0, 100)).update(rows(100, 101)).update(rows(101, 103))
    assert result.update(rows(101, 103)) is result
    assert_array_equal(result.update(rows(0, 105)).data.values, series.values[:105])
    assert_array_equal(result.data.dates, np.arange(103))


def test_a_refit_falls_due_by_age_or_by_drift(fit, series):
    assert all(fit.update(series[:end]).refit_due is None for end in range(400, 500, 7))
    assert "100 days have been added to the 399" in fit.update(series).refit_due
    drifted = fit.update(scaled(series[400:430], 0.9 ** np.arange(30)))
    assert "over the last 30 days" in drifted.refit_due
    assert "REFIT DUE" in repr(drifted)


def test_what_would_spoil_the_history_is_refused(fit, series):
    revised = scaled(series[390:405], np.where(np.arange(15) == 3, 1.01, 1))
    for days, message in [
        (revised, f"matrices differ from the result's on {series._label(393)}"),
        (series[420:], "gap of about 20 days"),
        (series[400:].select(["ALPHA"]), "lack the result's assets BRAVO, CHARLIE"),
        (bc.RealizedCov(series.values, series.dates, series.assets), "would lose them"),
        (series[400:]._replace(dates=pd.RangeIndex(100)), "do not follow"),
        (scaled(series[400:], 1e-4), "other units"),
    ]:
        with pytest.raises(bc.DataError, match=message):
            fit.update(days)
    with pytest.warns(bc.DataWarning, match="gap of about 2 days"):
        skipped = fit.update(series[402:404])
    with pytest.raises(bc.DataError, match=f"lacks {series._label(400)}"):
        skipped.update(series[:410])


def test_series_that_the_result_lacks_are_named(bare, series):
    with pytest.warns(bc.DataWarning, match="no returns, market"):
        assert len(bare.update(series).data) == 500


@pytest.fixture
def files(bare, series, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bare.save("fit.nc")
    rows, columns = np.tril_indices(3)
    names = [f"{series.assets[i]}_{series.assets[j]}" for i, j in zip(rows, columns, strict=True)]
    table = pd.DataFrame(series.values[:, rows, columns], series.dates.rename("date"), names)
    for name, days in {"one": table[400:401], "all": table, "late": table[450:]}.items():
        days.to_csv(f"{name}.csv")
    return Path("fit.nc").read_bytes()


def test_the_command_keeps_every_old_file(files, bare, series, capsys):
    taken = Path(f"fit.{series._label(399)}.nc")
    taken.write_text("something else")
    for line in ("one.csv", "one.csv", "all.csv"):
        assert main(["update", "fit.nc", line]) == 0
    printed = capsys.readouterr().out
    for words in ("Added 1 day,", "No refit is due", "No new days", "Added 99", "A refit is due"):
        assert words in printed
    assert taken.read_text() == "something else"
    assert taken.with_suffix(".2.nc").read_bytes() == files
    assert len(bc.load(f"fit.{series._label(400)}.nc").data) == 401
    assert_allclose(bc.load("fit.nc").filter(), bare.filter(bc.read("all.csv")))
    assert main(["risk", "fit.nc", "--calibration", "--paths", "100"]) == 0


def test_a_failed_command_changes_nothing(files, monkeypatch, capsys):
    before = sorted(Path().iterdir())
    assert main(["update", "fit.nc", "late.csv"]) == 1
    assert main(["update", "fit.nc", "one.csv", "-o", "one.csv"]) == 1
    monkeypatch.setattr(Path, "write_bytes", lambda path, _: path.write_text("half"))
    assert main(["update", "fit.nc", "one.csv"]) == 1
    assert capsys.readouterr().err.count("error: ") == 3
    assert (sorted(Path().iterdir()), Path("fit.nc").read_bytes()) == (before, files)
