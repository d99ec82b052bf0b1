import argparse

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bayescaw._cli import risk as command


@pytest.fixture(scope="module")
def answers(fit, series):
    options = {"draws": 100, "random_seed": 0}
    return {
        "forecast": fit.forecast(2, **options),
        "risk": fit.risk({"<b>": "equal", "z": [1, 0, 0]}, 2, parameter_draws=10, **options),
        "min_variance": fit.min_variance(parameter_draws=10, **options),
        "stress": fit.stress(2, volatility=2, **options),
        "calibration": fit.calibration(series[:420], **options),
    }


@pytest.mark.parametrize("kind", ["forecast", "risk", "min_variance", "stress", "calibration"])
def test_files_hold_what_the_object_does(answers, kind, tmp_path):
    answer = answers[kind]
    for suffix in ("csv", "parquet", "nc"):
        answer.save(tmp_path / f"out.{suffix}")
    table = answer.to_frame()
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "out.parquet"), table, check_dtype=False
    )
    text = pd.read_csv(tmp_path / "out.csv")
    assert list(text) == list(table)
    assert_allclose(text.select_dtypes("number"), table.select_dtypes("number"))
    saved = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_equal(saved, answer.to_xarray())
    assert saved.attrs["notes"].splitlines() == list(answer.notes)
    assert "CAW(p=1, q=1)" in repr(answer)
    assert "<table" in answer._repr_html_()
    assert "<b>" not in answer._repr_html_()
    with pytest.raises(ValueError, match=r"must end in \.nc, \.csv"):
        answer.save(tmp_path / "out.pdf")


def test_a_forecasts_table_and_summary(answers):
    forecast = answers["forecast"]
    table = forecast.to_frame().set_index(["draw", "step", "asset", "asset_2"])["covariance"]
    assert len(table) == 100 * 2 * 6
    assert table[7, 2, "CHARLIE", "BRAVO"] == forecast.draws[7, 1, 2, 1]
    row = forecast.summary(0.5).loc[2, "BRAVO"]
    assert_allclose(row["volatility"] ** 2, forecast.mean[1, 1, 1])
    assert_allclose(row[["lower", "upper"]] ** 2, forecast.interval(0.5)[:, 1, 1, 1], rtol=1e-3)


def test_a_billion_paths_are_refused(fit):
    with pytest.raises(ValueError, match=r"1,000,000,000 paths .* memory"):
        fit.forecast(10, draws=10**9)


@pytest.fixture
def run(fit, series, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    rows, columns = np.tril_indices(3)
    names = [f"{series.assets[i]}_{series.assets[j]}" for i, j in zip(rows, columns, strict=True)]
    table = pd.DataFrame(series.values[:, rows, columns], series.dates.rename("date"), names)
    table.to_csv("cov.csv")

    def run(line):
        parser = argparse.ArgumentParser()
        command.arguments(parser)
        command.run(parser.parse_args([*line.split(), "--paths", "100"]))
        return capsys.readouterr().out

    return run


def test_the_command_gives_the_librarys_numbers(run, fit):
    text = run("fit.nc --weights pair:ALPHA=1,BRAVO=-1 --weights equal --horizon 2 -o out.csv")
    risk = fit.risk({"pair": [1, -1, 0], "equal": "equal"}, 2, draws=100, random_seed=0)
    assert f"{risk.value_at_risk['pair']:.4g}" in text
    assert_allclose(pd.read_csv("out.csv")["returns"], risk.to_frame()["returns"])


def test_the_commands_other_tasks(run, series):
    assert f"after {series.dates[-1].date()}" in run("cov.csv --min-variance")
    assert "kupiec_p" in run("fit.nc --data cov.csv --calibration")
    text = run("fit.nc --replay 2015-01-05 --volatility BRAVO=2")
    assert "repeats 2015-01-05; its volatilities are multiplied by 1, 2, 1" in text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--weights ALPHA=x", "NAME=NUMBER"),
        ("--weights ALPHA=1,ALPHA=2", "each asset once"),
        ("--weights ALPHA=0,5", "each asset once"),
        ("--calibration", "--data"),
        ("--min-variance --volatility 2", "--volatility cannot be used"),
        ("-o out.pdf", "must end in"),
    ],
)
def test_the_command_refuses_before_it_reads(run, line, message):
    with pytest.raises(ValueError, match=message):
        run(f"missing.csv {line}")
