"""Quotes, series with their own dates, and more ways to write a time. All are simulated."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayescaw as bc

NEW_YORK = "America/New_York"


def sides(mid):
    half = np.random.default_rng(2).integers(1, 4, mid.shape) * 0.002
    return mid - half, mid + half


@pytest.mark.parametrize(
    "header",
    [
        "bid,ask,bid_size,ask_size",
        "BID,OFR,BIDSIZ,OFRSIZ",
        "bidPrice,askPrice,bidVolume,askVolume",
        "best_bid_price,best_ask_price,best_bid_qty,best_ask_qty",
        "bid_px_00,ask_px_00,bid_px_01,ask_px_01",
        "PX_BID,PX_ASK,volume,trades",
        "<BID>,<ASK>,<VOLUME>,<FLAGS>",
        "BidClose,AskClose,BidOpen,AskOpen",
        "bidclose,askclose,bidhigh,askhigh",
        "Bid,Offer,Spread,Depth",
        "",
    ],
)
def test_quotes_give_midpoints(closes, agree, tmp_path, header):
    sizes = np.random.default_rng(0).integers(1, 900, len(closes))
    for name, mid in closes.items():
        table = pd.concat(sides(mid), axis=1).assign(a=sizes, b=sizes + 1)
        table.to_csv(tmp_path / f"{name}.csv", header=bool(header) and header.split(","))
    agree(data := bc.realize(tmp_path), closes)
    assert data.notes == ("prices are the midpoints of bids and asks",)


def test_quotes_of_several_assets_in_one_table(closes, agree, saved):
    bid, ask = sides(closes)
    two_rows = pd.concat({"Ask": ask, "Bid": bid}, axis=1)
    long = two_rows.stack(future_stack=True).rename_axis(["time", "pair"]).swaplevel().sort_index()
    for source in (
        bid.add_suffix("_bid").join(ask.add_suffix("_ask")),
        bid.add_prefix("Bid ").join(ask.add_prefix("Ask ")),
        two_rows,
        saved(two_rows.swaplevel(axis=1).to_csv(), "two.csv"),
        long,
        saved(long.to_csv(header=False)),
    ):
        agree(bc.realize(source), closes)
        agree(bc.realize(source, assets=["BRAVO"]), closes[["BRAVO"]])


def test_a_trade_or_a_chosen_side_comes_before_the_midpoint(closes, agree, walk, clock):
    mid = closes[["ALFA"]]
    bid, ask = sides(mid["ALFA"])
    source = {"ALFA": pd.DataFrame({"bid": bid, "ask": ask, "last": closes["BRAVO"]})}
    agree(bc.realize(source), closes[["BRAVO"]], ["ALFA"])
    agree(bc.realize(source, column="bid"), bid.to_frame())
    agree(bc.realize(source, column="mid"), mid)
    for nothing in (0.0, np.nan):
        agree(bc.realize({"ALFA": source["ALFA"].assign(last=nothing)}), mid)
    tickers = walk(clock(), ["BID", "ASK", "BIDU", "GE"])
    agree(bc.realize(tickers, assets=list(tickers)), tickers)


def test_a_quote_with_one_side_is_left_out(closes):
    bid, ask = sides(closes["ALFA"])
    bid.iloc[100], ask.iloc[200] = 0, np.nan
    with pytest.warns(bc.DataWarning, match="2 quotes with only one side, first at row 101"):
        data = bc.realize(pd.DataFrame({"bid": bid, "ask": ask}))
    rest = closes["ALFA"].drop(closes.index[[100, 200]])
    np.testing.assert_allclose(data.values, bc.realize(rest).values)


def side_by_side(series, header, row="{t:%Y-%m-%d},{x!r}", joint=","):
    blocks = [[row.format(t=t, x=x) for t, x in one.items()] for one in series]
    blank = "," * row.count(",")
    length = max(map(len, blocks))
    padded = (block + [blank] * (length - len(block)) for block in blocks)
    return "\n".join([*header, *map(joint.join, zip(*padded, strict=True))])


@pytest.mark.parametrize(
    ("header", "options"),
    [
        (["Date,ALFA,Date,BRAVO"], {}),
        (["Date,ALFA,Date.1,BRAVO"], {"row": "{t:%m/%d/%Y},{x!r}"}),
        (["date_a,ALFA,date_b,BRAVO"], {"row": "{t:%Y%m%d},{x!r}"}),
        (["ALFA,Date,BRAVO,Date"], {"row": "{x!r},{t:%Y-%m-%d}"}),
        (["ALFA,,,BRAVO,", "Date,PX_LAST,,Date,PX_LAST"], {"joint": ",,"}),
        (["ALFA,,,BRAVO,,", "Date,Open,Close,Date,Open,Close"], {"row": "{t:%Y-%m-%d},1,{x!r}"}),
    ],
)
def test_each_series_with_its_own_dates(walk, saved, header, options):
    daily = walk(pd.bdate_range("2022-12-30", "2023-03-31"), step=0.01)
    daily.iloc[[5, 30], 0] = daily.iloc[[12, 40, 41, 50], 1] = np.nan
    text = side_by_side([one.dropna() for _, one in daily.items()], header, **options)
    with pytest.warns(bc.DataWarning, match="previous close: 6 missing"):
        data = bc.realize(saved(text), period="month")
    steps = np.log(daily.ffill()).diff()[1:]
    np.testing.assert_allclose(data.values, [r.T @ r for _, r in steps.groupby(steps.index.month)])
    assert data.assets == ["ALFA", "BRAVO"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,ALFA,time,BRAVO", "{t},{x!r}"),
        ("Date,Time,ALFA,Date,Time,BRAVO", "{t:%Y-%m-%d},{t:%H:%M},{x!r}"),
    ],
)
def test_each_series_with_its_own_times(closes, agree, saved, header, row):
    closes.iloc[[7, 90], 0] = np.nan
    text = side_by_side([one.dropna() for _, one in closes.items()], [header], row)
    agree(bc.realize(saved(text)), closes.ffill())


def test_many_tickers_above_their_own_dates_and_fields(walk, clock, agree, saved):
    closes = walk(clock(), list("ABCDE"))
    header = [",,,".join(closes) + ",,", ",".join(["Date,Open,Close"] * 5)]
    closes.iloc[7, 0] = np.nan
    text = side_by_side([one.dropna() for _, one in closes.items()], header, "{t},1,{x!r}")
    agree(bc.realize(saved(text)), closes.ffill())


@pytest.mark.parametrize("gone", [",", "#N/A Invalid Security,", "{t},#N/A"])
@pytest.mark.parametrize(
    "header",
    [["time,ALFA,time,GONE,time,BRAVO"], ["ALFA,,GONE,,BRAVO,", "time,px," * 2 + "time,px"]],
)
def test_an_empty_series_among_those_with_their_own_times(closes, agree, saved, header, gone):
    closes.iloc[[7, 90], 0] = np.nan
    lines = side_by_side([one.dropna() for _, one in closes.items()], [], "{t},{x!r}", "|").split(
        "\n"
    )
    rows = [
        line.replace("|", f",{gone.format(t=t)},")
        for line, t in zip(lines, closes.index, strict=True)
    ]
    with pytest.warns(bc.DataWarning, match="left out: GONE$"):
        agree(bc.realize(saved("\n".join(header + rows))), closes.ffill())


def test_returns_with_their_own_dates(small, returns, saved):
    series = [
        returns[name].iloc[::step] for name, step in zip(small.assets, (1, -1, 1), strict=True)
    ]
    text = side_by_side(series, ["date,BRK.B,date,GE,date,AXP"])
    data = bc.read(small.values, names=small.assets, returns=saved(text))
    np.testing.assert_array_equal(data.returns, small.returns)


@pytest.mark.parametrize(
    ("zone", "pattern"),
    [
        (NEW_YORK, "%Y%m%d %H:%M:%S US/Eastern"),
        (NEW_YORK, "%Y-%m-%d %H:%M:%S %Z"),
        (NEW_YORK, "%m/%d/%Y %I:%M %p ET"),
        ("Europe/Berlin", "%d.%m.%Y %H:%M %Z"),
        ("Asia/Kolkata", "%Y-%m-%dT%H:%M:%S+05:30[Asia/Kolkata]"),
        ("UTC", "%Y-%m-%d %H:%M:%S UTC"),
        ("UTC", "%d.%m.%Y %H:%M:%S.000 GMT+0000"),
    ],
)
def test_the_name_of_a_zone_after_the_time(closes, agree, saved, zone, pattern):
    times = closes.index.tz_localize(NEW_YORK).tz_convert(zone).strftime(pattern)
    agree(bc.realize(saved(closes.set_axis(times).to_csv()), timezone=NEW_YORK), closes)


def test_an_ambiguous_zone_is_refused(closes, saved):
    with pytest.raises(bc.DataError, match=r"line 2.*'IST' is unknown or ambiguous"):
        bc.realize(saved(closes.to_csv(date_format="%Y-%m-%d %H:%M IST")))


@pytest.mark.parametrize(
    "pattern", ["%Y%m%d %H%M%S {}0000", "%Y-%m-%d %H:%M:%S {}", "%Y%m%d %H:%M:%S:{}"]
)
def test_fractions_of_a_second_order_the_prices(closes, agree, saved, pattern):
    def stamped(prices, fraction):
        times = prices.index - pd.Timedelta(seconds=1)
        return prices.set_axis(times.strftime(pattern.format(fraction)))

    early = closes.mul(np.linspace(1, 1.001, len(closes)), axis=0)
    rows = pd.concat([stamped(closes, 900), stamped(early, 100)])
    data = bc.realize(saved(rows.to_csv()), estimator="refresh-time")
    both = pd.concat([early, closes]).sort_index(kind="stable")
    agree(data, both)


@pytest.mark.parametrize(
    ("name", "header", "time"),
    [
        ("{}_%Y-%m-%d.csv", ["time", "price"], "%H:%M:%S"),
        ("%Y%m%d_{}.txt", ["Time", "Close"], "%H%M%S"),
        ("{}/%d%b%Y.csv", False, "%H:%M"),
        ("%Y/%m/%d/{}.csv", ["time", "price"], None),
        ("{}-%Y.%m.%d.csv", False, None),
    ],
)
def test_the_date_in_the_name_of_the_file(closes, agree, tmp_path, name, header, time):
    for (day, asset), rows in closes.stack().groupby(lambda at: (at[0].normalize(), at[1])):
        at = rows.index.get_level_values(0)
        times = at.strftime(time) if time else (at - day).total_seconds().astype(int)
        path = tmp_path / day.strftime(name.format(asset))
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({0: times, 1: rows.values}).to_csv(path, header=header, index=False)
    agree(bc.realize(tmp_path), closes)
    agree(bc.realize(path), closes.loc["2024-02-02", ["BRAVO"]])


def test_a_date_in_the_name_does_not_replace_those_in_the_rows(closes, agree, saved):
    serial = (closes.index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    for table in (closes, closes.set_axis(pd.Index(serial, name="time"))):
        agree(bc.realize(saved(table.to_csv(), "export_2024-06-30.csv")), closes)
    with pytest.raises(bc.DataError, match="one date in the file's name"):
        bc.realize(saved(closes[:79].to_csv(date_format="%H:%M"), "20240129_20240130.csv"))


def test_only_the_trades_among_order_book_messages(closes, agree, tmp_path):
    closes = closes[:158]
    for day, prices in closes.groupby(closes.index.normalize()):
        for name, price in prices.items():
            lines = [
                f"{(at - day).total_seconds() + lag:.9f},{event},{20_000_000 + k},100,{cents},1"
                for k, (at, x) in enumerate(price.items())
                for lag, event, cents in ((0, 4 + k % 2, round(1e4 * x)), (0.5, 1 + k % 3, 9999))
            ]
            stem = f"{name}_{day.date()}_34200000_57600000"
            (tmp_path / f"{stem}_message_1.csv").write_text("\n".join(lines))
            (tmp_path / f"{stem}_orderbook_1.csv").write_text("5001,1,5000,2\n" * len(lines))
    agree(data := bc.realize(tmp_path), closes)
    assert "no trades" in data.notes[0]


def test_zstandard(closes, agree, tmp_path):
    for name, close in closes.items():
        packed = pa.compress(close.rename("close").to_csv().encode(), "zstd", asbytes=True)
        (tmp_path / f"{name}.csv.zst").write_bytes(packed)
    agree(bc.realize(tmp_path), closes)
    (tmp_path / "BRAVO.csv.zst").write_bytes(packed[:-200])
    with pytest.raises(bc.DataError, match=r"BRAVO\.csv\.zst.*(damaged|cut short)"):
        bc.realize(tmp_path)


def test_one_asset_from_a_long_table_of_measures(small):
    variances = pd.DataFrame(small.values.diagonal(0, 1, 2), small.dates, [".A", ".B", ".C"])
    table = variances.stack().rename_axis(["date", "Symbol"]).to_frame("rv5").assign(bv=1.5)
    data = bc.read(table, variable="rv5", assets=[".B"])
    np.testing.assert_array_equal(data.values[:, 0, 0], small.values[:, 1, 1])
    with pytest.raises(bc.DataError, match=r"no covariances.*assets=\['.A'\]"):
        bc.read(table, variable="rv5")
