"""How a likelihood is evaluated: from the family's step alone, or by an accelerator."""

import os
import threading
from collections.abc import Iterator
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, group
from bayescaw._base.spec import import_folder, is_built_in
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.paths import Paths
from bayescaw._tools.arguments import one_of

if TYPE_CHECKING:
    from bayescaw._model.family import Family, State
    from bayescaw._model.likelihood import Likelihood

ENGINES = ("numba", "scan")
_FOLDER = "bayescaw._accelerators"
_BATCH = 20_000_000  # numbers in the means of the parameter vectors that are filtered together


class _Filtered(NamedTuple):
    """Means and states, each by parameter vector and by day, from the start to the next day."""

    means: Array
    states: list[Array]


class Engine:
    """Gradients from the compiled scan, and all else from the same step in NumPy."""

    def __init__(self, likelihood: "Likelihood") -> None:
        self.likelihood, self._lock = likelihood, threading.Lock()
        self._latest: tuple[tuple[int, bytes], _Filtered] | None = None

    @cached_property
    def _compiled(self) -> Any:
        from bayescaw._model.scan import compile_gradient

        return compile_gradient(self.likelihood)

    def evaluate(self, theta: Array, weights: Array | None) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient."""
        weights = np.ones(self.likelihood.nobs) if weights is None else weights
        with self._lock, np.errstate(all="ignore"):
            terms, gradient = (np.array(x) for x in self._compiled(theta, weights))
            return float(terms @ weights), terms, gradient

    def pointwise(self, thetas: Array) -> Array:
        """Return the daily log-densities of each vector, ``(vectors, nobs)``."""
        likelihood, rows = self.likelihood, []
        for some, filtered in self._batches(thetas):
            params = likelihood.params(thetas[some, None])
            params |= likelihood.distribution._of_day([x[:, 1:] for x in filtered.states])
            with np.errstate(all="ignore"):
                means = filtered.means[:, :-1]
                terms = likelihood.distribution.logp(likelihood.observed, means, params, NUMPY)
                valid = likelihood.model._is_valid(params, NUMPY)
            rows.append(np.where(valid, terms, -np.inf))
        return np.concatenate(rows)

    def logp(self, means: Array, theta: Array) -> Array:
        """Return the scored days' log-densities around any means."""
        likelihood = self.likelihood
        with np.errstate(all="ignore"):
            return likelihood.distribution.logp(
                likelihood.observed, means, likelihood.params(theta), NUMPY
            )

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        return np.sum([f.means.sum(axis=0) for _, f in self._batches(thetas)], 0) / len(thetas)

    def entries(self, theta: Array, blocks: Blocks) -> Array:
        """Return what a composite's ``blocks`` read of the scored days' means."""
        return self.means(theta[None])[:-1, blocks.i, blocks.j]

    def logp_entries(self, entries: Array, theta: Array) -> Array:
        """Return a composite's daily terms around any such entries."""
        blocks, params = self.likelihood.composite, self.likelihood.params(theta)
        assert blocks is not None
        with np.errstate(all="ignore"):
            return blocks.logp_entries(blocks.values[:, blocks.i, blocks.j], entries, params, NUMPY)

    def levels(self, theta: Array) -> Array:
        """Return the long-run level of the same days."""
        likelihood = self.likelihood
        days = np.arange(likelihood.start, len(likelihood.data) + 1)
        if (entry := likelihood.model._LONG_RUN_STATE) is None:
            return likelihood.levels_on(days, likelihood.params(theta))
        return likelihood.paths(np.tile(theta, (len(days), 1)), days)._next[entry]

    def states(self, thetas: Array, origins: Array) -> "State":
        """Return each path's state after the days before its origin."""
        states = [np.empty((len(thetas), *shape)) for shape in self.likelihood.state_shapes]
        groups, days = group(thetas), origins - self.likelihood.start
        for some, filtered in self._batches(thetas[[g[0] for g in groups]]) if states else ():
            for row, paths in enumerate(groups[some]):
                for state, daily in zip(states, filtered.states, strict=True):
                    state[paths] = daily[row, days[paths]]
        return tuple(states)

    def release(self) -> None:
        """Forget the latest filter."""
        self._latest = None

    def _batches(self, thetas: Array) -> Iterator[tuple[slice, _Filtered]]:
        likelihood = self.likelihood
        size = max(1, _BATCH // likelihood.data.values.size) if likelihood.state_shapes else 1
        for first in range(0, len(thetas), size):
            some = thetas[first : first + size]
            if (latest := self._latest) is None or latest[0] != (len(some), some.tobytes()):
                with np.errstate(all="ignore"):  # what explodes ends as NaN
                    latest = self._latest = (len(some), some.tobytes()), self._filter(some)
            yield slice(first, first + size), latest[1]

    def _filter(self, thetas: Array) -> _Filtered:
        likelihood, start = self.likelihood, self.likelihood.start
        params, size = likelihood.params(thetas), (len(thetas), likelihood.nobs + 1)
        if not likelihood.state_shapes:  # all days at once, as a batch
            return _Filtered(Paths(likelihood, params, start + np.arange(size[1])).mean[None], [])
        means = np.empty((*size, likelihood.n, likelihood.n))
        states = [np.empty((*size, *shape)) for shape in likelihood.state_shapes]
        paths = Paths(likelihood, params, np.full(len(thetas), start))
        for day in range(size[1]):
            if day:
                paths.observe()
            for daily, value in zip([means, *states], [paths.mean, *paths.state], strict=True):
                daily[:, day] = value
        return _Filtered(means, states)


class Accelerator(Engine):
    """The same numbers from kernels. One object serves one thread, and owns its buffers.

    Defining a subclass in the accelerators' folder registers it for the ``families`` and
    ``distributions`` that it names.
    """

    families: ClassVar[tuple[type, ...]] = ()
    distributions: ClassVar[tuple[type, ...]] = ()
    blocks: ClassVar[bool] = False  # whether it is the one for all their composites
    _registered: ClassVar[list[type["Accelerator"]]] = []

    def __init_subclass__(cls) -> None:
        cls._registered.append(cls)

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels. The daily values may be overwritten by the next call."""
        raise NotImplementedError

    def pointwise(self, thetas: Array) -> Array:
        """Run the kernels forwards for each vector."""
        rows = np.empty((len(thetas), self.likelihood.nobs))
        for row, theta in zip(rows, thetas, strict=True):
            total, row[:], _ = self.evaluate(np.array(theta), None, False)
            if not np.isfinite(total) and np.isfinite(row).all():
                row[:] = -np.inf
        return rows


def accelerators_are_on() -> bool:
    """Tell whether there are kernels, and ``BAYESCAW_ENGINE`` has not switched them off."""
    one_of("BAYESCAW_ENGINE", engine := os.environ.get("BAYESCAW_ENGINE") or "numba", ENGINES)
    return engine == "numba" and find_spec(_FOLDER) is not None


def built_in_family(model: "Family") -> type | None:
    """Return the package's class that a model is of, unless a user's subclass overrides it."""
    classes = type(model).__mro__
    known: Any = next(filter(is_built_in, classes))
    own = {name for cls in classes[: classes.index(known)] for name in vars(cls)}
    own -= {*getattr(known, "__dataclass_fields__", ()), "_abc_impl"}
    return None if any(hasattr(known, name) for name in own if name[:2] != "__") else known


def find_accelerator(model: "Family", composite: Blocks | None = None) -> type[Accelerator] | None:
    """Return the accelerator that covers a model's family and distribution, if there is one."""
    import_folder(_FOLDER)
    family, distribution = built_in_family(model), type(model._distribution)
    for cls in Accelerator._registered:
        if family in cls.families and distribution in cls.distributions:
            return next(c for c in Accelerator._registered if c.blocks) if composite else cls
    return None
