"""The shared recursion on the fast engine."""

from typing import TYPE_CHECKING

import numpy as np

from bayescaw._blocks.engine import Density, Frame, Recursion, Whitener
from bayescaw._blocks.kernels.layout import Layout, tiles
from bayescaw._blocks.sweep import Sweep, window_days

if TYPE_CHECKING:
    from bayescaw._families.recursive.likelihood import RecursiveLikelihood

Array = np.ndarray


class Workspace:
    """One thread's engine for a likelihood. Everything in it is scaled."""

    def __init__(self, likelihood: "RecursiveLikelihood") -> None:
        design, level, n = likelihood.design, likelihood.level, likelihood.n
        self.frame = frame = Frame.around(
            likelihood.start, len(likelihood.data), design.order, likelihood.spec._lags
        )
        down = None if likelihood.down is None else frame.place(likelihood.down)
        self.recursion = Recursion(
            n, likelihood.terms, frame, down, likelihood.has_intercept, 1 if level is None else 2
        )
        self.layout, self.centre = self.recursion.layout, likelihood.centre
        self.values, self.slopes = self.recursion.values, self.recursion.slopes
        self.state, self.direct = self.values[0], self.slopes[0]
        self.before = slice(frame.start - design.order, frame.start)
        self.from_data = likelihood.init == "observed"
        self.offset = 2 * np.log(likelihood.scale).sum()
        centre = self.layout.row(self.centre)

        self.level = None if level is None else level.runner(frame)
        if self.level is None:
            for rows, window in zip(self.values[1:], design.windows, strict=True):
                self.layout.pack(frame.place(likelihood.averages(window)), rows)
                rows -= centre
            mean = self.layout.row(likelihood.anchor["mean"] / likelihood.units) - centre
            self.state[self.before] = self.values[1, self.before] if self.from_data else mean
            roots, logdet = likelihood.roots(slice(likelihood.start, None))
            roots = tiles(roots)
        else:
            roots, logdet = likelihood.roots(slice(None))
            self.whitener = Whitener(self.layout, frame, centre, frame.place(roots, np.eye(n)))
            roots, logdet = self.whitener.white_roots, logdet[likelihood.start :]
            self.direct = self.layout.rows(frame.stop)
        self.density = Density(design.dist, self.layout, frame, centre, roots, logdet, self.offset)
        length = window_days(self.recursion) if self.level is None else None
        self.sweep = None if length is None else Sweep(self.recursion, self.density, length)

    def forward(self, theta: Array) -> None:
        """Fill ``values``."""
        if self.level is not None:
            self.level.forward(theta, self.whitener.levels)
            self.whitener.forward(self.values[1])
            np.add(self.whitener.logdet, self.offset, out=self.density.logdets[1])
            if self.from_data:
                self.state[self.before] = self.values[1, self.before]
        self.recursion.prepare(theta)
        self.recursion.advance()

    def evaluate(
        self, theta: Array, shapes: list[int], weights: Array | None, gradient: Array | None
    ) -> float:
        """Return the log-likelihood and fill ``gradient``; ``shapes`` locate nu and kappa."""
        nu = theta[shapes[0]] if shapes else 1.0
        kappa = theta[shapes[-1]] if shapes else 1.0
        if self.sweep is not None:
            total, *by_shape = self.sweep(theta, nu, kappa, weights, gradient).tolist()
        else:
            self.forward(theta)
            backward = gradient is not None
            total, *by_shape = self.density(nu, kappa, self.state, self.direct, weights, backward)
        if gradient is None or not abs(total) < np.inf:
            return total
        for place, slope in zip(shapes, by_shape, strict=False):
            gradient[place] = slope
        if self.sweep is None:
            self._backward(theta, gradient)
        return total

    def _backward(self, theta: Array, gradient: Array) -> None:
        if self.level is None:
            self.direct[self.before] = 0.0
        else:
            self.slopes[0], self.slopes[1] = self.direct, 0.0
        self.recursion.retreat()
        self.recursion.collect(theta, gradient)
        if self.level is None:
            return
        if self.from_data:
            self.slopes[1, self.before] += self.slopes[0, self.before]
        self.whitener.backward(self.values, self.slopes, self.direct)
        self.level.backward(theta, self.whitener.level_slopes, gradient)

    def states(self, theta: Array) -> Array:
        """Return ``S``, or ``S*``, of the scored days and the next."""
        self.forward(theta)
        states = self.layout.unpack(self.state[self.frame.start : self.frame.stop + 1])
        states += self.centre
        return states

    def levels(self, theta: Array) -> Array:
        """Return ``M`` of the scored days."""
        assert self.level is not None
        self.level.forward(theta, self.whitener.levels)
        rows = self.whitener.levels[self.frame.start : self.frame.stop]
        return Layout(self.layout.n).unpack(rows)
