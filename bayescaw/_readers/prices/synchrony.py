"""Whether the assets' returns on a grid cover the same time. If not, correlations shrink."""

from typing import NamedTuple

import numpy as np

from bayescaw._data.calendar import label
from bayescaw._readers.prices.activity import Activity
from bayescaw._readers.prices.sessions import Sessions
from bayescaw._readers.prices.ticks import HOUR, STEPS, Ticks, duration, typical_gap
from bayescaw._tools.errors import listing, option, warn

# The share of a correlation that must survive: over all days, and on all but a few of them.
_ENOUGH, _ON_A_DAY, _FEW = 0.85, 0.5, 0.1
_OF_TRADES = 0.7  # trades are never quite in step, and are held to less
_MOST_POINTS = 500_000


class _Quotes(NamedTuple):
    """An asset's prices without those that were filled in, and where each day's begin."""

    ticks: Ticks
    edge: np.ndarray

    def on(self, t: int) -> Ticks:
        return self.ticks.take(slice(self.edge[t], self.edge[t + 1]))


class _Grid(NamedTuple):
    """Some of the days, and the points at which each is sampled."""

    days: np.ndarray
    since_open: np.ndarray
    instants: np.ndarray

    @classmethod
    def of(cls, sessions: Sessions, step: int) -> "_Grid":
        since = np.arange(-step, sessions.hours.close - sessions.hours.open + HOUR + step, step)
        total = len(sessions.dates)
        days = np.arange(0, total, total * len(since) // _MOST_POINTS + 1)
        since = since[:_MOST_POINTS]
        return cls(days, since, sessions.opening[days, None] + since)

    def sample(self, asset: _Quotes) -> Ticks:
        low, high = asset.edge[self.days, None], asset.edge[self.days + 1, None] - 1
        return asset.ticks.take(np.clip(asset.ticks.position(self.instants), low, high))


def check_synchrony(sessions: Sessions, activity: Activity, step: int, on_grid: bool) -> None:
    """Warn of assets on coarser grids, with offset stamps, or traded too seldom for ``step``.

    Only offset stamps matter to an estimator that is not ``on_grid``.
    """
    quotes = [_fresh(*asset) for asset in zip(sessions.ticks, sessions.edges, strict=True)]
    base = int(np.argmax([len(asset.ticks.instant) for asset in quotes]))
    grid = _Grid.of(sessions, step)
    since, begin = grid.since_open[1:], activity.begin[grid.days]
    end = np.minimum(activity.end[grid.days], since[-1])
    theirs, poor, sticky = grid.sample(quotes[base]).instant, {}, []
    for i, name in enumerate(sessions.names):
        ours, _, prices, _ = grid.sample(quotes[i])
        covered = np.minimum(ours, theirs)[:, 1:] - np.maximum(ours, theirs)[:, :-1]
        span = np.minimum(end[:, i], end[:, base]) - np.maximum(begin[:, i], begin[:, base])
        if found := _poor_days(grid.days, covered.clip(0).sum(axis=1), span):
            poor[i] = found
            continue
        alive = (since >= begin[:, i, None]) & (since <= end[:, i, None])
        quoted = np.diff(prices)[alive & (np.diff(ours) > 0)]
        if on_grid and len(quoted) > 50 and (still := np.mean(quoted == 0)) > 0.5:
            sticky.append(f"{name} ({still:.0%})")
    _explain(sessions, quotes, base, poor, step, on_grid)
    _check_lags(sessions, {i: q for i, q in enumerate(quotes) if i not in poor}, base, step)
    if sticky:
        warn(
            f"over half of the returns at {duration(step)} are zero, as stale prices or a coarse "
            f"tick make them, so correlations are too small: {listing(sticky)}; sample less often "
            "with the every option, or leave those assets out"
        )


def _check_lags(sessions: Sessions, quotes: dict[int, _Quotes], base: int, step: int) -> None:
    """Warn of stamps that are whole bars apart, which only the returns can show."""
    if len(quotes) < 2 or base not in quotes:
        return
    bar = int(np.clip(typical_gap(quotes[base].ticks.instant), step // 6, step))
    grid, shifted = _Grid.of(sessions, max(bar, 1)), []
    theirs = np.diff(grid.sample(quotes[base]).log_price)
    for i, asset in quotes.items():
        if lag := _lag(np.diff(grid.sample(asset).log_price), theirs):
            way = f"{duration(abs(lag) * bar)} {'after' if lag > 0 else 'before'}"
            shifted.append(f"{sessions.names[i]} moves {way} {sessions.names[base]}")
    if shifted:
        warn(
            "the time stamps of some assets seem offset, so their correlations are too small: "
            f"from {label(sessions.dates[0])} on, {listing(shifted, 3)}; check the time zones, and "
            "whether all bars are stamped at their start or all at their end"
        )


def _poor_days(
    days: np.ndarray, covered: np.ndarray, span: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Return the days on which two assets' returns cover too little of their common time together.

    The share that they do cover is the share of their correlation that survives.
    """
    days, covered, span = days[span > 0], covered[span > 0], span[span > 0]
    poor = covered < _ON_A_DAY * span
    if np.minimum(covered, span).sum() < _ENOUGH * span.sum():
        poor = covered < _ENOUGH * span
    elif poor.sum() < max(2, _FEW * len(days)):
        return None
    return days[poor], float(covered[poor].sum() / span[poor].sum())


def _lag(ours: np.ndarray, theirs: np.ndarray) -> int:
    """Return the shift at which two assets' returns agree far better than at none, or else 0."""
    ours, theirs, points = np.sign(ours), np.sign(theirs), ours.shape[1]
    moves = np.sqrt(np.count_nonzero(ours) * np.count_nonzero(theirs))
    spectrum = np.fft.rfft(ours, 2 * points) * np.fft.rfft(theirs, 2 * points).conj()
    agreement = np.abs(np.fft.irfft(spectrum.sum(axis=0)))
    best = int(np.argmax(agreement))
    if agreement[best] <= max(0.1 * moves, 6 * moves**0.5, 2 * agreement[0]):
        return 0
    return best if best < points else best - 2 * points


def _fresh(asset: Ticks, edge: np.ndarray) -> _Quotes:
    """Remove repeated prices, if hardly any change follows straight on another."""
    changed = np.append(True, np.diff(asset.log_price) != 0)
    changed[edge[edge < len(changed)]] = True
    waits = np.diff(np.flatnonzero(changed))
    if len(waits) < 2 * len(edge) or (waits == 1).mean() > 0.15:
        return _Quotes(asset, edge)
    return _Quotes(asset.take(changed), np.append(0, np.cumsum(changed))[edge])


def _bar(asset: Ticks) -> int | None:
    """Return the length of an asset's bars; None if its prices come at no fixed interval."""
    gap = typical_gap(asset.instant)
    return gap if len(asset.instant) > 1 and (np.diff(asset.instant) == gap).mean() > 0.6 else None


def _explain(
    sessions: Sessions,
    quotes: list[_Quotes],
    base: int,
    found: dict[int, tuple[np.ndarray, float]],
    step: int,
    on_grid: bool,
) -> None:
    """Give one warning for each cause. ``found`` has the poor days, and the share that survives."""
    coarse, offset, seldom = {}, {}, {}
    other = sessions.names[base]
    for i, (days, share) in found.items():
        t, name = days[len(days) // 2], sessions.names[i]
        ours, theirs = quotes[i].on(t), quotes[base].on(t)
        bar, finer = _bar(ours), _bar(theirs)
        first, last = label(sessions.dates[days[0]]), label(sessions.dates[days[-1]])
        loss = f"{first} to {last}, {1 - share:.0%} lost"
        if bar and bar > step and bar != finer:
            every = "hour" if bar == HOUR else duration(bar)
            coarse[f"{name} has a price only every {every} ({loss})"] = bar
        elif bar and finer and (ours.instant[1] - theirs.instant[1]) % min(bar, finer):
            offset[f"{name} has {ours.when(1)} where {other} has {theirs.when(1)} ({loss})"] = bar
        elif share < _OF_TRADES:
            wait = np.ptp(ours.instant) / max(len(ours.instant) - 1, 1)
            seldom[f"{name} has a price about every {duration(wait)} ({loss})"] = wait
    effect = f"so their correlations with {other} are too small"
    if offset:
        warn(
            f"the time stamps of some assets are offset, {effect}: {listing(offset, 3)}; stamp all "
            f"bars alike, or sample less often, as with {_longer(max(offset.values()), step)}"
        )
    if coarse and on_grid:
        warn(
            f"some assets are on a coarser grid than {duration(step)}, {effect}: "
            f"{listing(coarse, 3)}; pass {option('every', duration(max(coarse.values())))}"
        )
    if seldom and on_grid:
        warn(
            f"some assets trade too seldom for returns at {duration(step)}, {effect}: "
            f"{listing(seldom, 3)}; pass {option('estimator', 'kernel')}, or sample less often, as "
            f"with {_longer(max(seldom.values()), step)}"
        )


def _longer(lag: float, step: int) -> str:
    """Advise an interval beside which ``lag`` is small."""
    enough = (s for s in STEPS if s > step and s >= 10 * lag)
    return option("every", duration(next(enough, max(2 * step, HOUR))))
