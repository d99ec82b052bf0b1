"""Wild days: variances so far from those of the days before that a bad print is the likely cause.

A day is judged by earlier days alone, so what a forecast makes of it never depends on later ones.
The exception is the first `WINDOW` days, which are judged together.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._data.container import RealizedCov
from bayescaw._data.history import REAL
from bayescaw._data.squares import are_squares
from bayescaw._tools.errors import count, listing, option, warn

WINDOW, FEWEST_DAYS = 21, 10
# How many times the window's third highest variance is wild, and what part of its third lowest.
# In real stocks, currencies, oil and coins, crashes and holidays included, we found 118 and 1/37.
ABOVE, BELOW = 200, 500
ABOVE_IN_CRASH = 400  # in place of `ABOVE`, on a day whose return bears the variance out


class WildDays(NamedTuple):
    """Their positions, and each variance over its usual level; 1 for an asset that is not wild."""

    days: np.ndarray
    ratios: np.ndarray

    def where(self, kept: np.ndarray | list[bool]) -> "WildDays":
        """Return some of them."""
        return WildDays(self.days[kept], self.ratios[kept])


def _recent(values: np.ndarray) -> np.ndarray:
    """Return the third lowest, the median and the third highest of each value's window."""
    size = min(WINDOW, len(values))
    ranked = np.sort(sliding_window_view(values, size))[:, [2, size // 2, -3]]
    return ranked[(np.arange(len(values)) - size).clip(0)].T


def _against_recent(series: np.ndarray) -> np.ndarray:
    """Return ``(days, assets)`` over each of `_recent`; 1 where there is nothing to compare."""
    ratios = np.ones((3, *series.shape))
    for asset, values in enumerate(series.T):
        if (there := (values > 0) & (values < np.inf)).sum() >= FEWEST_DAYS:
            with np.errstate(over="ignore"):
                ratios[:, there, asset] = values[there] / _recent(values[there])
    return ratios


def _follows(series: np.ndarray, wild: WildDays, power: float) -> np.ndarray:
    """Tell where a series that grows as this power of the variance is more wild than usual."""
    size = np.log(_against_recent(np.abs(series))[1, wild.days])
    return np.abs(size - power * np.log(wild.ratios)) < np.abs(size)


def among(variances: np.ndarray, returns: np.ndarray | None = None) -> WildDays:
    """Return the wild days among variances ``(days, assets)``."""
    low, usual, high = _against_recent(variances)
    if are_squares(variances, returns):  # one return may be as near zero as it likes
        low = np.ones_like(low)
    with np.errstate(divide="ignore"):
        far = np.maximum(np.log(high) / np.log(ABOVE), -np.log(low) / np.log(BELOW))
    days = np.flatnonzero((far > 1).any(axis=1))
    # Once a day is wild, half the distance is enough for its other assets.
    wild = WildDays(days, np.where(far[days] > 0.5, usual[days], 1.0))
    if returns is None or not len(days):
        return wild
    crashes = (_follows(returns, wild, 0.5) & (wild.ratios > 1)).any(axis=1)
    return wild.where(~crashes | (high[days] > ABOVE_IN_CRASH).any(axis=1))


def find(data: RealizedCov) -> WildDays:
    """Return the wild days, without any that the user has declared real."""
    wild = among(np.diagonal(data.values, axis1=1, axis2=2), data.returns)
    # A singular matrix has so few returns that a variance near zero is no surprise.
    wild = wild.where((wild.ratios > 1).any(axis=1) | ~data._singular[wild.days])
    return wild.where([REAL + data._label(day) not in data.notes for day in wild.days.tolist()])


def places(data: RealizedCov, wild: WildDays, limit: int = 5) -> str:
    """Name the days, and the wildest asset of each."""
    found = []
    for day, ratios in zip(wild.days.tolist(), wild.ratios, strict=True):
        asset, others = np.abs(np.log(ratios)).argmax(), int((ratios != 1).sum()) - 1
        found.append(
            f"{data._label(day)} (the variance of {data.assets[asset]} is {ratios[asset]:.2g} "
            f"times its recent median{f'; {others} more of the assets too' if others else ''})"
        )
    return f"{count(len(found), 'wild day')}: {listing(found, limit)}"


def notes(data: RealizedCov, effect: str = "One such day can dominate an estimate") -> list[str]:
    """Name any wild days, their ``effect``, and the cures."""
    if not len((wild := find(data)).days):
        return []
    return [
        f"The data have {places(data, wild)}. {effect}. For a bad print, read the data with "
        f"{option('wild_days', 'repair')} or 'drop'; for a real event, with 'keep'."
    ]


def warn_of(data: RealizedCov) -> None:
    """Warn of any wild days."""
    for note in notes(data):
        warn(note)


def repaired(data: RealizedCov) -> RealizedCov:
    """Return the data with each wild variance at its recent median, and the correlations kept.

    A return or a quarticity is scaled with its variance if it is wild too.
    """
    days, ratios = wild = find(data)
    if not len(days):
        return data
    values, series = data.values.copy(), {}
    values[days] /= np.sqrt(ratios[:, :, None] * ratios[:, None, :])
    for name, power in (("returns", 0.5), ("quarticity", 2.0)):
        if (given := getattr(data, name)) is not None:
            series[name] = given.copy()
            series[name][days] /= np.where(_follows(given, wild, power), ratios**power, 1)
    return data._replace(values=values, **series)
