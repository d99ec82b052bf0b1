"""Where the maxima of `MarkovCAW` are likely to be, and how its regimes are labelled."""

from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._families.markov import MarkovCAW
from bayescaw._inference.search_plan import SearchPlan, plan_for
from bayescaw._model.binding import bind
from bayescaw._model.bound import BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood


def one_regime(bound: BoundFamily) -> tuple[BoundFamily, Array]:
    """Return the CAW of one regime, and each regime's positions in the vector, ``(2, size)``."""
    assert isinstance(bound.model, MarkovCAW)
    single = bind(bound.model._single, bound.data, bound.start, bound.init, bound.statistics)
    places = np.arange(bound.space.size)
    own = [places[bound.space.slices[p.name]].reshape(2, -1) for p in single.space]
    return single, np.hstack(own)


class MarkovSearch(SearchPlan):
    """Each regime is a point of the one-regime model, whose plan does most of the work."""

    families = (MarkovCAW,)

    @cached_property
    def _regime(self) -> tuple[BoundFamily, Array]:
        return one_regime(self.bound)

    @cached_property
    def single(self) -> Likelihood:
        """The likelihood of one regime."""
        return Likelihood(self._regime[0], self.likelihood.engine_name)

    @property
    def positions(self) -> Array:
        """Where each regime's vector lies in the whole."""
        return self._regime[1]

    def _split(self, theta: Array, stay: float, size: float, noise: float) -> Array:
        """Separate two equal regimes: the second's intercept and news grow by ``size``."""
        theta, at = theta.copy(), self.space.positions
        for name, factor in (("C", size), ("A", size**0.5)):
            theta[np.unique(at[name][0][at[name][0] >= 0])] /= factor**0.5
            theta[np.unique(at[name][1][at[name][1] >= 0])] *= factor
        lower = self.space.lower[at["nu"]]
        theta[at["nu"]] = lower + (theta[at["nu"]] - lower) * [noise**0.5, 1 / noise]
        theta[at["stay"]] = stay, 2 * stay - 1
        return theta

    def starts(self) -> list[Array]:
        """Return typical points with brief regimes, and with lasting ones."""
        own = [self._split(self.space.start, stay, 1.3, 1.5) for stay in (0.85, 0.98)]
        return own + self.declared_starts()

    def simplifications(self) -> list[dict[str, Any]]:
        """List what one regime nests, so long as it keeps a lag of ``S``."""
        return [change for change in plan_for(self.single).simplifications() if change != {"p": 0}]

    def nested(self) -> list[Dynamics]:
        """List the model with one regime too."""
        return [self.model._single, *super().nested()]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Embed each regime; from a model with one, they are equal."""
        found, regimes = self.space.start.copy(), [theta, theta]
        if isinstance(plan := plan_for(other), MarkovSearch):
            found[self.space.slices["stay"]] = other.space.free(theta, "stay")
            other, regimes = plan.single, list(theta[plan.positions])
        found[self.positions] = [plan_for(self.single).embed(other, regime) for regime in regimes]
        return found

    def escape(self, theta: Array) -> Array:
        """Separate the regimes if they are equal."""
        theta = theta.copy()
        theta[self.positions] = [plan_for(self.single).escape(x) for x in theta[self.positions]]
        return (
            self._split(theta, 0.9, 1.3, 1.5) if np.array_equal(*theta[self.positions]) else theta
        )

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array:
        """Separate the regimes anew, from their average."""
        theta = self.align(theta)
        theta[self.positions] = theta[self.positions].mean(axis=0)
        return self._split(theta, 1 - 10 ** rng.uniform(-2.3, -0.6), *rng.uniform([1, 1], [2, 2]))

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Fix each regime's signs, and the labels: the second has the larger means on the sample.

        With a ``reference``, each regime gets the label of the one that it is nearer to.
        """
        thetas, single, stay = thetas.copy(), self.single, self.space.positions["stay"]
        both = plan_for(single).align(thetas[..., self.positions])
        if reference is None:
            flat = both.reshape(-1, both.shape[-1])
            sizes = [np.log(np.trace(single.means(x) / single.units, 0, 1, 2)).mean() for x in flat]
            lean = np.reshape(sizes, both.shape[:-1]) @ [-1, 1]
        else:
            ours = plan_for(single).align(reference[self.positions])
            direction = (ours[1] - ours[0]) / (np.abs(ours).sum(axis=0) + 0.1) ** 2
            lean = both @ direction @ [-1, 1]
        swap = np.asarray(lean < 0)[..., None]
        thetas[..., stay] = np.where(swap, thetas[..., stay[::-1]], thetas[..., stay])
        both = np.where(swap[..., None], both[..., ::-1, :], both)
        for k, at in enumerate(self.positions):
            like = None if reference is None else reference[at]
            thetas[..., at] = plan_for(single).align(both[..., k, :], like)
        return thetas
