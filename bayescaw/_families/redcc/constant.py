"""A long-run level that is the sample mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.long_run import FixedLevel, Level, LevelPaths, LongRun, read_target

Array = np.ndarray


class Constant(LongRun):
    """What ``long_run=None`` stands for."""

    @property
    def _lags(self) -> int:
        return 0

    def _anchor(self, data: RealizedCov, start: int) -> Anchor:
        return {"target": data.values[start:].mean(axis=0)}

    def _bind(self, likelihood: Likelihood, order: int) -> Level:
        return _ConstantLevel(likelihood, order)

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        return {"target": self._level(params)} if "target" in params else {}

    def _level(self, params: Mapping[Any, Any]) -> Array:
        return read_target(params["target"])


class _ConstantLevel(FixedLevel):
    def __init__(self, likelihood: Likelihood, order: int) -> None:
        super().__init__(likelihood, order)
        self.target = likelihood.anchor["target"] / likelihood.units
        self.implied_params = likelihood.n * (likelihood.n + 1) // 2

    def values(self) -> Array:
        days = len(self.likelihood.data) - self.first
        return np.broadcast_to(self.target, (days, *self.target.shape))

    def extras(self) -> dict[str, Any]:
        return {"target": (("asset", "asset_2"), self.likelihood.anchor["target"])}

    def paths(self, thetas: Array, origins: Array) -> LevelPaths:
        return _Paths(np.broadcast_to(self.target, (len(origins), *self.target.shape)))


class _Paths(LevelPaths):
    def __init__(self, levels: Array) -> None:
        self.levels = levels

    def level(self) -> Array:
        return self.levels

    def advance(self, matrices: Array) -> None:
        pass
