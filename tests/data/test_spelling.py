import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescaw as bc
from bayescaw._readers.tables.cells import to_number

SAVES = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-be"),
    "Windows line ends": lambda t: t.replace("\n", "\r\n"),
    "old Mac line ends": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: re.sub(r"(?<=\d)\.", ",", t.replace(",", ";")),
    "quoted decimal commas": lambda t: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', t),
    "spaces": lambda t: t.replace(",", "   "),
    "padding": lambda t: t.replace(",", " , "),
    "bars": lambda t: t.replace(",", "|"),
    "titles": lambda t: f"sep=,\nRealized covariances, 2015\n2024-05-01\nRows,40\n\n{t}",
    "a legacy title": lambda t: f"Données\n{t}".encode("cp1252"),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,,,,\n  \n"),
    "closing separators": lambda t: t.replace("\n", ",\n"),
    "a row of units": lambda t: t.replace("\n", "\n,-,$,-,$,$,$\n", 1),
    "a footnote": lambda t: f"{t}\nSource: a vendor\n",
    "two files joined": lambda t: t.replace("2015-02-02", t.split()[0] + "\n2015-02-02"),
    "R's row names": lambda t: t.removeprefix("date,").replace(",", " "),
    "typographic minus": lambda t: t.replace(",-", ",\u2212"),
}


@pytest.mark.parametrize("save", SAVES)
def test_ways_of_saving(wide, same, saved, save):
    same(bc.read(saved(SAVES[save](wide.to_csv()))))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%A, %B %d, %Y",
        "%m/%d/%y",
        "%Y-%m-%dT16:00:00-05:00",
        "%m/%d/%Y 04:00 PM",
        "X%Y.%m.%d",
    ],
)
def test_spellings_of_dates(wide, same, saved, form):
    same(bc.read(saved(wide.to_csv(date_format=form))))


def test_dates_as_numbers_and_in_parts(wide, same, saved):
    days = wide.index
    for numbers in ((days - pd.Timestamp("1899-12-30")).days, days.as_unit("s").asi8):
        same(bc.read(saved(wide.set_axis(pd.Index(numbers, name="date")).to_csv())))
    parts = wide.assign(year=days.year, month=days.month, day=days.day)
    same(bc.read(saved(parts.to_csv(index=False))))


def test_day_and_month_that_could_be_swapped_are_not_guessed(small, wide, saved):
    path = saved(wide[:7].to_csv(date_format="%d/%m/%Y"))
    with pytest.raises(bc.DataError, match=r"line 3: '02/01/2015' is ambiguous.*date_order='dmy'"):
        bc.read(path)
    assert list(bc.read(path, date_order="dmy").dates) == list(small.dates[:7])


def test_order_of_days(small, wide, same):
    same(bc.read(wide[::-1]))
    with pytest.warns(bc.DataWarning, match="were sorted"):
        same(bc.read(wide.sample(frac=1, random_state=0)))
    for form in ("2006-{}", "{}/2006", "week {}"):
        labels = [form.format(k) for k in range(1, 41)]
        data = bc.read(wide.set_axis(labels)[::-1])
        assert list(data.dates) == labels
        np.testing.assert_array_equal(data.values, small.values)


def test_a_code_page_is_not_guessed_silently(wide, saved):
    path = saved(wide.to_csv().replace("GE", "ČEZ").encode("cp1250"))
    with pytest.warns(bc.DataWarning, match="Windows-1252"):
        bc.read(path)
    assert bc.read(path, encoding="cp1250").assets[1] == "ČEZ"


def test_a_comma_that_could_be_either_mark_is_not_guessed(saved):
    path = saved("date;A_A\n2020-01-01;1,250\n2020-01-02;2,500\n")
    with pytest.raises(bc.DataError, match="decimal mark is unclear"):
        bc.read(path)
    assert bc.read(path, decimal=",").values[0, 0, 0] == 1.25
    assert bc.read(path, decimal=".").values[0, 0, 0] == 1250


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t[:-50], "line 41 has 5 cells"),
        (lambda t: t.replace("2015-01-05,", "2015-01-05,1,"), "line 4 has 8 cells"),
        (lambda t: t.replace("2015-01-05,", "2015-01-05,about "), "line 4, column 'BRK.B_BRK.B'"),
        (lambda t: t.replace("2015-01-05,", '2015-01-05,"'), "line 4 .* not closed"),
        (lambda t: t.replace("2015-01-05", "2015-02-30"), "line 4: '2015-02-30' is not a date"),
        (lambda t: t.replace("2015-01-01", "first"), "line 2: 'first' is not a date"),
        (lambda t: t.replace("2015-01-05", ""), "line 4 has no date"),
        (lambda t: t + "Total,1,1,1,1,1,1\n", "line 42: 'Total'"),
        (lambda t: t.split()[0], "no rows of numbers"),
        (lambda t: "", "empty"),
        (lambda t: bytes(range(256)), "not text"),
    ],
)
def test_damage_is_named_with_its_line(wide, saved, damage, message):
    with pytest.raises(bc.DataError, match=message):
        bc.read(saved(damage(wide.to_csv())))


@given(st.floats(-1e9, 1e9))
def test_numbers_read_back_under_either_mark(x):
    swap = str.maketrans(".,", ",.")
    for text in (repr(x), f"{x:,.4f}", f"{x:.16E}"):
        expected = float(text.replace(",", ""))
        assert to_number(text, ".") == to_number(text.translate(swap), ",") == expected
