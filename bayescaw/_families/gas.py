"""The score-driven matrix-F model of Opschoor, Janus, Lucas and van Dijk (2018)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescaw._base.arrays import Namespace, Params, Tensor, symmetric
from bayescaw._base.parameters import Parameter, Sample, Values, as_dict
from bayescaw._base.priors import Prior, PriorSettings
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past


@dataclass(frozen=True, repr=False)
class GAS(Family):
    """A recursion that the matrix-F's score drives, so that one wild day moves ``S`` little.

    ``S_(t+1) = (1 - beta) target + beta S_t + alpha s_t`` with ``0 < alpha < beta < 1``, where
    ``s_t = gain R_t inv(I + damping inv(S_t) R_t) - S_t``. The estimated parameters are ``alpha``
    and ``memory``, which is ``beta - alpha``; `fix` and `simulate` also take ``beta``.

    Parameters
    ----------
    dist : str
        As in `CAW`. Under the matrix-F, ``damping`` is ``nu / (kappa - n - 1)`` and ``gain`` is
        ``(nu + kappa) / (kappa - n - 1)``. Under any other, both are parameters.
    priors : dict, optional
        As in `CAW`.

    Examples
    --------
    >>> bc.GAS().fit(bc.example()).params["beta"]
    """

    dist: str = "matrix-f"
    priors: PriorSettings | None = None

    targeting = True
    _TAKES_IRREGULAR = True

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``alpha`` and ``memory``, and what the distribution does not set of the score."""
        uniform = Prior("Uniform", lower=0, upper=1)
        found = [
            Parameter("alpha", uniform, 0.35, lower=0.0, upper=1.0),
            Parameter("memory", uniform, 0.62, lower=0.0, upper=1.0, sums_with="alpha"),
        ]
        if self.dist != "matrix-f":
            found.append(Parameter("damping", Prior("Exponential", lam=1), 0.2, lower=0.0))
            found.append(Parameter("gain", Prior("LogNormal", mu=0.5, sigma=0.7), 1.3, lower=0.0))
        return found

    def _score_terms(self, params: Params, n: int) -> tuple[Tensor, Tensor]:
        """Return ``damping`` and ``gain``."""
        if "damping" in params:
            return params["damping"], params["gain"]
        gap = params["kappa"] - n - 1
        return params["nu"] / gap, (params["nu"] + params["kappa"]) / gap

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the latest ``S``."""
        return (past.presample(),)

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, which is also the state."""
        R, (S,), terms = past.R(1), state, self._score_terms(params, past._likelihood.n)
        alpha, memory, damping, gain = (
            x[..., None, None] for x in (params["alpha"], params["memory"], *terms)
        )
        news = gain * symmetric(S @ xp.linalg.solve(S + damping * R, R))
        S = (1 - alpha - memory) * params["target"] + memory * S + alpha * news
        return S, (S,)

    def _derived(self, params: Params) -> dict[str, Any]:
        return {"beta": params["alpha"] + params["memory"]}

    def _completed(self, likelihood: Likelihood, params: Values) -> Values:
        given, space = as_dict(params), likelihood.space
        if "beta" in given:
            alpha: Any = given.get("alpha", space.free(space.start, "alpha"))
            memory = np.subtract(given["beta"], alpha)
            if not np.allclose(given.setdefault("memory", memory), memory):
                raise ValueError("beta is not alpha + memory. Give only one of beta and memory.")
        return given
