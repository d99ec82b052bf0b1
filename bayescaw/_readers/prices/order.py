"""Put one asset's rows in the order in which its prices were made."""

import numpy as np

from bayescaw._readers.prices.ticks import DAY, HOUR, MINUTE, Ticks

_EVENING = 15 * HOUR
_LONGEST_NIGHT = 14 * HOUR


def in_order(
    ticks: Ticks, written: np.ndarray, notes: list[str]
) -> tuple[Ticks, np.ndarray | slice, int | None]:
    """Sort prices by time, unless their order shows that they are dated by trading day.

    ``written`` are the times as the source has them. Return the prices, the rows that they came
    from, and the time at which the trading day opens if that is on the evening before its date.
    """
    steps = np.diff(ticks.instant)
    if not (steps < 0).any():
        return ticks, slice(None), None
    # Of several prices at one time the latest counts, so a file that runs backwards is reversed.
    rows = np.arange(len(written))[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    ticks, evening = ticks.take(rows), None
    if (shift := _to_calendar(written[rows])) is not None:
        ticks = ticks._replace(instant=ticks.instant + shift, clock=ticks.clock + shift)
        notes.append("rows on both sides of midnight share a date, and were kept in their order")
        if (shift < 0).any():
            evening = int((ticks.clock[shift < 0] % DAY).min()) // MINUTE * MINUTE
    order = np.argsort(ticks.instant, kind="stable")
    return ticks.take(order), rows[order], evening


def _to_calendar(times: np.ndarray) -> np.ndarray | None:
    """Return what to add to each time if the clock passes midnight within most dates; else None.

    The rows before midnight are of the day before if they begin in the evening. Otherwise those
    after it are of the next day.
    """
    dates, falls = times // DAY, np.flatnonzero(np.diff(times) < 0) + 1
    if (np.diff(dates) < 0).any() or (np.diff(dates[falls]) == 0).any():
        return None
    nights = times[falls] + DAY - times[falls - 1]
    if 2 * len(falls) < len(np.unique(dates)) or (nights > _LONGEST_NIGHT).any():
        return None
    shift = np.zeros(len(times), "int64")
    starts, stops = (np.searchsorted(dates, dates[falls], side) for side in ("left", "right"))
    from_evening = (times[starts] % DAY >= _EVENING).all()
    for start, fall, stop in zip(starts, falls, stops, strict=True):
        if times[stop - 1] > times[start]:  # the same hours twice, as two assets would have
            return None
        shift[slice(start, fall) if from_evening else slice(fall, stop)] = (
            -DAY if from_evening else DAY
        )
    return shift if (np.diff(times + shift) >= 0).all() else None
