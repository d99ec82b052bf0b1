"""The accelerator of the score-driven model."""

import numpy as np

from bayescaw._accelerators.kernels import score
from bayescaw._accelerators.kernels.layout import Layout
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._base.arrays import Array, State, group
from bayescaw._families.gas import GAS
from bayescaw._model.bound import BoundFamily


class GASAccelerator(MeansAccelerator):
    """Its rows are square, and ``series`` begins on the day before the first scored one."""

    families = (GAS,)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound, Layout(bound.n, square=True))
        layout, units = self.layout, bound.units
        self.series = aligned(3, 1 + len(self._rows), layout.width)
        self.S, self._rows = self.series[0], self.series[0, 1:]
        self.rows = self._rows[: bound.nobs + 1]
        R = layout.pack(bound.matrices[bound.start - 1 :] / units, self.series[1])
        mean = layout.row(bound.sample.mean / units)
        self.S[0] = R[0] if bound.init == "observed" else mean
        self.target = layout.row(bound.statistics["target"] / units)
        self.work, self.by_terms = aligned(1, 4, layout.width), aligned(4, 8)

    def _terms(self, theta: Array) -> Array:
        """Return ``alpha``, ``memory``, ``damping`` and ``gain`` for vectors ``(..., size)``."""
        model, params = self.bound.model, self.bound.space.unpack(theta)
        assert isinstance(model, GAS)
        return np.array([*theta.T[:2], *model._score_terms(params, self.bound.n)])

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        self.terms = self._terms(theta)
        score.forward(
            self.terms, self.target, len(self.rows), self.layout.n, self.series, self.work
        )

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``_slopes`` imply."""
        arrays = (self.series, self.work, self._slopes, self.by_terms)
        score.backward(self.terms, self.target, self.bound.nobs, self.layout.n, *arrays)
        slopes = self._terms(theta + 1e-30j * np.eye(len(theta))).imag * 1e30  # complex steps
        gradient += self.by_terms.sum(axis=1) @ slopes

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's latest ``S`` before its origin."""
        state = np.empty((len(thetas), self.layout.width))
        for paths in group(thetas):
            self.forward(thetas[paths[0]])
            state[paths] = self.S[origins[paths] - self.bound.start]
        return (self.layout.unpack(state) * self.bound.units,)
