"""The kernels of the recursion and of the level, together with the arrays that they work in.

Each object here owns its buffers, so an evaluation allocates nothing of the size of the data, and
one object serves one thread.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescaw._accelerators.kernels import (
    coefficients,
    diagonal,
    full,
    packed,
    whitening,
)
from bayescaw._accelerators.kernels.layout import LANES, MARGIN, Layout, padded, tiles
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import NUMPY, Array, log_det
from bayescaw._model.bound import BoundFamily
from bayescaw._searches.caw import Term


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
            (self.windows.index(term.window), term.lag, sum(x is not None for x in term[3:]))
            for term in terms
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
        """Set how far each day's switches are on, by row, and by asset or for all alike."""
        layout, out = self.layout, self.down[: len(down)]
        if self._kernels is diagonal and down.shape[1] == 1:
            out[:] = down[..., None]
        elif self._kernels is diagonal:
            out[..., : len(layout.i)] = down[:, [layout.i, layout.j]]
        elif layout.stride:
            out[:, : layout.n] = down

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


def scaled_roots(bound: BoundFamily, first: int, order: Array | None = None) -> tuple[Array, Array]:
    """Return scaled square roots of the days from ``first`` on, and the scored days' ``ln|R|``."""
    if bound.observes == "returns":  # they are a first column, and need no determinant
        roots = np.zeros((bound.nobs, bound.n, bound.n))
        roots[:, :, 0] = bound.observed / bound.scale
        return roots, np.zeros(bound.nobs)
    matrices, scale = bound.matrices[first:], bound.scale
    if order is not None:
        matrices, scale = matrices[:, order[:, None], order], scale[order]
    roots = np.linalg.cholesky(matrices)
    logdet = log_det(roots[bound.start - first :], NUMPY)
    roots /= scale[:, None]
    return roots, logdet


class Whitener:
    """Turns ``R`` into ``R* = inv(C) R inv(C)'`` for the packed rows ``levels`` of ``M = C C'``.

    After `forward`, ``factors``, ``white_roots`` and ``logdet`` hold ``C``, ``chol(R*)`` and
    ``ln|M|`` of the scored days.
    """

    def __init__(self, bound: BoundFamily, layout: Layout, frame: Frame, centre: Array) -> None:
        roots, self.observed_logdet = scaled_roots(bound, 0)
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
