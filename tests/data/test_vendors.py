"""Simulated prices, written as vendors lay them out."""

import io

import numpy as np
import pandas as pd
import pytest
import rdata
from rich.console import Console

import bayescaw as bc
from bayescaw._readers.tables import text
from bayescaw._tools import progress

pytestmark = pytest.mark.filterwarnings("ignore:the times are in UTC")


def bars(close):
    opens, rng = close.shift().bfill(), np.random.default_rng(1)
    high, low = np.maximum(opens, close) + 0.01, np.minimum(opens, close) - 0.01
    volume = rng.lognormal(7, 1, len(close)).round()
    return pd.DataFrame({"o": opens, "h": high, "l": low, "c": close, "v": volume}).round(4)


def unix(t, unit):
    return t.as_unit(unit).asi8


def ids(t, first):
    return first + 3 * np.arange(len(t))


def seconds(t):
    return (t - t.normalize()).total_seconds().astype(int)


OHLC = "open,high,low,close"
# Each layout's header, and its columns from the times and the bars.
LAYOUTS = {
    **{
        f"unix {unit}": (None, lambda t, b, u=unit: [unix(t, u), *b.values.T, unix(t, u) + 9])
        for unit in ("s", "ms", "us", "ns")
    },
    "unit changes": (
        None,
        lambda t, b: [np.where(t.day > 28, unix(t, "ms"), unix(t, "us")), *b.values.T],
    ),
    "low first": (None, lambda t, b: [unix(t, "s"), b.l, b.h, b.o, b.c, b.v]),
    "close second": (None, lambda t, b: [unix(t, "s"), b.o, b.c, b.h, b.l, b.v]),
    "trades": (None, lambda t, b: [unix(t, "s"), b.c, b.v / 1000]),
    **{
        f"trades numbered from {first}": (
            None,
            lambda t, b, f=first: [ids(t, f), b.c, b.v, b.c * b.v, unix(t, "ms"), b.c > b.o, True],
        )
        for first in (1, 40_000, 20_000_000, 3_400_000_000)
    },
    "dotted": (None, lambda t, b: [t.strftime("%Y.%m.%d"), t.strftime("%H:%M"), *b.values.T]),
    "hhmm": (None, lambda t, b: [t.strftime("%m/%d/%Y"), t.strftime("%H%M"), *b.values.T]),
    "digits": (None, lambda t, b: [t.strftime("%Y%m%d"), t.strftime("%H%M%S"), *b.values.T]),
    "compact": (None, lambda t, b: [t.strftime("%Y%m%d %H%M%S"), b.o, b.h, b.l, b.c, 0]),
    "one number": (f"stamp,{OHLC}", lambda t, b: [t.strftime("%Y%m%d%H%M%S"), b.o, b.h, b.l, b.c]),
    "brackets": (
        "<PER>,<TIME>,<DATE>,<CLOSE>,<VOL>",
        lambda t, b: [5, t.strftime("%H%M%S").astype(int), t.strftime("%Y%m%d"), b.c, b.v],
    ),
    "seconds": ("Date,Time,Price", lambda t, b: [t.date, seconds(t), b.c]),
    "milliseconds": ("date,ms_of_day,price", lambda t, b: [t.date, 1000 * seconds(t), b.c]),
    "parts": (
        "Year,Month,Day,Hour,Minute,Close",
        lambda t, b: [t.year, t.month, t.day, t.hour, t.minute, b.c],
    ),
    "parts and time": (
        "Year,Month,Day,Time,Close",
        lambda t, b: [t.year, t.month, t.day, t.time, b.c],
    ),
    "noon": ("Date,Time,Last,Vol", lambda t, b: [t.date, t.strftime("%I:%M %p"), b.c, b.v]),
    "letters": (
        "v,vw,o,c,h,l,t",
        lambda t, b: [b.v, (b.o + b.c) / 2, b.o, b.c, b.h, b.l, unix(t, "ms")],
    ),
    "german": ("Zeit,Erster,Hoch,Tief,Schluss,Umsatz", lambda t, b: [t, *b.values.T]),
    "numbered": ("date,1. open,2. high,3. low,4. close,5. volume", lambda t, b: [t, *b.values.T]),
    "close time": (
        f"Open time,{OHLC},volume,Close time,quote_volume",
        lambda t, b: [unix(t, "ms"), *b.values.T, unix(t, "ms") + 299_999, b.v],
    ),
    "trade ids": (
        "id,price,qty,time,side",
        lambda t, b: [ids(t, 7), b.c, b.v, unix(t, "ms"), np.where(b.c > b.o, "buy", "sell")],
    ),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_for_each_ticker(closes, agree, tmp_path, layout, newest_first):
    header, columns = LAYOUTS[layout]
    for name, close in closes.items():
        table = pd.DataFrame(index=closes.index)
        for k, column in enumerate(columns(closes.index, bars(close))):
            table[k] = column
        table = table[::-1] if newest_first else table
        table.to_csv(
            tmp_path / f"{name}.csv", index=False, header=bool(header) and header.split(",")
        )
    agree(bc.realize(tmp_path), closes)
    agree(bc.realize(tmp_path / "BRAVO.csv"), closes[["BRAVO"]])


def long(closes):
    return closes.stack().rename_axis(["time", "who"]).rename("price").reset_index()


def test_share_classes_are_assets_and_exchanges_are_not(walk, clock, agree, saved):
    closes = walk(clock(), ["ALFA", "BRV A", "BRV B"])
    rows = long(closes)
    parts = rows["who"].str.partition(" ")
    table = {
        "DATE": rows["time"].dt.strftime("%Y%m%d"),
        "TIME_M": rows["time"].dt.strftime("%H:%M:%S.000000000").str.lstrip("0"),
        "EX": np.resize(list("NPTQ"), len(rows)),
        "SYM_ROOT": parts[0],
        "SYM_SUFFIX": parts[2],
        "PRICE": rows["price"],
    }
    table = pd.DataFrame(table)
    agree(bc.realize(saved(table.to_csv(index=False))), closes)
    alone = table[parts[0] == "ALFA"].drop(columns=["SYM_ROOT", "SYM_SUFFIX"])
    agree(bc.realize(saved(alone.to_csv(index=False), "ALFA.csv")), closes[["ALFA"]])


@pytest.mark.parametrize("header", ["#RIC", "SecurityID", "ISIN", "Trading Symbol", "Wertpapier"])
def test_any_column_of_tickers_among_other_text(closes, agree, header):
    closes["BRAVO"] *= 50.2 / 80
    rows = long(closes).rename(columns={"who": header})
    rows.insert(1, "Platz", np.resize(list("XYZ"), len(rows)))
    agree(bc.realize(rows), closes)


def test_a_long_table_without_a_header(closes, agree, saved):
    table = pd.concat({name: bars(close) for name, close in closes.items()}).sort_index(level=1)
    agree(bc.realize(saved(table.to_csv(header=False))), closes)
    agree(bc.realize(saved(table[["c", "v"]].to_csv(header=False))), closes)


def test_assets_in_one_column_are_never_merged_silently(closes, agree):
    rows = long(closes).assign(who=np.resize([11, 12], 2 * len(closes)))
    with pytest.warns(bc.DataWarning) as caught:
        bc.realize(rows)
    assert any("symbol='NAME'" in str(warning.message) for warning in caught)
    agree(bc.realize(rows, symbol="who"), closes, ["11", "12"])


@pytest.mark.parametrize("pattern", ["{f}_{t}", "{t}.{f}", "{t} {f}", "{f} ({t})", "{t}{f}"])
def test_headers_of_a_field_and_a_ticker(closes, agree, pattern):
    closes.columns = ["BRK_B", "LOW"]
    fields = dict(zip("ohlcv", ["Open", "High", "Low", "Close", "Volume"], strict=True))
    columns = {pattern.format(f=fields[f], t=t): bars(closes[t])[f] for f in fields for t in closes}
    table = pd.DataFrame(columns)
    agree(bc.realize(table), closes)
    by_name = list(table)[6:8]
    agree(bc.realize(table, assets=by_name), closes, by_name)
    agree(bc.realize(table, column="open"), closes.shift().bfill())


def test_unix_times_beside_decimal_commas_and_a_total(closes, agree, saved):
    table = bars(closes["ALFA"]).set_axis(unix(closes.index, "ms"))
    content = table.to_csv(header=False, sep=";", decimal=",")
    agree(bc.realize(saved(content, "ALFA.csv")), closes[["ALFA"]])
    for header in ("", "timestamp;open;high;low;close;volume\n"):
        with pytest.raises(bc.DataError, match=r"line 39[67].*'12' is no time"):
            bc.realize(saved(f"{header}{content}12;1;1;1;1;1"))


def test_a_price_beside_quotes_without_a_header_asks_which(closes, agree, saved):
    last = closes["ALFA"]
    path = saved(
        pd.concat([last, last - 0.01, last + 0.01], axis=1).to_csv(header=False), "ALFA.csv"
    )
    with pytest.raises(bc.DataError, match=r"bid and ask.*column='2'"):
        bc.realize(path)
    agree(bc.realize(path, column="2"), closes[["ALFA"]])


@pytest.mark.parametrize(
    "pattern",
    [
        "{a}-%Y-%m.csv",
        "{a}_%Y%m%d.csv.gz",
        "%Y-%m-%d {a}.txt",
        "{a}_%d.%m.%Y.csv",
        "{a}_%b%Y.csv",
        "{a}_%B.csv",
        "{a}_part%j.csv",
        "{a}/%Y-%m.csv",
        "{a}/trades-%Y-%m.csv",
        "%Y/%m/{a}.csv",
        "symbol={a}/date=%Y-%m-%d/part-0.csv",
    ],
)
def test_files_by_asset_and_period(closes, agree, tmp_path, pattern):
    for name, close in closes.items():
        for path, part in close.groupby(close.index.strftime(pattern.format(a=name))):
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            part.rename("close").to_csv(tmp_path / path)
    agree(bc.realize(tmp_path), closes)
    agree(bc.realize(tmp_path, assets=["bravo"]), closes[["BRAVO"]])


def test_files_by_period_and_dicts_of_files(closes, agree, tmp_path):
    halves = closes[:200], closes[190:]
    agree(bc.realize(halves[::-1]), closes)
    agree(bc.realize([long(half) for half in halves]), closes)
    for k, half in enumerate(halves):
        half["ALFA"].to_csv(tmp_path / f"x{k}.csv")
    both = {"A": str(tmp_path / "x*.csv"), "B": [half["BRAVO"] for half in halves]}
    agree(bc.realize(both), closes, ["A", "B"])
    with pytest.raises(bc.DataError, match="ALFA has two sets of prices from 2024-01-31"):
        bc.realize([halves[0], 1.01 * halves[1]])


@pytest.mark.parametrize(
    "names", [["2002", "2010"], ["ES_202403", "ES_202406"], ["A-2024", "B-2024"]]
)
def test_names_that_only_look_like_periods_stay(closes, agree, tmp_path, names):
    for name, (_, close) in zip(names, closes.items(), strict=True):
        close.to_csv(tmp_path / f"{name}.csv")
    agree(bc.realize(tmp_path), closes, names)


def test_feather_sheets_and_r_objects(closes, agree, tmp_path):
    closes.reset_index().to_feather(tmp_path / "a")
    agree(bc.realize(tmp_path / "a"), closes)
    frame = closes.reset_index().astype({"time": "string[python]"})
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    rdata.write_rda(tmp_path / "a.rda", {"funds": frame[:100], "stocks": frame})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        closes[:100].to_excel(book, sheet_name="funds")
        closes.to_excel(book, sheet_name="stocks")
    for path in (tmp_path / "a.rda", tmp_path / "a.xlsx"):
        agree(bc.realize(path, variable="Stocks"), closes)
        with pytest.raises(bc.DataError, match="variable='funds'"):
            bc.realize(path)
    with pytest.raises(bc.DataError, match="no sheet or object named 'bonds'"):
        bc.realize(tmp_path / "a", variable="bonds")


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_date_without_a_time_keeps_its_day(walk, zone):
    daily = walk(pd.bdate_range("2022-12-30", "2023-04-28"), step=0.01)
    steps = np.log(daily).diff()[1:]
    expected = [(r.T @ r).values for _, r in steps.groupby(steps.index.month)]
    for source in (daily, daily.set_axis(pd.Index(unix(daily.index, "s"), name="timestamp"))):
        data = bc.realize(source, period="month", timezone=zone, stamped_in="UTC")
        np.testing.assert_allclose(data.values, expected)
        assert data._label(-1) == "2023-04-28"


@pytest.mark.parametrize("name", ["Interval", "Time"])
def test_numbered_intervals_have_no_time_of_day(closes, name):
    t = closes.index
    table = closes.assign(Year=t.year, Month=t.month, Day=t.day, **{name: np.tile(range(1, 80), 5)})
    with pytest.raises(bc.DataError, match=r"ALFA has about 79 prices a day.*no time of day"):
        bc.realize(table.reset_index(drop=True), period="week")


def test_a_market_that_never_closes_loses_no_return(walk):
    prices = walk(pd.date_range("2024-03-01", "2024-03-04", freq="5min", tz="UTC")).round(4)
    steps = np.diff(np.log(prices.values), axis=0)
    days = steps.reshape(3, 288, 2)
    data = bc.realize(prices)
    np.testing.assert_allclose(data.values, days.swapaxes(1, 2) @ days)
    np.testing.assert_allclose(data.returns, days.sum(axis=1))
    rolled = bc.realize(prices.shift(17, "h"), hours="17:00-17:00", timezone="UTC")
    np.testing.assert_allclose(rolled.values, data.values)
    # A bar stamped 23:55 closes at midnight.
    started = bc.realize({name: bars(close[:-1]) for name, close in prices.items()})
    np.testing.assert_allclose(started.values, [r.T @ r for r in np.split(steps[:-1], [287, 575])])
    trades = prices[:-1].shift(7, "s")
    np.testing.assert_allclose(bc.realize(trades).returns.sum(axis=0), steps[:-1].sum(axis=0))


def test_a_weekend_is_no_return(walk, clock):
    prices = walk(clock(10, "00:00:00", "23:55:00"))
    jumped = prices.mul(np.where(prices.index >= "2024-02-05", 1.05, 1), axis=0)
    np.testing.assert_allclose(bc.realize(jumped).values, bc.realize(prices).values)


def test_blocks_of_a_long_file_are_judged_as_its_rows_are(closes, agree, saved, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 1000)
    lines = closes.to_csv().splitlines()

    def with_line(line):
        return saved("\r\n".join([*lines[:300], line, *lines[300:], "", "Source: simulated"]))

    for harmless in ("", ",,", lines[0]):
        agree(bc.realize(with_line(harmless)), closes)
    for line in (
        "A note",
        "2024-02-01 14:00:01,1,2,3",
        "2024-02-01 14:00:01,x,2",
        "2024-02-31 14:00,1,2",
    ):
        with pytest.raises(bc.DataError, match="line 301"):
            bc.realize(with_line(line))


def test_a_long_read_shows_its_progress(closes, saved, monkeypatch):
    screen, path = io.StringIO(), saved(closes.to_csv())
    terminal = Console(file=screen, force_terminal=True, force_interactive=True, _environ={})
    monkeypatch.setattr(progress, "Console", lambda **_: terminal)
    monkeypatch.setattr(progress, "PATIENCE", 1e9)
    bc.realize(path)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    bc.realize(path, progressbar=False)
    assert not screen.getvalue()
    bc.realize(path)
    assert "Reading file.csv" in screen.getvalue() and "Computing matrices" in screen.getvalue()
