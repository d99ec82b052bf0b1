"""The accelerator of the log families, whose averages are known before the parameters are."""

import numpy as np
from scipy.sparse import csr_array

from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._base.arrays import Array, outer
from bayescaw._families.common_scale import CommonScale
from bayescaw._families.log_design import Design
from bayescaw._families.log_har import LogHAR
from bayescaw._model.family import State
from bayescaw._model.likelihood import Likelihood


class LogLinearAccelerator(MeansAccelerator):
    """``S_t`` is its core times ``sizes``, the products of the volatilities."""

    families, by_entries = (LogHAR, CommonScale), True

    def __init__(self, likelihood: Likelihood, layout: Layout | None = None) -> None:
        super().__init__(likelihood, layout)
        i, j = self.layout.i, self.layout.j
        self.design = Design(likelihood, (i, j))
        self.typical = self.pack(outer(np.exp(likelihood.statistics["log_mean"] / 2)))
        self.is_common = isinstance(likelihood.model, CommonScale)
        halves = (np.eye(likelihood.n)[i] + np.eye(likelihood.n)[j]) / 2
        halves = halves if layout is None else csr_array(halves)  # so the cost stays linear
        self.by_entry = np.ones((len(i), 1)) if self.is_common else halves

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        sizes = np.exp(self.design.log_variances(theta) / (1 if self.is_common else 2))
        if not self.is_common:
            sizes = (sizes.T[self.layout.i] * sizes.T[self.layout.j]).T
        self.sizes = np.multiply(sizes, self.typical, order="C")
        np.multiply(self.design.cores(theta), self.sizes, out=self.rows)

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``slopes`` imply."""
        by_logs = (self.slopes * self.rows[:-1]) @ self.by_entry
        gradient += self.design.log_variances_backward(theta, by_logs)
        gradient += self.design.cores_backward(theta, self.slopes * self.sizes[:-1])

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state at its origin."""
        return self.design.states(thetas, origins)
