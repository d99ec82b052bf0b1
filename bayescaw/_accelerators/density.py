"""The density kernels with their arrays, on whole matrices or on blocks of them."""

import copy

import numpy as np

from bayescaw._accelerators.buffers import Frame, Whitener, scaled_roots
from bayescaw._accelerators.kernels import (
    density,
    entries,
    riesz,
)
from bayescaw._accelerators.kernels.ahead import compile_ahead, wait_for_compilers
from bayescaw._accelerators.kernels.layout import Layout, padded, tiles
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import Array, outer
from bayescaw._distributions.blocks import Blocks, Group
from bayescaw._distributions.f_riesz import FRiesz
from bayescaw._distributions.matrix_f import MatrixF
from bayescaw._distributions.normal import MvNormal
from bayescaw._distributions.riesz import Riesz
from bayescaw._distributions.t_riesz import TRiesz
from bayescaw._distributions.t_wishart import TWishart
from bayescaw._distributions.wishart import Wishart
from bayescaw._model.bound import BoundFamily

KINDS: dict[type, int] = {
    Wishart: density.WISHART,
    TWishart: density.T_WISHART,
    MatrixF: density.MATRIX_F,
    MvNormal: density.GAUSSIAN,
    Riesz: riesz.RIESZ,
    TRiesz: riesz.T_RIESZ,
    FRiesz: riesz.F_RIESZ,
}


class Density:
    """Scores the days of a frame under any distribution in `KINDS`.

    Their means come as rows, scaled to unit mean variances, less the row ``centre``. With a
    ``whitener`` they are those of ``R*``, and it must have run.
    """

    def __init__(
        self,
        bound: BoundFamily,
        layout: Layout,
        frame: Frame,
        centre: Array,
        whitener: Whitener | None = None,
    ) -> None:
        distribution, n, space = bound.distribution, layout.n, bound.space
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
            self._kappa = bound.statistics.get("kappa")  # if it is estimated apart
        self._whitener = whitener if order is None else None
        if self._whitener is None:
            roots, logdet = scaled_roots(bound, bound.start, order)
            roots = tiles(roots)
        else:
            roots, logdet = self._whitener.white_roots, self._whitener.observed_logdet
        days, size = frame.stop - frame.start, len(roots) * layout.lanes
        self._logdets, self._offset = aligned(2, size), 2 * np.log(bound.scale).sum()
        self._logdets[0, :days], self._logdets[1] = logdet, self._offset
        self._ones, self._weights, self._terms = aligned(3, size)
        self._ones[:days] = 1.0
        self.terms = self._terms[:days]
        self._fixed = (frame.start, days, centre, n, layout.stride, roots, self._logdets)
        self._kernel = riesz.density if self._riesz else density.density
        rows = layout.rows(0)
        compile_ahead(self._kernel, *self._arguments(space.start, rows, rows, self._ones, True))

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

    def _arguments(
        self, theta: Array, means: Array, slopes: Array, weights: Array, backward: bool
    ) -> tuple[object, ...]:
        rest = (means, *self._fixed, weights, backward, self._work, self._terms, slopes, self._zero)
        if self._riesz:
            return (*self._kind, theta[self._positions], *rest, *self._riesz)
        own = self._degrees  # any number stands in for one that there is not
        nu, kappa = (theta[own[0]], theta[own[-1]]) if own else (1.0, 1.0)
        return (*self._kind, nu, kappa if self._kappa is None else float(self._kappa), *rest)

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
        if self._whitener is not None:
            np.add(self._whitener.logdet, self._offset, out=self._logdets[1])
        if not self._kernel.overloads:
            wait_for_compilers()
        found = self._kernel(*self._arguments(theta, means, slopes, weights, gradient is not None))
        if self._riesz:
            if gradient is not None:
                gradient[self._positions] += self._by_degrees[: len(self._positions)]
            return found
        if gradient is not None:
            for position, slope in zip(self._degrees, found[1:], strict=False):
                gradient[position] += slope
        return found[0]


class Entries(Layout):
    """Rows that hold only the entries that some blocks read."""

    def __init__(self, blocks: Blocks) -> None:
        self.n, self.stride, self.width = blocks.n, 0, len(blocks.i)
        self.i, self.j, self.where = blocks.i, blocks.j, blocks.where


class _Sized:
    """The blocks of one size, which the kernel takes for so many days of a smaller model."""

    def __init__(self, bound: BoundFamily, blocks: Blocks, group: Group, rows: Layout) -> None:
        (count, size), self.days, scale = group.assets.shape, group.days, bound.scale
        own, small = Layout(size), copy.copy(bound)
        small.matrices = group.of(blocks.values) / outer(scale[group.assets])
        small.distribution, small.scale, small.start = blocks.whole, np.ones(size), 0
        self.density = Density(small, own, Frame(0, 0, count, 0), aligned(own.width))
        self.means, self.slopes = own.rows(count), own.rows(count)
        self.units = (size + 1) * np.log(scale)[group.assets].sum(axis=1)  # the scaling's Jacobian
        i, j = group.assets[:, own.i], group.assets[:, own.j]
        places = (rows.where[i, j], rows.where[j, i])[: 1 + bool(rows.stride)]
        self.places = [np.ascontiguousarray(x) for x in places]
        space = bound.space
        self.shift = space.join(
            blocks.whole._of_block(space.unpack(0 * space.start), blocks.n - size)
        )


class BlockDensity(Density):
    """Scores the days of a likelihood of `Blocks`."""

    def __init__(self, bound: BoundFamily, layout: Layout, frame: Frame, centre: Array) -> None:
        self._bound, self._layout, self._centre = bound, layout, centre
        self._start, self._first, self.terms = frame.start, 0, np.zeros(bound.nobs)
        self._sized: list[_Sized] | None = None

    def window(self, days: slice, start: int) -> "BlockDensity":
        """Return the density of some days, whose means begin at row ``start``."""
        part = copy.copy(self)
        part._start, part._first, part.terms, part._sized = (
            start,
            days.start,
            self.terms[days],
            None,
        )
        return part

    def _prepare(self) -> list[_Sized]:
        blocks, first = self._bound.distribution, self._first
        assert isinstance(blocks, Blocks)
        groups = (
            g.pick((g.days >= first) & (g.days < first + len(self.terms))) for g in blocks.groups
        )
        return [_Sized(self._bound, blocks, g, self._layout) for g in groups if len(g.days)]

    def __call__(
        self,
        theta: Array,
        means: Array,
        slopes: Array,
        weights: Array | None,
        gradient: Array | None,
    ) -> float:
        """Fill `terms`, and return their weighted sum; see `Density`."""
        self._sized, scored = self._sized or self._prepare(), len(self.terms)
        means, slopes = means[self._start :], slopes[self._start :]
        self.terms[:] = 0.0
        if gradient is not None:
            slopes[:scored] = 0.0
        for part in self._sized:
            days = part.days - self._first
            entries.gather(means, self._centre, days, part.places[0], part.means)
            own = None if weights is None else weights[days]
            part.density(theta + part.shift, part.means, part.slopes, own, gradient)
            self.terms += np.bincount(days, part.density.terms - part.units, scored)
            for places in part.places if gradient is not None else ():
                entries.scatter(part.slopes, 1 / len(part.places), days, places, slopes)
        return float(self.terms.sum() if weights is None else self.terms @ weights)


def density_for(
    bound: BoundFamily,
    layout: Layout,
    frame: Frame,
    centre: Array,
    whitener: Whitener | None = None,
) -> Density:
    """Return the density of whole matrices, or of blocks if the likelihood scores those."""
    if isinstance(bound.distribution, Blocks):
        return BlockDensity(bound, layout, frame, centre)
    return Density(bound, layout, frame, centre, whitener)
