"""The density kernel on blocks of each day's matrix."""

import copy

import numpy as np

from bayescaw._accelerators.buffers import Density, Frame
from bayescaw._accelerators.kernels import entries
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import Array, outer
from bayescaw._distributions.blocks import Blocks, Group
from bayescaw._model.likelihood import Likelihood


class Entries(Layout):
    """Rows that hold only the entries that some blocks read."""

    def __init__(self, blocks: Blocks) -> None:
        self.n, self.stride, self.width = blocks.n, 0, len(blocks.i)
        self.i, self.j, self.where = blocks.i, blocks.j, blocks.where


class _Sized:
    """The blocks of one size, which the kernel takes for so many days of a smaller model."""

    def __init__(self, likelihood: Likelihood, blocks: Blocks, group: Group, rows: Layout) -> None:
        (count, size), self.days, scale = group.assets.shape, group.days, likelihood.scale
        own, small = Layout(size), copy.copy(likelihood)
        small.matrices = group.of(blocks.values) / outer(scale[group.assets])
        small.distribution, small.scale, small.start = blocks.whole, np.ones(size), 0
        self.density = Density(small, own, Frame(0, 0, count, 0), aligned(own.width))
        self.means, self.slopes = own.rows(count), own.rows(count)
        self.units = (size + 1) * np.log(scale)[group.assets].sum(axis=1)  # the scaling's Jacobian
        i, j = group.assets[:, own.i], group.assets[:, own.j]
        places = (rows.where[i, j], rows.where[j, i])[: 1 + bool(rows.stride)]
        self.places = [np.ascontiguousarray(x) for x in places]
        space = likelihood.space
        self.shift = space.join(
            blocks.whole._of_block(space.unpack(0 * space.start), blocks.n - size)
        )


class BlockDensity(Density):
    """What `Density` builds for a likelihood of `Blocks`."""

    def __init__(
        self, likelihood: Likelihood, layout: Layout, frame: Frame, centre: Array, *_: None
    ) -> None:
        self._likelihood, self._layout, self._centre = likelihood, layout, centre
        self._start, self._first, self.terms = frame.start, 0, np.zeros(likelihood.nobs)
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
        blocks, first = self._likelihood.distribution, self._first
        assert isinstance(blocks, Blocks)
        groups = (
            g.pick((g.days >= first) & (g.days < first + len(self.terms))) for g in blocks.groups
        )
        return [_Sized(self._likelihood, blocks, g, self._layout) for g in groups if len(g.days)]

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
