"""What a family needs of a long-run component ``M_t``."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayescaw._blocks.engine import Frame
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
