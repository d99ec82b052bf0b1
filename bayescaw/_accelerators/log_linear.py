"""The accelerator of the log families, whose averages are known before the parameters are."""

import numpy as np

from bayescaw._accelerators.kernels import volatilities
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._base.arrays import Array, State, outer
from bayescaw._families.common_scale import CommonScale
from bayescaw._families.log_har import LogHAR
from bayescaw._model.bound import BoundFamily
from bayescaw._searches.log_design import Design


class LogLinearAccelerator(MeansAccelerator):
    """``S_t`` is its core times the products of the volatilities, or of a common one."""

    families, by_entries = (LogHAR, CommonScale), True

    def __init__(self, bound: BoundFamily, layout: Layout | None = None) -> None:
        super().__init__(bound, layout)
        i, j = self.layout.i, self.layout.j
        self.design = Design(bound, (i, j))
        self.typical = self.pack(outer(np.exp(bound.statistics["log_mean"] / 2)))
        pairs = np.array([i, j], dtype=np.uintp)
        self.pairs = 0 * pairs if isinstance(bound.model, CommonScale) else pairs

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        self.shapes = self.design.shapes(theta)
        self.vols = np.exp(self.design.log_variances(theta).T / 2, order="C")
        volatilities.forward(self.shapes, self.typical, self.vols, *self.pairs, self._rows)

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``_slopes`` imply."""
        shapes, by_logs = self.shapes[:-1], np.zeros((len(self.vols), self.bound.nobs))
        volatilities.backward(shapes, self.typical, self.vols, *self.pairs, self._slopes, by_logs)
        gradient += self.design.log_variances_backward(theta, by_logs.T)
        gradient += self.design.shapes_backward(theta, shapes)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state at its origin."""
        return self.design.states(thetas, origins)
