"""The engine that runs code generated from a family's own step and density."""

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, State, group, symmetric
from bayescaw._compiler.run import Run
from bayescaw._model.bound import BoundFamily
from bayescaw._model.day_graph import TracedFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.engine import Accelerator


class GeneratedEngine(Accelerator):
    """Serves any family and distribution whose graph the compiler covers."""

    def __init__(self, bound: BoundFamily, traced: TracedFamily) -> None:
        super().__init__(bound)
        self.trace, self._days = traced.trace, np.arange(bound.nobs + 1)
        self.run = run = Run(self.trace, traced.data, bound.nobs + 1, bound.nobs)
        program, none = run.program, np.empty(0, int)
        nodes = np.concatenate([none, *(self.trace.inputs[x] for x in traced.positions)])
        self._free = np.concatenate([none, *traced.positions.values()])
        self._unit = bound.space.unit[self._free]
        self._places, self._adjoints = program.places[nodes], program.adjoints[nodes]
        self._outputs = run.positions(program.places[self.trace.output], self._days[:-1])
        self._seeds = run.positions(program.seeds, self._days[:-1])
        self._is_even = False  # whether the days' weights are known to be 1
        self._has_conditions = type(bound.model).is_valid is not Dynamics.is_valid

    def _forward(self, theta: Array, loop: str = "forward") -> None:
        self.run.write(self._places, theta[self._free] * self._unit)
        self.run.loop(loop)

    def _add_gradient(self, gradient: Array, loop: str) -> None:
        self.run.loop(loop)
        gradient[self._free] += self.run.totals(self._adjoints) * self._unit

    def _is_valid(self, theta: Array) -> bool:
        bound = self.bound
        return not self._has_conditions or bool(bound.model.is_valid(bound.params(theta), NUMPY))

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the generated loops."""
        memory, gradient = self.run.memory, np.zeros(len(theta))
        if backward and not (weights is None and self._is_even):
            memory[self._seeds], self._is_even = 1.0 if weights is None else weights, weights is None
        self._forward(theta, "forward_summed" if backward else "forward")
        terms = memory.take(self._outputs)
        with np.errstate(all="ignore"):  # what explodes has no density
            total = float(terms.sum() if weights is None else terms @ weights)
            if not self._is_valid(theta):
                return -np.inf, np.full(len(terms), -np.inf), gradient
            if not abs(total) < np.inf:
                return -np.inf, np.where(np.isfinite(terms), terms, -np.inf), gradient
            if backward:
                self._add_gradient(gradient, "backward_summed")
        return total, terms, gradient

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        at = self.run.positions(self.run.program.places[self.trace.kept[0]], self._days)
        total = np.zeros(at.shape)
        with np.errstate(all="ignore"):  # what explodes ends as NaN
            for theta in thetas:
                self._forward(theta)
                total += self.run.memory.take(at)
            return symmetric(total) / len(thetas)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state after the days before its origin."""
        states = [np.empty((len(thetas), *shape)) for shape in self.bound.state_shapes]
        for paths in group(thetas) if states else ():
            self._forward(thetas[paths[0]])
            for state, nodes in zip(states, self.trace.state, strict=False):
                state[paths] = self.run.read(nodes, origins[paths] - self.bound.start)
        return tuple(states)
