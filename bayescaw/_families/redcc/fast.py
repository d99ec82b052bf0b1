"""The realized DCC model on the fast engine."""

from typing import TYPE_CHECKING

import numpy as np

from bayescaw._blocks.engine import Density, Frame, Whitener
from bayescaw._blocks.kernels import dcc
from bayescaw._blocks.kernels.layout import MARGIN, Layout
from bayescaw._blocks.kernels.simd import aligned

if TYPE_CHECKING:
    from bayescaw._families.redcc.likelihood import DCCLikelihood

Array = np.ndarray


class Workspace:
    """One thread's engine for a likelihood. Everything in it is scaled.

    ``news`` and ``state`` are the split rows of `dcc`, for ``R*`` and ``S*``.
    """

    def __init__(self, likelihood: "DCCLikelihood") -> None:
        n, start = likelihood.n, likelihood.start
        self.frame = frame = Frame.around(start, len(likelihood.data), 1, likelihood.spec._lags)
        self.layout = layout = Layout(n)
        self.shapes, self.from_data = likelihood.shapes, likelihood.init == "observed"
        self.level = likelihood.level.runner(frame)
        self.head = slice(0, likelihood.pairs.min())  # the level's parameters
        self.whitened: bytes | None = None  # their values when the data were last whitened
        self.positions = likelihood.entries[:, layout.i, layout.j]
        self.offset, zero = 2 * np.log(likelihood.scale).sum(), aligned(layout.width)

        roots = np.linalg.cholesky(likelihood.data.values)
        logdet = 2 * np.log(np.diagonal(roots[start:], axis1=1, axis2=2)).sum(axis=1)
        roots /= likelihood.scale[:, None]
        roots = frame.place(roots, np.eye(n))
        self.whitener = Whitener(layout, frame, zero, roots)
        self.density = Density(
            likelihood.spec.dist,
            layout,
            frame,
            zero,
            self.whitener.white_roots,
            logdet,
            self.offset,
        )
        self.values = aligned(2, frame.stop + MARGIN, layout.width)
        self.slopes = aligned(2, frame.stop + MARGIN, layout.width)
        self.means, self.white = self.values
        self.news, self.state, self.by_state = (layout.rows(frame.stop) for _ in range(3))
        self.coefs, self.by_coefs = aligned(2, 2, layout.width)
        self.sizes, self.sums = np.empty(n), np.empty(n)

    def whiten(self, theta: Array) -> None:
        """Take the level out of the data, unless that has been done for the same level."""
        key, before = theta[self.head].tobytes(), self.frame.start - 1
        if key == self.whitened:
            return
        self.whitened = None
        self.level.forward(theta, self.whitener.levels)
        self.whitener.forward(self.white)
        np.add(self.whitener.logdet, self.offset, out=self.density.logdets[1])
        dcc.split(self.white, self.layout.n, before, self.frame.stop, self.sizes, self.news)
        if self.from_data:
            self.state[before] = self.news[before]
        self.whitened = key

    def forward(self, theta: Array) -> None:
        """Fill ``state`` and ``means`` for the scored days and the next."""
        self.whiten(theta)
        self.coefs[:, : self.positions.shape[1]] = theta[self.positions]
        span = (self.layout.n, self.frame.start, self.frame.stop + 1)
        dcc.forward(self.coefs, self.news, *span, self.sizes, self.state, self.means)

    def evaluate(self, theta: Array, weights: Array | None, gradient: Array | None) -> float:
        """Return the log-likelihood, and fill ``gradient``."""
        self.forward(theta)
        nu, kappa, direct = theta[self.shapes[0]], theta[self.shapes[-1]], self.slopes[0]
        total, *by_shape = self.density(
            nu, kappa, self.means, direct, weights, gradient is not None
        )
        if gradient is None or not abs(total) < np.inf:
            return total
        n, start, stop = self.layout.n, self.frame.start, self.frame.stop
        recursion = (self.coefs, self.news, n, start, stop, self.sizes, self.state, self.means)
        dcc.backward(*recursion, direct, self.sums, self.by_state, self.by_coefs)
        by_entry = self.by_coefs[:, : self.positions.shape[1]]
        gradient += np.bincount(self.positions.ravel(), by_entry.ravel(), len(theta))
        gradient[self.shapes] = by_shape[: len(self.shapes)]
        if self.head.stop:
            self._level_backward(theta, gradient)
        return total

    def _level_backward(self, theta: Array, gradient: Array) -> None:
        start, stop, by_white = self.frame.start, self.frame.stop, self.slopes[1]
        np.multiply(self.by_state[start:stop], self.coefs[0], out=by_white[start - 1 : stop - 1])
        if self.from_data:
            by_white[start - 1] += self.by_state[start] * self.coefs[1]
        span = (self.layout.n, start - 1, stop - 1)
        dcc.split_backward(self.white, self.news, *span, self.sizes, self.sums, by_white)
        self.whitener.backward(self.values, self.slopes, self.slopes[0])
        self.level.backward(theta, self.whitener.level_slopes, gradient)

    def variances(self, theta: Array) -> Array:
        """Return the diagonal of ``R*`` from the day before the start on, ``(n, nobs + 1)``."""
        self.whiten(theta)
        rows = self.white[self.frame.start - 1 : self.frame.stop]
        return np.ascontiguousarray(rows[:, self.layout.where.diagonal()].T)

    def short_run(self, theta: Array) -> Array:
        """Return ``S*`` of the scored days and the next."""
        self.forward(theta)
        return self.layout.unpack(self.means[self.frame.start : self.frame.stop + 1])

    def levels(self, theta: Array) -> Array:
        """Return ``M`` of the scored days."""
        self.whiten(theta)
        return self.layout.unpack(self.whitener.levels[self.frame.start : self.frame.stop])
