"""Walking a batch of paths into the future."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayescaw._base.arrays import cholesky, diagonal
from bayescaw._forecasting.residuals import Residuals
from bayescaw._model.forecaster import Forecaster

Array = np.ndarray


class Day(NamedTuple):
    """One step of every path: its mean given the steps before, and what was then drawn."""

    mean: Array
    matrices: Array
    returns: Array
    market: Array | None


# Given the step and the day drawn for it, returns that same day or one to put in its place.
Shock = Callable[[int, Day], Day]


class _NoNoise(np.random.Generator):
    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return np.zeros(size)


_NO_NOISE = _NoNoise(np.random.PCG64(0))


def checked_roots(
    forecaster: Forecaster, mean: Array, step: int, factor: Callable[[Array], Array] = cholesky
) -> Array:
    """Return the Cholesky factors of the paths' means, or say why some have none."""
    roots = factor(mean)
    if not np.isfinite(roots).all():
        bad = ~np.isfinite(roots).all(axis=(1, 2))
        cause = (
            "is not positive definite. The intercept that a long-run component or a target implies "
            "need not be; try a diagonal or scalar structure, a lower order, or a plain intercept"
            if np.isfinite(mean[bad]).all() and np.abs(mean[bad] / forecaster.units).max() < 1e12
            else "has exploded, because the parameters are far from stationary"
        )
        raise ValueError(
            f"At step {step}, on {bad.sum()} of {len(bad)} paths, the mean S of "
            f"{forecaster.model!r} {cause}."
        )
    return roots


def walk(
    forecaster: Forecaster,
    thetas: Array,
    origins: Array,
    steps: int,
    rng: np.random.Generator,
    residuals: Residuals | None = None,
    shock: Shock | None = None,
    stretch: Array | float = 1.0,
) -> Iterator[Day]:
    """Yield ``steps`` days of one path per row of ``thetas`` and entry of ``origins``.

    Days come from the model's distribution, or from ``residuals``. Their returns are ``stretch``
    times as large as those that the model reads, if they include the night and those do not.
    """
    paths = forecaster.paths(thetas, origins)
    picks = None
    for step in range(1, steps + 1):
        mean = paths.mean
        roots = checked_roots(forecaster, mean, step, residuals.cholesky if residuals else cholesky)
        if residuals is None:
            matrices = paths.draw(rng)
            returns = paths.returns(matrices, rng)
            drawn = Day(mean, matrices, returns, paths.market(matrices, returns, rng))
        else:
            picks = residuals.pick(origins, picks, rng)
            drawn = Day(mean, *residuals.draw(paths, roots, origins, picks, rng))
        day = drawn if shock is None else shock(step, drawn)
        yield day
        if step < steps:
            with np.errstate(over="ignore", invalid="ignore"):  # the next check names the cause
                paths.advance(day.matrices, day.returns / stretch, day.market)


def expected(
    forecaster: Forecaster, thetas: Array, origins: Array, steps: int, shock: Shock | None = None
) -> Array:
    """Return the means ``(origin, step, n, n)`` if each day is its mean, averaged over ``thetas``.

    They are exact for one step, and for every step of a `linear` likelihood. A model that reads
    returns gets two paths, which rise and fall by turns, by a normal return's mean size.
    """
    n, reads = forecaster.n, bool(forecaster.requires)
    total, sides = np.zeros((len(origins), steps, n, n)), 1 + (reads and steps > 1)
    batch = max(1, 2_000_000 // (sides * len(origins) * n * n))
    for some in np.split(thetas, range(batch, len(thetas), batch)):
        rows = np.repeat(some, sides * len(origins), axis=0)
        paths = forecaster.paths(rows, np.tile(origins, sides * len(some)))
        signs = (-1.0) ** (np.arange(len(rows)) // len(origins))[:, None]
        for step in range(1, steps + 1):
            mean = paths.mean
            checked_roots(forecaster, mean, step)
            total[:, step - 1] += mean.reshape(-1, len(origins), n, n).sum(axis=0)
            if step < steps:
                returns = (-1) ** step * signs * np.sqrt(2 / np.pi * diagonal(mean))
                day = Day(mean, mean, returns, paths.market(mean, returns, _NO_NOISE))
                day = day if shock is None else shock(step, day)
                paths.advance(day.matrices, day.returns if reads else None, day.market)
    return total / (sides * len(thetas))
