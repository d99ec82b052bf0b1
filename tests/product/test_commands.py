import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = bc.example()[:400].select(bc.example().assets[:2])
    a, b = data.assets
    entries = {f"{a}_{a}": (0, 0), f"{b}_{a}": (1, 0), f"{b}_{b}": (1, 1)}
    table = pd.DataFrame({k: data.values[:, *at] for k, at in entries.items()}, data.dates)
    table.to_csv("all.csv", index_label="date")
    table[:350].to_csv("old.csv", index_label="date")
    returns = pd.DataFrame(data.returns, data.dates, data.assets).assign(INDEX=data.market)
    returns.to_csv("returns.csv", index_label="date")
    return data


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from bayescaw._cli.main import _parser; print(_parser().format_help()); "
        "assert not {'pymc', 'numba', 'pandas', 'numpy'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "forecast" in shown.stdout


@pytest.mark.quick
def test_a_saved_fit_forecasts_from_newer_data(files, capsys):
    assert main(["fit", "old.csv", "-p", "2", "-o", "fit.nc"]) == 0
    fit, printed = bc.CAW(2, 1).fit(files[:350]), capsys.readouterr().out
    for words in (f"{fit.loglik:.2f}", "se_sandwich", "Residual tests", "90% band"):
        assert words in printed
    command = "forecast fit.nc --data all.csv --horizon 3 --paths 50 -o paths.csv --plot fan.png"
    assert main(command.split()) == 0
    expected = fit.forecast(3, files, draws=50, random_seed=0).to_frame()
    pd.testing.assert_series_equal(pd.read_csv("paths.csv")["covariance"], expected["covariance"])
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")


def test_nuts_on_chosen_real_assets(data_dir, capsys):
    file = str(data_dir / "djia10_cov.csv")
    assert main(["fit", file, "--assets", "AXP,GE", "--method", "nuts"]) == 0
    printed = capsys.readouterr().out
    for words in ("A[1, GE]", "The chains agree", "10 days after 2009-12-31"):
        assert words in printed


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")  # 160 days are left for MIDAS
@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_model_of_the_catalogue_fits(path, capsys):
    options = ["--returns", "returns.csv", "--market", "INDEX", "--model", str(path)]
    assert main(["fit", "all.csv", *options]) == 0
    assert capsys.readouterr().out.startswith(repr(bc.from_toml(path)))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit all.csv --assets NOPE", "NOPE"),
        ("fit all.csv -q 0", "q must be"),
        ("fit all.csv --draws 10", "needs --method nuts"),
        ("fit all.csv --model all.csv", "all.csv"),
        ("fit all.csv --model m.toml -p 2", "already gives the model"),
        ("fit all.csv -o nowhere/fit.nc", "cannot write"),
        ("forecast all.csv -o all.csv", "one of the inputs"),
        ("forecast all.csv -o paths.doc", "must end in"),
        ("forecast all.csv --paths 1000000000", "fewer"),
    ],
)
def test_user_errors_are_one_message(command, message, capsys):
    assert main(command.split()) == 1
    error = capsys.readouterr().err
    assert error.startswith("error: ")
    assert message in error


def test_a_pool_by_name_and_regressors_from_a_file(files, capsys):
    assert main(["fit", "all.csv", "--model", "pool", "--horizon", "2", "-o", "pool.nc"]) == 0
    assert bc.load("pool.nc").model == bc.Pool()
    rows = (f"{day:%Y-%m-%d},{k % 7}" for k, day in enumerate(files.dates))
    Path("outside.csv").write_text("\n".join(["date,VIX", *rows]))
    Path("model.toml").write_text(bc.CommonScale(regressors=["VIX"]).to_toml())
    options = ["--regressors", "outside.csv", "--horizon", "2"]
    assert main(["fit", "all.csv", "--model", "model.toml", *options]) == 0
    printed = capsys.readouterr()
    assert "delta[VIX]" in printed.out
    assert "no effect" not in printed.err
    assert main(["fit", "all.csv", "--model", "ewma", *options]) == 0
    assert "--regressors has no effect" in capsys.readouterr().err
    assert main(["fit", "all.csv", "--model", "poll"]) != 0
    assert "Did you mean 'Pool'" in capsys.readouterr().err


def test_demo_writes_a_chart_and_a_whole_report(capsys):
    assert main(["demo"]) == 0
    assert "The chains agree" in capsys.readouterr().out
    assert Path("demo-output/forecast.png").stat().st_size > 10_000
    page = Path("demo-output/report.html").read_text()
    assert page.count("data-readings=") == 9  # three fans, four records, and two fits
    assert "Not available" not in page
    assert page.count(">Expected shortfall</th>") == 3  # in all, by asset, and under stress
    assert "://" not in page


def test_a_report_keeps_asset_names_as_text(files):
    data = bc.RealizedCov(files.values, files.dates, ["<b>x", "$a$"], files.returns)
    bc.CAW().fit(data[:300]).save("fit.nc")
    assert main(["report", "fit.nc", "-o", "page.html"]) == 0
    page = Path("page.html").read_text()
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page


def test_every_option_reads_a_day_alike(files, capsys):
    assert main(["fit", "old.csv", "--start", "20150115", "-o", "fit.nc"]) == 0
    assert bc.load("fit.nc").start == files.dates.get_loc("2015-01-15")
    assert main(["risk", "fit.nc", "--replay", "-1", "--paths", "200"]) == 0
    assert f"tomorrow repeats {files.dates[349].date()}" in capsys.readouterr().out
    assert main(["risk", "fit.nc", "--replay", "2015", "--paths", "200"]) == 1
    assert "--replay 2015 is taken as a position" in capsys.readouterr().err
