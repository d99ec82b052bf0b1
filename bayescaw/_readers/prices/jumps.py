"""Jumps that are no market moves: bad prints, and splits."""

from collections.abc import Mapping

import numpy as np

from bayescaw._readers.prices.ticks import DAY, Ticks
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError, count, listing, option, warn

BAD_PRINTS = ("warn", "drop", "error", "keep")
_LEAP = np.log(1.8)
# In typical moves: how far out a bad print is, how near the next price comes back, and how large
# the moves beside it may be. A real shock has a run-up or an aftermath.
_OUT, _BACK, _CALM = 12, 4, 5
_RUN_OUT = 30
_LEAST = 0.005
_NEIGHBOURS = 25
# New shares for old ones. Any ratio of 2 or more counts as a leap.
_SPLITS = ((5, 4), (4, 3), (3, 2), (5, 3), (7, 4), (2, 3))


def screen(
    ticks: Mapping[str, Ticks], bad_prints: str, notes: list[str], opens: int | None = None
) -> dict[str, Ticks]:
    """Deal with bad prints as asked, and warn of splits.

    ``opens`` is the time of day that no return spans, if the market closes.
    """
    one_of("bad_prints", bad_prints, BAD_PRINTS)
    found = {name: _bad_prints(name, ticks, opens) for name in ticks}
    clean, places = dict(ticks), []
    for name, rows in found.items():
        if len(rows):
            asset = ticks[name]
            clean[name] = asset.take(np.delete(np.arange(len(asset.clock)), rows))
            sound = clean[name]
            sizes = asset.log_price[rows] - sound.log_price[sound.position(asset.instant[rows] - 1)]
            places += [(-abs(size), name, k, size) for k, size in zip(rows, sizes, strict=True)]
    if places and bad_prints != "keep":
        named = [
            f"{name} at {ticks[name].when(k)} ({np.expm1(min(size, 50)):+.1%})"
            for _, name, k, size in sorted(places)[:20]
        ]
        named += [""] * (len(places) - len(named))
        what = f"{count(len(places), 'price')} far from both neighbours, as bad prints are"
        cure = (
            f"{what}: {listing(named)}; remove such prices with {option('bad_prints', 'drop')}, "
            "or pass 'keep' if they are real"
        )
        if bad_prints == "error":
            raise DataError(cure)
        if bad_prints == "drop":
            notes.append(f"removed: {what}: {listing(named, 20)}")
        else:
            warn(cure)
    _check_splits(clean, opens)
    return clean if bad_prints == "drop" else dict(ticks)


def _bad_prints(name: str, ticks: Mapping[str, Ticks], opens: int | None) -> np.ndarray:
    """Find prices that leap away and straight back, on their own and in an otherwise calm spell."""
    asset = ticks[name]
    steps = np.diff(asset.log_price)
    if np.count_nonzero(steps) < 10:
        return np.empty(0, int)
    sizes = np.abs(steps)
    out, floor = np.minimum(sizes[:-1], sizes[1:]), np.median(sizes[sizes > 0])
    k = np.flatnonzero((out > max(_LEAST, _OUT * floor)) & (steps[:-1] * steps[1:] < 0))
    typical, beside = _surroundings(sizes, k, 2)
    typical = np.maximum(typical, floor)
    least, room = _OUT * typical, _BACK * typical + 0.05 * out[k]
    if len(nights := _nights(asset, opens)):  # a first or last price borders on a night's move
        night = np.quantile(sizes[nights], 0.7, method="lower")
        borders = np.isin(k, nights) | np.isin(k + 1, nights)
        least, room = least + borders * 6 * night, room + borders * _BACK * night
        beside[np.isin(k[:, None] + [-1, 2, 3], nights).any(axis=1)] = 0
    calm = (beside < _CALM * typical) | (out[k] > 5 * least)
    k = k[(out[k] > least) & (np.abs(steps[k] + steps[k + 1]) < room) & calm]
    # Two bad prints in turn make the good one between them look bad too.
    k = k[~(np.isin(k - 1, k) & np.isin(k + 1, k))]
    k = k[(_echo(name, ticks, k) < 0.2) | (out[k] > _LEAP)]
    # The very first and last prices have one neighbour, and so must be much further out.
    ends = np.setdiff1d([0, len(steps) - 1], [*nights, *k, *(k + 1)])
    typical, beside = _surroundings(sizes, ends, 1)
    far = (sizes[ends] > np.maximum(0.1, 5 * _OUT * typical)) & (beside <= _CALM * typical)
    ends = ends[far & (asset.instant[ends + 1] - asset.instant[ends] < DAY / 2)]
    ends = ends[_echo(name, ticks, ends) < 0.2]
    single = np.union1d(k + 1, np.where(ends, ends + 1, 0))
    return np.union1d(single, _bad_runs(name, ticks, floor, np.r_[nights, single - 1, single]))


def _bad_runs(name: str, ticks: Mapping[str, Ticks], floor: float, skip: np.ndarray) -> np.ndarray:
    """Find two or three prices in turn that are far out, but for the moves ``skip``."""
    steps, rows = np.diff(ticks[name].log_price), [np.empty(0, int)]
    sizes = np.abs(steps)
    far = np.setdiff1d(np.flatnonzero(sizes > max(_LEAST, _RUN_OUT * floor)), skip)
    k, length = far[:-1], np.diff(far)
    for n in (2, 3):
        starts = k[length == n]
        typical, beside = _surroundings(sizes, starts, n + 1)
        moves = steps[starts[:, None] + np.arange(n + 1)]
        out, within = np.abs(moves[:, 0]), np.abs(moves[:, 1:-1]).max(axis=1)
        bad = (out > _RUN_OUT * typical) & (np.maximum(beside, within) < _CALM * typical)
        bad &= np.abs(moves.sum(axis=1)) < _BACK * typical + 0.05 * out
        starts = starts[bad][_echo(name, ticks, starts[bad]) < 0.2]
        rows.append((starts[:, None] + np.arange(1, n + 1)).ravel())
    return np.concatenate(rows)


def _nights(asset: Ticks, opens: int | None) -> np.ndarray:
    """Return the positions of the moves from one session to the next."""
    if opens is None:
        return np.empty(0, int)
    return np.flatnonzero(np.diff((asset.clock - opens) // DAY))


def _surroundings(sizes: np.ndarray, k: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the typical move around runs of ``length``, and the largest move beside them."""
    around = k[:, None] + np.r_[-_NEIGHBOURS:0, length : length + _NEIGHBOURS]
    moves = np.where((around >= 0) & (around < len(sizes)), sizes[around % len(sizes)], np.nan)
    beside = np.nan_to_num(moves[:, _NEIGHBOURS - 1 : _NEIGHBOURS + 2]).max(axis=1)
    ranks = (0.7 * np.isfinite(moves).sum(axis=1)).astype(int)
    return np.sort(moves, axis=1)[np.arange(len(k)), ranks], beside


def _echo(name: str, ticks: Mapping[str, Ticks], k: np.ndarray) -> np.ndarray:
    """Return the other assets' median move during some of an asset's, as a share of each."""
    asset = ticks[name]
    others = [other for key, other in ticks.items() if key != name and len(k)]
    if not others:
        return np.zeros(len(k))
    start, end = asset.instant[k], asset.instant[k + 1]
    moves = [o.log_price[o.position(end)] - o.log_price[o.position(start)] for o in others]
    own = asset.log_price[k + 1] - asset.log_price[k]
    return np.median(moves, axis=0) / np.where(own == 0, np.inf, own)


def _check_splits(ticks: Mapping[str, Ticks], opens: int | None) -> None:
    """Warn of a jump that one return would span, if it is huge or has the size of a usual split."""
    leaps, splits = [], []
    for name, asset in ticks.items():
        steps = np.diff(asset.log_price)
        sizes = np.abs(steps)
        k = np.setdiff1d(np.flatnonzero(sizes > 0.18), _nights(asset, opens))
        if len(huge := k[sizes[k] > _LEAP]):
            leaps.append(f"{name} at {asset.when(huge[0] + 1)} ({count(len(huge), 'time')})")
        if len(steps) < 5:
            continue
        k = k[sizes[k] <= _LEAP]
        typical, beside = _surroundings(sizes, k, 1)
        # Moves within a day have far heavier tails than those from close to close.
        least = np.where(np.diff(asset.instant)[k] < DAY / 2, _OUT, 5) * typical
        alone = (sizes[k] > least) & ((beside <= _CALM * typical) | (beside < sizes[k] / 20))
        k, typical = k[alone], typical[alone]
        for at, usual, echo in zip(k, typical, _echo(name, ticks, k), strict=True):
            if echo < 0.3 and (ratio := _split_ratio(steps[at], echo, usual)):
                splits.append(f"{name} at {asset.when(at + 1)} ({ratio})")
    cure = "if it is no real move, pass prices that are adjusted for splits"
    if leaps:
        warn(
            "a price moves by a factor of more than 1.8 in one step, as a split, a misprint or "
            f"two assets in one column would make it: {listing(leaps)}; {cure}"
        )
    if splits:
        warn(f"a price jumps on its own by the ratio of a split: {listing(splits)}; {cure}")


def _split_ratio(step: float, echo: float, usual: float) -> str | None:
    """Name the split that explains a jump, give or take an ordinary move or the market's."""
    misses = {
        (new, old): min(abs(own + np.log(new / old)) for own in (step, step * (1 - echo)))
        for new, old in _SPLITS
    }
    new, old = min(misses, key=misses.__getitem__)
    # News often costs a fifth or a quarter, or adds a half, so those ratios must be met closely.
    room = min(3 * usual + 0.002, 0.025 if new / old < 1.4 else 0.08)
    return f"{new} for {old}" if misses[new, old] < room else None
