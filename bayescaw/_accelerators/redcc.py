"""The accelerator of the realized DCC model."""

import numpy as np

from bayescaw._accelerators.buffers import Whitener
from bayescaw._accelerators.density import density_for
from bayescaw._accelerators.kernels import dcc
from bayescaw._accelerators.kernels.layout import MARGIN, Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._accelerators.recursive import RecursiveAccelerator
from bayescaw._base.arrays import Array
from bayescaw._families.leverage import down_days
from bayescaw._families.redcc import ReDCC, news_weights
from bayescaw._model.bound import BoundFamily
from bayescaw._searches.redcc import news_slopes


class ReDCCAccelerator(RecursiveAccelerator):
    """``news`` and ``state`` are the split rows of `dcc`, for ``R*`` and ``S*``.

    Leverage weighs the variances in ``news``, so the kernels do not know of it.
    """

    families = (ReDCC,)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        n, frame, self.pairs = bound.n, self.frame, bound.space.pairs
        self.layout = layout = Layout(n)
        self.head = slice(0, self.pairs.min())  # the level's parameters
        self.whitened: bytes | None = None  # their values when the data were last whitened
        self.positions = self.pairs[:, np.where(layout.i == layout.j, layout.i, n)]
        self.centre, zero = np.zeros((n, n)), aligned(layout.width)
        self.whitener = Whitener(bound, layout, frame, zero)
        self.density = density_for(bound, layout, frame, zero, self.whitener)
        self.values = aligned(2, frame.stop + MARGIN, layout.width)
        self.slopes = aligned(2, frame.stop + MARGIN, layout.width)
        self.short_run, self.white = self.values
        self.news, self.state, self.by_state = (layout.rows(frame.stop) for _ in range(3))
        self.coefs, self.by_coefs = aligned(2, 2, layout.width)
        self.sizes, self.sums = np.empty(n), np.empty(n)
        self.short_run[frame.start - 1] = layout.row(np.eye(n))
        self.asymmetry, self.diagonal = (
            bound.space.slices.get("asymmetry"),
            layout.where.diagonal(),
        )
        if leverage := getattr(bound.model, "leverage", None):
            down = down_days(leverage, bound.data)[bound.start - 1 :]
            self.falls = (bound.statistics["down_share"], down.astype(float))

    def whiten(self, theta: Array) -> None:
        """Take the level out of the data, unless that has been done for the same level."""
        key, before = theta[self.head].tobytes(), self.frame.start - 1
        if key == self.whitened:
            return
        self.whitened = None
        assert self.level is not None
        self.level.forward(theta, self.whitener.levels)
        self.whitener.forward(self.white)
        dcc.split(self.white, self.layout.n, before, self.frame.stop, self.sizes, self.news)
        if self.from_data:
            self.state[before], self.short_run[before] = self.news[before], self.white[before]
        if self.asymmetry:
            self.variances = self.white[before : self.frame.stop, self.diagonal]
        self.whitened = key

    def forward(self, theta: Array) -> tuple[Array, Array]:
        """Run the recursions; return the rows of ``S*``, and those of the level."""
        self.whiten(theta)
        if self.asymmetry:
            self.weights = news_weights(theta[self.asymmetry], *self.falls)
            days = slice(self.frame.start - 1, self.frame.stop)
            self.news[days, self.diagonal] = self.variances * self.weights - 1
        self.coefs[:, : self.positions.shape[1]] = theta[self.positions]
        span = (self.layout.n, self.frame.start, self.frame.stop + 1)
        dcc.forward(self.coefs, self.news, *span, self.sizes, self.state, self.short_run)
        return self.short_run, self.whitener.levels

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        means, direct, gradient = self.forward(theta)[0], self.slopes[0], np.zeros(len(theta))
        total = self.density(theta, means, direct, weights, gradient if backward else None)
        if theta[self.pairs].sum(axis=0).max() >= 1:
            total = -np.inf
        if not backward or not abs(total) < np.inf:
            return total, self.density.terms, gradient
        n, start, stop = self.layout.n, self.frame.start, self.frame.stop
        recursion = (self.coefs, self.news, n, start, stop, self.sizes, self.state, self.short_run)
        dcc.backward(*recursion, direct, self.sums, self.by_state, self.by_coefs)
        by_entry = self.by_coefs[:, : self.positions.shape[1]]
        gradient += np.bincount(self.positions.ravel(), by_entry.ravel(), len(theta))
        if self.asymmetry:
            by_news = self.by_state[start:stop, self.diagonal] * self.coefs[0, self.diagonal]
            slopes = self.variances * news_slopes(theta[self.asymmetry], *self.falls)
            gradient[self.asymmetry] += np.einsum("ti,ti->i", by_news, slopes[:-1])
        if self.head.stop:
            self._level_backward(theta, gradient)
        return total, self.density.terms, gradient

    def _level_backward(self, theta: Array, gradient: Array) -> None:
        start, stop, by_white = self.frame.start, self.frame.stop, self.slopes[1]
        np.multiply(self.by_state[start:stop], self.coefs[0], out=by_white[start - 1 : stop - 1])
        if self.asymmetry:
            by_white[start - 1 : stop - 1, self.diagonal] *= self.weights[:-1]
        if self.from_data:
            by_white[start - 1] += self.by_state[start] * self.coefs[1]
        span = (self.layout.n, start - 1, stop - 1)
        dcc.split_backward(self.white, self.news, *span, self.sizes, self.sums, by_white)
        self.whitener.backward(self.values, self.slopes, self.slopes[0])
        assert self.level is not None
        self.level.backward(theta, self.whitener.level_slopes, gradient)
