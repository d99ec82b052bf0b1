"""The accelerator of the score-driven model."""

import numpy as np

from bayescaw._accelerators.kernels import score
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._base.arrays import Array, group
from bayescaw._families.gas import GAS
from bayescaw._model.family import State
from bayescaw._model.likelihood import Likelihood


class GASAccelerator(MeansAccelerator):
    """``S`` and ``R`` begin on the day before the first scored one."""

    families = (GAS,)

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood)
        self.R = likelihood.matrices[likelihood.start - 1 :] / likelihood.units
        self.target = likelihood.statistics["target"] / likelihood.units
        self.S, self.U = np.empty((len(self.R) + 1, *self.target.shape)), np.empty_like(self.R)
        mean = likelihood.sample.mean / likelihood.units
        self.S[0] = self.R[0] if likelihood.init == "observed" else mean
        self.work, self.by_terms = np.empty((2, *self.target.shape)), np.empty(4)

    def _terms(self, theta: Array) -> Array:
        """Return ``alpha``, ``memory``, ``damping`` and ``gain`` for vectors ``(..., size)``."""
        model, params = self.likelihood.model, self.likelihood.space.unpack(theta)
        assert isinstance(model, GAS)
        return np.array([*theta.T[:2], *model._score_terms(params, self.likelihood.n)])

    def forward(self, theta: Array) -> None:
        """Fill ``rows``."""
        self.terms = self._terms(theta)
        score.forward(self.terms, self.target, self.R, self.work, self.U, self.S, self._rows)

    def backward(self, theta: Array, gradient: Array) -> None:
        """Add to ``gradient`` what ``slopes`` imply."""
        arrays = (self.target, self.work, self.U, self.S, self._slopes, self.by_terms)
        score.backward(self.terms, *arrays)
        slopes = self._terms(theta + 1e-30j * np.eye(len(theta))).imag * 1e30  # complex steps
        gradient += self.by_terms @ slopes

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's latest ``S`` before its origin."""
        state = np.empty((len(thetas), *self.target.shape))
        for paths in group(thetas):
            self.forward(thetas[paths[0]])
            state[paths] = self.S[origins[paths] - self.likelihood.start] * self.likelihood.units
        return (state,)
