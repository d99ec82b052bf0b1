"""The accelerator of the Markov-switching CAW."""

import numpy as np

from bayescaw._accelerators.kernels import hamilton
from bayescaw._base.arrays import Array, State, group
from bayescaw._distributions.mixture import Mixture
from bayescaw._families.markov import MarkovCAW
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import Accelerator, find_accelerator
from bayescaw._searches.markov import one_regime


class MarkovAccelerator(Accelerator):
    """The CAW's kernels score each regime, and then weigh its days by what the filter owes them."""

    families, distributions = (MarkovCAW,), (Mixture,)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        (single, self.positions), days = one_regime(bound), bound.nobs
        accelerator = find_accelerator(single.model)
        assert accelerator is not None
        self.single = accelerator(single)
        self.stay, self.ones = bound.space.positions["stay"], np.ones(days)
        self.logs, self.by_logs = np.empty((2, 2, days))
        self.before, self.after, self.terms = np.empty(days + 1), np.empty(days), np.empty(days)

    def _forward(self, theta: Array) -> None:
        for logs, at in zip(self.logs, self.positions, strict=True):
            logs[:] = self.single.evaluate(theta[at], None, False)[1]
        hamilton.forward(theta[self.stay], self.logs, self.before, self.after, self.terms)

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels."""
        gradient, weights = np.zeros(len(theta)), self.ones if weights is None else weights
        self._forward(theta)
        total = float(self.terms @ weights) if np.isfinite(self.logs).all() else -np.inf
        if backward and abs(total) < np.inf:
            filtered = (self.before, self.after, weights, self.by_logs)
            gradient[self.stay] = hamilton.backward(theta[self.stay], *filtered)
            for own, at in zip(self.by_logs, self.positions, strict=True):
                gradient[at] = self.single.evaluate(theta[at], own)[2]
        return total, self.terms, gradient

    def _probabilities(self, theta: Array) -> Array:
        self._forward(theta)
        return np.column_stack([self.before, 1 - self.before])

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        total = np.zeros(1)
        for theta in thetas:
            for chance, at in zip(self._probabilities(theta).T, self.positions, strict=True):
                total = total + chance[:, None, None] * self.single.means(theta[None, at])
        return total / len(thetas)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's probabilities and means on the day before its origin."""
        days, probability = origins - self.bound.start, np.empty((len(thetas), 2))
        for paths in group(thetas):
            probability[paths] = self._probabilities(thetas[paths[0]])[(days[paths] - 1).clip(0)]
        means = zip(
            *(self.single.states(thetas[:, at], origins) for at in self.positions), strict=True
        )
        return probability, *(np.stack(lag, axis=1) for lag in means), 1.0 * (days > 0)
