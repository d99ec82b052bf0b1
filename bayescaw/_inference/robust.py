"""Widening a posterior to the spread that its mean has when the distribution is wrong.

A day's influence on the posterior mean is the covariance, over the draws, of the parameters with
that day's log-density. The influences' outer products add up to the sandwich covariance (the
infinitesimal jackknife of Giordano and Broderick 2023), and a linear map gives it to the draws (the
open-faced sandwich of Shaby 2014). Scores at one point would do for a normal posterior, but on the
curved ridges of HAR and higher orders they widen even a right model several times.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from bayescaw._base.arrays import Array
from bayescaw._base.bounds import Bounds
from bayescaw._base.support import sampling_bounds
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood, parts_of
from bayescaw._model.statistics import sample_statistics

_CHANCE = 1.2, 1.5  # the median and the largest ratio up to which the spread counts as right
_FEWEST_TO_SPLIT = 100  # scored days
_SHARES = (1.0, 0.5, 0.25, 0.1)  # of its move, that a draw tries until it is possible


def _ranges(forecaster: Forecaster, thetas: Array) -> Bounds:
    """Return the priors' supports or, where a user's own priors went beyond them, the ranges."""
    space, own = forecaster.space, sampling_bounds(forecaster.space, forecaster.priors)
    inside = ((thetas >= own.lower) & (thetas <= own.upper)).all(axis=0)
    lower, upper = np.where(inside, [own.lower, own.upper], [space.lower, space.upper])
    return Bounds(lower, upper, False, pairs=space.pairs)


def _applied(function: Callable[[Array], Array], matrix: Array) -> Array:
    """Return a symmetric matrix with a function applied to its eigenvalues."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * function(values)) @ axes.T


def sandwich_moves(*parts: tuple[Array, Array]) -> Array:
    """Return what to add to draws: each part's ``(draws, size)``, with their daily log-densities.

    No direction of a part gets narrower: where the prior rules, or the days are too few to show it,
    the days' influence is near zero, and the posterior's own spread stands. Parts that were sampled
    apart have seen the same days, and so get the covariance of their influences.
    """
    whites, roots, influences, floors = [], [], [], []
    for x, terms in parts:
        white, sizes, axes = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
        varies = sizes > 1e-9 * np.abs(x).max() * np.sqrt(len(x))  # a user may fix or tie some
        whites.append(white[:, varies])
        roots.append(sizes[varies, None] * axes[varies])
        influence = whites[-1].T @ terms / np.sqrt(len(x) - 1)
        influences.append(influence := influence - influence.mean(axis=1, keepdims=True))
        floors.append(_applied(lambda ratios: (1 - ratios).clip(0), influence @ influence.T))
    white, influence = np.hstack(whites), np.vstack(influences)
    wanted = influence @ influence.T + block_diag(*floors)
    # Between parts, the draws are correlated by chance.
    apart = _applied(lambda ratios: ratios.clip(0.1) ** -0.5, white.T @ white)
    stretch = apart @ _applied(lambda ratios: np.sqrt(ratios.clip(0)), wanted)
    return white @ ((stretch - np.eye(len(stretch))) @ block_diag(*roots))


def sampled_terms(
    forecaster: Forecaster, thetas: Array, terms: Array
) -> list[tuple[Likelihood, slice, Array]]:
    """Return each likelihood that was sampled, its place, and its draws' daily log-densities."""
    parts = parts_of(forecaster, thetas[:: max(len(thetas) // 50, 1)]).values()
    return [
        (part, at, terms if part is forecaster.scored else part.pointwise(thetas[:, at]))
        for part, at in parts
        if part.space.size
    ]


def target_bias(likelihood: Likelihood, theta: Array) -> Array:
    """Return the mean gradient that comes of taking a target from the scored days themselves.

    Each half of the days, around a target of its own, has as much of it as the whole (the
    split-panel jackknife of Dhaene and Jochmans 2015). It lowers the persistence by as much for
    any number of assets, while a composite's intervals narrow with each one.
    """
    names = likelihood.statistics.keys() & {"target", "log_mean"}
    if not names or likelihood.nobs < _FEWEST_TO_SPLIT:
        return np.zeros(len(theta))
    data, start, middle = likelihood.filled.data, likelihood.start, likelihood.nobs // 2
    later, bias = np.arange(likelihood.nobs) >= middle, -likelihood.evaluate(theta)[2]
    for days, first, weights in (
        (data[: start + middle], start, ~later),
        (data, start + middle, later),
    ):
        own = sample_statistics(likelihood.model, days, first)
        half = likelihood.with_statistics({name: own[name] for name in names})
        total, _, gradient = half.evaluate(theta, weights.astype(float))
        if total == -np.inf:
            return np.zeros(len(theta))
        bias += gradient
    return bias


class Sandwich:
    """The adjustment of draws ``(draws, size)``, whose daily log-densities are ``terms``."""

    def __init__(self, forecaster: Forecaster, thetas: Array, terms: Array) -> None:
        self._forecaster, self._thetas = forecaster, thetas
        self._bounds, self._free = _ranges(forecaster, thetas), np.ptp(thetas, axis=0) > 0
        self._x = self._bounds.unconstrain(thetas, margin=1e-12)
        parts, self._recentred = sampled_terms(forecaster, thetas, terms), list[float]()
        self._moves = sandwich_moves(*((self._x[:, at], own) for _, at, own in parts))
        for part, at, _ in parts:
            if part.bound.composite:
                self._recentre(part, at)

    def _recentre(self, part: Likelihood, at: slice) -> None:
        """Move a part's draws by as much as its posterior moves without `target_bias`."""
        thetas, x = self._thetas[:, at], self._x[:, at]
        tilt = (thetas - (centre := thetas.mean(axis=0))) @ target_bias(part, centre)
        shift, some = -tilt @ x / len(x), slice(None, None, len(x) // 50)
        for share in _SHARES if shift.any() else ():
            moved = self._x[some] + self._moves[some]
            moved[:, at] += share * shift
            possible = part.pointwise(self._bounds.constrain(moved)[0][:, at]).min(axis=1) > -np.inf
            if possible.mean() > 0.9:
                self._moves[:, at] += share * shift
                self._recentred.append(share)
                break

    @staticmethod
    def is_possible(thetas: Array) -> bool:
        """Tell whether the draws are enough to show their covariance."""
        return len(thetas) >= 2 * thetas.shape[1] + 50 and bool(np.ptp(thetas, axis=0).any())

    def _widening(self) -> tuple[bool, str]:
        """Tell whether the spread grows by more than chance, and word by how much."""
        x, moves = self._x[:, self._free], self._moves[:, self._free]
        ratios = (x + moves).std(axis=0) / x.std(axis=0)
        name = np.array(self._forecaster.space.labels())[self._free][ratios.argmax()]
        typical, most = np.median(ratios), ratios.max()
        words = f"{typical:.1f} times as wide (the median; up to {most:.1f}, for {name})"
        return bool(typical > _CHANCE[0] or most > _CHANCE[1]), words

    def verdict(self) -> str:
        """Say how much too narrow the exact posterior looks."""
        wider, words = self._widening()
        if wider:
            return (
                "The intervals look too narrow: they assume that the distribution is right. "
                f"Allowing for a wrong one makes them {words}. Call posterior.robust() for those."
            )
        return f"The intervals look sound: posterior.robust() would make them {words}."

    def draws(self) -> tuple[Array, list[str]]:
        """Return the adjusted draws, every one of them possible, and what was done in words."""
        thetas, left, shortened = self._thetas.copy(), np.arange(len(self._x)), 0
        for share in _SHARES:
            moved = self._bounds.constrain(self._x[left] + share * self._moves[left])[0]
            moved = np.where(self._free, moved, thetas[left])
            possible = self._forecaster.pointwise(moved).min(axis=1) > -np.inf
            thetas[left[possible]], left = moved[possible], left[~possible]
            shortened = max(shortened, len(left))
            if not len(left):
                break
        self._forecaster.release()
        notes = [f"Robust: to allow for a wrong distribution, intervals are {self._widening()[1]}."]
        if self._recentred:
            far = "" if min(self._recentred) == 1 else ", as far as the model stays possible"
            notes.append(f"The draws are corrected for the bias of an estimated target{far}.")
        if shortened:
            notes.append(
                f"{shortened} of {len(thetas)} draws were moved less far, or not at all: the model "
                "would not have reverted, or had a mean that is not positive definite."
            )
        return thetas, notes
