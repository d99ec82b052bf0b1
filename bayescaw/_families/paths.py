"""One step forward, for many paths at once."""

from abc import ABC, abstractmethod

import numpy as np

from bayescaw._blocks.draws import draw_vectors

Array = np.ndarray


class Paths(ABC):
    """A batch of futures, each with its own parameters and origin, in the user's units."""

    @abstractmethod
    def mean(self) -> Array:
        """Return the next day's expected matrix on each path, ``(paths, n, n)``."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the next day's matrix from the model; NaN where that is impossible."""

    @abstractmethod
    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Observe the next day. Returns are needed only if the likelihood `uses_signs`."""

    def returns(self, matrices: Array, rng: np.random.Generator) -> Array:
        """Draw the returns of the day whose matrices have just been drawn."""
        return draw_vectors(matrices, rng)

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        """Draw that day's market return, if the model has a use for it."""
        return None


class History:
    """The days before each path's next one: the data before its origin, then its own draws.

    Paths share the data, so a long memory costs nothing per path.
    """

    def __init__(self, values: Array, origins: Array, memory: int) -> None:
        self._values, self._memory = values, memory
        self._groups = group(origins)
        self._origins = origins
        self._own = np.empty((len(origins), 4, values[0].size))
        self._count = 0

    def append(self, matrices: Array) -> None:
        """Add a day to every path."""
        if self._count == self._own.shape[1]:
            kept = self._own[:, -self._memory :]
            self._own = np.concatenate([kept, np.empty_like(kept)], axis=1)
            self._count = kept.shape[1]
        self._own[:, self._count] = matrices.reshape(len(matrices), -1)
        self._count += 1

    def weighted(self, weights: Array) -> Array:
        """Return ``sum_j weights[..., j] R_(t-1-j)``, with one row of weights or one per path."""
        paths, shape = len(self._origins), self._values.shape[1:]
        own = min(self._count, weights.shape[-1])
        oldest_first = np.ascontiguousarray(np.atleast_2d(weights)[:, ::-1])
        earlier = oldest_first.shape[1] - own
        recent = self._own[:, self._count - own : self._count]
        total = (oldest_first[:, None, earlier:] @ recent)[:, 0]
        for rows in self._groups if earlier else ():
            origin = self._origins[rows[0]]
            past = self._values[origin - earlier : origin].reshape(earlier, -1)
            total[rows] += oldest_first[rows if len(oldest_first) > 1 else 0, :earlier] @ past
        return total.reshape(paths, *shape)


def group(keys: Array) -> list[Array]:
    """Return the positions of each distinct entry, or row, of ``keys``."""
    if (keys == keys[0]).all():
        return [np.arange(len(keys))]
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def window_sums(values: Array, days: int) -> Array:
    """Return, for each day and the next, the sum of the ``days`` days before it that there are."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    for lag in range(1, min(days, len(values)) + 1):
        sums[lag:] += values[: len(values) + 1 - lag]
    return sums
