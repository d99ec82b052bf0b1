"""Regressors around the CAW recursion, which runs on ``R / k`` and gives ``S / k``."""

import numpy as np

from bayescaw._accelerators.buffers import Recursion
from bayescaw._base.arrays import Array
from bayescaw._model.bound import BoundFamily
from bayescaw._model.levels.regressors import RegressorLevel


def _trailing_means(rows: Array, window: int) -> Array:
    """Return the sum of each row and the ``window - 1`` before it, over ``window``."""
    if window == 1:
        return rows
    sums = np.cumsum(rows, axis=0)
    sums[window:] -= sums[:-window].copy()
    return sums / window


class Scaling:
    """Arrays run from the recursion's lags to the day after the data; ``scored`` are their rows."""

    def __init__(self, bound: BoundFamily, recursion: Recursion, centre: Array) -> None:
        level, frame, lags = bound.model._level, recursion.frame, bound.model.lags
        assert isinstance(level, RegressorLevel)
        days = np.arange(bound.start - lags, len(bound.data) + 1)
        self.offset, x = level.design(bound.context, days, 0)
        self.delta = bound.space.slices.get("delta", slice(0, 0))
        self.x, self.lags = x * bound.space.unit[self.delta], lags
        self.recursion, self.centre = recursion, centre
        self.before, self.scored = (
            slice(frame.start - lags, frame.stop),
            slice(frame.start, frame.stop),
        )
        matrices = bound.matrices[days[:-1]] / bound.units
        self.matrices = recursion.layout.pack(matrices)[: len(matrices)]
        self.means, self.direct = (recursion.layout.rows(frame.stop) for _ in range(2))

    def remove(self, theta: Array) -> None:
        """Fill the recursion's inputs."""
        with np.errstate(all="ignore"):  # what explodes has no density
            self.k = np.exp(self.offset + self.x @ theta[self.delta])[:, None]
            self.inputs = self.matrices / self.k[:-1]
            for rows, window in zip(
                self.recursion.values[1:], self.recursion.windows[1:], strict=True
            ):
                rows[self.before] = _trailing_means(self.inputs, window) - self.centre

    def restore(self) -> Array:
        """Return the rows of the means, less the centre."""
        with np.errstate(all="ignore"):
            self.whole = (self.recursion.values[0, self.scored] + self.centre) * self.k[
                self.lags : -1
            ]
            self.means[self.scored] = self.whole - self.centre
        return self.means

    def restore_backward(self) -> None:
        """Begin the recursion's slopes from ``direct``, those in the means."""
        self.recursion.slopes[:] = 0.0
        self.recursion.slopes[0, self.scored] = self.direct[self.scored] * self.k[self.lags : -1]

    def remove_backward(self, gradient: Array) -> None:
        """Add the gradient in ``delta``, once the recursion has run backwards."""
        pairs = zip(self.recursion.slopes[1:], self.recursion.windows[1:], strict=True)
        by_input = sum(_trailing_means(rows[self.before][::-1], w)[::-1] for rows, w in pairs)
        by_log = -(by_input * self.inputs).sum(axis=1)
        by_log[self.lags :] += (self.direct[self.scored] * self.whole).sum(axis=1)
        gradient[self.delta] += by_log @ self.x[:-1]
