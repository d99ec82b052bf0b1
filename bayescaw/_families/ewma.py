"""The exponentially weighted moving average of realized matrices."""

import numbers
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor, When
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.statistics import Statistics


@dataclass(frozen=True, repr=False)
class EWMA(Family):
    """The RiskMetrics benchmark, ``S_t = decay S_(t-1) + (1 - decay) R_(t-1)``.

    Its mean has nothing to estimate, and is the same at every horizon. So that it also has bands
    and a likelihood, `fit` puts a Wishart around it, whose ``nu`` is the one parameter counted.

    Parameters
    ----------
    decay : float
        Between 0 and 1.
    """

    decay: float = 0.94

    linear = True
    _TAKES_IRREGULAR = True

    def __post_init__(self) -> None:
        if not isinstance(self.decay, numbers.Real) or not 0 < float(self.decay) < 1:
            raise ValueError(f"decay must lie between 0 and 1, such as 0.94, not {self.decay!r}")
        self._set(decay=float(self.decay))

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List nothing."""
        return []

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the latest ``S``."""
        return (past.presample(),)

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, which is also the state."""
        S = self.decay * state[0] + (1 - self.decay) * past.R(1)
        return S, (S,)

    def _linear_form(self, params: Params) -> LinearForm:
        eye = np.eye(len(params["mean"]))[None]
        A, B = np.sqrt(1 - self.decay) * eye, np.sqrt(self.decay) * eye
        return LinearForm(0 * eye[0], A, np.ones((1, 1)), B)

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> Likelihood:
        """Bind with ``nu`` as a statistic of the sample, so that nothing is left to search for."""
        if statistics is None:
            free = Likelihood(self, data, start, init)
            best = _best_nu_of_blocks if isinstance(free.distribution, Blocks) else _best_nu
            statistics = free.statistics | {"nu": best(free)}
        return Likelihood(self, data, start, init, statistics, engine)

    def _given_statistics(self, params: Values) -> Statistics:
        return {"nu": np.array(params["nu"], dtype=float)} if "nu" in params else {}

    def _read(self, likelihood: Likelihood, params: Values) -> Array:
        least = likelihood.distribution.parameters(likelihood.sample)[0].lower
        if not least < (nu := likelihood.statistics["nu"]) < np.inf:
            raise ValueError(f"nu is {nu}; it must exceed {least!s}")
        return super()._read(likelihood, params)

    def _typical_matrix(self, params: Values) -> Array:
        raise ValueError(
            "EWMA has no level to revert to, so a long simulation shrinks to zero: simulate a CAW, "
            "or take the draws of a forecast"
        )


def _best_nu_of_blocks(likelihood: Likelihood) -> Array:
    """Maximise the likelihood of blocks, whose sizes differ."""
    means, least = likelihood.means(likelihood.space.start)[:-1], likelihood.space.lower[0]
    found = minimize_scalar(
        lambda x: -likelihood.engine.logp(means, least + np.exp([x])).sum(),
        bounds=(-7, 14),
        options={"xatol": 1e-4},
    )
    return np.array(least + np.exp(found.x))


def _best_nu(likelihood: Likelihood) -> Array:
    """Maximise the Wishart likelihood. Less its value at ``R = S = I``, it is linear in ``nu``."""
    n, eye, means = likelihood.n, np.eye(likelihood.n), likelihood.means(likelihood.space.start)

    def logp(nu: float, value: Array = eye, mean: Array = eye) -> float:
        return likelihood.distribution.logp(value, mean, {"nu": np.array(nu)}, NUMPY).mean()

    low, high = (logp(nu, likelihood.observed, means[:-1]) - logp(nu) for nu in (n, n + 1.0))
    found = minimize_scalar(
        lambda x: -logp(n - 1 + np.exp(x)) - (high - low) * np.exp(x),
        bounds=(-7, 14),
        options={"xatol": 1e-8},
    )
    return np.array(n - 1 + np.exp(found.x))
