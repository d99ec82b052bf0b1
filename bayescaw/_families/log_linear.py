"""What `LogHAR` and `CommonScale` share: log variances that are linear in averages of the past.

    S_t = D_t Q_t D_t,    2 ln D_t = log_mean + c + sum of coefficients times averages of news,

and ``Q_t`` is a weighted mean of the target and of averages of past matrices without their scale.
No coefficient is negative, which is what keeps short samples from overfitting.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from bayescaw._base.arrays import (
    Array,
    Namespace,
    Params,
    Tensor,
    correlations,
    diagonal,
    last_size,
    outer,
)
from bayescaw._base.parameters import Parameter, Sample, Structured, Values, as_dict
from bayescaw._base.priors import Prior
from bayescaw._data.container import RealizedCov
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.statistics import Statistics

type News = dict[str, Tensor]  # vectors, by the name of the parameter that weighs their averages
_WORST = 4.0  # a fall counts up to so many standard deviations
_OPTIONAL = {"return_scale": "returns", "quarticity_ratio": "quarticity"}


def fall(returns: Tensor, xp: Namespace) -> Tensor:
    """Return the size of a standardised fall, less its mean under the normal."""
    return xp.clip(-returns, 0.0, _WORST) - (2 * np.pi) ** -0.5


def memory_weights(shares: Tensor, xp: Namespace) -> Tensor:
    """Give each memory its share of the weight that the shorter ones leave."""
    count, left, weights = last_size(shares), 1.0, []
    for k in range(count):
        weights.append(left * shares[..., k])
        left = left - weights[-1]
    return xp.stack(weights, axis=-1)


class LogLinear(Family):
    """The state is each average of each kind of news, short of yesterday's part in it."""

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
        latest, core = self._news(params, past, 1, xp), params["target"]
        averages = {
            name: carried + self._newest * news[..., None, :]
            for (name, news), carried in zip(latest.items(), state, strict=True)
        }
        logs = params["log_mean"] + self._by_asset(params["c"])
        for name, values in self._predictors(averages, params, past, xp).items():
            logs = logs + (self._by_asset(params[name]) * values).sum(axis=-2)
        if "share" in averages:
            weights, n = memory_weights(params["share"], xp)[..., None, :], past._likelihood.n
            recent = weights @ averages["share"]
            recent = recent.reshape((*tuple(recent.shape)[:-2], n, n))
            core = recent + (1 - weights.sum(axis=-1, keepdims=True)) * core

        def news(lag: int) -> News:
            return latest if lag == 1 else self._news(params, past, lag, xp)

        return outer(xp.exp(logs / 2)) * core, self._carry(averages, news, xp)

    def _by_asset(self, coefficients: Tensor) -> Tensor:
        return coefficients

    def _returns(
        self, params: Params, past: Past, lag: int, xp: Namespace
    ) -> tuple[Tensor, Tensor]:
        """Return the assets' standardised returns, and the market's: their standardised mean."""
        volatilities = xp.sqrt(diagonal(past._at("observed", lag))) * params["return_scale"]
        own = past.returns(lag) / volatilities
        return own, own.mean(axis=-1, keepdims=True) / correlations(params["target"]).mean() ** 0.5

    def _unscaled(self, matrices: Tensor, logs: Tensor, xp: Namespace) -> News:
        """Return matrices with these log variances taken out; one asset has nothing left."""
        if (n := last_size(matrices)) == 1:
            return {}
        matrices = matrices * outer(xp.exp(-logs / 2))
        return {"share": matrices.reshape((*tuple(matrices.shape)[:-2], n * n))}

    def _coefficient(self, name: str, sample: Sample, count: int | None = None) -> Parameter:
        """Return the coefficients of the ``count`` shortest memories, or of all."""
        labels, places = list(self._memories[:count]), np.arange(len(self._memories))
        prior, start = Prior("HalfNormal", sigma=0.25), 0.05
        if name in ("b", "b_market"):
            prior, start = Prior("Normal", mu=0.9 / len(labels), sigma=0.3), 0.9 / len(labels)
        return Structured(
            name,
            prior,
            start,
            {f"{self._MEMORY}_{name}": labels},
            lower=0.0,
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

    def _requires(self, statistics: Statistics) -> tuple[str, ...]:
        return tuple(series for name, series in _OPTIONAL.items() if name in statistics)

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        matrices = data.values[start:]
        logs = np.log(variances := diagonal(matrices))
        scales = np.exp(logs.mean(axis=1) - logs.mean())[:, None, None]
        found = {"log_mean": logs.mean(axis=0)}
        found["target"] = (matrices / scales).mean(axis=0) / outer(np.exp(found["log_mean"] / 2))
        if data.returns is not None and self.falls is not False:
            size = np.sqrt(np.mean(data.returns[start:] ** 2 / variances, axis=0))
            found["return_scale"] = np.where(size > 0, size, 1.0)
        return found

    def _filled(self, matrix: Array, mean: Array, precision: Array) -> Array:
        """Give missing log variances the others' mean surprise.

        The log of a mean is above the mean of the log, so a long gap would otherwise drift upwards.
        """
        whole, there = super()._filled(matrix, mean, precision), np.isfinite(matrix.diagonal())
        surprises = np.log(whole.diagonal() / mean.diagonal())
        common = surprises[there].mean() if there.any() else 0.0
        return whole * outer(np.exp(np.where(there, 0.0, common - surprises) / 2))

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        return {name: 0 for name in ("log_mean", *_OPTIONAL) if name in statistics}

    def _given_statistics(self, params: Values) -> Statistics:
        given = {
            name: np.atleast_1d(np.array(params[name], dtype=float))
            for name in ("log_mean", *_OPTIONAL)
            if name in params
        }
        for name, value in given.items():
            if not (np.isfinite(value) & ((value > 0) | (name == "log_mean"))).all():
                raise ValueError(f"{name} must be finite{' and positive' * (name in _OPTIONAL)}")
        return super()._given_statistics(params) | given

    def _read(self, likelihood: Likelihood, params: Values) -> Array:
        """Read a user's parameters. Those that only some data call for are zero if left out."""
        optional = [p for p in likelihood.space if p.name.startswith(("gamma", "phi"))]
        zeros = {p.name: np.zeros(p._shape) for p in optional}
        theta = super()._read(likelihood, zeros | as_dict(params))
        for name, (_, implied) in self._derived(likelihood.params(theta)).items():
            given = np.ravel(params.get(name, implied))
            if given.shape != implied.shape or not np.allclose(given, implied):
                raise ValueError(f"{name} is not what share implies, {implied}: give only share")
        return theta

    def _derived(self, params: Params) -> dict[str, Any]:
        if "share" not in params:
            return {}
        return {"weight": (self._MEMORY, memory_weights(params["share"], np))}

    def _typical_matrix(self, params: Values) -> Array:
        target = super()._typical_matrix(params)
        if "log_mean" not in params:
            raise ValueError("params lacks log_mean")
        return target * outer(np.exp(self._given_statistics(params)["log_mean"] / 2))
