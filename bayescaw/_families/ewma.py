"""The exponentially weighted moving average of realized matrices."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import multigammaln

from bayescaw._blocks.draws import draw_matrices
from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.linear import LinearForm
from bayescaw._families.model import Model
from bayescaw._families.parameters import Block
from bayescaw._families.paths import Paths

Array = np.ndarray


class _EWMAPaths(Paths):
    def __init__(self, means: Array, decay: float, nu: float) -> None:
        self._mean, self._decay, self._nu = means, decay, nu

    def mean(self) -> Array:
        return self._mean

    def draw(self, rng: np.random.Generator) -> Array:
        return draw_matrices("wishart", self._mean, self._nu, 1.0, rng)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        self._mean = self._mean + (1 - self._decay) * (matrices - self._mean)


class _EWMALikelihood(Likelihood):
    """The mean has no parameters; ``nu`` is a statistic of the estimation sample."""

    spec: "EWMA"
    implied_params = 1

    def _smooth(self, mean: Array) -> Array:
        days, decay = self.data.values[self.start - 1 :], self.spec.decay
        means, state = np.empty_like(days), mean if self.init == "mean" else days[0]
        for t, day in enumerate(days):
            means[t] = state = decay * state + (1 - decay) * day
        return means

    def _parts(self, means: Array) -> tuple[Array, Array]:
        """Return each day's ``ln|R|``, and its ``ln|inv(S) R| - tr(inv(S) R)``."""
        ratio = np.linalg.solve(means[:-1], self.observed)
        match = np.linalg.slogdet(ratio)[1] - np.trace(ratio, axis1=1, axis2=2)
        return np.linalg.slogdet(self.observed)[1], match

    def _density(self, nu: float, logdet: Array, match: Array) -> Array:
        constant = nu * self.n / 2 * np.log(nu / 2) - multigammaln(nu / 2, self.n)
        return constant + nu / 2 * match - (self.n + 1) / 2 * logdet

    def make_anchor(self) -> Anchor:
        anchor = super().make_anchor()
        parts = self._parts(self._smooth(anchor["mean"]))
        found = minimize_scalar(
            lambda x: -self._density(self.n - 1 + np.exp(x), *parts).mean(),
            bounds=(-7, 14),
            options={"xatol": 1e-8},
        )
        return anchor | {"nu": np.array(self.n - 1 + np.exp(found.x))}

    @property
    def _nu(self) -> float:
        return float(self.anchor["nu"])

    @cached_property
    def _means(self) -> Array:
        return self._smooth(self.anchor["mean"])

    def blocks(self) -> list[Block]:
        return []

    def distribution(self, theta: Any) -> Any:
        from bayescaw._blocks.distributions import Wishart

        return Wishart.dist(self._nu, self._means[:-1])

    def evaluate(
        self, theta: Array, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        terms = self._density(self._nu, *self._parts(self._means))
        return float(terms.sum() if weights is None else weights @ terms), terms, np.empty(0)

    def means(self, theta: Array) -> Array:
        return self._means.copy()

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        return draw_matrices("wishart", self._means[:-1], self._nu, 1.0, rng)

    def paths(self, thetas: Array, origins: Array) -> Paths:
        return _EWMAPaths(self._means[origins - self.start], self.spec.decay, self._nu)

    def starts(self) -> list[Array]:
        return [np.empty(0)]

    def extras(self, theta: Array) -> dict[str, Any]:
        return {"nu": self._nu}

    def noise(self, theta: Array) -> tuple[float, float]:
        return 1 / self._nu, 0.0

    def linear_form(self, theta: Array) -> LinearForm:
        eye, decay = np.eye(self.n)[None], self.spec.decay
        A, B = np.sqrt(1 - decay) * eye, np.sqrt(decay) * eye
        return LinearForm(0 * eye[0], A, np.ones((1, 1)), B, self.noise(theta))


@dataclass(frozen=True, repr=False)
class EWMA(Model):
    """The RiskMetrics benchmark, ``S_t = decay S_(t-1) + (1 - decay) R_(t-1)``.

    Its mean has nothing to estimate, and is the same at every horizon. So that it also has bands
    and a likelihood, `fit` puts a Wishart around it, whose ``nu`` is the one parameter counted.

    Parameters
    ----------
    decay : float
        Between 0 and 1.
    """

    decay: float = 0.94

    def __post_init__(self) -> None:
        if not isinstance(self.decay, numbers.Real) or not 0 < float(self.decay) < 1:
            raise ValueError(f"decay must lie between 0 and 1, such as 0.94, not {self.decay!r}")
        self._set(decay=float(self.decay))

    @property
    def _lags(self) -> int:
        return 1

    def _bind(
        self, data: RealizedCov, start: Any = None, init: str = "mean", anchor: Anchor | None = None
    ) -> Likelihood:
        return _EWMALikelihood(self, data, start, init, anchor)

    def _level(self, params: Mapping[Any, Any]) -> Array:
        raise ValueError(
            "EWMA has no level to revert to, so a long simulation shrinks to zero: simulate a CAW, "
            "or take the draws of a forecast"
        )

    def _at(
        self, params: Mapping[Any, Any], data: RealizedCov, start: Any, init: str
    ) -> tuple[Likelihood, Array]:
        likelihood, theta = super()._at(params, data, start, init)
        if "nu" in params and not likelihood.n - 1 < likelihood.anchor["nu"] < np.inf:
            raise ValueError(f"nu is {likelihood.anchor['nu']}; it must exceed {likelihood.n - 1}")
        return likelihood, theta

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        return {"nu": np.array(params["nu"], dtype=float)} if "nu" in params else {}

    def build(
        self, data: RealizedCov, start: Any = None, init: str = "mean", engine: str = "numba"
    ) -> Any:
        """Refuse: there is nothing to sample."""
        raise ValueError(f"{self!r} has no parameters to sample: use fit")
