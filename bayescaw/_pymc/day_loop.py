"""A loop over days in a user's own graph, as an operation that runs generated code.

Other backends than numba, and second derivatives, get the plain graph in its place.
"""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, pullback
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayescaw._base.arrays import Array, Tensor
from bayescaw._compiler.run import Run
from bayescaw._compiler.tracing import DayGraph, Input, Trace
from bayescaw._model.engine import fast_engines_are_on

MOST_ASSETS = 35  # beyond them tracing is slow, and LAPACK has enough to do in each call


class DayLoop(ABC):
    """A function of some tensors. The first axis of its result, and of the ``daily`` ones, is days.

    Subclasses are frozen dataclasses, so that equal loops share their code.
    """

    daily: tuple[bool, ...]

    @abstractmethod
    def plain(self, *inputs: Tensor) -> Tensor:
        """Return the result as an ordinary graph."""

    def initial_state(self, *inputs: Tensor) -> list[Tensor]:
        """Return the state before the first day."""
        return []

    @abstractmethod
    def step(self, inputs: Sequence[Tensor], state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Return one day's result and the next state, from that day's inputs."""

    def __call__(self, *inputs: Tensor) -> Tensor:
        """Return the result; by generated code, if the matrices are known to be small enough."""
        widths = [x.type.shape[-1] for x in inputs if x.ndim > 1 and x.type.shape[-1]]
        if widths and max(widths) <= MOST_ASSETS and any(self.daily) and fast_engines_are_on():
            return _Generated(self, False)(*(x.astype("float64") for x in inputs))
        return self.plain(*inputs)


class _Runner:
    """A loop's generated code for inputs of some shapes. All of them are parameters."""

    def __init__(self, loop: DayLoop, shapes: tuple[tuple[int, ...], ...]) -> None:
        inputs, lengths = {}, set()
        for shape, is_daily in zip(shapes, loop.daily, strict=True):
            pattern = np.arange(np.prod(shape[is_daily:], dtype=int)).reshape(shape[is_daily:])
            inputs[pt.tensor(dtype="float64", shape=pattern.shape)] = Input(pattern, is_daily, True)
            lengths |= set(shape[:is_daily])
        if len(lengths) > 1:
            raise ValueError(
                f"The inputs have different numbers of days: their shapes are {shapes}"
            )
        first = loop.initial_state(*inputs)
        state = [x.type() for x in first]
        output, after = loop.step(list(inputs), state)
        trace, (days,) = Trace(DayGraph(inputs, output, state, first, after)), lengths
        self._run = run = Run(trace, {}, days, days)
        self._inputs = [(trace.inputs[x], is_daily) for x, (_, is_daily, _) in inputs.items()]
        self._output, self._shapes = run.program.places[trace.output], shapes

    def forward(self, inputs: Sequence[Array]) -> Array:
        run = self._run
        for (nodes, is_daily), value in zip(self._inputs, inputs, strict=True):
            (run.write_daily if is_daily else run.write)(run.program.places[nodes], value)
        run.loop("forward")
        return run.read_daily(self._output)

    def backward(self, seeds: Array) -> list[Array]:
        run = self._run
        run.write_daily(run.program.seeds, seeds)
        run.loop("backward")
        return [
            (run.read_daily if is_daily else run.totals)(run.program.adjoints[nodes]).reshape(shape)
            for (nodes, is_daily), shape in zip(self._inputs, self._shapes, strict=True)
        ]


@lru_cache(maxsize=32)
def _runner(loop: DayLoop, shapes: tuple[tuple[int, ...], ...], thread: int) -> _Runner:
    return _Runner(loop, shapes)


def _plain_pullback(function: Any, inputs: Sequence[Tensor], seeds: Sequence[Tensor]) -> Any:
    """Differentiate in each input by itself, though one may depend on another."""
    free = [x.type() for x in inputs]
    pairs = zip(function(*free), seeds, strict=True)
    used = {y: seed for y, seed in pairs if not isinstance(seed.type, DisconnectedType)}
    found = pullback(list(used), free, list(used.values()), disconnected_inputs="ignore")
    return graph_replace(found, dict(zip(free, inputs, strict=True)), strict=False)


class _Generated(Op):
    """Gives a loop's result; or from one more input, that result's adjoint, those of the rest."""

    __props__ = ("loop", "is_adjoint")

    def __init__(self, loop: DayLoop, is_adjoint: bool) -> None:
        self.loop, self.is_adjoint = loop, is_adjoint

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        if not self.is_adjoint:
            return [self.loop.plain(*inputs)]
        return _plain_pullback(_Generated(self.loop, False).plain, inputs[:-1], inputs[-1:])

    def make_node(self, *inputs: Any) -> Apply:
        like = inputs[:-1] if self.is_adjoint else self.plain(*inputs)
        return Apply(self, list(inputs), [x.type() for x in like])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        given = [np.asarray(x) for x in inputs[: len(self.loop.daily)]]
        runner = _runner(self.loop, tuple(x.shape for x in given), threading.get_ident())
        results = [runner.forward(given)]
        if self.is_adjoint:
            results = runner.backward(inputs[-1])
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if self.is_adjoint:
            return _plain_pullback(self.plain, inputs, cotangents)
        return _Generated(self.loop, True).make_node(*inputs, *cotangents).outputs


@numba_funcify.register(_Generated)
def _call_back(op: _Generated, node: Apply, **kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # that `perform` may be slow
        return generate_fallback_impl(op, node, **kwargs)


@node_rewriter([_Generated])
def _expand(fgraph: Any, node: Any) -> list[Tensor]:
    return node.op.plain(*node.inputs)


optdb.register("bayescaw_plain_loops", dfs_rewriter(_expand), "jax", "pytorch", "mlx", position=-1)
