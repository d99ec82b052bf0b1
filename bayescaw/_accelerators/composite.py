"""The accelerator of a composite likelihood, which works out only the entries that it scores."""

from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._accelerators.buffers import Frame
from bayescaw._accelerators.density import BlockDensity, Entries
from bayescaw._accelerators.kernels import entries
from bayescaw._accelerators.means import MeansAccelerator
from bayescaw._accelerators.recursive import window_sums
from bayescaw._base.arrays import Array, State
from bayescaw._distributions.blocks import Blocks
from bayescaw._families.caw import CAWRecursion
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import Accelerator, Engine, find_accelerator
from bayescaw._searches.caw import terms_of


class _EntrywiseCAW(MeansAccelerator):
    """A scalar or diagonal recursion around a target, in which each entry goes its own way."""

    def __init__(self, bound: BoundFamily, layout: Entries) -> None:
        Accelerator.__init__(self, bound)
        terms, self.layout, start = terms_of(bound), layout, bound.start
        self.target = self.pack(bound.statistics["target"])
        days, stop = self.pack(bound.matrices) - self.target, start + bound.nobs
        inputs = [
            window_sums(days, t.window)[start + 1 - t.lag : stop + 1 - t.lag] / t.window
            for t in terms
            if t.window
        ]
        self.inputs, self.p = np.stack(inputs, axis=1), len(terms) - len(inputs)
        self.positions = np.array([term.base.diagonal() for term in terms])
        self.X, self._slopes = np.zeros((2, self.p + bound.nobs, layout.width))
        mean = self.pack(bound.sample.mean) - self.target
        self.X[: self.p] = days[start - self.p : start] if bound.init == "observed" else mean
        self._rows, frame = self.X, Frame(0, self.p, len(self.X), 0)
        self.density = BlockDensity(bound, layout, frame, self.target)

    @staticmethod
    def covers(bound: BoundFamily) -> bool:
        """Tell whether the model is that, and nothing more."""
        model: Any = bound.model
        return (
            isinstance(model, CAWRecursion)
            and set(bound.space.parameters) <= {"A", "B", "nu", "kappa"}
            and (model.targeting and model._is_diagonal and model._level is None)
        )

    def forward(self, theta: Array) -> None:
        own, news = theta[self.positions], len(self.positions) - self.p
        self.coefs = np.ascontiguousarray(own[:, self.layout.i] * own[:, self.layout.j])
        entries.forward(self.coefs[:news], self.coefs[news:], self.inputs, self.X)
        self.reverts = bool((np.square(own).sum(axis=0) < 1).all())

    def backward(self, theta: Array, gradient: Array) -> None:
        by, news = np.zeros_like(self.coefs), len(self.positions) - self.p
        entries.backward(self.coefs[news:], self.inputs, self.X, self._slopes, by[:news], by[news:])
        self._slopes[: self.p] = 0.0
        first, second = self.positions[:, self.layout.i], self.positions[:, self.layout.j]
        for one, other in ((first, second), (second, first)):
            gradient += np.bincount(one.ravel(), (by * theta[other]).ravel(), len(theta))

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        total, terms, gradient = super().evaluate(theta, weights, backward)
        return total if self.reverts else -np.inf, terms, gradient

    def scored(self) -> Array:
        return self.X[self.p :] + self.target


class CompositeAccelerator(Accelerator):
    """Whole matrices, for filters and forecasts, are left to the family's own accelerator.

    So is the likelihood of a family whose entries all depend on one another.
    """

    blocks = True

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        self._own: Any = find_accelerator(bound.model)
        assert isinstance(bound.distribution, Blocks)
        self._blocks = bound.distribution

    @cached_property
    def _whole(self) -> Accelerator:
        return self._own(self.bound)

    @cached_property
    def _part(self) -> MeansAccelerator | None:
        if _EntrywiseCAW.covers(self.bound):
            return _EntrywiseCAW(self.bound, Entries(self._blocks))
        by_entry = getattr(self._own, "by_entries", False)
        return self._own(self.bound, Entries(self._blocks)) if by_entry else None

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        return (self._part or self._whole).evaluate(theta, weights, backward)

    def entries(self, theta: Array, blocks: Blocks) -> Array:
        """Return what ``blocks`` read of the scored days' means."""
        same = np.array_equal(blocks.where, self._blocks.where)
        if self._part is None or not same:
            return Engine.entries(self, theta, blocks)
        with np.errstate(all="ignore"):
            self._part.forward(np.array(theta))
        return self._part.scored() * self.bound.units[blocks.i, blocks.j]

    def logp_entries(self, entries: Array, theta: Array) -> Array:
        """Return the scored days' terms around any such entries."""
        assert self._part is not None
        rows = entries / self.bound.units[self._blocks.i, self._blocks.j]
        self._part.density(np.array(theta), np.ascontiguousarray(rows), rows, None, None)
        return self._part.density.terms.copy()

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        return self._whole.means(thetas)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state at its origin."""
        return self._whole.states(thetas, origins)
