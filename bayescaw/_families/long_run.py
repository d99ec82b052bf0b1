"""What a family needs of a long-run component ``M_t``."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescaw._blocks.draws import factor
from bayescaw._blocks.engine import Frame
from bayescaw._blocks.kernels.layout import Layout
from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.parameters import Block
from bayescaw._families.spec import Spec

Array = np.ndarray


class LongRun(Spec):
    """The specification of a long-run component."""

    _sees_future = False

    @property
    def _lags(self) -> int:
        """The number of days before the first one that has a level."""
        raise NotImplementedError

    def _anchor(self, data: RealizedCov, start: int) -> Anchor:
        """Return the statistics of the estimation sample that the component uses."""
        return {}

    def _bind(self, likelihood: Likelihood, order: int) -> "Level":
        """Bind to a likelihood whose recursion has ``order`` lags."""
        raise NotImplementedError

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        """Return the entries of `_anchor` that a user's parameters set."""
        return {}

    def _level(self, params: Mapping[Any, Any]) -> Array | None:
        """Return a matrix from which a simulation can begin; None stands for ``C C'``."""
        return None


def read_target(given: Any) -> Array:
    """Return a user's target as an array, or refuse it."""
    target = np.atleast_2d(np.array(given, dtype=float))
    symmetric = target.shape == target.T.shape and np.allclose(target, target.T, atol=0)
    if target.ndim != 2 or not symmetric or not np.isfinite(factor(target)).all():
        raise ValueError("target must be a symmetric, positive definite matrix")
    return target


class LevelRunner(ABC):
    """One thread's fast evaluation of a level, on the packed rows of a frame."""

    @abstractmethod
    def forward(self, theta: Array, levels: Array) -> None:
        """Fill the rows from ``order`` days before the start to the last scored day."""

    @abstractmethod
    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        """Add to ``gradient``, given the gradient with respect to those rows."""


class LevelPaths(ABC):
    """The level along a batch of paths."""

    @abstractmethod
    def level(self) -> Array:
        """Return the next day's level on each path."""

    @abstractmethod
    def advance(self, matrices: Array) -> None:
        """Observe the next day."""


class Level(ABC):
    """A long-run component bound to data. All of its matrices are scaled."""

    implied_params = 0  # estimated, but not in `blocks`

    def __init__(self, likelihood: Likelihood, order: int) -> None:
        self.likelihood, self.first = likelihood, likelihood.start - order

    @abstractmethod
    def blocks(self) -> list[Block]:
        """List the parameters, which go at the head of the vector."""

    @abstractmethod
    def starts(self) -> list[dict[str, Any]]:
        """Return starting values by name."""

    @abstractmethod
    def graph(self, theta: Any) -> Any:
        """Define the level of the days from ``first`` to the last."""

    @abstractmethod
    def runner(self, frame: Frame) -> LevelRunner:
        """Return the fast twin of `graph`."""

    @abstractmethod
    def paths(self, thetas: Array, origins: Array) -> LevelPaths:
        """Begin one path per row of ``thetas``, as `Likelihood.paths` does."""

    def extras(self) -> dict[str, Any]:
        """Return what ``result.params`` shows of the anchor, as xarray takes variables."""
        return {}


class FixedLevel(Level):
    """A level without parameters, which the data and the anchor alone determine."""

    @abstractmethod
    def values(self) -> Array:
        """Return the level of the days from ``first`` to the last."""

    def blocks(self) -> list[Block]:
        """List nothing."""
        return []

    def starts(self) -> list[dict[str, Any]]:
        """Return one empty start."""
        return [{}]

    def graph(self, theta: Any) -> Any:
        """Return `values`."""
        return np.ascontiguousarray(self.values())

    def runner(self, frame: Frame) -> LevelRunner:
        """Return a runner that copies `values`."""
        return _FixedRunner(self, frame)


class _FixedRunner(LevelRunner):
    def __init__(self, level: FixedLevel, frame: Frame) -> None:
        self.level, self.first = level, level.first + frame.shift
        self.filled: Array | None = None

    def forward(self, theta: Array, levels: Array) -> None:
        if levels is not self.filled:
            Layout(self.level.likelihood.n).pack(self.level.values(), levels[self.first :])
            self.filled = levels

    def backward(self, theta: Array, slopes: Array, gradient: Array) -> None:
        pass
