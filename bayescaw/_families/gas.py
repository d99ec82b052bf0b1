"""The score-driven matrix-F model of Opschoor, Janus, Lucas and van Dijk (2018)."""

from dataclasses import dataclass

import numpy as np

from bayescaw.extend import (
    Derived,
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
    symmetric,
)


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
        R, (S,), terms = past.R(1), state, self._score_terms(params, past.n)
        alpha, memory, damping, gain = (
            x[..., None, None] for x in (params["alpha"], params["memory"], *terms)
        )
        news = gain * symmetric(S @ xp.linalg.solve(S + damping * R, R))
        S = (1 - alpha - memory) * params["target"] + memory * S + alpha * news
        return S, (S,)

    def derived_parameters(self, sample: Sample) -> list[Derived]:
        """List ``beta``, which may stand for ``memory``."""
        return [
            Derived(
                "beta",
                lambda params: params["alpha"] + params["memory"],
                solve=lambda beta, params: {"memory": np.subtract(beta, params["alpha"])},
            )
        ]
