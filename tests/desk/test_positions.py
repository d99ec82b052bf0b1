"""Files of positions, as people save them."""

import market
import pandas as pd
import pytest

import bayescaw as bc
from bayescaw._readers.positions import read_positions

pytestmark = pytest.mark.quick


def read(text, folder):
    (folder / "book.csv").write_text(text, encoding="utf-8")
    return read_positions(folder / "book.csv", market.ASSETS)


@pytest.mark.parametrize(
    "text",
    [
        'ticker,shares\nA,"20,000"\nSPY,-1500\n',
        "Positions as of 2026-03-11\n\nSymbol;QTY\na;20.000,0\n;\nspy;-1.500\n",
        "Account,12345\nCurrency,USD\nName,Ticker,Quantity\nAcme,A,20 000\nIndex,SPY,(1500)\n",
        "\ufeffShares\tTicker\tSide\r\n20,000\tA\tLong\r\n1,500\tSPY\tShort\r\n",
    ],
)
def test_spellings(text, tmp_path):
    rows = read(text, tmp_path)
    assert rows.set_index("asset")["shares"].to_dict() == {"A": 20_000, "SPY": -1500}
    assert rows["money"].isna().all()


def test_a_workbook_with_a_title_and_a_total(tmp_path):
    rows = [
        ["Risk desk", None, None],
        [None] * 3,
        ["Book", "Ticker", "Market value"],
        ["x", "A", 12.125],
    ]
    rows += [["X", "B", -7], [None, "Total", 5.125]]
    pd.DataFrame(rows).to_excel(tmp_path / "book.xlsx", header=False, index=False)
    with pytest.warns(bc.DataWarning, match="line 6 is no position"):
        found = read_positions(tmp_path / "book.xlsx", market.ASSETS)
    assert found[["book", "asset", "money"]].values.tolist() == [["x", "A", 12.125], ["x", "B", -7]]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("ticker,shares\nA,5\nZULU,7\n", r"no asset 'ZULU' \(line 3\)"),
        ("ticker,shares\nA,\nB,7\nSPY,1\n", "line 2 gives no amount for A"),
        ("ticker,shares\nA,1\nB,7\nSPY\n", "line 4 gives no amount for SPY"),
        ("ticker,shares\nA,20,000\nB,7,000\n", "line 2 has a number beyond the last header"),
        ("ticker,value\nA,5.2m\nB,7\n", "line 2.*cannot read '5.2m'"),
        ("ticker,value,ccy\nA,n/a,USD\nB,7,USD\n", "line 2 gives no amount for A"),
        ("ticker,position\nA,5\nB,7\n", "whether the numbers are shares or money"),
        ("ticker\tshares\nA\t5.125\n", "thousands or a fraction"),
        ("ticker,value,ccy\nA,5,USD\nB,7,EUR\n", "several currencies"),
        ("book,ticker,value\nx,A,5\n,B,7\n", "line 3 names no book"),
    ],
)
def test_refusals(text, why, tmp_path):
    with pytest.raises(bc.DataError, match=f"book.csv: .*{why}"):
        read(text, tmp_path)
