"""Marks of significance in tables of estimates."""

import numpy as np
import pytest
from scipy import stats

import bayescaw as bc

pytestmark = pytest.mark.filterwarnings("ignore::bayescaw.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    return bc.example().select(["ALPHA", "BRAVO"])[:600]


def test_stars_follow_the_sandwich_errors_and_leave_the_table_numeric(data):
    summary = bc.CAW(structure="full").fit(data).summary()
    table, p_values = summary.table, summary.p_values.dropna()
    assert list(table) == ["estimate", "se_hessian", "se_sandwich"]
    ratios = (table["estimate"] / table["se_sandwich"])[p_values.index]
    np.testing.assert_allclose(p_values, 2 * stats.norm.sf(ratios.abs()))
    lines = str(summary).splitlines()
    for name in table.index:
        ratio = abs(ratios.get(name, np.nan))
        stars = "-" if np.isnan(ratio) else "**" if ratio > 2.576 else "*" * int(ratio > 1.96)
        line = next(line for line in lines if line.startswith(f"{name} "))
        assert line.rstrip().rpartition(f"{table['se_sandwich'][name]:.4g}")[2].strip() == stars
    assert "Stars mark" in str(summary)
    assert "**" in summary._repr_html_()


@pytest.mark.parametrize(
    ("model", "tested"),
    [
        (bc.CAW(), {"A", "B"}),
        (bc.CAW(structure="scalar"), set()),  # only their squares matter
        (bc.CAW(leverage=bc.Leverage()), {"A", "B", "G"}),
        (bc.CAW(long_run=bc.Midas()), {"A", "B"}),
        (bc.ThresholdCAW(smooth=True), {"A", "B", "G"}),
        (bc.WAR(), {"M"}),
        (bc.GAS(), set()),
        (bc.EWMA(), set()),
        (bc.Pool([bc.CAW(), bc.CAW(structure="scalar")]), {"A", "B"}),
    ],
    ids=lambda x: "+".join(sorted(x)) if isinstance(x, set) else repr(x),
)
def test_only_parameters_for_which_zero_is_a_regular_null_are_tested(data, model, tested):
    summary = model.fit(data).summary()
    names = summary.p_values.dropna().index
    assert {name.split("[")[0].split(".")[-1] for name in names} == tested
    assert ("significance" in str(summary)) == bool(tested)


def test_fixed_parameters_have_no_marks(data):
    fit = bc.CAW().fit(data)
    assert bc.CAW().fix(fit.params, data).summary().p_values.empty
