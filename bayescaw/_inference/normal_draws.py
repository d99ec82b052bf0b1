"""Drawing parameters from the normal distribution around an estimate, where that can be trusted.

The normal is one of the parameters themselves, cut off at their bounds, as a posterior is. In
unconstrained numbers it would give a parameter near its bound a long tail, and break the close
trade-offs between parameters that keep a model stationary.
"""

import numpy as np
from scipy import special

from bayescaw._base.arrays import Array
from bayescaw._base.bounds import MOST, Bounds
from bayescaw._model.forecaster import Forecaster

_SWEEPS = 10  # of the Gibbs sampler, whose coordinates only the bounds make dependent
_FAR = 6.0  # standard deviations, beyond which a bound does not matter
_NEAR = 0.05  # the share of a move over which the likelihood's curvature is measured
_MOST_TRIES = 2  # for each draw that is kept


def _limits(bounds: Bounds, theta: Array, root: Array) -> tuple[Array, Array]:
    """Return the bounds within reach of ``theta + root @ z``, as ``rows @ z <= room``."""
    first, second = bounds.first, bounds.second
    rows = np.vstack([-root, root, root[first] + root[second]])
    sums = theta[first] + theta[second]
    room = np.concatenate([theta - bounds.lower, bounds.upper - theta, MOST - sums]).clip(1e-9)
    near = room < _FAR * np.linalg.norm(rows, axis=1)
    return rows[near], room[near]


def within_bounds(
    bounds: Bounds, theta: Array, root: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw from the normal with mean ``theta`` and covariance ``root root'``, within the bounds."""
    root = np.linalg.qr(root.T, mode="r").T
    rows, room = _limits(bounds, theta, root)
    z, left = np.zeros((count, root.shape[1])), np.tile(room, (count, 1))
    for k in [*range(root.shape[1])] * _SWEEPS:
        slopes = rows[:, k]
        left = left + np.outer(z[:, k], slopes)
        low = (left[:, slopes < 0] / slopes[slopes < 0]).max(axis=1, initial=-_FAR)
        high = (left[:, slopes > 0] / slopes[slopes > 0]).min(axis=1, initial=_FAR)
        ends = special.ndtr([low, high])
        z[:, k] = special.ndtri(ends[0] + rng.random(count) * (ends[1] - ends[0]))
        left = (left - np.outer(z[:, k], slopes)).clip(0)
    return bounds.constrain(bounds.unconstrain(theta + z @ root.T))[0]  # against rounding


def _are_regular(forecaster: Forecaster, theta: Array, draws: Array) -> Array:
    """Tell which draws lose little more log-likelihood than its curvature at ``theta`` implies.

    The others lie past a cliff, such as where the recursion explodes.
    """
    top = forecaster.pointwise(theta).sum()
    near, twice, whole = (
        forecaster.pointwise(theta + share * (draws - theta)).sum(axis=1) - top
        for share in (_NEAR, 2 * _NEAR, 1.0)
    )
    with np.errstate(invalid="ignore"):
        bend = (twice - 2 * near) / (2 * _NEAR**2)
        implied = (near - bend * _NEAR**2) / _NEAR + bend
        return whole > implied - 2 * np.abs(bend) - 5


def around(
    forecaster: Forecaster, theta: Array, root: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return ``count`` draws, or raise a ValueError if the likelihood is far from a normal's."""
    found, tried = np.empty((0, len(theta))), 0
    while (missing := count - len(found)) and tried < _MOST_TRIES * count + 20:
        draws = within_bounds(forecaster.space.bounds, theta, root, missing, rng)
        found = np.vstack([found, draws[_are_regular(forecaster, theta, draws)]])
        tried += missing
    if missing:
        raise ValueError(
            f"a normal approximation does not hold for {forecaster.model!r} on these days, as "
            f"{tried - len(found)} of {tried} draws from it are impossible or fit far too badly. "
            "Use sample(data).robust()"
        )
    return found
