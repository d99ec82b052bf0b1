"""Numbers without names: choose the layout under which they are covariance matrices."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescaw._data.validate import correlations
from bayescaw._readers.layouts.draft import empty_cube
from bayescaw._tools.errors import DataError, option

_WORDS = {
    "lower": "the lower triangle by columns (the upper by rows)",
    "upper": "the upper triangle by columns (the lower by rows)",
    "full": "the full matrix in each row",
    "stacked": "matrices stacked one under another",
    "time-first": "a cube with time first",
    "time-last": "a cube with time last",
}


class Reading(NamedTuple):
    """One way to take an array: its items, one a day, and how to make matrices of some."""

    layout: str
    items: np.ndarray
    unpack: Callable[[np.ndarray], np.ndarray]


def choose(array: np.ndarray, layout: str | None) -> Reading:
    """Return the reading that ``layout`` names, or the only one that gives covariances."""
    readings = _readings(array)
    shape = " by ".join(map(str, array.shape))
    if layout == "upper" and array.shape[1:] in ((1,), (3,)):
        layout = "lower"  # Up to two assets, the triangles run alike.
    if layout is not None:
        readings = [reading for reading in readings if reading.layout == layout]
        if not readings:
            raise DataError(f"layout={layout!r} does not fit {shape} numbers")
    if not readings:
        raise DataError(
            f"{shape} numbers are not a series of matrices: a row for each day needs n(n+1)/2 or "
            "n*n columns of numbers for n assets, and a cube needs two equal sides. Look for a "
            "missing or extra column, or transpose them; for prices, use bayescaw.realize"
        )
    if len(readings) == 1:
        return readings[0]
    shares = np.array([_plausible_share(reading) for reading in readings])
    best = shares.max()
    close = (0.9 if best > 0.5 else 0.1) * best
    rivals = [reading for reading, share in zip(readings, shares, strict=True) if share >= close]
    if len(rivals) == 1:
        return rivals[0]
    choices = " or ".join(f"{option('layout', r.layout)} for {describe(r)}" for r in rivals)
    if best > 0.5:
        raise DataError(f"more than one layout gives covariance matrices; pass {choices}")
    raise DataError(
        f"no layout makes these {shape} numbers positive-definite matrices on most days. If they "
        f"are prices, use bayescaw.realize; to see each day's fault, pass {choices}"
    )


def describe(reading: Reading) -> str:
    """Put a reading into words."""
    return _WORDS[reading.layout]


def _readings(array: np.ndarray) -> list[Reading]:
    if array.ndim == 3:
        cubes = {"time-first": array, "time-last": np.moveaxis(array, 2, 0)}
        if array.shape == (1, 1, 1):
            del cubes["time-last"]
        return [Reading(k, c, np.asarray) for k, c in cubes.items() if c.shape[1] == c.shape[2]]
    rows, width = array.shape
    readings = []
    n = (math.isqrt(8 * width + 1) - 1) // 2
    if n * (n + 1) // 2 == width:
        readings.append(Reading("lower", array, _triangle(n, np.triu_indices)))
        if n > 2:
            readings.append(Reading("upper", array, _triangle(n, np.tril_indices)))
    side = math.isqrt(width)
    if side > 1 and side * side == width:
        readings.append(Reading("full", array, lambda a: a.reshape(-1, side, side)))
    if width > 1 and rows % width == 0:
        readings.append(Reading("stacked", array.reshape(-1, width, width), np.asarray))
    return readings


def _triangle(n: int, indices: Callable[..., tuple]) -> Callable[[np.ndarray], np.ndarray]:
    def unpack(rows: np.ndarray) -> np.ndarray:
        i, j = indices(n)
        cube = empty_cube(len(rows), n)
        cube[:, i, j] = cube[:, j, i] = rows
        return cube

    return unpack


def _plausible_share(reading: Reading) -> float:
    """Return the share of some evenly spread days that are symmetric and not indefinite."""
    wanted = min(len(reading.items), 500, max(20, 2**21 // reading.items[0].size))
    cube = reading.unpack(reading.items[np.linspace(0, len(reading.items) - 1, wanted).astype(int)])
    cube = cube[np.isfinite(cube).all(axis=(1, 2)) & cube.any(axis=(1, 2))]
    scaled = correlations(cube)
    scaled = scaled[np.isfinite(scaled).all(axis=(1, 2))]
    scaled = scaled[np.abs(scaled - scaled.swapaxes(1, 2)).max(axis=(1, 2), initial=0) < 1e-3]
    return float((np.linalg.eigvalsh(scaled)[:, 0] > -1e-3).sum()) / max(1, len(cube))
