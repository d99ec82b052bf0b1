"""The graph of one day, and its tape."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import Array, Tensor
from bayescaw._compiler.lowering import as_nodes, lower
from bayescaw._compiler.tape import DAILY, PARAMETER, STATE, ZERO, Tape, UnsupportedError


class Input(NamedTuple):
    """An input of a graph, which is made from a vector of numbers.

    ``pattern`` has the input's shape. It gives each entry's position in that vector, or -1 for an
    entry that is always zero. The gradient is taken in the inputs that are parameters.
    """

    pattern: Array
    is_daily: bool = False
    is_parameter: bool = False


@dataclass
class DayGraph:
    """One pass of a scan: from the inputs and ``state`` to ``output`` and the ``next_state``.

    ``initial_state`` may use only inputs that are not daily. ``output`` is differentiated, and the
    variables in ``kept`` can only be read. If ``is_summed``, the derivative of the final result in
    each day's output is known beforehand, as in a weighted sum. That saves storing much.
    """

    inputs: dict[Tensor, Input]
    output: Tensor
    state: Sequence[Tensor] = ()
    initial_state: Sequence[Tensor] = ()
    next_state: Sequence[Tensor] = ()
    kept: Sequence[Tensor] = ()
    is_summed: bool = False


class Trace:
    """A `DayGraph` on a tape. It holds no data, so all data sets of one width have the same.

    Attributes
    ----------
    inputs : dict
        For each input that is used, the node of each number in its vector.
    output, kept, state : arrays of nodes, in the shapes of the graph's variables
    initial, following : dict
        For each node of the state, those of its first value and of tomorrow's.
    """

    def __init__(self, graph: DayGraph) -> None:
        self.tape, self.is_summed, self._graph = Tape(), graph.is_summed, graph
        self.inputs: dict[Tensor, Array] = {}
        values = self._trace_state()
        self.output, *self.kept = self._lower([graph.output, *graph.kept], values)
        tape, arrays = self.tape, [self.output, *self.kept]
        parts = (tape.ops, tape.args, tape.flags, tape.constants, self.initial, self.following)
        text = repr((*parts, [x.tolist() for x in arrays], self.is_summed))
        self.digest = hashlib.sha256(text.encode()).hexdigest()

    def _read(self, variable: Tensor) -> Array:
        if variable not in self._graph.inputs:
            raise UnsupportedError(f"uses the variable {variable}, which is not one of its inputs")
        pattern, is_daily, is_parameter = self._graph.inputs[variable]
        if variable not in self.inputs:
            flags, count = DAILY * is_daily | PARAMETER * is_parameter, pattern.max(initial=-1) + 1
            self.inputs[variable] = np.array([self.tape.input(flags) for _ in range(count)], int)
        return np.asarray(np.append(self.inputs[variable], ZERO)[pattern]).astype(object)

    def _lower(self, variables: Sequence[Tensor], values: dict[Tensor, Array]) -> list[Array]:
        arrays = lower(self.tape, variables, values, self._read)
        return [as_nodes(self.tape, x).astype(int) for x in arrays]

    def _trace_state(self) -> dict[Tensor, Array]:
        """Find the state's nodes, and return the values of the variables that lead to the next.

        Entries that begin equal are assumed to stay so, and entries that begin free of the
        parameters too. The step is traced again with fewer assumptions until it bears them out.
        """
        tape, graph = self.tape, self._graph
        first = self._lower(graph.initial_state, {})
        groups = initial = _joined(first)
        varies = np.array(tape.flags)[initial] & PARAMETER > 0
        while True:
            _, heads, groups = np.unique(groups, return_index=True, return_inverse=True)
            new = [tape.input(DAILY | (PARAMETER | STATE) * bool(varies[k])) for k in heads]
            nodes = np.array(new, int)[groups]
            parts = np.split(nodes, np.cumsum([x.size for x in first]))
            self.state = [part.reshape(x.shape) for part, x in zip(parts, first, strict=False)]
            values = {v: x.astype(object) for v, x in zip(graph.state, self.state, strict=True)}
            following = _joined(self._lower(graph.next_state, values))
            will_vary = np.array(tape.flags)[following] & PARAMETER > 0
            if (following == following[heads][groups]).all() and (varies >= will_vary).all():
                break
            groups, varies = groups * len(tape.ops) + following, varies | will_vary
        self.initial = dict(zip(new, initial[heads].tolist(), strict=True))
        self.following = dict(zip(new, following[heads].tolist(), strict=True))
        return values


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.empty(0, int), *map(np.ravel, arrays)])
