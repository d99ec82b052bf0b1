"""Newer data for a fitted model. Any warning that is not expected fails a test."""

import numpy as np
import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._cli.main import main
from bayescaw._data.history import continued


@pytest.fixture(scope="module")
def data():
    return bc.example()[:900].select(["ALPHA", "BRAVO"])


def relabelled(data, dates=None):
    return bc.RealizedCov(data.values, dates, data.assets, data.returns, data.market)


def scaled(data, factor, returns=None):
    by = factor**0.5 if returns is None else returns
    return data._replace(values=data.values * factor, returns=data.returns * by, market=None)


def same(a, b):
    assert a._fingerprint() == b._fingerprint()


@pytest.mark.parametrize("labels", ["dates", "none", "weeks", "months"])
@pytest.mark.parametrize("first", [0, 100, 499, 500])
def test_later_days_follow_the_fitted_ones(data, labels, first):
    dates = {
        "dates": data.dates,
        "none": None,
        "weeks": [f"{2000 + k // 50}-{k % 50 + 1:02}" for k in range(900)],
        "months": pd.date_range("1900", periods=900, freq="ME"),
    }
    data = relabelled(data, dates[labels])
    same(continued(data[:500], data[first:503].select(["BRAVO", "ALPHA"])), data[:503])
    same(continued(data[100:500], data), data)
    same(continued(data[:500], data[200:203]), data[:203])


def test_undated_files_are_joined_only_where_they_overlap(data):
    data = relabelled(data)
    for first in (490, 499):
        same(continued(data[:500], relabelled(data[first:510])), data[:510])
    later = relabelled(data[500:510])
    with pytest.warns(bc.DataWarning, match="nothing shows whether the data"):
        same(continued(data[:500], later), later)
    with pytest.raises(bc.DataError, match="other units"):
        continued(data[:500], scaled(relabelled(data[490:510]), 1e-4))


def test_a_gap_is_named(data):
    fitted = data[:500]
    with pytest.warns(bc.DataWarning, match=f"200 days.*{fitted._label(-1)}.*{data._label(700)}"):
        same(continued(fitted, data[700:]), data[700:])
    holed = relabelled(data[:600], data.dates[:500].append(data.dates[800:]))
    with pytest.warns(bc.DataWarning, match="gap of about 300 days"):
        same(continued(fitted, holed), holed)
    for whole in (data, relabelled(data)):
        with pytest.warns(bc.DataWarning, match="gap of about 1 day "):
            assert len(continued(whole[:500], whole[501:510])) == 509


def test_weekends_and_holidays_are_no_gap(data):
    for split in range(500, 505):
        same(continued(data[:split], data[split:510]), data[:510])
    days = pd.bdate_range("2015", periods=930).delete(range(20, 930, 31))[:900]
    data = relabelled(data, days)
    same(continued(data[:500], data[500:]), data)


@pytest.mark.parametrize("first", [0, 450, 500, 700])
@pytest.mark.filterwarnings("ignore:there is a gap")
def test_other_units_are_caught(data, first):
    fitted, given = data[:500], data[first:]
    for factor in (1e-4, 1e4):
        with pytest.raises(bc.DataError, match=r"other units.*variances of ALPHA, BRAVO"):
            continued(fitted, scaled(given, factor))
    for factor in (252, 1 / 252, 252e-4):
        with pytest.warns(bc.DataWarning, match="other units"):
            continued(fitted, scaled(given, factor))
    with pytest.warns(bc.DataWarning, match=r"other units.*returns of BRAVO"):
        continued(fitted, scaled(given, 1, returns=[1, 0.01]))


def test_units_that_change_after_the_fitted_days(data):
    factor = np.where(np.arange(900) < 500, 1, 1e-4)
    with pytest.raises(bc.DataError, match=f"from {data._label(500)} on"):
        continued(data[:500], data._replace(values=data.values * factor[:, None, None]))
    with pytest.warns(bc.DataWarning, match=r"other units.*returns of ALPHA, BRAVO"):
        continued(data[:500], data._replace(returns=data.returns * factor[:, None] ** 0.5))


@pytest.mark.parametrize("days", [1, 3, 100])
def test_a_crisis_is_not_other_units(data, days):
    assert len(continued(data[:500], scaled(data[500 : 500 + days], 40))) == 500 + days


def test_returns_that_the_fit_lacks_are_not_lost_silently(data):
    fitted = data[:500]._replace(returns=None)
    with pytest.warns(bc.DataWarning, match="go unused"):
        assert len(continued(fitted, data[500:503])) == 503
    with pytest.warns(bc.DataWarning, match="starts anew"):
        same(continued(fitted, data[500:]), data[500:])
    with pytest.raises(bc.DataError, match="BRAVO"):
        continued(fitted, data.select("ALPHA"))


def test_a_forecast_continues_from_the_fit(data):
    fit = bc.CAW().fit(data[:500])
    later, whole = (fit.forecast(1, given, draws=5).mean for given in (data[500:503], data[:503]))
    np.testing.assert_allclose(later, whole, rtol=1e-12)
    with pytest.warns(bc.DataWarning, match="gap"):
        assert len(fit.filter(data[700:])) == 199


def test_the_command_line_names_options_without_effect(wide, returns, saved, capsys):
    def warned(*options):
        assert main(["fit", str(saved(wide.to_csv())), "--assets", "GE", *map(str, options)]) == 0
        lines = capsys.readouterr().err.splitlines()
        return [line.split()[1] for line in lines if "has no effect" in line]

    series = saved(returns.to_csv(), "r.csv")
    assert warned("--returns", series, "--market", "SPY", "--covariate", "AXP") == [
        "--covariate",
        "--market",
        "--returns",
    ]
    assert warned("--returns", series, "-o", series.with_suffix(".nc")) == []
    assert warned("-p", "0", "--init", "observed") == ["--init"]
    model = saved(bc.CAW(0, 1, leverage=bc.Leverage(on="market")).to_toml(), "m.toml")
    assert warned("--returns", series, "--market", "SPY", "--model", model) == []
