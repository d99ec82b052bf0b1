"""What `LogHAR` and `CommonScale` share: log variances that are linear in averages of the past.

    S_t = D_t Q_t D_t,    2 ln D_t = log_mean + c + sum of coefficients times averages of news,

and ``Q_t`` is a weighted mean of the target and of averages of past matrices without their scale.
No coefficient is negative, which is what keeps short samples from overfitting.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, override

import numpy as np

from bayescaw.extend import (
    Array,
    Derived,
    Family,
    Namespace,
    Parameter,
    Params,
    Past,
    Prior,
    RealizedCov,
    Sample,
    State,
    Statistic,
    StructuredParameter,
    Tensor,
    Values,
    correlations,
    diagonal,
    outer,
)

type News = dict[str, Tensor]  # vectors, by the name of the parameter that weighs their averages
_WORST = 4.0  # a fall counts up to so many standard deviations


def fall(returns: Tensor, xp: Namespace) -> Tensor:
    """Return the size of a standardised fall, less its mean under the normal."""
    return xp.clip(-returns, 0.0, _WORST) - (2 * np.pi) ** -0.5


def memory_weights(shares: Tensor, count: int, xp: Namespace) -> Tensor:
    """Give each of ``count`` averages its share of the weight that the shorter ones leave."""
    left, weights = 1.0, []
    for k in range(count):
        weights.append(left * shares[..., k])
        left = left - weights[-1]
    return xp.stack(weights, axis=-1)


def mean_logs(data: RealizedCov, start: int) -> Array:
    return np.log(diagonal(data.values[start:])).mean(axis=0)


def return_scale(data: RealizedCov, start: int) -> Array | None:
    """Return the typical size of each asset's return over its realized volatility."""
    if data.returns is None:
        return None
    size = np.sqrt(np.mean(data.returns[start:] ** 2 / diagonal(data.values[start:]), axis=0))
    return np.where(size > 0, size, 1.0)


def with_mean_logs(target: Array, params: Values) -> Array:
    """Return a target that has no scale, scaled by a user's ``log_mean``."""
    if "log_mean" not in params:
        raise ValueError("params lacks log_mean")
    log_mean = np.atleast_1d(np.array(params["log_mean"], dtype=float))
    if not np.isfinite(log_mean).all():
        raise ValueError(f"log_mean must be finite, and is {log_mean}")
    return target * outer(np.exp(log_mean / 2))


class LogLinear(Family):
    """The state holds the moving averages, before yesterday's observation is added."""

    falls: bool | None
    targeting = True
    _MEMORY: ClassVar[str]  # the dimension along which averages lie

    @property
    @abstractmethod
    def _memories(self) -> Sequence[Any]:
        """The labels of the averages, shortest first."""

    @property
    @abstractmethod
    def _newest(self) -> Array:
        """The weight of yesterday in each average, as a column."""

    @abstractmethod
    def _news(self, params: Params, past: Past, lag: int, xp: Namespace) -> News:
        """Return what a day tells, with its flattened, unscaled matrix as "share"."""

    @abstractmethod
    def _carry(self, averages: News, news: Callable[[int], News], xp: Namespace) -> State:
        """Return the next day's state, given today's averages and the news of any lag."""

    @abstractmethod
    def _filter(self, news: Array, state: Array) -> Array:
        """Return at once the averages of all days, from the news of `lags` days before them on."""

    def _predictors(self, averages: News, params: Params, past: Past, xp: Namespace) -> News:
        """Return what each coefficient multiplies, ``(..., memory, assets or 1)``."""
        return {name: value for name, value in averages.items() if name != "share"}

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        """Return a day's mean, and what its averages carry over."""
        latest, shape = self._news(params, past, 1, xp), params["target"]
        averages = {
            name: older + self._newest * news[..., None, :]
            for (name, news), older in zip(latest.items(), state, strict=True)
        }
        logs = params["log_mean"] + self._by_asset(params["c"])
        for name, values in self._predictors(averages, params, past, xp).items():
            logs = logs + (self._by_asset(params[name]) * values).sum(axis=-2)
        if "share" in averages:
            weights, n = self._weights(params, xp)[..., None, :], past.n
            recent = weights @ averages["share"]
            recent = recent.reshape((*tuple(recent.shape)[:-2], n, n))
            shape = recent + (1 - weights.sum(axis=-1, keepdims=True)) * shape

        def news(lag: int) -> News:
            return latest if lag == 1 else self._news(params, past, lag, xp)

        return outer(xp.exp(logs / 2)) * shape, self._carry(averages, news, xp)

    def _weights(self, params: Params, xp: Namespace = np) -> Tensor:
        return memory_weights(params["share"], len(self._memories), xp)

    def _by_asset(self, coefficients: Tensor) -> Tensor:
        return coefficients

    def _returns(
        self, params: Params, past: Past, lag: int, xp: Namespace
    ) -> tuple[Tensor, Tensor]:
        """Return the assets' standardised returns, and the market's: their standardised mean."""
        volatilities = xp.sqrt(diagonal(past.observed(lag))) * params["return_scale"]
        own = past.returns(lag) / volatilities
        return own, own.mean(axis=-1, keepdims=True) / correlations(params["target"]).mean() ** 0.5

    def _unscaled(self, matrices: Tensor, logs: Tensor, n: int, xp: Namespace) -> News:
        """Return matrices with these log variances taken out; one asset has nothing left."""
        if n == 1:
            return {}
        matrices = matrices * outer(xp.exp(-logs / 2))
        return {"share": matrices.reshape((*tuple(matrices.shape)[:-2], n * n))}

    def _coefficient(self, name: str, sample: Sample, count: int | None = None) -> Parameter:
        """Return the coefficients of the ``count`` shortest memories, or of all."""
        labels, places = list(self._memories[:count]), np.arange(len(self._memories))
        prior, start = Prior("HalfNormal", sigma=0.25), 0.05
        if name in ("b", "b_market"):
            prior, start = Prior("Normal", mu=0.9 / len(labels), sigma=0.3), 0.9 / len(labels)
        return StructuredParameter(
            name,
            prior,
            start,
            {f"{self._MEMORY}_{name}": labels},
            lower=0.0,
            default=None if name in ("b", "b_market") else 0.0,  # only some data call for those
            full_dims={self._MEMORY: list(self._memories)},
            pattern=np.where(places < len(labels), places, -1),
        )

    def _shares(self, sample: Sample) -> list[Parameter]:
        labels, uniform = list(self._memories), Prior("Uniform", lower=0, upper=1)
        start, dims = np.linspace(0.1, 0.7, len(labels)), {self._MEMORY: labels}
        return [Parameter("share", uniform, start, dims, lower=0.0, upper=1.0)] * (sample.n > 1)

    def __post_init__(self) -> None:
        if not isinstance(self.falls, bool | None):
            raise ValueError(f"falls must be True, False or None, not {self.falls!r}")
        super().__post_init__()

    @property
    def requires(self) -> tuple[str, ...]:
        """The returns, if falls are asked for outright."""
        return ("returns",) if self.falls else ()

    def sample_statistics(self) -> list[Statistic]:
        """List the mean log variances, the target without them, and the size of the returns."""
        found = [Statistic("log_mean", mean_logs), Statistic("target", self._target, shown=False)]
        returns = Statistic("return_scale", return_scale, support="positive")
        return found if self.falls is False else [*found, returns]

    def _target(self, data: RealizedCov, start: int) -> Array:
        """Return the mean of the matrices, after taking out each day's common scale."""
        matrices = data.values[start:]
        logs = np.log(diagonal(matrices))
        scales = np.exp(logs.mean(axis=1) - logs.mean())[:, None, None]
        return (matrices / scales).mean(axis=0) / outer(np.exp(logs.mean(axis=0) / 2))

    def fill_gaps(self, matrix: Array, mean: Array, precision: Array) -> Array:
        """Give missing log variances the others' mean surprise.

        The log of a mean is above the mean of the log, so a long gap would otherwise drift upwards.
        """
        whole, there = super().fill_gaps(matrix, mean, precision), np.isfinite(matrix.diagonal())
        surprises = np.log(whole.diagonal() / mean.diagonal())
        common = surprises[there].mean() if there.any() else 0.0
        return whole * outer(np.exp(np.where(there, 0.0, common - surprises) / 2))

    def derived_parameters(self, sample: Sample) -> list[Derived]:
        """List the weight of each average, which follows from ``share``."""
        return [Derived("weight", self._weights, (self._MEMORY,))] if sample.n > 1 else []

    @override
    def typical_matrix(self, params: Values) -> Array:
        return with_mean_logs(super().typical_matrix(params), params)
