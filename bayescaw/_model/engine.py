"""How a likelihood is evaluated: from the family's step alone, or by an accelerator."""

import os
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, State, group
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.bound import BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.paths import StepPaths
from bayescaw._tools.arguments import one_of
from bayescaw._tools.plugins import load_plugins
from bayescaw._tools.spec import is_built_in

ENGINES = ("numba", "scan")
KERNELS: dict[str, Any] = {}  # what the accelerators offer beside engines, by name
_BATCH = 20_000_000  # numbers in the means of the parameter vectors that are filtered together


class _Filtered(NamedTuple):
    """Means and states, each by parameter vector and by day, from the start to the next day."""

    means: Array
    states: list[Array]


class Engine:
    """Gradients from the compiled scan, and all else from the same step in NumPy."""

    def __init__(self, bound: BoundFamily) -> None:
        self.bound, self._lock = bound, threading.Lock()
        self._latest: tuple[tuple[int, bytes], _Filtered] | None = None

    @cached_property
    def _compiled(self) -> Any:
        from bayescaw._model.scan import compile_gradient

        return compile_gradient(self.bound)

    def evaluate(self, theta: Array, weights: Array | None) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient."""
        weights = np.ones(self.bound.nobs) if weights is None else weights
        with self._lock, np.errstate(all="ignore"):
            terms, gradient = (np.array(x) for x in self._compiled(theta, weights))
            return float(terms @ weights), terms, gradient

    def pointwise(self, thetas: Array) -> Array:
        """Return the daily log-densities of each vector, ``(vectors, nobs)``."""
        bound, rows = self.bound, []
        for some, filtered in self._batches(thetas):
            params = bound.params(thetas[some, None])
            params |= bound.distribution._of_day([x[:, 1:] for x in filtered.states])
            with np.errstate(all="ignore"):
                means = filtered.means[:, :-1]
                terms = bound.logp(bound.observed, means, params, NUMPY)
                valid = bound.model.is_valid(params, NUMPY)
            rows.append(np.where(valid, terms, -np.inf))
        return np.concatenate(rows)

    def logp(self, means: Array, theta: Array) -> Array:
        """Return the scored days' log-densities around any means."""
        bound = self.bound
        with np.errstate(all="ignore"):
            return bound.distribution.logp(bound.observed, means, bound.params(theta), NUMPY)

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        return np.sum([f.means.sum(axis=0) for _, f in self._batches(thetas)], 0) / len(thetas)

    def entries(self, theta: Array, blocks: Blocks) -> Array:
        """Return what a composite's ``blocks`` read of the scored days' means."""
        return self.means(theta[None])[:-1, blocks.i, blocks.j]

    def logp_entries(self, entries: Array, theta: Array) -> Array:
        """Return a composite's daily terms around any such entries."""
        blocks, params = self.bound.composite, self.bound.params(theta)
        assert blocks is not None
        with np.errstate(all="ignore"):
            return blocks.logp_entries(blocks.values[:, blocks.i, blocks.j], entries, params, NUMPY)

    def levels(self, theta: Array) -> Array:
        """Return the long-run level of the same days."""
        bound = self.bound
        days = np.arange(bound.start, len(bound.data) + 1)
        if (entry := bound.model.long_run_state) is None:
            return bound.levels_on(days, bound.params(theta))
        return self.paths(np.tile(theta, (len(days), 1)), days).next_state[entry]

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state after the days before its origin."""
        states = [np.empty((len(thetas), *shape)) for shape in self.bound.state_shapes]
        groups, days = group(thetas), origins - self.bound.start
        for some, filtered in self._batches(thetas[[g[0] for g in groups]]) if states else ():
            for row, paths in enumerate(groups[some]):
                for state, daily in zip(states, filtered.states, strict=True):
                    state[paths] = daily[row, days[paths]]
        return tuple(states)

    def daily_states(self, theta: Array, count: int) -> State:
        """Return the first ``count`` entries of the state after each scored day's step."""
        after = self.bound.start + 1 + np.arange(self.bound.nobs)
        return self.states(np.tile(theta, (len(after), 1)), after)[:count]

    def paths(self, thetas: Array, origins: Array) -> StepPaths:
        """Begin one path per row of ``thetas``, each after seeing the first ``origins`` days."""
        params = self.bound.params(thetas[:1] if (thetas == thetas[0]).all() else thetas)
        return StepPaths(self.bound, params, origins, self.states(thetas, origins))

    def release(self) -> None:
        """Forget the latest filter."""
        self._latest = None

    def _batches(self, thetas: Array) -> Iterator[tuple[slice, _Filtered]]:
        bound = self.bound
        size = max(1, _BATCH // bound.data.values.size) if bound.state_shapes else 1
        for first in range(0, len(thetas), size):
            some = thetas[first : first + size]
            if (latest := self._latest) is None or latest[0] != (len(some), some.tobytes()):
                with np.errstate(all="ignore"):  # what explodes ends as NaN
                    latest = self._latest = (len(some), some.tobytes()), self._filter(some)
            yield slice(first, first + size), latest[1]

    def _filter(self, thetas: Array) -> _Filtered:
        bound, start = self.bound, self.bound.start
        params, size = bound.params(thetas), (len(thetas), bound.nobs + 1)
        if not bound.state_shapes:  # all days at once, as a batch
            return _Filtered(
                StepPaths(bound, params, start + np.arange(size[1])).location[None], []
            )
        means = np.empty((*size, bound.n, bound.n))
        states = [np.empty((*size, *shape)) for shape in bound.state_shapes]
        paths = StepPaths(bound, params, np.full(len(thetas), start))
        for day in range(size[1]):
            if day:
                paths.observe()
            for daily, value in zip([means, *states], [paths.location, *paths.state], strict=True):
                daily[:, day] = value
        return _Filtered(means, states)


class Accelerator(Engine):
    """The same numbers from machine code. One object serves one thread, and owns its buffers.

    Defining a subclass in the accelerators' folder registers it for the ``families`` and
    ``distributions`` that it names.
    """

    families: ClassVar[tuple[type, ...]] = ()
    distributions: ClassVar[tuple[type, ...]] = ()
    blocks: ClassVar[bool] = False  # whether it is the one for all their composites
    _registered: ClassVar[list[type["Accelerator"]]] = []

    def __init_subclass__(cls) -> None:
        cls._registered.append(cls)

    @staticmethod
    def takes(model: Dynamics) -> bool:
        """Tell whether it covers these settings of one of its families."""
        return True

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernels. The daily values may be overwritten by the next call."""
        raise NotImplementedError

    def pointwise(self, thetas: Array) -> Array:
        """Run the kernels forwards for each vector."""
        rows = np.empty((len(thetas), self.bound.nobs))
        for row, theta in zip(rows, thetas, strict=True):
            total, row[:], _ = self.evaluate(np.array(theta), None, False)
            if not np.isfinite(total) and np.isfinite(row).all():
                row[:] = -np.inf
        return rows


def fast_engines_are_on() -> bool:
    """Tell whether ``BAYESCAW_ENGINE`` allows anything but the scan."""
    one_of("BAYESCAW_ENGINE", engine := os.environ.get("BAYESCAW_ENGINE") or "numba", ENGINES)
    return engine == "numba"


def accelerators_are_on() -> bool:
    """Tell whether there are hand-written kernels, and they are allowed."""
    return fast_engines_are_on() and load_plugins("accelerators")


def built_in_family(model: Dynamics) -> type | None:
    """Return the package's class that a model is of, unless a user's subclass overrides it."""
    classes = type(model).__mro__
    known: Any = next(filter(is_built_in, classes))
    own = {name for cls in classes[: classes.index(known)] for name in vars(cls)}
    own -= {*getattr(known, "__dataclass_fields__", ()), "_abc_impl"}
    return None if any(hasattr(known, name) for name in own if name[:2] != "__") else known


def find_accelerator(model: Dynamics, composite: Blocks | None = None) -> type[Accelerator] | None:
    """Return the accelerator that covers a model's family and distribution, if there is one."""
    family, distribution = built_in_family(model), type(model.make_distribution())
    for cls in Accelerator._registered:
        if family in cls.families and distribution in cls.distributions and cls.takes(model):
            return next(c for c in Accelerator._registered if c.blocks) if composite else cls
    return None
