"""The engine that runs code generated from a family's own step and density."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, State, group, symmetric
from bayescaw._compiler.run import Run
from bayescaw._compiler.tape import UnsupportedError
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.bound import BoundFamily
from bayescaw._model.day_graph import TracedFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.engine import KERNELS, Accelerator


class GeneratedEngine(Accelerator):
    """Serves any family and distribution whose graph the compiler covers."""

    def __init__(self, bound: BoundFamily, traced: TracedFamily) -> None:
        super().__init__(bound)
        self.trace, scored = traced.trace, np.arange(bound.nobs)
        self.run = run = Run(self.trace, traced.data, bound.nobs + 1, bound.nobs)
        program, none = run.program, np.empty(0, int)
        nodes = np.concatenate([none, *(self.trace.inputs[x] for x in traced.positions)])
        self._free = np.concatenate([none, *traced.positions.values()])
        self._unit = bound.space.unit[self._free]
        self._places, self._adjoints = program.places[nodes], program.adjoints[nodes]
        self._outputs = run.positions(program.places[self.trace.output], scored)
        self._seeds = run.positions(program.seeds, scored)
        self._is_even = False  # whether the days' weights are known to be 1
        self._has_conditions = type(bound.model).is_valid is not Dynamics.is_valid

    def _forward(self, theta: Array, loop: str = "forward") -> None:
        self.run.write(self._places, theta[self._free] * self._unit)
        self.run.loop(loop)

    def _backward(self, gradient: Array, loop: str) -> None:
        self.run.loop(loop)
        gradient[self._free] += self.run.totals(self._adjoints) * self._unit

    def _score(self, theta: Array, weights: Array | None, gradient: Array | None) -> Array:
        """Return the days' log-densities. With a ``gradient``, add that of their weighted sum."""
        memory = self.run.memory
        if gradient is None:
            self._forward(theta)
        else:
            if weights is not None or not self._is_even:
                memory[self._seeds] = 1.0 if weights is None else weights
                self._is_even = weights is None
            self._forward(theta, "forward_summed")
            self._backward(gradient, "backward_summed")
        return memory.take(self._outputs)

    def evaluate(
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the generated loops."""
        bound, gradient = self.bound, np.zeros(len(theta))
        with np.errstate(all="ignore"):  # what explodes has no density
            if self._has_conditions and not bound.model.is_valid(bound.params(theta), NUMPY):
                return -np.inf, np.full(bound.nobs, -np.inf), gradient
            terms = self._score(theta, weights, gradient if backward else None)
            total = float(terms.sum() if weights is None else terms @ weights)
        if not abs(total) < np.inf:
            return -np.inf, np.where(np.isfinite(terms), terms, -np.inf), gradient
        return total, terms, gradient

    def means(self, thetas: Array) -> Array:
        """Return ``S`` of the scored days and the next, averaged over the vectors."""
        places, total = self.run.program.places[self.trace.kept[0]], np.zeros(())
        with np.errstate(all="ignore"):  # what explodes ends as NaN
            for theta in thetas:
                self._forward(theta, "filter")
                total = total + self.run.read_daily(places)
            return symmetric(total) / len(thetas)

    def states(self, thetas: Array, origins: Array) -> State:
        """Return each path's state after the days before its origin."""
        states = [np.empty((len(thetas), *shape)) for shape in self.bound.state_shapes]
        for paths in group(thetas) if states else ():
            self._forward(thetas[paths[0]], "filter")
            for state, nodes in zip(states, self.trace.state, strict=False):
                state[paths] = self.run.read(nodes, origins[paths] - self.bound.start)
        return tuple(states)

    def daily_states(self, theta: Array, count: int) -> State:
        """Read only the wanted entries of the state."""
        self._forward(theta, "filter")
        after = 1 + np.arange(self.bound.nobs)
        return tuple(self.run.read(nodes, after) for nodes in self.trace.state[:count])


class GeneratedMeans(GeneratedEngine):
    """Generates only the means, and leaves the density to its hand-written kernel."""

    def __init__(self, bound: BoundFamily, traced: TracedFamily) -> None:
        super().__init__(bound, traced)
        self._density = KERNELS["density"](bound)

    def _score(self, theta: Array, weights: Array | None, gradient: Array | None) -> Array:
        self._forward(theta)
        rows = self.run.memory.take(self._outputs)
        terms = self._density(theta, rows, weights, gradient)
        if gradient is not None:
            self.run.memory[self._seeds] = rows
            self._backward(gradient, "backward")
        return terms


def generate(bound: BoundFamily) -> Callable[[], GeneratedEngine]:
    """Trace a model, and return what makes an engine of it for one thread."""
    if "density" in KERNELS and KERNELS["density"].is_better(bound):
        return partial(GeneratedMeans, bound, TracedFamily(bound, density=False))
    if isinstance(bound.distribution, Blocks):
        raise UnsupportedError("is scored on blocks of assets, for which its density has no kernel")
    return partial(GeneratedEngine, bound, TracedFamily(bound))
