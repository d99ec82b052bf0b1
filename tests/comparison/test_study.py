import runpy
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main
from bayescaw._comparison.studies import tasks
from bayescaw._comparison.studies.file import read_study
from bayescaw._inference import search

ROOT = Path(__file__).parents[2]
DATA = bc.example().select(["ALPHA", "BRAVO"])[:360]
STUDY = """
[data]
example = "simulated"
assets = ["ALPHA", "BRAVO"]
last = 359

[estimation]
split = 300

[[models]]
family = "CAW"
skip = 3
orders = [[1, 1], [1, 2]]
structure = "scalar"
leverage = ["none", { on = "market" }]

[[models]]
family = "EWMA"

[evaluation]
horizons = [1, 2]
refit_every = 30
paths = 20
losses = ["stein", "log_score"]
mcs = { block = 5, reps = 100 }
"""


def run(folder, text=STUDY, **options):
    (folder / "study.toml").write_text(text)
    options = options if "executor" in options else {"workers": 1} | options
    return bc.study(folder / "study.toml", folder / "out", progressbar=False, **options)


def written(folder):
    return {path.name: path.read_text() for path in (folder / "out").glob("*.csv")}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    return run(folder), written(folder)


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()
    for name in ("estimate", "describe", "forecast"):
        task = getattr(tasks, name)

        def counted(*arguments, name=name, real=task):
            counts[name] += 1
            return real(*arguments)

        monkeypatch.setattr(tasks, name, counted)
    return counts


def test_the_tables_are_what_the_library_gives_by_hand(reference):
    tables, files = reference
    assert set(files) == {f"{name}.csv" for name in tables}
    model = bc.CAW(1, 1, "scalar")
    fits, ranking = (tables[name].set_index("model") for name in ("fits", "ranking"))
    assert fits.loc[repr(model), "bic"] == pytest.approx(model.fit(DATA[:300], start=4).bic)
    assert ranking.loc[repr(model), "bic"] == pytest.approx(model.fit(DATA[:300], start=5).bic)
    assert set(ranking["nobs"]) == {295}
    assert ranking["bic"].is_monotonic_increasing
    assert tables["best_orders"]["bic"].tolist() == [
        fits["bic"][part].min() for part in (slice(2), slice(2, 4), slice(4, 5))
    ]
    by_hand = bc.backtest([model], DATA, 300, 2, 30, start=4).losses("stein", 2).mean().iloc[0]
    losses = tables["losses"].set_index(["model", "horizon", "loss"])
    assert losses.loc[(repr(model), 2, "stein"), "mean"] == pytest.approx(by_hand, rel=1e-5)
    assert tables["confidence_sets"].filter(like="%").to_numpy().sum() == len(losses) == 15
    assert tables["failures"].empty


def test_a_killed_study_resumes_to_the_same_tables(reference, tmp_path, calls):
    (tmp_path / "study.toml").write_text(STUDY)
    code = "import bayescaw as bc; bc.study('study.toml', 'out', workers=2, progressbar=False)"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as process:
        while process.poll() is None and not list(tmp_path.glob("out/kept/[!.]*.npz")):
            time.sleep(0.005)
        process.kill()
    assert not written(tmp_path)
    run(tmp_path)
    assert calls["estimate"] < 5
    assert 0 < calls["forecast"] < 5
    assert written(tmp_path) == reference[1]


def test_dask_gives_the_same_tables(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        run(tmp_path, executor=cluster.scheduler_address)
    assert written(tmp_path) == reference[1]


def test_threads_give_the_same_tables(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "_memory", {})
    with ThreadPoolExecutor(2) as pool:
        run(tmp_path, executor=pool)
    assert written(tmp_path) == reference[1]


def test_only_what_changed_is_done_again(tmp_path, calls):
    text = STUDY[: STUDY.index("[[models]]")] + STUDY[STUDY.index('[[models]]\nfamily = "EWMA"') :]

    def redone(text, **options):
        calls.clear()
        run(tmp_path, text, **options)
        return set(calls)

    def doubled(day):
        values = DATA.values.copy()
        values[day] *= 2
        return bc.RealizedCov(values, DATA.dates, DATA.assets, DATA.returns, DATA.market)

    everything = {"estimate", "describe", "forecast"}
    assert redone(text) == everything
    assert redone(text.replace("log_score", "qlike")) == set()
    assert redone(text.replace("refit_every = 30", "refit_every = 40")) == {"forecast"}
    assert redone(text.replace("split = 300", "split = 300\nlags = 5")) == {"describe"}
    assert redone(text.replace("split = 300", 'split = 300\ninit = "observed"')) == everything
    assert redone(text.replace('"EWMA"', '"EWMA"\ndecay = 0.9')) == everything
    assert redone(text, data=doubled(350)) == {"forecast"}
    assert redone(text, data=doubled(50)) == everything
    for path in (tmp_path / "out" / "kept").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert redone(text) == everything
    assert redone(text[: text.index("[evaluation]")]) == set()
    assert "losses.csv" not in written(tmp_path)


def test_failing_models_do_not_stop_the_rest(tmp_path, monkeypatch):
    real = tasks.estimate

    def estimate(entry, *rest):
        return 1 / 0 if entry.model == bc.CAW(1, 1, "scalar") else real(entry, *rest)

    monkeypatch.setattr(tasks, "estimate", estimate)
    with pytest.warns(RuntimeWarning, match="failed in its fit"):
        tables = run(tmp_path, data=bc.RealizedCov(DATA.values))
    causes = tables["failures"]["cause"]
    assert causes.str.contains("market's daily returns").tolist() == [False, True, True]
    assert causes[0].startswith("ZeroDivisionError")
    assert len(tables["fits"]) == tables["losses"]["model"].nunique() == 2


@pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")
def test_a_study_can_sample(tmp_path):
    text = STUDY[: STUDY.index("[[models]]")] + (
        'method = "sample"\nsampler = { draws = 100, chains = 2, tune = 100 }\n'
        '[[models]]\nfamily = "HAR"\nstructure = "scalar"\nwindows = [[1], [1, 5]]\n[evaluation]\n'
    )
    fits = run(tmp_path, text)["fits"]
    assert fits["windows"].tolist() == ["1", "1 5"]
    assert fits["elpd_loo"].is_monotonic_increasing
    assert isinstance(bc.load(tmp_path / "out" / fits["file"][0]), bc.Posterior)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[evaluation]", "[evaluaton]", "Did you mean 'evaluation'"),
        ("split = 300", "split = 900", r"\[estimation\]: position 900"),
        ("split = 300", "", "needs split"),
        ("structure =", "structur =", r"\[\[models\]\] number 1: CAW has no setting 'structur'"),
        ("[[1, 1], [1, 2]]", "[1, 1]", "pairs of p and q"),
        ("[[1, 1], [1, 2]]", "[[1, 1], [1, 1]]", "twice"),
        ('"stein"', '"stien"', "Did you mean 'stein'"),
        ("block = 5", "block = 50", "shorter block"),
        ("paths = 20", 'periods = { early = ["2015-01", "2015-02"] }', "period 'early'"),
        ("paths = 20", "paths = ", "line 2"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=rf"study\.toml: .*{message}"):
        run(tmp_path, STUDY.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_the_command_reads_other_data_and_the_script_prints_its_tables(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        '[data]\nfile = "absent.csv"\n[estimation]\nsplit = -60\n[[models]]\nfamily = "CAW"\n'
        '[evaluation]\nlosses = ["frobenius_norm"]'
    )
    columns = {
        "A_A": DATA.values[:, 0, 0],
        "B_A": DATA.values[:, 1, 0],
        "B_B": DATA.values[:, 1, 1],
    }
    pd.DataFrame(columns, DATA.dates).to_csv(tmp_path / "mine.csv")
    command = ["study", str(tmp_path / "study.toml"), "--output", str(tmp_path / "out")]
    assert main(command) == 1
    assert "absent.csv" in capsys.readouterr().err
    assert main([*command, "--data", str(tmp_path / "mine.csv")]) == 0
    shown, fit = capsys.readouterr(), bc.CAW().fit(DATA[:300])
    assert f"{fit.bic:.1f}" in shown.out
    assert "Fits" in shown.err

    runpy.run_path(str(ROOT / "benchmarks/paper_tables.py"))["main"](["--ggl", command[-1]])
    assert f"| Diagonal CAW | (1,1) | 8 | {fit.loglik:.1f} |" in capsys.readouterr().out


def test_the_design_of_golosnoy_gribisch_and_liesenfeld_takes_any_data():
    path = ROOT / "models/studies/golosnoy-gribisch-liesenfeld-2010.toml"
    study = read_study(path, bc.example(), {})
    families = Counter(type(entry.model).__name__ for entry in study.entries.values())
    assert families == {"CAW": 20, "HAR": 2, "EWMA": 1, "BEKK": 10}
    assert {entry.start for entry in study.entries.values()} == {242}
    plan = study.evaluation.plan
    assert (plan.split, plan.horizons, plan.refit_every) == (1260, (1, 5, 10), 1)


def test_the_study_of_anatolyev_and_kobotaev_has_their_models_and_samples(data_dir):
    path = ROOT / "models/studies/anatolyev-kobotaev-2015.toml"
    study = read_study(path, data_dir, {})
    assert len(study.entries) == 224
    assert (len(study.sample), study.common_start) == (1236, 243)
    for model, start, init in study.entries.values():
        assert (start, init) == (239 + bool(model.long_run) + max(model.p, model.q), "observed")
    rates = study.evaluation.utility["risk_free"]
    assert rates["2006-08-01"] == pytest.approx(0.05, abs=0.003)  # US bills paid 5% then
    assert rates["2009-01-01"] < 0.002
    with pytest.raises(ValueError, match="needs dated data"):
        read_study(path, study.data._replace(dates=pd.RangeIndex(len(study.data))), {})
