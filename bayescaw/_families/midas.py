"""The MIDAS long-run component.

Golosnoy, Gribisch and Liesenfeld (2010), equations 26-28; the beta weights and the targeting are
equations 11 and 12 of Bauwens, Braione and Storti.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._blocks.engine import Frame
from bayescaw._blocks.kernels import coefficients, lags
from bayescaw._blocks.kernels.layout import Layout
from bayescaw._blocks.kernels.simd import aligned
from bayescaw._data.arguments import integer, one_of
from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.long_run import Level, LevelPaths, LevelRunner, LongRun, read_target
from bayescaw._families.parameters import Block, triangle_block
from bayescaw._families.paths import History, window_sums
from bayescaw._families.priors import Prior

Array = np.ndarray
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
    """

    days: int = 20
    lags: int = 12
    weights: str = "decay"
    targeting: bool = False

    def __post_init__(self) -> None:
        one_of("weights", self.weights, ("decay", "beta"))
        fewest = 4 if self.weights == "beta" else 3
        self._set(days=integer("days", self.days, 1), lags=integer("lags", self.lags, fewest))
        if not isinstance(self.targeting, bool):
            raise ValueError(f"targeting must be True or False, not {self.targeting!r}")

    @property
    def _lags(self) -> int:
        return self.days * self.lags

    def _anchor(self, data: RealizedCov, start: int) -> Anchor:
        return {"target": data.values[start:].mean(axis=0)} if self.targeting else {}

    def _bind(self, likelihood: Likelihood, order: int) -> Level:
        return _MidasLevel(self, likelihood, order)

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        pinned = self.targeting and "target" in params
        return {"target": read_target(params["target"])} if pinned else {}

    def _level(self, params: Mapping[Any, Any]) -> Array | None:
        return read_target(params["target"]) if self.targeting else None


class _MidasLevel(Level):
    def __init__(self, spec: Midas, likelihood: Likelihood, order: int) -> None:
        super().__init__(likelihood, order)
        self.days, self.beta = spec.days, spec.weights == "beta"
        ages = np.arange(1, spec.lags) / spec.lags
        logs = np.array([np.log1p(-ages), np.log(ages)][: 1 + self.beta])
        self.logs = logs - logs[:, :1]  # a row for omega, then one for omega_1
        self.target = None
        if spec.targeting:
            self.target = likelihood.anchor["target"] / likelihood.units
            self.implied_params = likelihood.n * (likelihood.n + 1) // 2

    def blocks(self) -> list[Block]:
        if self.target is None:
            blocks = [
                triangle_block("C", self.likelihood.data.assets, self.likelihood.scale),
                Block("theta", Prior("HalfNormal", sigma=1 / self.days), lower=0.0),
            ]
        else:
            most = (1 - _LEAST_SHARE) / self.days
            blocks = [Block("theta", Prior("Uniform", lower=0, upper=most), lower=0.0, upper=most)]
        blocks.append(Block("omega", Prior("Exponential", lam=0.1), lower=1.0))
        if self.beta:
            blocks.append(Block("omega_1", Prior("Gamma", alpha=2, beta=1), lower=0.0))
        return blocks

    def starts(self) -> list[dict[str, Any]]:
        root = np.linalg.cholesky(self.likelihood.anchor["mean"] / self.likelihood.units)
        return [{"C": root * np.sqrt(0.2), "theta": 0.8 / self.days, "omega": 6.0, "omega_1": 1.0}]

    def extras(self) -> dict[str, Any]:
        if self.target is None:
            return {}
        return {"target": (("asset", "asset_2"), self.likelihood.anchor["target"])}

    def intercept(self, theta: Any) -> Any:
        """Return the constant matrix, from arrays or tensors."""
        if self.target is not None:
            slope = theta[..., self.likelihood.space.slices["theta"].start]
            return (1 - self.days * slope)[..., None, None] * self.target
        root = self.likelihood.space.whole(theta, "C")
        return root @ root.mT

    def weights(self, theta: Any) -> Any:
        """Return each window's weight, ``theta phi_l``, from arrays or tensors."""
        at = self.likelihood.space.slices["theta"].start
        return theta[..., at, None] * self.shares(theta[..., at + 1 : at + 1 + len(self.logs)])

    def shares(self, omegas: Any) -> Any:
        """Return ``phi_l``."""
        logs = (omegas - 1) @ self.logs
        shape = np.exp(logs - logs.max(axis=-1, keepdims=True) if self.beta else logs)
        return shape / shape.sum(axis=-1, keepdims=True)

    @cached_property
    def scaled(self) -> Array:
        return self.likelihood.data.values / self.likelihood.units

    def graph(self, theta: Any) -> Any:
        sums, stop = window_sums(self.scaled, self.days), len(self.scaled)
        shifts = self.days * np.arange(self.logs.shape[1])
        windows = np.stack([sums[self.first - shift : stop - shift] for shift in shifts], axis=-1)
        return self.intercept(theta) + (self.weights(theta) * windows).sum(axis=-1)

    def runner(self, frame: Frame) -> LevelRunner:
        return _Runner(self, frame)

    def paths(self, thetas: Array, origins: Array) -> LevelPaths:
        return _Paths(self, thetas, origins)


class _Runner(LevelRunner):
    def __init__(self, level: _MidasLevel, frame: Frame) -> None:
        self.level, self.layout = level, Layout(level.likelihood.n)
        sums = window_sums(level.likelihood.data.values, level.days)
        sums /= level.likelihood.units
        rows = self.layout.pack(frame.place(sums))
        self.span = (rows, level.days, level.first + frame.shift, frame.stop)
        self.constant, self.by_constant = aligned(2, self.layout.width)
        self.by_lag = aligned(level.logs.shape[1], 16)
        self.triangle = (np.empty((0, 3), dtype=np.intp), self.layout.where)
        self.target = None if level.target is None else self.layout.row(level.target)
        self.at = level.likelihood.space.slices["theta"].start
        self.omegas = slice(self.at + 1, self.at + 1 + len(level.logs))

    def forward(self, theta: Array, levels: Array) -> None:
        self.shares = self.level.shares(theta[self.omegas])
        if self.target is None:
            coefficients.spread(theta, *self.triangle, self.constant, theta)
        else:
            np.multiply(self.target, 1 - self.level.days * theta[self.at], out=self.constant)
        lags.weigh(self.constant, theta[self.at] * self.shares, *self.span, levels)

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        lags.weigh_backward(slopes, *self.span, self.by_constant, self.by_lag)
        if self.target is None:
            coefficients.collect(theta, *self.triangle, self.by_constant, theta, 1.0, gradient)
        else:
            gradient[self.at] -= self.level.days * (self.by_constant @ self.target)
        by_share = self.by_lag.sum(axis=1) * self.shares
        total = by_share.sum()
        gradient[self.at] += total
        gradient[self.omegas] += theta[self.at] * (
            self.level.logs @ (by_share - total * self.shares)
        )


class _Paths(LevelPaths):
    def __init__(self, level: _MidasLevel, thetas: Array, origins: Array) -> None:
        self.constant = level.intercept(thetas)
        self.weights = np.repeat(level.weights(thetas), level.days, axis=-1)
        self.history = History(level.scaled, origins, self.weights.shape[-1])

    def level(self) -> Array:
        return self.constant + self.history.weighted(self.weights)

    def advance(self, matrices: Array) -> None:
        self.history.append(matrices)
