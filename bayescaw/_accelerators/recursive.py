"""What the accelerators of CAW and ReDCC share: rows of days, and a long-run level.

Everything in their buffers is scaled to unit mean variances.
"""

import copy
from abc import ABC, abstractmethod

import numpy as np

from bayescaw._accelerators.buffers import Frame
from bayescaw._accelerators.density import KINDS
from bayescaw._accelerators.kernels import coefficients, lags
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import Array, State, cholesky, group, sandwich
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import Accelerator
from bayescaw._model.levels.midas import Midas


def window_sums(values: Array, days: int) -> Array:
    """Return, for each day and the next, the sum of the ``days`` days before it that there are."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    for lag in range(1, min(days, len(values)) + 1):
        sums[lag:] += values[: len(values) + 1 - lag]
    return sums


class _FixedLevel:
    """A level without parameters, on packed rows from the recursion's lags to the last day."""

    def __init__(self, bound: BoundFamily, frame: Frame) -> None:
        self.bound, self.layout = bound, Layout(bound.n)
        self.first, self.filled = frame.start - bound.model.lags, False

    def forward(self, theta: Array, levels: Array) -> None:
        if not self.filled:
            bound, self.filled = self.bound, True
            days = np.arange(bound.start - bound.model.lags, len(bound.data))
            values = bound.levels_on(days, bound.params(theta)) / bound.units
            self.layout.pack(values, levels[self.first :])

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        """Add to ``gradient``, given the gradient with respect to the rows."""


class _MidasLevel(_FixedLevel):
    def __init__(self, bound: BoundFamily, frame: Frame, midas: Midas) -> None:
        super().__init__(bound, frame)
        self.days, self.logs, self.skip = midas.days, midas._log_ages, 0
        sums = window_sums(bound.matrices, self.days)
        sums /= bound.units
        self.span = (self.layout.pack(frame.place(sums)), self.days, self.first, frame.stop)
        self.constant, self.by_constant = aligned(2, self.layout.width)
        self.by_lag = aligned(self.logs.shape[1], 16)
        self.triangle = (np.empty((0, 3), dtype=np.intp), self.layout.where)
        self.target = None
        if midas.targeting:
            self.target = self.layout.row(bound.statistics["target"] / bound.units)
        self.at = bound.space.slices["theta"].start
        self.omegas = slice(self.at + 1, self.at + 1 + len(self.logs))

    def window(self, skip: int, first: int, stop: int) -> "_MidasLevel":
        """Return the level on rows that begin ``skip`` rows on. Its lags reach back beyond them."""
        part = copy.copy(self)
        part.skip, part.span = skip, (self.span[0][skip:], self.days, first, stop)
        return part

    def forward(self, theta: Array, levels: Array) -> None:
        logs = (theta[self.omegas] - 1) @ self.logs
        self.phi = np.exp(logs - logs.max())
        self.phi /= self.phi.sum()
        if self.target is None:
            coefficients.expand(theta, *self.triangle, self.constant, theta)
        else:
            np.multiply(self.target, 1 - self.days * theta[self.at], out=self.constant)
        lags.weigh(self.constant, theta[self.at] * self.phi, *self.span, levels)

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        lags.weigh_backward(slopes, *self.span, self.by_constant, self.by_lag)
        if self.target is None:
            coefficients.collect(theta, *self.triangle, self.by_constant, theta, 1.0, gradient)
        else:
            gradient[self.at] -= self.days * (self.by_constant @ self.target)
        by_phi = self.by_lag.sum(axis=1) * self.phi
        gradient[self.at] += (total := by_phi.sum())
        gradient[self.omegas] += theta[self.at] * (self.logs @ (by_phi - total * self.phi))


class _ThresholdLevel(_MidasLevel):
    """The sums of the windows in which the market fell are scaled before they are weighed."""

    def __init__(self, bound: BoundFamily, frame: Frame, midas: Midas) -> None:
        super().__init__(bound, frame, midas)
        market = frame.place(window_sums(bound.series["market"], self.days))
        self.sums = sums = self.span[0]
        self.down = aligned(*sums.shape)
        self.down[: len(market)] = sums[: len(market)] * (market < midas.threshold)[:, None]
        self.up, self.ratio = sums - self.down, int(bound.space.positions["down_ratio"])

    def forward(self, theta: Array, levels: Array) -> None:
        (first, stop), reach = self.span[2:], self.days * (len(self.by_lag) - 1)
        rows = slice(self.skip + first - reach, self.skip + stop)
        np.multiply(self.down[rows], theta[self.ratio], out=self.sums[rows])
        self.sums[rows] += self.up[rows]
        super().forward(theta, levels)

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        super().backward(theta, slopes, gradient)
        down = self.down[self.skip :]
        lags.weigh_backward(slopes, down, *self.span[1:], self.by_constant, self.by_lag)
        gradient[self.ratio] += theta[self.at] * (self.by_lag.sum(axis=1) @ self.phi)


class RecursiveAccelerator(Accelerator, ABC):
    """Accelerates a family whose state is its latest means, ``S`` or ``S*``."""

    distributions = tuple(KINDS)
    layout: Layout
    centre: Array  # what the rows of the means leave out

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        model, level = bound.model, bound.model._level
        self.frame = Frame.around(bound.start, len(bound.data), model.lags, model._lags)
        self.from_data = bound.init == "observed"
        self.level: _FixedLevel | None = None
        if isinstance(level, Midas):
            kind = _MidasLevel if level.threshold is None else _ThresholdLevel
            self.level = kind(bound, self.frame, level)
        elif level is not None and level._whitens:
            self.level = _FixedLevel(bound, self.frame)

    @abstractmethod
    def forward(self, theta: Array) -> tuple[Array, Array | None]:
        """Run the recursion; return the rows of the means, and those of the level."""

    def _unpack(self, rows: Array) -> Array:
        means = self.layout.unpack(rows)
        means += self.centre
        return means if self.level else np.multiply(means, self.bound.units, out=means)

    def _levels(self, theta: Array, rows: Array | None) -> Array:
        bound, frame = self.bound, self.frame
        assert rows is not None
        scored = Layout(bound.n).unpack(rows[frame.start : frame.stop]) * bound.units
        after = bound.levels_on(np.array([len(bound.data)]), bound.params(theta))
        return np.concatenate([scored, after])

    def levels(self, theta: Array) -> Array:
        """Return the long-run level of the scored days and the next."""
        if self.level is None:
            return super().levels(theta)
        return self._levels(theta, self.forward(np.array(theta))[1])

    def _means(self, theta: Array) -> Array:
        rows, levels = self.forward(np.array(theta))
        means = self._unpack(rows[self.frame.start : self.frame.stop + 1])
        return sandwich(cholesky(self._levels(theta, levels)), means) if self.level else means

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        total = self._means(thetas[0])
        for theta in thetas[1:]:
            total += self._means(theta)
        return np.divide(total, len(thetas), out=total)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's latest means before its origin."""
        state = [np.empty((len(thetas), *shape)) for shape in self.bound.state_shapes]
        for paths in group(thetas) if state else ():
            rows = self.forward(np.array(thetas[paths[0]]))[0]
            for lag, means in enumerate(state, 1):
                means[paths] = self._unpack(rows[origins[paths] + self.frame.shift - lag])
        return tuple(state)
