"""The observed variables of a PyMC model: the scored days and, in a joint model, their returns.

Each day's distribution is conditional on the days before it. So a variable has a density only at
the days that its recursion reads, and refuses any other value.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import ValuedRV
from pytensor.graph.basic import Constant
from pytensor.graph.utils import MissingInputError
from pytensor.raise_op import CheckAndRaise

from bayescaw._base.arrays import Array, Tensor
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.scan import filter_graph, logp_graph
from bayescaw._pymc.containers import container_name, on_series, series_of
from bayescaw._pymc.ops import DailyLogLikelihood, Replicate, ReplicateReturns
from bayescaw._pymc.variables import SymbolicGenerator

_CHANGED = CheckAndRaise(
    ValueError,
    "The data have changed, and a graph on the scan holds the earlier days. Compile its "
    "log-density again; for predictive draws, build the model on the new days.",
)


def _current(tensor: Tensor) -> Array | None:
    """Return a tensor's value, or None if it depends on a variable."""
    if tensor.owner and isinstance(tensor.owner.op, ValuedRV):  # another observed variable
        tensor = tensor.owner.inputs[1]
    if isinstance(tensor, Constant):
        return np.asarray(tensor.data)
    try:
        return np.asarray(tensor.eval(mode="FAST_COMPILE"))
    except MissingInputError:
        return None


def _if_unchanged(theta: Tensor, likelihood: Likelihood, series: Sequence[Tensor]) -> Tensor:
    """Return ``theta``, behind a check that the containers hold this likelihood's days."""
    for container, days in zip(series, series_of(likelihood).values(), strict=False):
        container = _CHANGED(container, pt.eq(container.shape, days.shape).all())
        theta = _CHANGED(theta, pt.eq(container, days).all())
    return theta


def _require_own(name: str, value: Tensor, likelihood: Likelihood) -> None:
    """Refuse a value of an observed variable other than the likelihood's days."""
    days, own = _current(value), likelihood.filled.series[name][likelihood.start :]
    if days is None or days.shape != own.shape or not np.allclose(days, own, 1e-12, 0):
        names = " and ".join(map(container_name, series_of(likelihood)))
        raise ValueError(
            f"{name} cannot be given other values, as by pm.observe or pm.do: each day's mean "
            "comes from the days before it, which would remain the old ones. Use pm.set_data on "
            f"{names}, or build the model on the other days."
        )


@dataclass(frozen=True, eq=False)
class ScoredDays:
    """The distribution of the series ``name``, given the parameter vector and any containers.

    If ``compiled``, the graph calls back to the likelihood's engine instead of holding the scan.
    """

    likelihood: Likelihood
    name: str
    compiled: bool

    def observed(self, series: Sequence[Tensor]) -> Tensor:
        """Return the scored days, from the containers if there are any."""
        own = series_of(self.likelihood)
        days = series[list(own).index(self.name)] if series else own[self.name]
        return pt.as_tensor(days[self.likelihood.start :])

    def _shaped(self, draws: Tensor, series: Sequence[Tensor]) -> Tensor:
        day = self.likelihood.filled.series[self.name].shape[1:]
        return draws.reshape((self.observed(series).shape[0], *day))

    def draw(self, theta: Tensor, *series: Tensor) -> Tensor:
        """Draw each day, given the real days before it."""
        likelihood, rng = self.likelihood, SymbolicGenerator()
        distribution: Any = likelihood.distribution
        if self.compiled or "xp" not in inspect.signature(distribution.draw).parameters:
            return self._shaped(Replicate(likelihood)(theta, rng.integers(2**62), *series), series)
        params = likelihood.bound.params(_if_unchanged(theta, likelihood, series), pt)
        return self._shaped(
            distribution.draw(*filter_graph(likelihood.bound, params), rng, pt), series
        )

    def _logp(self, values: dict[str, Tensor], theta: Tensor, series: Sequence[Tensor]) -> Tensor:
        held = [_current(container) for container in series]
        if any(days is None for days in held):
            raise ValueError(f"The data behind {self.name} must be numbers, not variables")
        likelihood = on_series(self.likelihood, [np.asarray(days) for days in held])
        for name, value in values.items():
            _require_own(name, value, likelihood)
        if self.compiled:
            return DailyLogLikelihood(self.likelihood)(theta, *series)[0]
        theta = _if_unchanged(theta, likelihood, series)
        return logp_graph(likelihood.bound, theta, pt.as_tensor(likelihood.observed))

    def logp(self, value: Tensor, theta: Tensor, *series: Tensor) -> Tensor:
        """Return each day's log-density."""
        return self._logp({self.name: value}, theta, series)

    def support_point(self, theta: Tensor, *series: Tensor) -> Tensor:
        """Return the observed days."""
        return self.observed(series)


class ScoredReturns(ScoredDays):
    """That of the same days' returns. Its first input after the vector is their matrices."""

    def draw(self, theta: Tensor, *inputs: Tensor) -> Tensor:
        """Draw each day's returns."""
        seed = SymbolicGenerator().integers(2**62)
        return self._shaped(ReplicateReturns(self.likelihood)(theta, seed, *inputs), inputs[1:])

    def logp(self, value: Tensor, theta: Tensor, *inputs: Tensor) -> Tensor:
        """Return each day's log-density."""
        return self._logp({self.name: value, "R": inputs[0]}, theta, inputs[1:])

    def support_point(self, theta: Tensor, *inputs: Tensor) -> Tensor:
        """Return the observed returns."""
        return self.observed(inputs[1:])
