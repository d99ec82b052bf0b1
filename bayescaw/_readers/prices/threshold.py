"""Jumps among a day's returns: those too large for the volatility of the day and of the hour."""

from statistics import NormalDist

import numpy as np

_CHANCE = 0.001  # that an asset's day without jumps has such a return, were its volatility known
_NEIGHBOURS = (3, 8)  # on each side
_FEWEST = 10
_MEDIAN_SCALE = np.pi / (6 - 4 * np.sqrt(3) + np.pi)  # 1 / E[median of three squared normals]


def find_jumps(returns: np.ndarray) -> np.ndarray:
    """Mark the jumps in one asset's returns. Those of zero say nothing of its volatility."""
    jumps, moved = np.zeros(len(returns), bool), np.flatnonzero(returns)
    if len(moved) < _FEWEST:
        return jumps
    sizes = np.abs(returns[moved])
    # A single jump is never the median of three returns in turn.
    medians = np.median([sizes[:-2], sizes[1:-1], sizes[2:]], axis=0)
    of_day = np.sqrt(_MEDIAN_SCALE * np.mean(medians**2))
    # The neighbours keep a busy open from counting as a jump.
    nearby = np.max([_around(sizes, reach) for reach in _NEIGHBOURS], axis=0)
    critical = -NormalDist().inv_cdf(_CHANCE / (2 * len(sizes)))
    jumps[moved] = sizes > critical * np.maximum(of_day, nearby)
    return jumps


def _around(sizes: np.ndarray, reach: int) -> np.ndarray:
    """Estimate each return's standard deviation from the sizes of those on either side of it."""
    window = np.r_[np.ones(reach), 0, np.ones(reach)]
    total, number = (np.convolve(x, window)[reach:-reach] for x in (sizes, np.ones(len(sizes))))
    return np.sqrt(np.pi / 2) * total / number
