"""The daily command, and the report that it writes."""

import json
import re

import market
import pytest

import bayescaw as bc
from bayescaw._cli.main import main
from bayescaw._forecasting.output import readable

pytestmark = pytest.mark.usefixtures("small_report")


@pytest.fixture
def daily(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    market.SHARES.to_csv("book.csv", index=False)

    def run(prices, *flags):
        prices.to_csv("new.csv", index=False)
        status = main(["daily", "fit.nc", "new.csv", "--positions", "book.csv", "--json", *flags])
        return status, json.loads(capsys.readouterr().out)

    return run


def test_running_twice_changes_nothing(daily, table, data, fit, tmp_path):
    prices = table[table["time"].between("2025-11-21", "2025-11-22")]
    status, first = daily(prices)
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert (status, first["added"]) == (0, ["2025-11-21"])
    assert daily(prices) == (0, first | {"added": []})
    assert files == {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    risk = fit.risk(horizon=10, data=data[:"2025-11-21"], positions="book.csv", random_seed=0)
    at_risk = risk.value_at_risk["Total"]
    assert first["figures"][1]["value_at_risk"] == pytest.approx(at_risk)
    page = files["report.html"].decode()
    assert "Not available" not in page
    assert re.search(r"<b>(.*?)</b>", page)[1] == readable(first["figures"][0]["value_at_risk"])
    assert re.search(r"No shock\s*</td><td.*?>(.*?)\s*<", page)[1] == readable(at_risk)
    assert re.search(r"Loss passed the value at risk(.*?)</tr>", page, re.DOTALL)[1].count(
        "too few"
    )


def test_an_unfinished_day_changes_nothing(daily, table, tmp_path):
    before, time = (tmp_path / "fit.nc").read_bytes(), table["time"]
    stale = table[(time < "2025-11-24") | ((time < "2025-11-25") & (table["ticker"] != "B"))]
    for prices in (stale, cut := table[time <= "2025-11-24 13:00"]):
        status, said = daily(prices[-900:])
        assert (status, said["status"]) == (3, "unfinished")
        assert "2025-11-24" in said["error"]
    (tmp_path / "book.csv").write_text("ticker,shares\nZULU,5\n")
    status, said = daily(cut[-900:], "--half-day")
    assert (status, said["status"]) == (1, "failed")
    assert (tmp_path / "fit.nc").read_bytes() == before
    assert not (tmp_path / "report.html").exists()
    market.SHARES.to_csv("book.csv", index=False)
    status, said = daily(cut[cut["time"] > "2025-11-21"], "--half-day", "--horizon", "1")
    assert (status, said["flags"]) == (0, {"2025-11-24": "ended at 13:00"})


def test_daily_bars_need_no_option_and_other_returns_are_refused(daily, table, data):
    bars = market.daily(table)
    bc.EWMA().fit(bc.realize(bars[:-3], estimator="range")).save("fit.nc")
    status, said = daily(bars[-3:], "--horizon", "1")
    assert (status, said["added"]) == (0, ["2025-11-28"])
    bc.EWMA().fit(bc.RealizedCov(data.values, data.dates, data.assets, data.returns)).save("fit.nc")
    status, said = daily(table[-39:])
    assert status == 1
    assert "another kind" in said["error"]


def test_large_numbers_are_written_in_full():
    assert [readable(x) for x in (1.21449e6, -9999.7, 0.012345)] == [
        "1,214,000",
        "-10,000",
        "0.01235",
    ]
