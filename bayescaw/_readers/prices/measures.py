"""Each session's matrix, returns and quarticity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._readers.layouts.draft import empty_cube
from bayescaw._readers.prices.estimators import FROM_TICKS, refresh_prices
from bayescaw._readers.prices.sessions import Sessions
from bayescaw._readers.prices.threshold import find_jumps
from bayescaw._readers.prices.ticks import MINUTE, Ticks
from bayescaw._tools.limits import require_memory
from bayescaw._tools.progress import report

ON_GRID = "previous-tick"
WITHOUT_JUMPS = "threshold"
ESTIMATORS = (ON_GRID, WITHOUT_JUMPS, *FROM_TICKS)
USUAL_STEP = 5 * MINUTE


class Days(NamedTuple):
    """What each day adds to a period.

    ``fourth`` sums the fourth powers of so many ``intervals``' returns. ``moves`` counts the
    returns behind the matrix that are not all zero, and ``length`` is how long each asset traded.
    ``jumps`` counts each asset's returns that were left out as jumps.
    """

    dates: pd.DatetimeIndex
    values: np.ndarray
    returns: np.ndarray
    fourth: np.ndarray
    intervals: np.ndarray
    moves: np.ndarray
    length: np.ndarray
    jumps: np.ndarray


def measure(sessions: Sessions, estimator: str, step: int | None, grids: int) -> Days:
    """Measure every session. Without a ``step``, an estimator for ticks uses them all."""
    days, n, hours = len(sessions.dates), len(sessions.names), sessions.hours
    interval = step or USUAL_STEP
    if estimator in FROM_TICKS:  # the fourth powers of shorter returns would be mostly noise
        interval = max(interval, USUAL_STEP)
    points = (hours.close - hours.open) // interval + 3
    require_memory(32 * points * n, "A grid this fine", "Sample less often")
    values, returns = empty_cube(days, n), np.full((days, n), np.nan)
    fourth, intervals, moves = np.zeros((days, n)), np.ones((days, n)), np.zeros(days, int)
    jumps = np.zeros((days, n), int)
    for t, today in enumerate(sessions):
        report("Computing matrices", t / days)
        present, assets, opening = list(today), list(today.values()), sessions.opening[t]
        first = min(asset.instant[0] for asset in assets)
        last = max(asset.instant[-1] for asset in assets)
        matrix = np.zeros((len(assets), len(assets)))
        for k in range(grids):
            # Every grid is closed at both ends, so that each spans the whole session.
            grid = np.r_[first, np.arange(opening + k * interval // grids, last, interval), last]
            steps = np.diff([asset.log_price[asset.position(grid)] for asset in assets])
            returns[t, present] = steps.sum(axis=1)
            if estimator == WITHOUT_JUMPS:
                found = np.array([find_jumps(own) for own in steps])
                steps[found] = 0
                jumps[t, present] += found.sum(axis=1)
            matrix += steps @ steps.T / grids
            fourth[t, present] += np.square(steps * steps).sum(axis=1) / grids
            moves[t] += steps.any(axis=0).sum()
        fourth[t, np.isnan(returns[t])] = np.nan
        intervals[t, present] = [_intervals(asset, interval) for asset in assets]
        if estimator in FROM_TICKS:
            matrix, moves[t] = _from_ticks(assets, estimator, step, opening)
        values[t][np.ix_(present, present)] = matrix
    return Days(
        sessions.dates, values, returns, fourth, intervals, moves, np.zeros((days, n)), jumps
    )


def _intervals(asset: Ticks, interval: int) -> int:
    """Count the returns that a grid takes from an asset."""
    return min(-((asset.instant[0] - asset.instant[-1]) // interval), len(asset.instant) - 1)


def _from_ticks(
    assets: Sequence[Ticks], estimator: str, step: int | None, opening: int
) -> tuple[np.ndarray, int]:
    if step is not None:
        assets = [_thinned(asset, step, opening) for asset in assets]
    prices = refresh_prices(assets)
    moves = int(np.diff(prices, axis=0).any(axis=1).sum())
    matrix = FROM_TICKS[estimator](prices, assets) if moves else np.zeros((len(assets),) * 2)
    return matrix, moves


def _thinned(asset: Ticks, step: int, opening: int) -> Ticks:
    """Keep the first price, and the last in each interval."""
    slots = (opening - asset.instant) // step
    kept = np.append(slots[1:] != slots[:-1], True)
    kept[0] = True
    return asset.take(kept)
