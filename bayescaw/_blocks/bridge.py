"""The fast engine inside PyTensor graphs.

A likelihood enters a graph as one operation on the parameter vector. Compiled graphs call back to
the cached kernels, so a new model never compiles a recursion or a factorisation.
"""

import weakref
from collections.abc import Callable
from typing import Any, Protocol

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pymc.logprob.basic import logp
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

Array = np.ndarray


class Scored(Protocol):
    """What a graph needs of a likelihood."""

    @property
    def key(self) -> int:
        """A hash of all that the likelihood depends on."""

    @property
    def observed(self) -> Array:
        """The scored observations."""

    def evaluate(self, theta: Array, weights: Array | None = None) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient."""

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw each scored day given the observed days before it."""

    def distribution(self, theta: Any) -> Any:
        """Return the distribution of the scored days as a plain graph."""


_LIVE: "weakref.WeakValueDictionary[int, Scored]" = weakref.WeakValueDictionary()


def _score(key: int, theta: Array, weights: Array | None = None) -> tuple[Array, Array]:
    total, terms, gradient = _LIVE[key].evaluate(np.array(theta), weights)
    return (terms.copy() if total > -np.inf else np.full(len(terms), -np.inf)), gradient


def _replicate(key: int, theta: Array, seed: Array) -> Array:
    return _LIVE[key].replicate(np.array(theta), np.random.default_rng(int(seed))).ravel()


@numba.njit(cache=True)
def _compiled_score(key: int, theta: Array) -> tuple[Array, Array]:
    with numba.objmode(terms="float64[::1]", gradient="float64[::1]"):
        terms, gradient = _score(key, theta)
    return terms, gradient


@numba.njit(cache=True)
def _compiled_weigh(key: int, theta: Array, weights: Array, gradient: Array) -> Array:
    for weight in weights:
        if weight != weights[0]:
            with numba.objmode(weighted="float64[::1]"):
                weighted = _score(key, theta, weights)[1]
            return weighted
    return weights[0] * gradient


@numba.njit(cache=True)
def _compiled_replicate(key: int, theta: Array, seed: Array) -> Array:
    with numba.objmode(draws="float64[::1]"):
        draws = _replicate(key, theta, seed)
    return draws


class _KernelOp(Op):
    """Keeps its likelihood registered, here and in any process that it is sent to."""

    __props__ = ("key",)
    compiled: Any

    def __init__(self, likelihood: Scored) -> None:
        self.key = likelihood.key
        self.likelihood = _LIVE.setdefault(self.key, likelihood)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.likelihood,)


class DailyLogLikelihood(_KernelOp):
    """Maps parameters to the daily log-densities and to the gradient of their sum."""

    compiled = staticmethod(_compiled_score)

    def make_node(self, theta: Any) -> Apply:
        """Type the operation."""
        theta = pt.as_tensor(theta)
        terms = pt.vector(shape=(len(self.likelihood.observed),), dtype="float64")
        return Apply(self, [theta], [terms, theta.type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Run the kernels."""
        outputs[0][0], outputs[1][0] = _score(self.key, *inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Reuse the gradient of the forward pass."""
        if not isinstance(cotangents[1].type, DisconnectedType):
            reason = 'second derivatives need engine="scan"'
            return [grad_not_implemented(self, 0, inputs[0], reason)]
        return [_WeightedGradient(self.likelihood)(inputs[0], cotangents[0], outputs[1])]


class _WeightedGradient(_KernelOp):
    """Scales the plain sum's gradient if all days weigh the same, and works it out anew if not."""

    compiled = staticmethod(_compiled_weigh)

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Run the kernels if need be."""
        theta, weights, gradient = inputs
        even = (weights == weights[0]).all()
        outputs[0][0] = weights[0] * gradient if even else _score(self.key, theta, weights)[1]


class _Replicate(_KernelOp):
    """Maps parameters and a seed to one flattened draw of the scored days."""

    compiled = staticmethod(_compiled_replicate)

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        draws = pt.vector(shape=(self.likelihood.observed.size,), dtype="float64")
        return Apply(self, list(inputs), [draws])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Draw."""
        outputs[0][0] = _replicate(self.key, *inputs)


@register_funcify_and_cache_key(_KernelOp)
def _funcify(op: _KernelOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    key, compiled = op.key, op.compiled

    @numba.njit
    def call(*inputs: Array) -> Any:
        return compiled(key, *inputs)

    # The kernels are looked up at run time, so no edit of theirs can make this cache entry stale.
    return call, f"bayescaw_{type(op).__name__}_{key}"


class KernelRV(SymbolicRandomVariable):
    """The distribution of the scored days, with its density and its draws from the fast engine."""

    name = "kernel_scored"
    likelihood: Scored

    def update(self, node: Apply) -> dict[Any, Any]:
        """Advance the random number generator."""
        return {node.inputs[0]: node.outputs[0]}

    @classmethod
    def of(cls, likelihood: Scored, theta: Any, label: str) -> Any:
        """Return the random variable for a parameter vector; it is printed as ``label``."""
        rng, inner = normalize_rng_param(None), theta.type()
        next_rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
        shape = likelihood.observed.shape
        draws = _Replicate(likelihood)(inner, seed).reshape(shape)
        op = cls(inputs=[rng, inner], outputs=[next_rng, draws], ndim_supp=len(shape) - 1)
        op.likelihood, op._print_name = likelihood, (label, f"\\operatorname{{{label}}}")
        return op(rng, theta)[1]


@_logprob.register(KernelRV)
def _kernel_logp(op: KernelRV, values: list[Any], rng: Any, theta: Any, **kwargs: Any) -> Any:
    (value,) = values
    if isinstance(value, Constant) and np.array_equal(value.data, op.likelihood.observed):
        return DailyLogLikelihood(op.likelihood)(theta)[0]
    return logp(op.likelihood.distribution(theta), value)  # the kernels know only their own data


class Differentiable(Op):
    """A Python function that returns its value and its gradient, for uncompiled graphs."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]) -> None:
        self.function = function

    def make_node(self, x: Any) -> Apply:
        """Type the operation."""
        return Apply(self, [x], [pt.dscalar(), x.type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Call the function."""
        value, outputs[1][0] = self.function(inputs[0])
        outputs[0][0] = np.array(value)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Scale the gradient."""
        return [cotangents[0] * outputs[1]]


class Rescaled(Transform):
    """Lets a sampler work on a variable divided by ``step``; where ``positive``, on its log."""

    name = "rescaled"
    ndim_supp = 0

    def __init__(self, step: Array, positive: Array) -> None:
        self.step, self.positive = step, positive

    def _where_positive(self, function: Any, value: Any) -> Any:
        if not self.positive.any():
            return value
        return pt.switch(self.positive, function(pt.switch(self.positive, value, 1.0)), value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Return the sampler's value."""
        return self._where_positive(pt.log, value / self.step)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the variable's value."""
        return self._where_positive(pt.exp, value) * self.step

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log-Jacobian."""
        return np.log(self.step) + value * self.positive
