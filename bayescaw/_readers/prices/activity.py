"""When each asset's price is alive: its hours, and the stretches in which it stands still."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._readers.prices.hours import Hours
from bayescaw._readers.prices.sessions import Sessions
from bayescaw._readers.prices.ticks import HOUR, MINUTE, Ticks, duration
from bayescaw._tools.errors import count, listing, option, warn

# A price that has stood still for this many of its mean waits is no longer being quoted.
_WAITS = 10
_SHARED = 0.9


class Activity(NamedTuple):
    """Times since each session's open, as (days, assets); NaN where an asset has no prices.

    Prices run from ``first`` to ``last``, but only repeat before ``begin`` and after ``end``.
    ``wait`` is the mean time between moves; the longest is ``pause``, and starts at ``paused``.
    """

    first: np.ndarray
    last: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    wait: np.ndarray
    pause: np.ndarray
    paused: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """How long each asset traded."""
        return np.nan_to_num(self.end - self.begin)


def find_activity(sessions: Sessions) -> Activity:
    """Describe every asset on every day."""
    assets = zip(sessions.ticks, sessions.edges, strict=True)
    found = [_activity(asset, edge, sessions.opening) for asset, edge in assets]
    return Activity(*np.stack(found, axis=-1))


def _activity(asset: Ticks, edge: np.ndarray, opening: np.ndarray) -> np.ndarray:
    out = np.full((len(Activity._fields), len(opening)), np.nan)
    present = np.flatnonzero(np.diff(edge))
    starts, stops = edge[present], edge[present + 1] - 1
    times = asset.instant - np.repeat(opening, np.diff(edge))
    marked = np.append(False, np.diff(asset.log_price) != 0)
    marked[starts] = False
    moves = np.append(np.flatnonzero(marked), 0)
    low, high = np.searchsorted(moves[:-1], starts), np.searchsorted(moves[:-1], stops, "right")
    first, last, moved = times[starts], times[stops], high > low
    begin, end = (np.where(moved, times[moves[k]], first) for k in (low, high - 1))

    marked[starts] = marked[stops] = True
    marks = times[marked]
    day = np.repeat(np.arange(len(opening)), np.diff(edge))[marked]
    waits = pd.Series(np.append(np.where(np.diff(day) == 0, np.diff(marks), 0), 0))
    longest = waits.groupby(day).idxmax().to_numpy()
    pause = waits.to_numpy()[longest]

    wait = np.where(high - low > 1, (end - begin) / np.maximum(high - low - 1, 1), last - first)
    begin = np.where(begin - first > _WAITS * wait, begin, first)
    end = np.where((last - end > _WAITS * wait) | ~moved, end, last)
    out[:, present] = first, last, begin, end, wait, pause, marks[longest]
    return out


def _usual(values: np.ndarray, alive: np.ndarray, method: str = "lower") -> np.ndarray:
    """Return each asset's median over the days on which it trades."""
    return pd.DataFrame(np.where(alive, values, np.nan)).quantile(0.5, interpolation=method).values


def check_hours(sessions: Sessions, activity: Activity) -> None:
    """Warn if the assets usually trade at different hours, or are filled in outside them."""
    alive = activity.length > 0
    if not alive.any(axis=0).all():
        return
    begin, end = _usual(activity.begin, alive), _usual(activity.end, alive, "higher")
    slack = 2 * _usual(activity.wait, alive)

    def hours(since: float, until: float) -> str:
        since, until = max(since, 0) // MINUTE * MINUTE, -(-until // MINUTE) * MINUTE
        return str(Hours(int(sessions.hours.open + since), int(sessions.hours.open + until)))

    shared = (end + slack).min() - (begin - slack).max()
    common = option("hours", hours(begin.max(), end.min()))
    if shared < _SHARED * (end - begin).max():
        groups = defaultdict(list)
        for name, since, until in zip(sessions.names, begin, end, strict=True):
            groups[hours(since, until)].append(name)
        own = listing((f"{listing(names, 3)} {span}" for span, names in groups.items()), 8)
        cure = f"keep the hours they share with {common}"
        if end.min() <= begin.max():
            cure = "they share none: check the time zones, or use daily closes and a period"
        warn(f"the assets trade at different hours ({own}), so correlations are too small; {cure}")
    elif shared < 0.8 * (_usual(activity.last, alive) - _usual(activity.first, alive)).max():
        warn(
            f"the prices of {listing(sessions.names)} only repeat for part of most days, as filled "
            f"ones do, so a move made while the market was closed counts as a return; pass {common}"
        )


def check_stale(sessions: Sessions, activity: Activity, judged: np.ndarray) -> None:
    """Warn, where ``judged``, of a price that stands still far longer than it usually does."""
    alive = activity.length > 0
    opens = np.fmin.reduce(activity.first, axis=1, keepdims=True) + 0 * activity.first
    closes = np.fmax.reduce(activity.last, axis=1, keepdims=True)
    lengths = np.nan_to_num([activity.pause, activity.first - opens, closes - activity.last])
    pause = lengths.max(axis=0)
    start = np.choose(lengths.argmax(axis=0), [activity.paused, opens, activity.last])
    # The day's mean wait, had the stretch not been part of it.
    span = np.maximum(activity.length, 1)
    wait = activity.wait * np.where(activity.pause < span, 1 - activity.pause / span, 1)
    least = np.maximum(4 * _usual(pause, alive), 0.9 * HOUR)
    frozen = (activity.last > activity.first) & ~alive & alive.any(axis=1, keepdims=True)
    stale = judged & (pause > least) & (frozen | (alive & (pause > _WAITS * wait)))
    if not stale.any():
        return
    places = []
    for t in np.argsort(-(pause * stale).sum(axis=1), kind="stable")[: stale.any(axis=1).sum()]:
        i = np.argmax(pause[t] * stale[t])
        moment = sessions.dates[t] + pd.Timedelta(sessions.hours.open + start[t, i], "us")
        names = listing(np.array(sessions.names)[stale[t]], 3)
        places.append(f"{names} ({duration(pause[t, i])} from {label(moment.floor('s'))})")
    warn(
        f"on {count(len(places), 'day')} a price stands still far longer than usual, as a stale or "
        f"filled one does, which distorts the day's matrix: {listing(places)}; get the missing "
        "prices, or leave those days or assets out"
    )
