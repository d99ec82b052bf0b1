"""A generated recursion that feeds the density kernel, for wide data and for blocks."""

import numpy as np

from bayescaw._accelerators.buffers import Frame
from bayescaw._accelerators.density import KINDS, density_for
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import Array
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import KERNELS

FEWEST_ASSETS = 36  # from which the kernel is the faster, and a density would be slow to trace


class KernelDensity:
    """Scores the lower triangles of the means, by rows, in the units of the data."""

    def __init__(self, bound: BoundFamily) -> None:
        layout, days = Layout(bound.n), bound.nobs
        self._units = bound.units[layout.i, layout.j]
        self._rows, self._slopes = layout.rows(days), layout.rows(days)
        self._scored = np.s_[:days, : len(self._units)]
        frame = Frame(0, 0, days, -bound.start)
        self._density = density_for(bound, layout, frame, aligned(layout.width))

    @staticmethod
    def is_better(bound: BoundFamily) -> bool:
        """Tell whether the kernel covers a model's distribution, and should be used for it."""
        if "nu" in bound.statistics:  # the kernel takes it from the parameters
            return False
        if isinstance(bound.distribution, Blocks):
            return type(bound.distribution.whole) in KINDS
        return type(bound.distribution) in KINDS and bound.n >= FEWEST_ASSETS

    def __call__(
        self, theta: Array, means: Array, weights: Array | None, gradient: Array | None
    ) -> Array:
        """Return the days' log-densities; see `Density`. Slopes take the place of the means."""
        np.divide(means, self._units, out=self._rows[self._scored])
        self._density(theta, self._rows, self._slopes, weights, gradient)
        if gradient is not None:
            np.divide(self._slopes[self._scored], self._units, out=means)
        return self._density.terms


KERNELS["density"] = KernelDensity
