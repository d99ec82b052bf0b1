import numpy as np
import pandas as pd
import pytest

import bayescaw as bc

pytestmark = pytest.mark.quick

NEW_YORK = "America/New_York"


@pytest.fixture
def prices():
    """Simulated one-minute prices, 09:30 to 11:00, on four days around a change of the clocks."""
    days = pd.bdate_range("2024-03-07", periods=4)
    times = [day + pd.Timedelta(minutes=570 + m) for day in days for m in range(91)]
    walk = np.random.default_rng(0).normal(0, 1e-3, (len(times), 3)).cumsum(axis=0)
    return pd.DataFrame(100 * np.exp(walk), pd.DatetimeIndex(times, name="time"), ["A", "LOW", "T"])


def by_hand(prices, offsets=(0,), step=5):
    matrices = []
    for _, day in prices.groupby(prices.index.date):
        logs = np.log(day.ffill().bfill().to_numpy())
        grids = [sorted({0, *range(k, len(day), step), len(day) - 1}) for k in offsets]
        steps = [np.diff(logs[grid], axis=0) for grid in grids]
        matrices.append(np.mean([sum(np.outer(r, r) for r in rs) for rs in steps], axis=0))
    return np.array(matrices)


def agrees(data, expected):
    np.testing.assert_allclose(data.values, expected, rtol=1e-9)


def test_matrices_and_returns_stay_within_a_session(prices):
    data = bc.realize(prices)
    agrees(data, by_hand(prices))
    np.testing.assert_allclose(data.returns, np.log(prices.values[90::91] / prices.values[::91]))
    agrees(bc.realize(prices.mul(prices.index.day, axis=0)), data.values)
    agrees(bc.realize(prices, "7min"), by_hand(prices, step=7))
    percent = bc.realize(prices, percent=True)
    agrees(percent, 1e4 * data.values)
    np.testing.assert_allclose(percent.returns, 100 * data.returns)


def test_subsampling_averages_shifted_grids(prices):
    agrees(bc.realize(prices, subsample=5), by_hand(prices, range(5)))


def test_previous_tick(prices):
    gappy = prices.mask(np.random.default_rng(1).random(prices.shape) < 0.4)
    agrees(bc.realize(gappy, hours="09:30-11:00"), by_hand(gappy))


def test_every_shape_of_prices(prices, saved, tmp_path):
    expected = by_hand(prices)
    for name, close in prices.items():
        bars = pd.DataFrame({"Open": 1.0, "Close": close, "Volume": 7})
        saved(bars[::-1].to_csv(), f"{name}.csv")
    for source in (tmp_path, tmp_path / "*.csv", sorted(tmp_path.iterdir())):
        agrees(data := bc.realize(source), expected)
        assert data.assets == ["A", "LOW", "T"]
    long = prices.reset_index().melt("time", var_name="ticker", value_name="price")
    long.loc[0, "ticker"] = "a"
    apart = prices.assign(Date=prices.index.strftime("%Y%m%d"), Time=prices.index.time)
    fields = pd.concat({"Open": prices**2, "Close": prices}, axis=1)
    for source in (long, dict(prices.items()), fields, fields.swaplevel(axis=1)):
        agrees(bc.realize(source), expected)
    for text in (long.to_csv(), apart.to_csv(index=False), fields.to_csv()):
        agrees(bc.realize(saved(text)), expected)
    assert bc.realize(long).assets == ["A", "LOW", "T"]
    agrees(bc.realize(long, assets=["t", "A"]), by_hand(prices[["T", "A"]]))
    agrees(bc.realize(fields, column="open"), 4 * expected)


def test_the_last_of_several_prices_at_one_time_counts(prices):
    both = pd.concat([prices.mul(np.linspace(1, 1.1, 364), axis=0), prices]).sort_index(
        kind="stable"
    )
    for source in (both, both[::-1]):
        agrees(bc.realize(source), by_hand(prices))


def test_hours(prices):
    agrees(
        bc.realize(prices, hours=("9:45", "10:30")), by_hand(prices.between_time("9:45", "10:30"))
    )
    stray = prices.copy()
    stray.loc[pd.Timestamp("2024-03-08 08:02")] = 90.0
    with pytest.warns(bc.DataWarning, match="3 prices outside the hours 09:30-11:00"):
        agrees(bc.realize(stray), by_hand(prices))
    overnight = bc.realize(prices.shift(14, "h"), hours="23:30-01:00")
    agrees(overnight, by_hand(prices))
    assert overnight._label(0) == "2024-03-08"


def test_time_zones(prices, saved):
    expected, local = by_hand(prices), prices.tz_localize(NEW_YORK)
    utc = local.tz_convert("UTC")
    agrees(bc.realize(saved(local.to_csv())), expected)
    unix = utc.set_axis(pd.Index(utc.index.as_unit("ms").asi8, name="timestamp"))
    mixed = {"A": local["A"], "LOW": utc["LOW"], "T": local["T"].tz_convert("Asia/Tokyo")}
    for source in (utc, saved(unix.to_csv()), mixed):
        agrees(bc.realize(source, timezone=NEW_YORK, hours="09:30-11:00"), expected)
    agrees(bc.realize(utc.tz_localize(None), timezone=NEW_YORK, stamped_in="UTC"), expected)
    with pytest.raises(bc.DataError, match="not all in one time zone"):
        bc.realize(mixed)
    with pytest.warns(bc.DataWarning, match="in UTC"):
        bc.realize(utc, hours="00:00-24:00")


def test_the_hour_that_clocks_repeat_keeps_its_order(prices):
    times = pd.date_range("2024-11-03", periods=300, freq="5min", tz=NEW_YORK)
    steps = np.diff(np.log(prices.values[:300]), axis=0)
    agrees(bc.realize(prices[:300].set_axis(times)), [steps.T @ steps])


def test_days_without_full_rank_are_dropped_with_a_warning(prices):
    with pytest.warns(bc.DataWarning, match=r"2024-03-12 .rank 2 of 3, from too few returns: 2"):
        data = bc.realize(prices[:-80])
    assert len(data) == 3 and data.notes[0].startswith("dropped")
    with pytest.raises(bc.DataError, match="2024-03-12"):
        bc.realize(prices[:-80], bad_days="error")
    with pytest.raises(bc.DataError, match="finer interval"):
        bc.realize(prices, "45min")
    prices.loc["2024-03-08", "T"] = np.nan
    with pytest.warns(bc.DataWarning, match=r"no prices on 1 day: 2024-03-08 \(T\)"):
        bc.realize(prices)


def test_suspect_prices_draw_a_message(prices):
    cut = prices.copy()
    cut.iloc[-50:, 0] = np.nan
    with pytest.warns(bc.DataWarning, match=r"usual trading time.*2024-03-12; a forecast"):
        bc.realize(cut)
    prices.iloc[10, 1] *= 10
    with pytest.warns(bc.DataWarning, match="LOW at 2024-03-07 09:40"):
        bc.realize(prices)
    prices.iloc[10, 1] = 0
    with pytest.raises(bc.DataError, match=r"LOW has 1 price at or below zero.*09:40"):
        bc.realize(prices)


def test_periods(prices):
    agrees(bc.realize(prices, period="week"), by_hand(prices).reshape(2, 2, 3, 3).sum(axis=1))
    daily = prices[:66].set_axis(pd.bdate_range("2023-12-29", periods=66))
    steps = np.log(daily).diff()[1:]
    data = bc.realize(daily, period="month")
    agrees(data, [(r.T @ r).values for _, r in steps.groupby(steps.index.month)])
    np.testing.assert_allclose(data.returns, steps.groupby(steps.index.month).sum())
    assert data._label(0) == "2024-01-31"
    assert len(bc.realize(daily, period="week")) == len(bc.realize(daily, period=5)) == 13
    with pytest.raises(bc.DataError, match="period='month'"):
        bc.realize(daily)


@pytest.mark.parametrize(
    "options",
    [
        {"every": 5},
        {"every": "1W"},
        {"every": "0min"},
        {"subsample": 0},
        {"hours": "9-16"},
        {"timezone": "Mars"},
        {"period": "year"},
        {"bad_days": "skip"},
    ],
)
def test_a_bad_option_is_named(prices, options):
    with pytest.raises(ValueError, match=repr(*options.values())):
        bc.realize(prices, **options)


def test_real_one_minute_prices(data_dir):
    data = bc.realize(data_dir / "intraday" / "one_minute.csv", "1min")
    expected = [[2.782798e-4, 1.771307e-4], [1.771307e-4, 1.857350e-4]]
    np.testing.assert_allclose(data.values[0], expected, rtol=0, atol=5e-11)


def test_real_bars_agree_with_their_joined_file(data_dir):
    folder, names = data_dir / "intraday", ["JPM", "XOM"]
    with pytest.warns(bc.DataWarning):
        apart = bc.realize([folder / f"{name}.csv" for name in names])
        joined = bc.realize(folder / "close30.csv.gz", assets=names)
    assert len(apart) == 210
    agrees(joined, apart.values)
