"""The additive component model: that of Engle and Lee (1999), for matrices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Values, as_dict
from bayescaw._base.priors import Prior, PriorSettings
from bayescaw._families.caw import CAW
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.search_plan import SearchPlan


def coefficients(params: Params) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return ``alpha``, ``beta``, ``rho`` and ``phi``."""
    alpha, beta = params["alpha"], params["beta"]
    return alpha, beta, 1 - params["rho_ratio"] * (1 - alpha - beta), params["phi_ratio"] * beta


class _AdditiveSearch(SearchPlan):
    def starts(self) -> list[Array]:
        """Return the typical point, and one whose transitory component is over in days."""
        fleeting = {"alpha": 0.15, "beta": 0.3, "rho_ratio": 0.04, "phi_ratio": 0.5}
        return [*super().starts(), self.space.join(fleeting, self.space.start)]

    def nested(self) -> list[Family]:
        """List a simpler distribution, and the model with one component."""
        return [*super().nested(), CAW(structure="scalar", targeting=True, dist=self.model.dist)]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Make a CAW the permanent component, with no transitory one."""
        found = super().embed(other, theta)
        if "A" not in other.space:
            return found
        news, memory = (other.space.free(theta, name).item() ** 2 for name in "AB")
        values = {"alpha": 0, "beta": news, "rho_ratio": 1 - memory / (1 - news), "phi_ratio": 1}
        return self.space.join(values, found)

    def escape(self, theta: Array) -> Array:
        """Move the four shares off their bounds, where they would stay."""
        theta = super().escape(theta)
        theta[:4] = 0.9 * theta[:4] + 0.1 * self.space.start[:4]
        return theta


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
    _LONG_RUN_STATE = 1
    _PLAN = _AdditiveSearch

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

    def _derived(self, params: Params) -> dict[str, Any]:
        return dict(zip(("rho", "phi"), coefficients(params)[2:], strict=True))

    def _completed(self, likelihood: Likelihood, params: Values) -> Values:
        """Let ``rho`` and ``phi`` stand for their ratios."""
        given, space = as_dict(params), likelihood.space
        shares: Params = {name: given[name] for name in ("alpha", "beta") if name in given}
        alpha, beta = space.read(shares, fill=space.start)[:2]
        for name, zero, one in (("rho", 1, alpha + beta), ("phi", 0, beta)):  # at these ratios
            if name in given:
                value, (low, high) = np.asarray(given[name], float).item(), sorted([zero, one])
                if not low - 1e-12 <= value <= high + 1e-12:
                    raise ValueError(
                        f"{name} is {value:g}; with alpha={alpha:g} and beta={beta:g} it must lie "
                        f"in ({low:g}, {high:g})"
                    )
                ratio = np.clip((value - zero) / ((one - zero) or 1), 0, 1)
                ratio = np.asarray(given.setdefault(f"{name}_ratio", ratio), float)
                if not np.allclose(zero + ratio * (one - zero), value):
                    raise ValueError(f"{name} and {name}_ratio disagree. Give only one of them.")
        return given
