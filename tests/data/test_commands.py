import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main
from bayescaw._tools.limits import memory_limit, require_memory
from bayescaw._tools.writing import atomic_path, write_table

AWKWARD = ["=1+1", "007", "BRK_B", "@A;B", "MAR1"]


@pytest.fixture
def run(capsys):
    def call(*words):
        status = main([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return call


def test_check_says_what_it_understood(run, wide, returns, saved):
    path = saved(wide[::-1].to_csv(sep=";"))
    status, out = run(
        "check", path, "--returns", saved(returns.to_csv(), "r.csv"), "--market", "SPY"
    )
    assert status == 0
    for words in ("semicolons", "newest first", "40 (2015-01-01 to 2015-02-25)", "BRK.B, GE, AXP"):
        assert words in out
    assert "Assets:  2 (AXP, GE)" in run("check", path, "--assets", "AXP,GE")[1]
    assert "Days:    3 " in run("check", path, "--first", 4, "--last", "2015-01-09")[1]
    assert "a year or a position" in run("check", path, "--first", 2015)[1]


def test_check_says_what_is_wrong(run, wide, saved):
    wide.iloc[2:27, 0] = -1
    path = saved(wide.to_csv())
    status, out = run("check", path, "--all")
    assert status == 1 and "25 of 40 days" in out and "2015-02-06 (BRK.B)" in out
    status, out = run("check", path, "--bad-days", "drop")
    assert status == 0 and "Ready: 15 days" in out and "2015-01-02 to 2015-02-09" in out


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "parquet", "xlsx", "nc"])
def test_what_realize_writes_reads_back(run, tmp_path, suffix):
    walk = np.random.default_rng(0).normal(0, 1e-3, (72, 5)).cumsum(axis=0)
    prices = pd.DataFrame(np.exp(walk), pd.date_range("2024", periods=72, freq="h"), AWKWARD)
    source, out, returns = tmp_path / "p.csv", tmp_path / f"c.{suffix}", tmp_path / "r.csv"
    prices.to_csv(source)
    assert run("realize", source, "-o", out, "--returns-output", returns)[0] == 0
    data, expected = bc.read(out, None if suffix == "nc" else returns), bc.realize(prices)
    assert data.assets == AWKWARD and list(data.dates) == list(expected.dates)
    np.testing.assert_allclose(data.values, expected.values, rtol=1e-15)
    np.testing.assert_array_equal(data.returns, expected.returns)


def test_realize_does_not_overwrite_its_prices(run, saved):
    path = saved("prices")
    assert run("realize", path, "-o", path)[0] == 1
    assert path.read_text() == "prices"


def test_names_stay_text_in_what_is_written(tmp_path):
    frame = pd.DataFrame({"=cmd()": [-1.5, 2.0]}, pd.Index(["007", "+A"], name="asset"))
    write_table(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["asset,'=cmd()", "'007,-1.5", "'+A,2.0"]
    write_table(frame, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    cells = [(sheet[at].value, sheet[at].data_type) for at in ("B1", "A2", "B2")]
    assert cells == [("=cmd()", "s"), ("007", "s"), (-1.5, "n")]
    with pytest.raises(ValueError, match="must end in"):
        write_table(frame, tmp_path / "a.doc")


def test_a_failed_write_leaves_the_old_file(saved, tmp_path):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with atomic_path(path) as temporary:
        temporary.write_text("new")
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


def test_a_request_beyond_the_memory_is_refused():
    require_memory(memory_limit(), "This", "ask for less")
    with pytest.raises(ValueError, match=r"^This would need about 2 PB .* Ask for less\.$"):
        require_memory(2 * 10**15, "This", "ask for less")
