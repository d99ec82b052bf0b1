"""A likelihood's engine inside PyTensor graphs.

It enters as one operation on the parameter vector. Compiled graphs call back to the cached kernels,
so a new model never compiles a recursion or a factorisation.
"""

import weakref
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescaw._base.arrays import Array
from bayescaw._model.likelihood import Likelihood

_LIVE: "weakref.WeakValueDictionary[int, Likelihood]" = weakref.WeakValueDictionary()


def _score(key: int, theta: Array, weights: Array | None = None) -> tuple[Array, Array]:
    likelihood = _LIVE[key]
    if likelihood.space.contains(theta):
        total, terms, gradient = likelihood.evaluate(np.array(theta), weights)
        if total > -np.inf:
            return terms.copy(), gradient
    return np.full(likelihood.nobs, -np.inf), np.zeros(len(theta))


def _replicate(key: int, theta: Array, seed: Array) -> Array:
    return _LIVE[key].replicate(np.array(theta), np.random.default_rng(int(seed))).ravel()


def _replicate_returns(key: int, theta: Array, seed: Array, matrices: Array) -> Array:
    rng = np.random.default_rng(int(seed))
    return _LIVE[key].replicate_returns(np.array(theta), matrices, rng).ravel()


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


@numba.njit(cache=True)
def _compiled_replicate_returns(key: int, theta: Array, seed: Array, matrices: Array) -> Array:
    with numba.objmode(draws="float64[::1]"):
        draws = _replicate_returns(key, theta, seed, matrices)
    return draws


class _EngineOp(Op):
    """Keeps its likelihood registered, here and in any process that it is sent to."""

    __props__ = ("key",)
    compiled: Any

    def __init__(self, likelihood: Likelihood) -> None:
        self.key = likelihood.key
        self.likelihood = _LIVE.setdefault(self.key, likelihood)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.likelihood,)


class DailyLogLikelihood(_EngineOp):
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
        return [_WeightedGradient(self.likelihood)(inputs[0], cotangents[0], outputs[1])]


class _WeightedGradient(_EngineOp):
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

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Refuse, with the cure."""
        raise NotImplementedError(
            'Fast engines have no second derivatives: build the model with engine="scan", and take '
            "jax.hessian(pymc.sampling.jax.get_jaxified_logp(model)). Or use fit's std_errors()."
        )


class Replicate(_EngineOp):
    """Maps parameters and a seed to one flattened draw of the scored days."""

    compiled = staticmethod(_compiled_replicate)

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        draws = pt.vector(shape=(self.likelihood.observed.size,), dtype="float64")
        return Apply(self, list(inputs), [draws])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Draw."""
        outputs[0][0] = _replicate(self.key, *inputs)


class ReplicateReturns(_EngineOp):
    """Maps parameters, a seed and the days' matrices to a flattened draw of their returns."""

    compiled = staticmethod(_compiled_replicate_returns)

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        draws = pt.vector(shape=(self.likelihood.nobs * self.likelihood.n,), dtype="float64")
        return Apply(self, list(inputs), [draws])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Draw."""
        outputs[0][0] = _replicate_returns(self.key, *inputs)


@register_funcify_and_cache_key(_EngineOp)
def _funcify(op: _EngineOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    key, compiled = op.key, op.compiled

    @numba.njit
    def call(*inputs: Array) -> Any:
        return compiled(key, *inputs)

    # The kernels are looked up at run time, so no edit of theirs can make this cache entry stale.
    return call, f"bayescaw_{type(op).__name__}_{key}"
