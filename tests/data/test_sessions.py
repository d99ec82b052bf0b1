"""Trading days of simulated markets, against sums over sessions whose dates are known."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescaw as bc

NEW_YORK = "America/New_York"
# Each market's spans of trading, in hours from the midnight that begins the trading day.
STOCKS, EXTENDED, FUTURES = [(9.5, 16)], [(4, 20)], [(-6, 17)]
GRAINS, TOKYO = [(-5, 7.75), (8.5, 13.25)], [(9, 11.5), (12.5, 15)]
REBAR, GOLD = ([(-3, end), (9, 11.5), (13.5, 15)] for end in (-1, 2.5))
OSAKA = [(-7.5, 6), (8.75, 15.25)]


def market(walk, spans, days, nights=False):
    """Return five-minute prices that leap between sessions, and each row's trading day.

    With ``nights``, the first span opens on the evening of the previous trading day.
    """
    times, dates = [], []
    for before, day in zip([days[0] - pd.offsets.BDay(), *days], days, strict=False):
        for k, (first, last) in enumerate(spans):
            midnight = before + pd.Timedelta(days=1) if nights and k == 0 else day
            span = midnight + pd.to_timedelta(np.arange(60 * first, 60 * last + 1, 5), "min")
            times, dates = [*times, *span], [*dates, *[day] * len(span)]
    dates = pd.DatetimeIndex(dates)
    return walk(times).mul(1.01 ** pd.factorize(dates)[0], axis=0), dates


def matches(data, prices, dates, labels=True):
    steps = [np.diff(np.log(day.values), axis=0) for _, day in prices.groupby(dates)]
    np.testing.assert_allclose(data.values, [r.T @ r for r in steps], rtol=1e-8)
    assert not labels or list(data.dates) == list(dates.unique())


def said(*args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = bc.realize(*args, **options)
    return data, "\n".join(str(warning.message) for warning in caught)


def advice(message, *names):
    return {name: re.search(rf"\b{name}='(.*?)'", message)[1] for name in names}


def weekdays(first="2024-01-29", days=8):
    return pd.bdate_range(first, periods=days)


@settings(max_examples=25)
@given(
    spans=st.sampled_from([STOCKS, EXTENDED, FUTURES, GRAINS, TOKYO]),
    offset=st.integers(-24, 24),
    days=st.integers(1, 6),
)
def test_days_do_not_depend_on_the_zone_or_on_later_days(walk, spans, offset, days):
    prices, dates = market(walk, spans, weekdays("2024-01-31", 7))
    prices = prices.shift(30 * offset, "min")
    whole, _ = said(prices)
    matches(whole, prices, dates, labels=False)
    part, _ = said(prices[dates <= dates.unique()[days - 1]])
    np.testing.assert_array_equal(part.values, whole.values[:days])
    assert list(part.dates) == list(whole.dates[:days])


@pytest.mark.parametrize(
    ("spans", "ahead"), [(EXTENDED, 5), (EXTENDED, 6), (FUTURES, 0), (FUTURES, 5), (GRAINS, 0)]
)
def test_a_session_across_midnight_takes_the_date_that_holds_most_of_it(walk, spans, ahead):
    prices, dates = market(walk, spans, weekdays())
    matches(bc.realize(prices.shift(ahead, "h")), prices, dates)


def test_advised_hours_keep_the_dates(walk):
    prices, dates = market(walk, EXTENDED, weekdays())
    stray = prices.shift(5, "h")
    stray.loc[pd.Timestamp("2024-01-31 03:00")] = prices.iloc[400]
    hours = advice(said(stray)[1], "hours")
    assert hours == {"hours": "09:00-25:00"}
    matches(bc.realize(stray, **hours), prices, dates)
    with pytest.raises(ValueError, match="hours must be like"):
        bc.realize(stray, hours="09:00-34:00")


@pytest.mark.parametrize(
    ("spans", "ahead"), [(REBAR, 0), (REBAR, -8), (GOLD, 0), (GOLD, -8), (OSAKA, 0)]
)
def test_a_night_belongs_to_the_next_trading_day(walk, spans, ahead):
    days = weekdays(days=13).delete(7)  # a holiday on a Wednesday
    prices, dates = market(walk, spans, days, nights=True)
    prices = prices.shift(ahead, "h")
    hours = advice(said(prices)[1], "hours")
    matches(bc.realize(prices, **hours), prices, dates)


def test_prices_that_stop_on_a_friday_night_make_no_saturday(walk):
    prices, _ = market(walk, REBAR, weekdays(days=6), nights=True)
    with pytest.warns(bc.DataWarning, match="usual trading time.*2024-02-05"):
        bc.realize(prices[:"2024-02-03"], hours="21:00-15:00")


@pytest.mark.parametrize("spans", [REBAR, GOLD, FUTURES, [(-7, 16.95)]])
@pytest.mark.parametrize("step", [1, -1])
def test_evenings_that_carry_the_date_of_their_trading_day(walk, spans, step):
    prices, dates = market(walk, spans, weekdays())
    if spans[0][0] == -7:  # this market never closes, so it cannot leap
        prices = prices.div(1.01 ** pd.factorize(dates)[0], axis=0)
    written = prices.set_axis(dates + (prices.index - prices.index.normalize()))
    long = written.stack().rename_axis(["time", "ticker"]).rename("price")
    for source in (written[::step], long[::step]):
        data = bc.realize(source, assets=list(prices))
        assert "kept in their order" in data.notes[0] and list(data.dates) == list(weekdays())
        np.testing.assert_allclose(data.values, bc.realize(prices, hours=hours_of(spans)).values)


def hours_of(spans):
    return f"{24 + spans[0][0]}:00-{round(spans[-1][1])}:00"


def test_rows_that_are_merely_out_of_order_are_sorted(closes, agree):
    afternoon_first = closes.iloc[np.lexsort([closes.index.hour < 12, closes.index.date])]
    for rows in (afternoon_first, closes.sample(frac=1, random_state=0)):
        agree(bc.realize(rows), closes)


@pytest.mark.parametrize(
    ("spans", "zone", "stamps", "first"),
    [
        (STOCKS, NEW_YORK, "UTC", "2024-03-04"),
        (STOCKS, NEW_YORK, "UTC", "2024-10-24"),
        (FUTURES, NEW_YORK, "UTC", "2024-03-04"),
        (EXTENDED, NEW_YORK, "UTC", "2024-10-28"),
        ([(8, 16.5)], "Europe/London", "UTC", "2024-03-25"),
        ([(10, 16)], "Australia/Sydney", "UTC", "2024-04-01"),
        (TOKYO, "Asia/Tokyo", "Europe/London", "2024-03-25"),
    ],
)
def test_hours_that_move_with_daylight_saving(walk, spans, zone, stamps, first):
    prices, dates = market(walk, spans, weekdays(first))
    stated = prices.tz_localize(zone).tz_convert(stamps)
    data, message = said(unstated := stated.tz_localize(None))
    matches(data, prices, dates)
    matches(bc.realize(unstated, **advice(message, "stamped_in", "timezone")), prices, dates)
    assert "move by one hour" in said(unstated, hours="00:00-23:00")[1]
    message = said(stated)[1]
    assert "stamped_in" not in message
    matches(bc.realize(stated, **advice(message, "timezone")), prices, dates)


def test_sparse_trades_show_the_change_of_clocks_too(walk):
    bars, _ = market(walk, [(-6, 16.95)], weekdays("2024-02-26", 20))
    rng = np.random.default_rng(0)
    times = bars.index + pd.to_timedelta(rng.integers(0, 300, len(bars)), "s")
    trades = walk(times[rng.random(len(times)) < 0.7]).tz_localize(NEW_YORK).tz_convert("UTC")
    data, message = said(trades)
    assert "move by one hour" in message and list(data.dates) == list(weekdays("2024-02-26", 20))


@pytest.mark.parametrize("ahead", [0, 5, 14])
def test_a_week_of_currencies_opens_on_sunday(walk, ahead):
    prices, dates = market(walk, [(-7, 16.95)], weekdays(days=10))
    prices = prices.div(1.01 ** pd.factorize(dates)[0], axis=0).shift(ahead, "h")
    data = bc.realize(prices, **advice(said(prices)[1], "hours"))
    assert list(data.dates) == list(dates.unique())
    steps = np.diff(np.log(prices.values[:289]), axis=0)
    np.testing.assert_allclose(data.values[0], steps.T @ steps)


def test_an_outage_does_not_move_the_end_of_the_day(walk):
    prices = walk(pd.date_range("2024-03-01", periods=288, freq="5min"))
    assert len(bc.realize(prices.drop(prices.between_time("10:00", "12:00").index))) == 1


def test_the_next_midnight_bar_changes_no_earlier_day(walk):
    closes = walk(pd.date_range("2024-03-01", "2024-03-04", freq="5min"))

    def bars(closes):
        return pd.concat({"open": closes, "high": closes, "low": closes, "close": closes}, axis=1)

    before = bc.realize(bars(closes[:-1]))
    with pytest.warns(bc.DataWarning, match="dropped.*2024-03-04"):
        np.testing.assert_array_equal(bc.realize(bars(closes)).values, before.values)
    # Bars that begin at 00:05 are stamped at their end, wherever they stop.
    steps = np.diff(np.log(closes.values[288:577]), axis=0)
    for stop in (None, -1):
        np.testing.assert_allclose(bc.realize(bars(closes[1:stop])).values[1], steps.T @ steps)
