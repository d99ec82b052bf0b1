"""The kernels together with the arrays that they work in.

Each object here owns its buffers, so an evaluation allocates nothing of the size of the data, and
one object serves one thread.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescaw._accelerators.kernels import (
    coefficients,
    density,
    diagonal,
    full,
    packed,
    riesz,
    whitening,
)
from bayescaw._accelerators.kernels.layout import LANES, MARGIN, Layout, padded, tiles
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import NUMPY, log_det
from bayescaw._distributions.blocks import Blocks
from bayescaw._distributions.f_riesz import FRiesz
from bayescaw._distributions.matrix_f import MatrixF
from bayescaw._distributions.normal import MvNormal
from bayescaw._distributions.riesz import Riesz
from bayescaw._distributions.t_riesz import TRiesz
from bayescaw._distributions.t_wishart import TWishart
from bayescaw._distributions.wishart import Wishart
from bayescaw._families.caw_search import Term
from bayescaw._model.likelihood import Likelihood

Array = np.ndarray
KINDS: dict[type, int] = {
    Wishart: density.WISHART,
    TWishart: density.T_WISHART,
    MatrixF: density.MATRIX_F,
    MvNormal: density.GAUSSIAN,
    Riesz: riesz.RIESZ,
    TRiesz: riesz.T_RIESZ,
    FRiesz: riesz.F_RIESZ,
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
        self.has_state = any(term.window == 0 for term in terms)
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
        if self._kernels is full:
            self.down = aligned(days + 1, layout.stride)
            self._extra: tuple[object, ...] = (n, aligned(len(terms), 2, layout.width))
        else:
            self.down = aligned(days + 1, 2, layout.width)
            self._extra = ()
        if down is not None:
            self.switch(down)

    def switch(self, down: Array) -> None:
        """Set how far each day's switches are on, by row and asset."""
        layout = self.layout
        if self._kernels is diagonal:
            self.down[: len(down), :, : len(layout.i)] = down[:, [layout.i, layout.j]]
        elif layout.stride:
            self.down[: len(down), : layout.n] = down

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

    @property
    def intercepts(self) -> tuple[Array, Array]:
        """The intercept's row, which a caller may set if it is not ``C C'``, and its gradient."""
        return self._intercept, self._by_intercept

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


def _scaled_roots(
    likelihood: Likelihood, first: int, order: Array | None = None
) -> tuple[Array, Array]:
    """Return scaled square roots of the days from ``first`` on, and the scored days' ``ln|R|``."""
    if likelihood.observes == "returns":  # they are a first column, and need no determinant
        roots = np.zeros((likelihood.nobs, likelihood.n, likelihood.n))
        roots[:, :, 0] = likelihood.observed / likelihood.scale
        return roots, np.zeros(likelihood.nobs)
    matrices, scale = likelihood.matrices[first:], likelihood.scale
    if order is not None:
        matrices, scale = matrices[:, order[:, None], order], scale[order]
    roots = np.linalg.cholesky(matrices)
    logdet = log_det(roots[likelihood.start - first :], NUMPY)
    roots /= scale[:, None]
    return roots, logdet


class Whitener:
    """Turns ``R`` into ``R* = inv(C) R inv(C)'`` for the packed rows ``levels`` of ``M = C C'``.

    After `forward`, ``factors``, ``white_roots`` and ``logdet`` hold ``C``, ``chol(R*)`` and
    ``ln|M|`` of the scored days.
    """

    def __init__(self, likelihood: Likelihood, layout: Layout, frame: Frame, centre: Array) -> None:
        roots, self.observed_logdet = _scaled_roots(likelihood, 0)
        self._layout, self._centre = layout, centre
        self._allot(frame, tiles(frame.place(roots, np.eye(layout.n))[frame.first :]))

    def _allot(self, frame: Frame, roots: Array) -> None:
        layout, own, self._roots = self._layout, Layout(self._layout.n), roots
        self.levels, self.level_slopes = own.rows(frame.stop), own.rows(frame.stop)
        self.levels[:] = own.row(np.eye(layout.n))
        count, skip = len(roots), frame.start - frame.first
        factors = aligned(count, own.width, own.lanes)
        self._white_roots, self._logdet = aligned(*roots.shape), aligned(count * own.lanes)
        self.white_roots, self.logdet = self._white_roots[skip // own.lanes :], self._logdet[skip:]
        self._first, self.factors = frame.first, factors[skip // own.lanes :]
        zero = aligned(max(layout.width, own.width))
        self._shared = (self._centre, layout.n, layout.stride, zero, layout.scratch(3), factors)

    def window(self, skip: int, frame: Frame, like: "Whitener | None") -> "Whitener":
        """Return the whitener of a frame ``skip`` days on, in the buffers of one ``like`` it."""
        part, lanes = copy.copy(like or self), self._layout.lanes
        part._roots = self._roots[skip // lanes : padded(skip + frame.stop, lanes) // lanes]
        if like is None:
            part._allot(frame, part._roots)
        return part

    def forward(self, white: Array) -> None:
        """Write ``R* - centre`` to the rows ``white``."""
        outputs = (self._white_roots, white, self._logdet)
        inputs = (self.levels, self._first, self._roots, *self._shared)
        whitening.whiten(self._layout.eights, *inputs, *outputs)

    def backward(self, values: Array, slopes: Array, direct: Array) -> None:
        """Fill ``level_slopes``; the arguments are those of `whitening.whiten_backward`."""
        whitening.whiten_backward(
            self._layout.eights,
            values,
            slopes,
            direct,
            self._first,
            *self._shared,
            self.level_slopes,
        )


class Density:
    """Scores the days of a frame under any distribution in `KINDS`.

    Their means come as rows, scaled to unit mean variances, less the row ``centre``. With a
    ``whitener`` they are those of ``R*``, and it must have run.
    """

    def __new__(cls, likelihood: Likelihood | None = None, *_: object) -> "Density":
        """Give any accelerator the density of blocks, if that is what its likelihood scores."""
        from bayescaw._accelerators.block_density import BlockDensity

        in_blocks = likelihood is not None and isinstance(likelihood.distribution, Blocks)
        return super().__new__(BlockDensity if in_blocks else cls)

    def __init__(
        self,
        likelihood: Likelihood,
        layout: Layout,
        frame: Frame,
        centre: Array,
        whitener: Whitener | None = None,
    ) -> None:
        distribution, n, space = likelihood.distribution, layout.n, likelihood.space
        self._kind, self._riesz = (layout.eights, KINDS[type(distribution)]), None
        self._work, self._zero = layout.scratch(density.SCRATCH), aligned(layout.width)
        degrees = [space.positions[name] for name in ("nu", "kappa") if name in space]
        order = distribution._order if isinstance(distribution, Riesz) else None
        if isinstance(distribution, Riesz):
            at = np.arange(n) if order is None else order
            self._positions = np.hstack([x[at] if x.ndim else x for x in degrees])
            self._work, self._by_degrees = layout.scratch(riesz.SCRATCH), aligned(2 * n)
            places = Layout(n).where[at[layout.i], at[layout.j]]
            levels = aligned(0, 1, 1) if order is None or whitener is None else whitener.factors
            self._riesz = (places, levels, aligned(riesz.BY_POWER + 1, n), self._by_degrees)
        else:
            self._degrees = [int(position) for position in degrees]
            self._kappa = likelihood.statistics.get("kappa")  # if it is estimated apart
        self._whitener = whitener if order is None else None
        if self._whitener is None:
            roots, logdet = _scaled_roots(likelihood, likelihood.start, order)
            roots = tiles(roots)
        else:
            roots, logdet = self._whitener.white_roots, self._whitener.observed_logdet
        days, size = frame.stop - frame.start, len(roots) * layout.lanes
        self._logdets, self._offset = aligned(2, size), 2 * np.log(likelihood.scale).sum()
        self._logdets[0, :days], self._logdets[1] = logdet, self._offset
        self._ones, self._weights, self._terms = aligned(3, size)
        self._ones[:days] = 1.0
        self.terms = self._terms[:days]
        self._fixed = (frame.start, days, centre, n, layout.stride, roots, self._logdets)

    def window(self, days: slice, start: int) -> "Density":
        """Return the density of some whole tiles of days, whose means begin at row ``start``."""
        part, (centre, n, stride, roots) = copy.copy(self), self._fixed[2:6]
        lanes = roots.shape[2]
        lot = slice(days.start, padded(days.stop, lanes))
        part._logdets = aligned(2, lot.stop - lot.start)
        part._logdets[:] = self._logdets[:, lot]
        tiled = slice(lot.start // lanes, lot.stop // lanes)
        if self._whitener is not None:
            part._logdets[1], part._whitener = self._whitener.logdet[lot] + self._offset, None
        if self._riesz:
            part._riesz = (self._riesz[0], self._riesz[1][tiled], *self._riesz[2:])
        part._ones, part._weights, part._terms = (
            self._ones[lot],
            self._weights[lot],
            self._terms[lot],
        )
        roots = roots[tiled]
        part._fixed = (start, days.stop - days.start, centre, n, stride, roots, part._logdets)
        part.terms = self.terms[days]
        return part

    def follow(self, whitener: Whitener) -> None:
        """Take a window's level from a whitener of its own."""
        if self._riesz and len(self._riesz[1]):
            self._riesz = (self._riesz[0], whitener.factors, *self._riesz[2:])
        else:
            self._whitener = whitener
            self._fixed = (*self._fixed[:5], whitener.white_roots, self._logdets)

    def __call__(
        self,
        theta: Array,
        means: Array,
        slopes: Array,
        weights: Array | None,
        gradient: Array | None,
    ) -> float:
        """Fill `terms`, and return their weighted sum.

        With a ``gradient``, add to it the sum's derivatives in the distribution's parameters, and
        write those in the means to ``slopes``.
        """
        if weights is not None:
            self._weights[: len(weights)] = weights
        weights = self._ones if weights is None else self._weights
        rest = (weights, gradient is not None, self._work, self._terms, slopes, self._zero)
        if self._riesz:
            at = self._positions
            total = riesz.density(*self._kind, theta[at], means, *self._fixed, *rest, *self._riesz)
            if gradient is not None:
                gradient[at] += self._by_degrees[: len(at)]
            return total
        if self._whitener is not None:
            np.add(self._whitener.logdet, self._offset, out=self._logdets[1])
        own = self._degrees  # any number stands in for one that there is not
        nu, kappa = (theta[own[0]], theta[own[-1]]) if own else (1.0, 1.0)
        kappa = kappa if self._kappa is None else float(self._kappa)
        total, *by_degrees = density.density(*self._kind, nu, kappa, means, *self._fixed, *rest)
        if gradient is not None:
            for position, slope in zip(own, by_degrees, strict=False):
                gradient[position] += slope
        return total
