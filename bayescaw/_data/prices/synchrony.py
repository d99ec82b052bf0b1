"""Whether the assets' returns on a grid cover the same time. If not, correlations shrink."""

from typing import NamedTuple

import numpy as np

from bayescaw._data.calendar import label
from bayescaw._data.errors import listing, option, warn
from bayescaw._data.prices.activity import Activity
from bayescaw._data.prices.sessions import Sessions
from bayescaw._data.prices.ticks import HOUR, STEPS, Ticks, duration, typical_gap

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


def check_synchrony(sessions: Sessions, activity: Activity, step: int, offsets_only: bool) -> None:
    """Warn of assets on coarser grids, with offset stamps, or traded too seldom for ``step``."""
    quotes = [_fresh(*asset) for asset in zip(sessions.ticks, sessions.edges, strict=True)]
    base = int(np.argmax([len(asset.ticks.instant) for asset in quotes]))
    since_open = np.arange(-step, sessions.hours.close - sessions.hours.open + HOUR + step, step)
    days = np.arange(len(sessions.dates))[
        :: len(sessions.dates) * len(since_open) // _MOST_POINTS + 1
    ]
    grid = sessions.opening[days, None] + since_open[:_MOST_POINTS]

    def sample(asset: _Quotes) -> Ticks:
        low, high = asset.edge[days, None], asset.edge[days + 1, None] - 1
        return asset.ticks.take(np.clip(asset.ticks.position(grid), low, high))

    theirs, found, sticky = sample(quotes[base]).instant, {}, []
    for i, asset in enumerate(quotes):
        ours, _, prices = sample(asset)
        covered = np.minimum(ours, theirs)[:, 1:] - np.maximum(ours, theirs)[:, :-1]
        end = np.minimum(activity.end[days, i], activity.end[days, base]).clip(max=np.ptp(grid[0]))
        span = end - np.maximum(activity.begin[days, i], activity.begin[days, base])
        both = span > 0
        shares = np.minimum(covered.clip(0).sum(axis=1)[both] / span[both], 1)
        poor = shares < _ON_A_DAY
        if both.any() and np.average(shares, weights=span[both]) < _ENOUGH:
            poor = shares < _ENOUGH
        elif poor.sum() < max(2, _FEW * len(poor)):
            alive = (grid - grid[:, 1:2] >= activity.begin[days, i, None]) & (
                grid - grid[:, 1:2] <= activity.end[days, i, None]
            )
            fresh = (np.diff(ours) > 0) & alive[:, 1:]
            if fresh.sum() > 50 and (still := (np.diff(prices)[fresh] == 0).mean()) > 0.5:
                sticky.append(f"{sessions.names[i]} ({still:.0%})")
            continue
        found[i] = (days[both][poor], float(np.average(shares[poor], weights=span[both][poor])))
    _explain(sessions, quotes, base, found, step, offsets_only)
    if sticky and not offsets_only:
        warn(
            f"over half of the returns at {duration(step)} are zero, as stale prices or a coarse "
            f"tick make them, so correlations are too small: {listing(sticky)}; sample less often "
            "with the every option, or leave those assets out"
        )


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
    offsets_only: bool,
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
    if coarse and not offsets_only:
        warn(
            f"some assets are on a coarser grid than {duration(step)}, {effect}: "
            f"{listing(coarse, 3)}; pass {option('every', duration(max(coarse.values())))}"
        )
    if seldom and not offsets_only:
        warn(
            f"some assets trade too seldom for returns at {duration(step)}, {effect}: "
            f"{listing(seldom, 3)}; pass {option('estimator', 'kernel')}, or sample less often, as "
            f"with {_longer(max(seldom.values()), step)}"
        )


def _longer(lag: float, step: int) -> str:
    """Advise an interval beside which ``lag`` is small."""
    enough = (s for s in STEPS if s > step and s >= 10 * lag)
    return option("every", duration(next(enough, max(2 * step, HOUR))))
