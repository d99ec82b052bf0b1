"""The accelerator of the additive component model."""

import numpy as np

from bayescaw._accelerators.kernels import components
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._base.arrays import Array, State, group
from bayescaw._families.additive import AdditiveCAW, coefficients
from bayescaw._model.bound import BoundFamily


class AdditiveAccelerator(MeansAccelerator):
    """``state`` holds the rows of ``S`` and of ``M``, as `components` describes them."""

    families = (AdditiveCAW,)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        layout, units, days = self.layout, bound.units, bound.nobs + 1
        self.target = layout.row(bound.statistics["target"] / units)
        self.R = layout.pack(bound.matrices[bound.start - 1 :] / units)[:days]
        self.R -= self.target
        self.state, self.by_terms = aligned(2, days + 1, layout.width), aligned(4, layout.width)
        mean = layout.row(bound.sample.mean / units) - self.target
        self.state[:, 0] = self.R[0] if bound.init == "observed" else mean

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        shares = dict(zip(self.bound.space.parameters, theta[:4], strict=False))
        self.terms = np.array(coefficients(shares))
        components.forward(self.terms, self.target, self.R, *self.state, self._rows)

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``_slopes`` imply."""
        components.backward(self.terms, self.R, *self.state, self._slopes, self.by_terms)
        alpha, beta, rho_ratio, phi_ratio = theta[:4]
        by_alpha, by_beta, by_rho, by_phi = self.by_terms[:, : len(self.layout.i)].sum(axis=1)
        gradient[0] += by_alpha + rho_ratio * by_rho
        gradient[1] += by_beta + rho_ratio * by_rho + phi_ratio * by_phi
        gradient[2] -= (1 - alpha - beta) * by_rho
        gradient[3] += beta * by_phi

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's latest ``S`` and ``M`` before its origin."""
        rows = np.empty((2, len(thetas), self.layout.width))
        for paths in group(thetas):
            self.forward(thetas[paths[0]])
            rows[:, paths] = self.state[:, origins[paths] - self.bound.start]
        return tuple(self.layout.unpack(rows + self.target) * self.bound.units)
