"""The additive component model: that of Engle and Lee (1999), for matrices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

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
    Values,
)


def coefficients(params: Params) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return ``alpha``, ``beta``, ``rho`` and ``phi``."""
    alpha, beta = params["alpha"], params["beta"]
    return alpha, beta, 1 - params["rho_ratio"] * (1 - alpha - beta), params["phi_ratio"] * beta


@dataclass(frozen=True, repr=False)
class AdditiveCAW(Family):
    """A permanent component ``M_t`` plus a transitory one, as in Engle and Lee (1999).

    ``M_t = target + rho (M_(t-1) - target) + phi (R_(t-1) - S_(t-1))``, and ``R_t`` has mean
    ``S_t = M_t + alpha (R_(t-1) - M_(t-1)) + beta (S_(t-1) - M_(t-1))``. Both are positive definite
    on any data, because ``alpha + beta <= rho <= 1`` and ``phi <= beta``. To keep that so, the
    estimated parameters are ``alpha``, ``beta`` and two shares: ``rho_ratio``, which is
    ``(1 - rho) / (1 - alpha - beta)``, and ``phi_ratio``, which is ``phi / beta``. Results show
    ``rho`` and ``phi`` too, and `fix` and `simulate` take them. ``result.long_run()`` is ``M_t``.

    Parameters
    ----------
    dist, priors
        As in `CAW`.

    Examples
    --------
    >>> fit = bc.AdditiveCAW().fit(bc.example())
    >>> transitory = fit.filter() - fit.long_run()
    """

    dist: str = "wishart"
    priors: PriorSettings | None = None

    targeting = True
    linear = True
    long_run_state = 1

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List the transitory component's two, then the permanent one's."""
        small, share = Prior("Beta", alpha=1, beta=4), partial(Parameter, lower=0.0, upper=1.0)
        return [
            share("alpha", small, 0.15),
            share("beta", Prior("Uniform", lower=0, upper=1), 0.7, sums_with="alpha"),
            share("rho_ratio", small, 0.05),
            share("phi_ratio", small, 0.08),
        ]

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return the latest ``S`` and ``M``."""
        return past.presample(), past.presample()

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, and that with its permanent component."""
        R, (S, M), target = past.R(1), state, params["target"]
        alpha, beta, rho, phi = (x[..., None, None] for x in coefficients(params))
        transitory = alpha * (R - M) + beta * (S - M)
        M = target + rho * (M - target) + phi * (R - S)
        return M + transitory, (M + transitory, M)

    def starting_values(self, sample: Sample) -> list[Values]:
        """Add a point whose transitory component is over in days."""
        return [{"alpha": 0.15, "beta": 0.3, "rho_ratio": 0.04, "phi_ratio": 0.5}]

    def derived_parameters(self, sample: Sample) -> list[Derived]:
        """List ``rho`` and ``phi``, which may stand for their ratios."""
        return [
            Derived("rho", lambda params: coefficients(params)[2], solve=partial(_ratio, "rho")),
            Derived("phi", lambda params: coefficients(params)[3], solve=partial(_ratio, "phi")),
        ]


def _ratio(name: str, given: Any, params: Params) -> Values:
    """Return the ratio at which ``rho`` or ``phi`` has a user's value."""
    value, alpha, beta = (
        np.asarray(x, float).item() for x in (given, params["alpha"], params["beta"])
    )
    at_zero, at_one = (1.0, alpha + beta) if name == "rho" else (0.0, beta)
    low, high = sorted([at_zero, at_one])
    in_range = min(alpha, beta) >= 0 and alpha + beta < 1  # if not, that is the error to report
    if in_range and not low - 1e-12 <= value <= high + 1e-12:
        raise ValueError(
            f"{name} is {value:g}; with alpha={alpha:g} and beta={beta:g} it must lie in "
            f"({low:g}, {high:g})"
        )
    return {f"{name}_ratio": np.clip((value - at_zero) / ((at_one - at_zero) or 1), 0, 1)}
