"""The report's figures are the library's, and its charts draw what they say."""

import html
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayescaw._cli.main import main
from bayescaw._report.parts import Chart, Series, number

pytestmark = pytest.mark.quick

BOOKS = {"<i>book": [0.7, -0.2, 0.5], "pair": {"ALPHA": 1, "BRAVO": -1}}


def rows(page):
    cells = (re.findall(r"<td.*?>(.*?)</td>", row, re.DOTALL) for row in page.split("<tr>"))
    return [[html.unescape(re.sub("<.*?>", "", cell)).strip() for cell in row] for row in cells]


def test_the_page_has_the_users_portfolios_and_calibrated_bands(fit, series, tmp_path):
    options = {"weights": BOOKS, "level": 0.975, "stress": {"Crash": {"volatility": 3}}}
    fit.report(tmp_path / "page.html", series, 5, **options)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not re.search(r"Not available|://|<i>book|<th[^>]*>[^<]*_", page)
    risk = fit.risk(BOOKS, 5, series, level=0.975, random_seed=0)
    at_risk = next(row for row in rows(page) if row[:2] == ["<i>book", "5"])[2]
    assert_allclose(float(at_risk.split("±")[0]), risk.value_at_risk["<i>book"], rtol=5e-3)
    share = risk.contributions.loc[("pair", "BRAVO"), "value_at_risk_share"]
    assert any(row[:2] == ["BRAVO", "-1.00"] and f"{share:.1%}" in row[2] for row in rows(page))
    assert sum(row[1:2] == ["Crash"] for row in rows(page)) == 2
    misses = fit.calibration(series, BOOKS, 5, level=0.975, random_seed=0).summary()["misses"]
    wanted = ["pair", "Volatility left its 90% band", f"{misses['pair', 'band']} of 96"]
    assert wanted in [row[:3] for row in rows(page)]
    hover = json.loads(re.findall(r"data-readings='(.*?)'", page)[1])
    band = np.quantile(risk.paths["volatility"][:, -1, 1], [0.05, 0.95])
    assert_allclose([float(x) for x in hover["90% band"][-1].split(" to ")], band, rtol=5e-3)


def test_a_wrong_request_writes_nothing(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.nc")
    for flags in ("--weights ZULU=1", "--level 99", "--replay 1999-01-01"):
        line = ["report", str(tmp_path / "fit.nc"), "-o", str(tmp_path / "page.html")]
        assert main([*line, *flags.split()]) == 1
    with pytest.raises(ValueError, match="names each test"):
        fit.report(tmp_path / "page.html", stress={"volatility": 2})
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("log", [False, True])
def test_points_lie_on_their_gridlines(log):
    series = Series("x", "realized", np.array([2.0, np.nan, 10.0, 20.0]))
    chart = Chart("", list("abcd"), [series], log)
    heights = {label: height for height, label in chart.ticks}
    points = chart.path(series).split()
    assert points[1:] == [f"666.7,{heights['10']:g}", f"1000,{heights['20']:g}"]
    assert 0 < heights["20"] < heights["10"] < 100
    assert chart.readings == {"x": ["2.00", "", "10.0", "20.0"]}


def test_numbers_have_no_exponent():
    shown = [number(1234567.8, 2345), number(0.000123456), number(-2.5, 1e-9), number(0.0)]
    assert shown == ["1,234,568 ± 2,345", "0.000123", "-2.50 ± 0.01", "0.00"]
