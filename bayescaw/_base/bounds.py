"""The one map from unconstrained numbers into the ranges of parameters.

A bounded parameter is ``edge + span * link(x)``. Samplers need links that are one to one, and so
never reach a bound. Optimisers take *closed* links, which are squares as in the papers: a maximum
on a bound is then an ordinary one, where a logarithm would have them walk to minus infinity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Namespace, Tensor

NEAR = 0.1  # an open half line is logarithmic this near to its bound, and linear beyond
FAR = 1e6  # where a parameter whose best value is infinite stops
MOST = 1 - 1e-5  # the highest sum of a pair under closed links
NO_PAIRS = np.empty((2, 0), dtype=int)


class _Link(NamedTuple):
    value: Callable[[Tensor, Namespace], Tensor]
    slope: Callable[[Tensor, Namespace], Tensor]
    inverse: Callable[[Tensor, Namespace], Tensor]


_SOFTPLUS = _Link(
    lambda x, xp: NEAR * xp.softplus(x),
    lambda x, xp: NEAR * xp.sigmoid(x),
    lambda y, xp: y / NEAR + xp.log(-xp.expm1(-y / NEAR)),
)
_LOGISTIC = _Link(
    lambda x, xp: xp.sigmoid(x),
    lambda x, xp: xp.sigmoid(x) * xp.sigmoid(-x),
    lambda y, xp: xp.log(y) - xp.log1p(-y),
)
_SQUARE = _Link(lambda x, xp: x * x, lambda x, xp: 2 * x, lambda y, xp: xp.sqrt(y))
_SINE = _Link(
    lambda x, xp: xp.sin(x) ** 2, lambda x, xp: xp.sin(2 * x), lambda y, xp: xp.arcsin(xp.sqrt(y))
)
_RECIPROCAL = _Link(
    lambda x, xp: 1 / (x * x + 1 / FAR),
    lambda x, xp: -2 * x / (x * x + 1 / FAR) ** 2,
    lambda y, xp: xp.sqrt(1 / xp.clip(y, 1 / FAR, FAR) - 1 / FAR),
)


def _put(vector: Tensor, at: Array, values: Tensor) -> Tensor:
    if not isinstance(vector, np.ndarray):
        return values if len(at) == vector.type.shape[-1] else vector[at].set(values)
    vector[..., at] = values
    return vector


class Bounds:
    """The ranges of a vector's entries.

    Parameters
    ----------
    lower, upper : array
    closed : bool
        Whether the bounds can be reached.
    infinite : array, optional
        Marks entries that closed links let reach `FAR` instead of their lower bound.
    pairs : array, shape (2, count)
        The positions of two shares that sum to less than 1. The second's upper bound is what the
        first leaves.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        closed: bool,
        infinite: Array | bool = False,
        pairs: Array = NO_PAIRS,
    ) -> None:
        self.lower, self.upper, self.closed = lower, upper, closed
        self.first, self.second = pairs
        below, above = np.isfinite(lower), np.isfinite(upper)
        self.bounded = np.flatnonzero(below | above)
        self._edge = np.where(below, lower, upper)
        self._span = np.where(below & above, upper - lower, np.where(below, 1.0, -1.0))
        self._interval = _SINE if closed else _LOGISTIC
        paired = np.isin(np.arange(len(lower)), self.second)
        far = (below ^ above) & closed & np.asarray(infinite, dtype=bool)
        groups = [
            (_SQUARE if closed else _SOFTPLUS, (below ^ above) & ~far),
            (_RECIPROCAL, far),
            (self._interval, below & above & ~paired),
            (self._interval, paired),
        ]
        self._groups = [(link, np.flatnonzero(at), at is paired) for link, at in groups if at.any()]

    def _room(self, theta: Tensor, xp: Namespace) -> Tensor:
        """Return the span of the second of each pair."""
        left = (MOST if self.closed else 1.0) - theta[..., self.first]
        at = self.second
        return xp.maximum(xp.minimum(self.upper[at], left) - self.lower[at], 1e-300)

    def constrain(self, x: Tensor, xp: Namespace = NUMPY) -> tuple[Tensor, Tensor]:
        """Return the parameters of vectors ``(..., size)``, and each one's slope in its ``x``."""
        theta, slope = x.copy(), xp.ones_like(x)
        for link, at, paired in self._groups:
            part, span = x[..., at], self._room(theta, xp) if paired else self._span[at]
            theta = _put(theta, at, self._edge[at] + span * link.value(part, xp))
            slope = _put(slope, at, span * link.slope(part, xp))
        return theta, slope

    def unconstrain(self, theta: Tensor, xp: Namespace = NUMPY, margin: float = 0.0) -> Tensor:
        """Return the free numbers of parameters, each moved at least ``margin`` into its range."""
        x = theta.copy()
        for link, at, paired in self._groups:
            span = self._room(theta, xp) if paired else self._span[at]
            most = 1 - margin if link is self._interval else np.inf
            share = xp.clip((theta[..., at] - self._edge[at]) / span, margin, most)
            x = _put(x, at, link.inverse(share, xp))
        return x

    def cross_slope(self, x: Array, theta: Array, slope: Array) -> Array:
        """Return the slope of the second of each pair in the ``x`` of the first."""
        binding = (MOST if self.closed else 1.0) - theta[self.first] < self.upper[self.second]
        return -self._interval.value(x[self.second], NUMPY) * slope[self.first] * binding

    def compose(
        self, function: Callable[[Array], tuple[float, Array, Array]], x: Array
    ) -> tuple[float, Array]:
        """Return a log-likelihood of the parameters, and its gradient in ``x``."""
        theta, slope = self.constrain(x)
        value, _, by_theta = function(theta)
        gradient = by_theta * slope
        if len(self.first):
            gradient[self.first] += by_theta[self.second] * self.cross_slope(x, theta, slope)
        return value, gradient
