"""Random variables that are defined by a plain object, and so survive pickling."""

from collections.abc import Sequence
from typing import Any, Protocol

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import collect_default_updates, normalize_rng_param

from bayescaw._base.arrays import Tensor


class SymbolicGenerator:
    """Stands in for NumPy's generator while a draw is built as a graph."""

    def __init__(self, rng: Any = None) -> None:
        self.rng = normalize_rng_param(rng)

    def _draw(self, op: Any, *arguments: Any, **options: Any) -> Tensor:
        self.rng, values = op(*arguments, **options, rng=self.rng, return_next_rng=True)
        return values

    def normal(self, size: Any) -> Tensor:
        """Draw standard normal variates."""
        return self._draw(pt.random.normal, size=size)

    def chisquare(self, df: Tensor, size: Any) -> Tensor:
        """Draw chi-square variates."""
        return self._draw(pt.random.gamma, df / 2, scale=2.0, size=size)

    def integers(self, high: int) -> Tensor:
        """Draw one integer."""
        return self._draw(pt.random.integers, 0, high)


class Definition(Protocol):
    """A distribution, as functions of its inputs."""

    def draw(self, *inputs: Tensor) -> Tensor:
        """Return a random graph."""

    def logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log-density."""

    def support_point(self, *inputs: Tensor) -> Tensor:
        """Return the value that samplers and optimisers start from."""


class DefinedRV(SymbolicRandomVariable):
    """What ``pm.CustomDist`` gives, without a class whose methods one process alone knows."""

    default_output = 0
    definition: Definition
    count: int  # of the inputs that are no generators

    def update(self, node: Any) -> dict[Any, Any]:
        """Advance the random number generators."""
        return dict(zip(node.inputs[self.count :], node.outputs[1:], strict=True))


def defined(definition: Definition, inputs: Sequence[Tensor], label: str, ndim_supp: int) -> Tensor:
    """Return an unregistered variable, which is printed as ``label``."""
    inner = [value.type() for value in inputs]
    draw = definition.draw(*inner)
    updates = collect_default_updates(inputs=inner, outputs=[draw])
    op = DefinedRV(
        inputs=[*inner, *updates],
        outputs=[draw, *updates.values()],
        ndim_supp=ndim_supp,
        name=label,
    )
    op.definition, op.count = definition, len(inputs)
    op._print_name = (label, f"\\operatorname{{{label}}}")
    return op(*inputs, *updates)


@_logprob.register(DefinedRV)
def _defined_logp(op: DefinedRV, values: list[Tensor], *inputs: Tensor, **kwargs: Any) -> Tensor:
    return op.definition.logp(values[0], *inputs[: op.count])


@_support_point.register(DefinedRV)
def _defined_support_point(op: DefinedRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return op.definition.support_point(*inputs[: op.count])
