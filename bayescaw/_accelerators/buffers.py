"""The kernels together with the arrays that they work in.

Each object here owns its buffers, so an evaluation allocates nothing of the size of the data, and
one object serves one thread.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescaw._accelerators.kernels import coefficients, density, diagonal, full, packed, whitening
from bayescaw._accelerators.kernels.layout import LANES, MARGIN, Layout, padded, tiles
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._distributions.matrix_f import MatrixF
from bayescaw._distributions.normal import MvNormal
from bayescaw._distributions.t_wishart import TWishart
from bayescaw._distributions.wishart import Wishart
from bayescaw._families.caw_search import Term

Array = np.ndarray
KINDS: dict[type, int] = {
    Wishart: density.WISHART,
    TWishart: density.T_WISHART,
    MatrixF: density.MATRIX_F,
    MvNormal: density.GAUSSIAN,
}


class Frame(NamedTuple):
    """The rows of an accelerator's arrays: scored days are rows ``start`` to ``stop - 1``.

    Row ``stop`` is the day after the data, and day ``d`` of the data is row ``d + shift``. Rows
    from ``first`` on, a whole number of tiles before ``start``, hold the lags of the recursion.
    """

    first: int
    start: int
    stop: int
    shift: int

    @classmethod
    def around(cls, start: int, days: int, order: int, history: int) -> "Frame":
        """Frame ``days`` days scored from ``start``, with room for ``history`` earlier ones."""
        lead = padded(max(history, order, 1), LANES)
        return cls(lead - padded(order, LANES), lead, lead + days - start, lead - start)

    def place(self, series: Array, fill: float | Array = 0.0) -> Array:
        """Return a daily series by row; ``fill`` stands in for days before the data."""
        if self.shift <= 0:
            return series[-self.shift :]
        return np.concatenate([np.broadcast_to(fill, (self.shift, *series.shape[1:])), series])


class Recursion:
    """Runs ``X_t = intercept + sum of terms`` forwards, and its gradient backwards.

    The caller fills ``values[1:]``, the averages over ``windows[1:]``, and the rows of the state
    ``values[0]`` before the start. If ``intercept`` is true it is ``C C'``, with ``C`` at the head
    of the parameter vector. The gradient is kept for the first ``tracked`` series.
    """

    def __init__(
        self,
        n: int,
        terms: Sequence[Term],
        frame: Frame,
        is_diagonal: bool,
        down: Array | None = None,
        intercept: bool = True,
        tracked: int = 1,
    ) -> None:
        # The state's first lag comes last, so that the next day waits for as little as possible.
        terms = sorted(terms, key=lambda term: (term.window == 0, -term.lag))
        self.windows = sorted({0, 1} | {term.window for term in terms})
        self.frame = frame
        self._kernels = diagonal if is_diagonal else full
        self.lags = max(term.lag for term in terms)
        self.switches = any(term.rows is not None for term in terms)
        large = n > packed.MOST or self.switches
        self.layout = layout = Layout(n, square=self._kernels is full and large)
        rows = frame.stop + MARGIN
        self.values = aligned(len(self.windows), rows, layout.width)
        self.slopes = aligned(tracked, rows, layout.width)
        table = [
            (self.windows.index(term.window), term.lag, term.rows is not None) for term in terms
        ]
        self._terms = np.array(table, dtype=np.intp)
        self._where = layout.where if intercept else np.empty((0, 0), dtype=np.intp)
        self._intercept, self._by_intercept = aligned(2, layout.width)
        slots = 4 if self._kernels is diagonal else 8 if layout.stride else 2 * layout.width
        self._coefs, self._by_coefs = aligned(2, len(terms), slots, layout.width)
        self._flat, self._by_flat = self._coefs.reshape(-1), self._by_coefs.reshape(-1)
        self._places = np.concatenate([self._locate(m, term) for m, term in enumerate(terms)])
        days = 0 if down is None else len(down)
        down = np.empty((0, n)) if down is None else down
        if self._kernels is full:
            self.down = aligned(days + 1, layout.stride)
            self.down[:days, :n] = down[:, : layout.stride]
            self._extra: tuple[object, ...] = (n, aligned(len(terms), 2, layout.width))
        else:
            self.down = aligned(days + 1, 2, layout.width)
            self.down[:days, :, : len(layout.i)] = down[:, [layout.i, layout.j]]
            self._extra = ()

    def _locate(self, m: int, term: Term) -> Array:
        """List ``(place, a, b)`` for each coefficient of a term that a parameter sets."""
        layout, i, j = self.layout, self.layout.i, self.layout.j
        if self._kernels is full and not layout.stride:
            return packed.places(layout, term.base) + np.array([m * self._coefs[0].size, 0, 0])
        slots: dict[int, Array] = {}
        second = np.full(layout.width, -1)
        if layout.stride:
            for slot, flipped, part in (
                (0, 4, term.base),
                (1, 6, term.rows),
                (2, 5, term.columns),
            ):
                if part is not None:
                    slots[slot], slots[flipped] = np.full((2, layout.width), -1)
                    slots[slot][layout.where], slots[flipped][layout.where] = part, part.T
        elif term.rows is None:
            slots[0], second[: len(i)] = term.base[i, i], term.base[j, j]
        else:
            parts = (term.base[i, i], term.rows[i, i], term.base[j, j], term.rows[j, j])
            slots = dict(enumerate(parts))
        found = []
        for slot, first in slots.items():
            used = np.flatnonzero(first >= 0)
            places = (m * self._coefs.shape[1] + slot) * layout.width + used
            found.append(np.column_stack([places, first[used], second[used]]))
        return np.concatenate(found).astype(np.intp)

    def window(self, days: int) -> "Recursion":
        """Return this recursion, with the same coefficients, on empty rows for a few days."""
        part, rows = copy.copy(self), self.lags + days + MARGIN
        part.frame = Frame(0, self.lags, self.lags + days, 0)
        part.values = aligned(len(self.values), rows, self.layout.width)
        part.slopes = aligned(len(self.slopes), rows, self.layout.width)
        part.down = aligned(rows if self.switches else 1, *self.down.shape[1:])
        return part

    def prepare(self, theta: Array) -> None:
        """Set the coefficients."""
        coefficients.expand(theta, self._places, self._where, self._intercept, self._flat)

    def forward(self) -> None:
        """Fill the state for the scored days and the day after."""
        self._kernels.forward(
            self._intercept,
            self._coefs,
            self._terms,
            self.down,
            self.frame.start,
            self.frame.stop + 1,
            self.values,
            *self._extra,
        )

    def backward(self, fresh: bool = True) -> None:
        """Carry ``slopes[0]`` back to the coefficients; unless ``fresh``, add to what they have."""
        if fresh:
            self._by_intercept.fill(0.0)
            self._by_flat.fill(0.0)
        self._kernels.backward(
            self._coefs,
            self._terms,
            self.down,
            self.frame.start,
            self.frame.stop,
            self.values,
            self.slopes,
            self._by_intercept,
            self._by_coefs,
            *self._extra,
        )

    def collect(self, theta: Array, gradient: Array) -> None:
        """Add the coefficients' gradient to that of the parameters."""
        factor = 2.0 if self.layout.stride else 1.0
        coefficients.collect(
            theta, self._places, self._where, self._by_intercept, self._by_flat, factor, gradient
        )


class Density:
    """Scores the days of a frame, given their means as rows less the row ``centre``.

    ``roots`` are the tiles of the scored days' Cholesky factors. ``logdet`` is ``ln|R|`` in the
    units that the result is wanted in, and ``offset`` is what those units add to ``ln|S|``.
    """

    def __init__(
        self,
        distribution: object,
        layout: Layout,
        frame: Frame,
        centre: Array,
        roots: Array,
        logdet: Array,
        offset: float,
    ) -> None:
        days, size = frame.stop - frame.start, len(roots) * layout.lanes
        self.logdets = aligned(2, size)
        self.logdets[0, :days], self.logdets[1] = logdet, offset
        self._ones, self._weights, self._terms = aligned(3, size)
        self._ones[:days] = 1.0
        self.terms = self._terms[:days]
        self._kind = KINDS[type(distribution)]
        self._fixed = (frame.start, days, centre, layout.n, layout.stride, roots, self.logdets)
        self._work, self._zero = layout.scratch(density.SCRATCH), aligned(layout.width)

    def window(self, days: slice, start: int) -> "Density":
        """Return the density of some whole tiles of days, whose means begin at row ``start``."""
        part, (centre, n, stride, roots) = copy.copy(self), self._fixed[2:6]
        lanes = roots.shape[2]
        lot = slice(days.start, padded(days.stop, lanes))
        part.logdets = aligned(2, lot.stop - lot.start)
        part.logdets[:] = self.logdets[:, lot]
        part._ones, part._weights, part._terms = (
            self._ones[lot],
            self._weights[lot],
            self._terms[lot],
        )
        roots = roots[lot.start // lanes : lot.stop // lanes]
        part._fixed = (start, days.stop - days.start, centre, n, stride, roots, part.logdets)
        part.terms = self.terms[days]
        return part

    def __call__(
        self,
        nu: float,
        kappa: float,
        means: Array,
        slopes: Array,
        weights: Array | None,
        backward: bool,
    ) -> tuple[float, float, float]:
        """Return the weighted sum of `terms`, and its derivatives in ``nu`` and ``kappa``."""
        if weights is not None:
            self._weights[: len(weights)] = weights
        return density.density(
            self._kind,
            nu,
            kappa,
            means,
            *self._fixed,
            self._ones if weights is None else self._weights,
            backward,
            self._work,
            self._terms,
            slopes,
            self._zero,
        )


class Whitener:
    """Turns ``R`` into ``R* = inv(C) R inv(C)'`` for the packed rows ``levels`` of ``M = C C'``.

    ``roots`` are the Cholesky factors of ``R`` by row of the frame. After `forward`,
    ``white_roots`` and ``logdet`` hold ``chol(R*)`` and ``ln|M|`` of the scored days.
    """

    def __init__(self, layout: Layout, frame: Frame, centre: Array, roots: Array) -> None:
        own = Layout(layout.n)
        self.levels, self.level_slopes = own.rows(frame.stop), own.rows(frame.stop)
        self.levels[:] = own.row(np.eye(layout.n))
        self._roots = tiles(roots[frame.first :])
        count, skip = len(self._roots), frame.start - frame.first
        self._factors = aligned(count, own.width, own.lanes)
        self._white_roots, self._logdet = aligned(*self._roots.shape), aligned(count * own.lanes)
        self.white_roots, self.logdet = self._white_roots[skip // own.lanes :], self._logdet[skip:]
        self._first = frame.first
        zero = aligned(max(layout.width, own.width))
        self._shared = (centre, layout.n, layout.stride, zero, layout.scratch(3), self._factors)

    def forward(self, white: Array) -> None:
        """Write ``R* - centre`` to the rows ``white``."""
        outputs = (self._white_roots, white, self._logdet)
        whitening.whiten(self.levels, self._first, self._roots, *self._shared, *outputs)

    def backward(self, values: Array, slopes: Array, direct: Array) -> None:
        """Fill ``level_slopes``; the arguments are those of `whitening.whiten_backward`."""
        whitening.whiten_backward(
            values, slopes, direct, self._first, *self._shared, self.level_slopes
        )
