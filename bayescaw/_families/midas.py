"""The MIDAS long-run component (Golosnoy, Gribisch and Liesenfeld 2010, equations 26-28)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._blocks.engine import Frame
from bayescaw._blocks.kernels import coefficients, lags
from bayescaw._blocks.kernels.layout import Layout
from bayescaw._blocks.kernels.simd import aligned
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.long_run import Level, LevelPaths, LevelRunner, LongRun
from bayescaw._families.parameters import Block, triangle_block
from bayescaw._families.paths import History, window_sums
from bayescaw._families.priors import Prior
from bayescaw._families.spec import whole

Array = np.ndarray


@dataclass(frozen=True, repr=False)
class Midas(LongRun):
    """A long-run level ``M_t = C C' + theta sum_l phi_l(omega) Rbar_(t,l)``.

    ``Rbar_(t,l)`` is the sum of the matrices in the ``l``-th window before day ``t``, and
    ``phi_l`` is proportional to ``(1 - l / lags) ** (omega - 1)``, with ``omega > 1``.

    Parameters
    ----------
    days : int
        The length of a window.
    lags : int
        The number of windows. The last has no weight, so at least 3 are needed.
    """

    days: int = 20
    lags: int = 12

    def __post_init__(self) -> None:
        self._set(days=whole("days", self.days, 1), lags=whole("lags", self.lags, 3))

    @property
    def _lags(self) -> int:
        return self.days * self.lags

    def _bind(self, likelihood: Likelihood, order: int) -> Level:
        return _MidasLevel(self, likelihood, order)


class _MidasLevel(Level):
    def __init__(self, spec: Midas, likelihood: Likelihood, order: int) -> None:
        super().__init__(likelihood, order)
        self.days = spec.days
        decay = np.log1p(-np.arange(1, spec.lags) / spec.lags)
        self.decay = decay - decay[0]

    def blocks(self) -> list[Block]:
        return [
            triangle_block("C", self.likelihood.data.assets, self.likelihood.scale),
            Block("theta", Prior("HalfNormal", sigma=1 / self.days), lower=0.0),
            Block("omega", Prior("TruncatedNormal", mu=1, sigma=10, lower=1), lower=1.0),
        ]

    def starts(self) -> list[dict[str, Any]]:
        root = np.linalg.cholesky(self.likelihood.anchor["mean"] / self.likelihood.units)
        return [{"C": root * np.sqrt(0.2), "theta": 0.8 / self.days, "omega": 6.0}]

    def weights(self, theta: Any) -> Any:
        """Return each window's weight, ``theta phi_l``, from arrays or tensors."""
        space = self.likelihood.space
        slope, omega = (theta[..., space.slices[name]] for name in ("theta", "omega"))
        shape = np.exp((omega - 1) * self.decay)
        return slope * shape / shape.sum(axis=-1, keepdims=True)

    @cached_property
    def scaled(self) -> Array:
        return self.likelihood.data.values / self.likelihood.units

    def graph(self, theta: Any) -> Any:
        sums, stop = window_sums(self.scaled, self.days), len(self.scaled)
        root, weights = self.likelihood.space.whole(theta, "C"), self.weights(theta)
        shifts = self.days * np.arange(len(self.decay))
        windows = np.stack([sums[self.first - shift : stop - shift] for shift in shifts], axis=-1)
        return root @ root.T + (weights * windows).sum(axis=-1)

    def runner(self, frame: Frame) -> LevelRunner:
        return _Runner(self, frame)

    def paths(self, thetas: Array, origins: Array) -> LevelPaths:
        return _Paths(self, thetas, origins)


class _Runner(LevelRunner):
    def __init__(self, level: _MidasLevel, frame: Frame) -> None:
        self.level, self.layout = level, Layout(level.likelihood.n)
        sums = self.layout.pack(frame.place(window_sums(level.scaled, level.days)))
        self.span = (sums, level.days, level.first + frame.shift, frame.stop)
        self.constant, self.by_constant = aligned(2, self.layout.width)
        self.by_lag = aligned(len(level.decay), 16)
        self.triangle = (np.empty((0, 3), dtype=np.intp), self.layout.where)
        self.at = level.likelihood.space.slices["theta"].start

    def forward(self, theta: Array, levels: Array) -> None:
        shape = np.exp((theta[self.at + 1] - 1) * self.level.decay)
        self.shares = shape / shape.sum()
        coefficients.spread(theta, *self.triangle, self.constant, theta)
        lags.weigh(self.constant, theta[self.at] * self.shares, *self.span, levels)

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        lags.weigh_backward(slopes, *self.span, self.by_constant, self.by_lag)
        coefficients.collect(theta, *self.triangle, self.by_constant, theta, 1.0, gradient)
        by_share, decay = self.by_lag.sum(axis=1) * self.shares, self.level.decay
        gradient[self.at] += by_share.sum()
        gradient[self.at + 1] += theta[self.at] * (by_share @ (decay - self.shares @ decay))


class _Paths(LevelPaths):
    def __init__(self, level: _MidasLevel, thetas: Array, origins: Array) -> None:
        root = level.likelihood.space.whole(thetas, "C")
        self.constant = root @ root.mT
        self.weights = np.repeat(level.weights(thetas), level.days, axis=-1)
        self.history = History(level.scaled, origins, self.weights.shape[-1])

    def level(self) -> Array:
        return self.constant + self.history.weighted(self.weights)

    def advance(self, matrices: Array) -> None:
        self.history.append(matrices)
