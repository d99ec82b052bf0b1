"""Walking a batch of paths into the future."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import cholesky
from bayescaw._forecasting.residuals import Residuals
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.paths import Paths

Array = np.ndarray


class Day(NamedTuple):
    """One step of every path: its mean given the steps before, and what was then drawn."""

    mean: Array
    matrices: Array
    returns: Array
    market: Array | None


# Given the step and the day drawn for it, returns that same day or one to put in its place.
Shock = Callable[[int, Day], Day]


def checked_mean(likelihood: Likelihood, paths: Paths, step: int) -> Array:
    """Return the paths' next mean, or raise if it is no covariance matrix."""
    return _mean_and_roots(likelihood, paths, step)[0]


def _mean_and_roots(likelihood: Likelihood, paths: Paths, step: int) -> tuple[Array, Array]:
    mean = paths.mean
    roots = cholesky(mean)
    bad = ~np.isfinite(roots).all(axis=(1, 2))
    if bad.any():
        cause = (
            "is not positive definite. The intercept that a long-run component or a target implies "
            "need not be; try a diagonal or scalar structure, a lower order, or a plain intercept"
            if np.isfinite(mean[bad]).all() and np.abs(mean[bad] / likelihood.units).max() < 1e12
            else "has exploded, because the parameters are far from stationary"
        )
        raise ValueError(
            f"At step {step}, on {bad.sum()} of {len(bad)} paths, the mean S of "
            f"{likelihood.model!r} {cause}."
        )
    return mean, roots


def walk(
    likelihood: Likelihood,
    thetas: Array,
    origins: Array,
    steps: int,
    rng: np.random.Generator,
    residuals: Residuals | None = None,
    shock: Shock | None = None,
) -> Iterator[Day]:
    """Yield ``steps`` days of one path per row of ``thetas`` and entry of ``origins``.

    Days come from the model's distribution, or from ``residuals``.
    """
    paths = likelihood.paths(thetas, origins)
    picks = None
    for step in range(1, steps + 1):
        mean, roots = _mean_and_roots(likelihood, paths, step)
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
                paths.advance(*day[1:])


def expected(likelihood: Likelihood, thetas: Array, origins: Array, steps: int) -> Array:
    """Return exact means ``(origin, step, n, n)``, averaged over the rows of ``thetas``.

    Beyond one step this needs a `linear` likelihood.
    """
    n = likelihood.n
    total = np.zeros((len(origins), steps, n, n))
    batch = max(1, 2_000_000 // (len(origins) * n * n))
    for some in np.split(thetas, range(batch, len(thetas), batch)):
        paths = likelihood.paths(np.repeat(some, len(origins), axis=0), np.tile(origins, len(some)))
        for step in range(steps):
            mean = checked_mean(likelihood, paths, step + 1)
            total[:, step] += mean.reshape(len(some), -1, n, n).sum(axis=0)
            if step + 1 < steps:
                paths.advance(mean)
    return total / len(thetas)
