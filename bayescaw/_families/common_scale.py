"""One volatility factor for all assets, which follows exponential averages in logs."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayescaw._families.log_linear import LogLinear, News, fall
from bayescaw.extend import (
    Array,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    PriorSettings,
    RegressorSettings,
    Sample,
    State,
    Tensor,
    diagonal,
)


@dataclass(frozen=True, repr=False)
class CommonScale(LogLinear):
    """A market-wide scale, forecast in logs, times a mean of past matrices without that scale.

    Let ``g_t`` be the assets' mean log variance less its sample mean, ``Q_t = R_t / exp(g_t)``,
    ``z_t`` the size of the market's fall, and ``E_k`` an exponential average of the days before.

    ``S_t = exp(c + sum_k b_k E_k[g] + sum_k gamma_k E_k[z]) (w_0 mean(Q) + sum_k w_k E_k[Q])``

    The weights sum to 1: each average takes its ``share`` of what the quicker ones leave. The
    number of parameters is the same for any number of assets.

    Parameters
    ----------
    decays : sequence of float
        Those of the averages, rising, from 0 to below 1. Falls use the first two.
    falls : bool, optional
        Whether falls of the assets' mean standardised return raise the scale. By default they do
        if the data have returns.
    dist, priors, regressors
        As in `CAW`.

    Examples
    --------
    >>> bc.CommonScale().fit(bc.example()).forecast(10)
    """

    decays: Sequence[float] = (0.3, 0.85, 0.98)
    falls: bool | None = None
    dist: str = "wishart"
    priors: PriorSettings | None = None
    regressors: RegressorSettings | None = None

    _MEMORY = "decay"

    def __post_init__(self) -> None:
        given = list(self.decays) if np.ndim(self.decays) == 1 else []
        within = all(isinstance(d, numbers.Real) and 0 <= float(d) < 1 for d in given)
        if not given or not within or given != sorted(set(given)):
            raise ValueError(f"decays must rise from 0 to below 1, and are {self.decays!r}")
        self._set(decays=tuple(map(float, given)))
        super().__post_init__()

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``c``, ``b``, ``gamma`` and ``share``."""
        found = [Parameter("c", Prior("Normal", sigma=0.5), 0.05), self._coefficient("b", sample)]
        if "return_scale" in sample.statistics:
            found.append(self._coefficient("gamma", sample, 2))
        return found + self._shares(sample)

    def _news(self, params: Params, past: Past, lag: int, xp: Namespace) -> News:
        R = past.R(lag)
        g = (xp.log(diagonal(R)) - params["log_mean"]).mean(axis=-1, keepdims=True)
        news = {"b": g}
        if "gamma" in params:
            news["gamma"] = fall(self._returns(params, past, lag, xp)[1], xp)
        return news | self._unscaled(R, params["log_mean"] + g, past.n, xp)

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Begin each average at its mean, or at the day before the first."""
        news = self._news(params, past, 1, xp)
        if past.init == "mean":
            news = {
                k: 0 * x + (params["target"].ravel() if k == "share" else 0)
                for k, x in news.items()
            }
        return tuple((1 - self._newest) * x[..., None, :] for x in news.values())

    def _carry(self, averages: News, news: Callable[[int], News], xp: Namespace) -> State:
        return tuple((1 - self._newest) * x for x in averages.values())

    def _filter(self, news: Array, state: Array) -> Array:
        from scipy.signal import lfilter

        pairs = zip(self.decays, state, strict=True)
        return np.stack([lfilter([1 - d], [1, -d], news, 0, x[None])[0] for d, x in pairs], axis=1)

    def _by_asset(self, coefficients: Tensor) -> Tensor:
        return coefficients[..., None]

    @property
    def _memories(self) -> Sequence[float]:
        return self.decays

    @property
    def _newest(self) -> Array:
        return 1 - np.array(self.decays)[:, None]
