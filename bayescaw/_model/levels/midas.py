"""The MIDAS long-run component.

Golosnoy, Gribisch and Liesenfeld (2010), equations 26-28; the beta weights and the targeting are
equations 11 and 12 of Bauwens, Braione and Storti.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, intercept_factor
from bayescaw._base.priors import Prior
from bayescaw._model.levels.base import LongRun
from bayescaw._model.past import Past
from bayescaw._tools.arguments import integer, number, one_of

_LEAST_SHARE = 1e-6  # of the target in the intercept, which so stays positive definite


@dataclass(frozen=True, repr=False)
class Midas(LongRun):
    """A long-run level ``M_t = C C' + theta sum_l phi_l(omega) Rbar_(t,l)``.

    ``Rbar_(t,l)`` is the sum of the matrices in the ``l``-th window before day ``t``, and
    ``phi_l`` is proportional to ``(1 - l / lags) ** (omega - 1)``, with ``omega > 1``.

    Parameters
    ----------
    days : int
        The length of a window; 1 gives daily lags.
    lags : int
        The number of windows. The last has no weight, so at least 3 are needed, or 4 for beta
        weights.
    weights : {"decay", "beta"}
        "beta" multiplies ``phi_l`` by ``(l / lags) ** (omega_1 - 1)``, with ``omega_1 > 0``, which
        lets the weights rise before they fall.
    targeting : bool
        Whether the intercept is ``(1 - days * theta) * target``, in place of an estimated
        ``C C'``. The level then reverts to ``target``, the sample mean, and ``theta < 1 / days``.
    threshold : float, optional
        A window in which the market's returns sum to less than this counts ``down_ratio`` times,
        which is estimated. With 0, those are the months in which the market fell.
    """

    days: int = 20
    lags: int = 12
    weights: str = "decay"
    targeting: bool = False
    threshold: float | None = None

    def __post_init__(self) -> None:
        one_of("weights", self.weights, ("decay", "beta"))
        fewest = 4 if self.weights == "beta" else 3
        self._set(days=integer("days", self.days, 1), lags=integer("lags", self.lags, fewest))
        if not isinstance(self.targeting, bool):
            raise ValueError(f"targeting must be True or False, not {self.targeting!r}")
        if self.threshold is not None:
            self._set(threshold=number("threshold", self.threshold))
            if self.targeting:
                raise ValueError("A level with a threshold has no known mean: use targeting=False")

    @property
    def _requires(self) -> tuple[str, ...]:
        return () if self.threshold is None else ("market",)

    @property
    def _nests(self) -> "Midas | None":
        return None if self.threshold is None else replace(self, threshold=None)

    @property
    def _lags(self) -> int:
        return self.days * self.lags

    def _parameters(self, sample: Sample) -> list[Parameter]:
        found, prior, most = [], Prior("HalfNormal", sigma=1 / self.days), np.inf
        if self.targeting:
            prior = Prior("Uniform", lower=0, upper=(most := (1 - _LEAST_SHARE) / self.days))
        else:
            found.append(intercept_factor(sample, 0.2))
        found.append(Parameter("theta", prior, 0.8 / self.days, lower=0.0, upper=most))
        found.append(Parameter("omega", Prior("Exponential", lam=0.1), 6.0, lower=1.0))
        if self.weights == "beta":
            found.append(Parameter("omega_1", Prior("Gamma", alpha=2, beta=1), 1.0, lower=0.0))
        if self.threshold is not None:
            found.append(Parameter("down_ratio", Prior("LogNormal", sigma=0.5), 1.0, lower=0.0))
        return found

    @property
    def _log_ages(self) -> Array:
        """What ``omega - 1`` and ``omega_1 - 1`` multiply in ``ln phi_l``, less the first's."""
        ages = np.arange(1, self.lags) / self.lags
        logs = np.array([np.log1p(-ages), np.log(ages)][: 1 + (self.weights == "beta")])
        return logs - logs[:, :1]

    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        logs = (params["omega"][..., None] - 1) * self._log_ages[0]
        if self.weights == "beta":
            logs = logs + (params["omega_1"][..., None] - 1) * self._log_ages[1]
            logs = logs - logs.max(axis=-1, keepdims=True)
        phi = xp.exp(logs) / xp.exp(logs).sum(axis=-1, keepdims=True)
        share = self.days * params["theta"][..., None]  # of the windows' averages
        if self.targeting:
            intercept = (1 - share[..., None]) * params["target"]
        else:
            intercept = params["C"] @ params["C"].mT
        if self.threshold is None:
            return intercept + past.weighted(share * phi, window=self.days)
        for k, lag in enumerate(range(1, self._lags - self.days + 1, self.days)):
            fell = past._sum("market", self.days, lag) < self.threshold
            weight = (share * phi)[..., k] * xp.where(fell, params["down_ratio"], 1.0)
            intercept = intercept + weight[..., None, None] * past.average(self.days, lag)
        return intercept
