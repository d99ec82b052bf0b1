"""Walking a batch of paths into the future."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescaw._blocks.draws import factor
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.paths import Paths

Array = np.ndarray


class Day(NamedTuple):
    """One step of every path: its mean given the steps before, and what was then drawn."""

    mean: Array
    matrices: Array
    returns: Array
    market: Array | None


def checked_mean(likelihood: Likelihood, paths: Paths, step: int) -> Array:
    """Return the paths' next mean, or raise if it is no covariance matrix."""
    mean = paths.mean()
    bad = ~np.isfinite(factor(mean)).all(axis=(1, 2))
    if bad.any():
        cause = (
            "is not positive definite. The intercept that a long-run component or a target implies "
            "need not be; try a diagonal or scalar structure, a lower order, or a plain intercept"
            if np.isfinite(mean[bad]).all() and np.abs(mean[bad] / likelihood.units).max() < 1e12
            else "has exploded, because the parameters are far from stationary"
        )
        raise ValueError(
            f"At step {step}, on {bad.sum()} of {len(bad)} paths, the mean S of "
            f"{likelihood.spec!r} {cause}."
        )
    return mean


def walk(
    likelihood: Likelihood, thetas: Array, origins: Array, steps: int, rng: np.random.Generator
) -> Iterator[Day]:
    """Yield ``steps`` days of one path per row of ``thetas`` and entry of ``origins``."""
    paths = likelihood.paths(thetas, origins)
    for step in range(1, steps + 1):
        mean = checked_mean(likelihood, paths, step)
        matrices = paths.draw(rng)
        returns = paths.returns(matrices, rng)
        day = Day(mean, matrices, returns, paths.market(matrices, returns, rng))
        yield day
        if step < steps:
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
