"""The Markov-switching CAW, which Golosnoy, Gribisch and Liesenfeld (2010) propose."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.priors import Prior, PriorSettings
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.mixture import Mixture, by_regime, next_day
from bayescaw._families.caw import CAW
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.search_plan import SearchPlan
from bayescaw._tools.arguments import integer, one_of

_LEAST = 1e-6  # chance to stay and to leave, so that neither regime is ever impossible


class MarkovSearch(SearchPlan):
    """Each regime is a point of the one-regime model, whose plan does most of the work."""

    @cached_property
    def single(self) -> Likelihood:
        """The likelihood of one regime."""
        own = self.likelihood
        return self.model._single._bind(
            own.data, own.start, own.init, own.statistics, own.engine_name
        )

    @cached_property
    def positions(self) -> Array:
        """Where each regime's vector lies in the whole, ``(2, size of one)``."""
        places = np.arange(self.space.size)
        return np.hstack(
            [places[self.space.slices[p.name]].reshape(2, -1) for p in self.single.space]
        )

    def _split(self, theta: Array, stay: float, size: float, noise: float) -> Array:
        """Part two equal regimes: the second's intercept and news grow by ``size``."""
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
        return [self._split(self.space.start, stay, 1.3, 1.5) for stay in (0.85, 0.98)]

    def simplifications(self) -> list[dict[str, Any]]:
        """List what one regime nests, so long as it keeps a lag of ``S``."""
        return [change for change in self.single.plan.simplifications() if change != {"p": 0}]

    def nested(self) -> list[Family]:
        """List the model with one regime too."""
        return [self.model._single, *super().nested()]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Embed each regime; from a model with one, they are equal."""
        found, regimes = self.space.start.copy(), [theta, theta]
        if isinstance(plan := other.plan, MarkovSearch):
            found[self.space.slices["stay"]] = other.space.free(theta, "stay")
            other, regimes = plan.single, list(theta[plan.positions])
        found[self.positions] = [self.single.plan.embed(other, regime) for regime in regimes]
        return found

    def escape(self, theta: Array) -> Array:
        """Part the regimes if they are equal."""
        theta = theta.copy()
        theta[self.positions] = [self.single.plan.escape(x) for x in theta[self.positions]]
        return (
            self._split(theta, 0.9, 1.3, 1.5) if np.array_equal(*theta[self.positions]) else theta
        )

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array:
        """Part the regimes anew, from their average."""
        theta = self.align(theta)
        theta[self.positions] = theta[self.positions].mean(axis=0)
        return self._split(theta, 1 - 10 ** rng.uniform(-2.3, -0.6), *rng.uniform([1, 1], [2, 2]))

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Fix each regime's signs, and the labels: the second has the larger means on the sample.

        With a ``reference``, each regime gets the label of the one that it is nearer to.
        """
        thetas, single, stay = thetas.copy(), self.single, self.space.positions["stay"]
        both = single.plan.align(thetas[..., self.positions])
        if reference is None:
            flat = both.reshape(-1, both.shape[-1])
            sizes = [np.log(np.trace(single.means(x) / single.units, 0, 1, 2)).mean() for x in flat]
            lean = np.reshape(sizes, both.shape[:-1]) @ [-1, 1]
        else:
            ours = single.plan.align(reference[self.positions])
            direction = (ours[1] - ours[0]) / (np.abs(ours).sum(axis=0) + 0.1) ** 2
            lean = both @ direction @ [-1, 1]
        swap = np.asarray(lean < 0)[..., None]
        thetas[..., stay] = np.where(swap, thetas[..., stay[::-1]], thetas[..., stay])
        both = np.where(swap[..., None], both[..., ::-1, :], both)
        for k, at in enumerate(self.positions):
            like = None if reference is None else reference[at]
            thetas[..., at] = single.plan.align(both[..., k, :], like)
        return thetas


@dataclass(frozen=True, repr=False)
class MarkovCAW(Family):
    """A CAW with two regimes, "calm" and "turbulent", between which a Markov chain moves.

    Each regime has its own ``C``, ``A``, ``B`` and degrees of freedom, and its own recursion, which
    runs on every day (Haas, Mittnik and Paolella 2004). ``R_t`` is drawn around the mean of that
    day's regime, which continues with the probability ``stay``. The turbulent regime is the one
    whose means are larger over the sample.

    Parameters
    ----------
    p, q, structure
        As in `CAW`, with ``p`` at least 1.
    dist : {"wishart", "t-wishart", "matrix-f"}
        The distribution within a regime.
    priors : dict, optional
        As in `CAW`.

    See Also
    --------
    Result.regimes : Each day's probabilities.

    Examples
    --------
    >>> fit = bc.MarkovCAW().fit(bc.example())
    >>> fit.regimes()["smoothed"].sel(regime="turbulent")
    """

    p: int = 1
    q: int = 1
    structure: str = "diagonal"
    dist: str = "wishart"
    priors: PriorSettings | None = None

    _PLAN = MarkovSearch

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List each regime's coefficients, and its chance to stay."""
        prior = Prior("Beta", alpha=2, beta=1)
        stay = Parameter("stay", prior, 0.9, lower=_LEAST, upper=1 - _LEAST)
        return [by_regime(parameter) for parameter in (*self._single.parameters(sample), stay)]

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the chain's stationary probabilities, the latest means, and "no day is seen"."""
        leave, both = 1 - params["stay"], np.ones((2, 1, 1))
        means = [S[..., None, :, :] * both for S in self._single.initial_state(params, past, xp)]
        return leave[..., ::-1] / leave.sum(axis=-1, keepdims=True), *means, np.array(0.0)

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Weigh the regimes by how well they foresaw yesterday, and advance each."""
        before, *means, seen = state
        yesterday = {"probability": before, "regime_mean": means[0]}
        after = self._distribution.update(past.R(1), params | yesterday, xp)[1]
        probability = next_day(before + seen[..., None] * (after - before), params["stay"])
        S, latest = self._single.step(params, past._with_axis(), tuple(means), xp)
        return (probability[..., None, None] * S).sum(axis=-3), (probability, *latest, 0 * seen + 1)

    @cached_property
    def _single(self) -> CAW:
        return CAW(self.p, self.q, self.structure, dist=self.dist)

    @property
    def lags(self) -> int:
        """How many days back the step looks."""
        return self._single.lags

    @property
    def _distribution(self) -> Mixture:
        return Mixture(self._single._distribution)

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 1), q=integer("q", self.q, 1))
        one_of("dist", self.dist, ("wishart", "t-wishart", "matrix-f"))
        super().__post_init__()

    def _check(self, data: RealizedCov) -> None:
        self._single._check(data)

    def _typical_matrix(self, params: Values) -> Array:
        if np.ndim(roots := np.asarray(params.get("C", 0.0))) != 3:
            raise ValueError("params needs C, with a lower-triangular matrix for each regime")
        return self._single._typical_matrix({"C": roots[0]})
