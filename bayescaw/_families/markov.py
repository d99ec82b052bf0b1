"""The Markov-switching CAW, which Golosnoy, Gribisch and Liesenfeld (2010) propose."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast, override

import numpy as np

from bayescaw._distributions.mixture import Mixture, by_regime, next_day
from bayescaw._families.caw import CAW
from bayescaw._tools.arguments import integer, one_of
from bayescaw.extend import (
    Array,
    Family,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    Sample,
    State,
    Tensor,
    Values,
)

_LEAST = 1e-6  # chance to stay and to leave, so that neither regime is ever impossible


class _ForEachRegime:
    """The past as a CAW reads it, with one more batch axis so that both regimes step at once."""

    def __init__(self, past: Past) -> None:
        self.past = past

    def average(self, window: int, lag: int) -> Tensor:
        return self.past.average(window, lag)[..., None, :, :]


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
        after = self.make_distribution().update(past.R(1), params | yesterday, xp)[1]
        probability = next_day(before + seen[..., None] * (after - before), params["stay"])
        S, latest = self._single.step(params, cast(Past, _ForEachRegime(past)), tuple(means), xp)
        return (probability[..., None, None] * S).sum(axis=-3), (probability, *latest, 0 * seen + 1)

    @cached_property
    def _single(self) -> CAW:
        return CAW(self.p, self.q, self.structure, dist=self.dist)

    @property
    def lags(self) -> int:
        """How many days back the step looks."""
        return self._single.lags

    @override
    def make_distribution(self) -> Mixture:
        return Mixture(self._single.make_distribution())

    def __post_init__(self) -> None:
        self._set(p=integer("p", self.p, 1), q=integer("q", self.q, 1))
        one_of("dist", self.dist, ("wishart", "t-wishart", "matrix-f"))
        super().__post_init__()

    @override
    def typical_matrix(self, params: Values) -> Array:
        if np.ndim(roots := np.asarray(params.get("C", 0.0))) != 3:
            raise ValueError("params needs C, with a lower-triangular matrix for each regime")
        return self._single.typical_matrix({"C": roots[0]})
