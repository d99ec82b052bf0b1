"""Accelerators that work out ``S_t`` in their own way, and leave the density to its kernel."""

from typing import ClassVar

import numpy as np

from bayescaw._accelerators.buffers import Frame
from bayescaw._accelerators.density import KINDS, density_for
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import Array
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import Accelerator
from bayescaw._model.given_means import GivenMeans


class MeansAccelerator(Accelerator):
    """``rows`` are the lower triangles of ``S_t``, by rows, at unit mean variances.

    There is one for each scored day and the next; ``_slopes`` are the scored days' derivatives.
    """

    distributions = tuple(KINDS)
    by_entries: ClassVar[bool] = False  # whether it takes a layout of only some entries

    def __init__(self, bound: BoundFamily, layout: Layout | None = None) -> None:
        super().__init__(bound)
        self.layout, days = layout or Layout(bound.n), bound.nobs
        self._rows, self._slopes = self.layout.rows(days), self.layout.rows(days)
        self.rows = self._rows[: days + 1, : len(self.layout.i)]
        frame = Frame(0, 0, days, -bound.start)
        self.density = density_for(bound, self.layout, frame, aligned(self.layout.width))

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        raise NotImplementedError

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``_slopes`` imply."""

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        gradient = np.zeros(len(theta))
        with np.errstate(all="ignore"):  # what explodes has no density
            self.forward(theta)
            wanted = gradient if backward else None
            total = self.density(theta, self._rows, self._slopes, weights, wanted)
            if backward and abs(total) < np.inf:
                self.backward(theta, gradient)
        return total, self.density.terms, gradient

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        total = np.zeros(self.rows.shape)
        for theta in thetas:
            with np.errstate(all="ignore"):
                self.forward(np.array(theta))
            total += self.rows
        return self.layout.unpack(total) * (self.bound.units / len(thetas))

    def pack(self, matrices: Array) -> Array:
        """Return matrices in the units of the data as rows."""
        i, j = self.layout.i, self.layout.j
        return matrices[..., i, j] / self.bound.units[i, j]

    def scored(self) -> Array:
        """Return the scored days' rows, after `forward`."""
        return self.rows[:-1]


class GivenAccelerator(MeansAccelerator):
    """Scores a pool's means."""

    families, by_entries = (GivenMeans,), True

    def __init__(self, bound: BoundFamily, layout: Layout | None = None) -> None:
        super().__init__(bound, layout)
        assert isinstance(bound.model, GivenMeans)
        self._given = self.pack(bound.model.means)

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        self.rows[:] = self._given

    def logp(self, means: Array, theta: Array) -> Array:
        """Return the scored days' log-densities around other means."""
        self.rows[:-1] = self.pack(means)
        self.density(np.array(theta), self._rows, self._slopes, None, None)
        return self.density.terms.copy()
