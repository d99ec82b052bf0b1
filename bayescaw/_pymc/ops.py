"""A likelihood's engine inside PyTensor graphs.

It enters as one operation on the parameter vector. Compiled graphs call back to the cached kernels,
so a new model never compiles a recursion or a factorisation. The last inputs of each operation are
the model's data containers, if it has any.
"""

import weakref
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescaw._base.arrays import Array
from bayescaw._model.likelihood import Likelihood
from bayescaw._pymc.containers import on_series

type Series = tuple[Array, ...]
_LIVE: "weakref.WeakValueDictionary[int, Likelihood]" = weakref.WeakValueDictionary()


def _score(
    key: int, series: Series, theta: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    likelihood = on_series(_LIVE[key], series)
    if likelihood.space.contains(theta):
        total, terms, gradient = likelihood.evaluate(np.array(theta), weights)
        if total > -np.inf:
            return terms.copy(), gradient
    return np.full(likelihood.nobs, -np.inf), np.zeros(len(theta))


def _replicate(key: int, series: Series, theta: Array, seed: Array) -> Array:
    rng = np.random.default_rng(int(seed))
    return on_series(_LIVE[key], series).replicate(np.array(theta), rng).ravel()


def _replicate_returns(key: int, series: Series, theta: Array, seed: Array, days: Array) -> Array:
    rng = np.random.default_rng(int(seed))
    return on_series(_LIVE[key], series).replicate_returns(np.array(theta), days, rng).ravel()


@numba.njit(cache=True)
def _compiled_score(key: int, series: Series, theta: Array) -> tuple[Array, Array]:
    with numba.objmode(terms="float64[::1]", gradient="float64[::1]"):
        terms, gradient = _score(key, series, theta)
    return terms, gradient


@numba.njit(cache=True)
def _compiled_weigh(key: int, series: Series, theta: Array, weights: Array, plain: Array) -> Array:
    for weight in weights:
        if weight != weights[0]:
            with numba.objmode(weighted="float64[::1]"):
                weighted = _score(key, series, theta, weights)[1]
            return weighted
    return weights[0] * plain


@numba.njit(cache=True)
def _compiled_replicate(key: int, series: Series, theta: Array, seed: Array) -> Array:
    with numba.objmode(draws="float64[::1]"):
        draws = _replicate(key, series, theta, seed)
    return draws


@numba.njit(cache=True)
def _compiled_replicate_returns(
    key: int, series: Series, theta: Array, seed: Array, days: Array
) -> Array:
    with numba.objmode(draws="float64[::1]"):
        draws = _replicate_returns(key, series, theta, seed, days)
    return draws


class _EngineOp(Op):
    """Keeps its likelihood registered, here and in any process that it is sent to.

    ``compiled`` takes the key, the containers' values, and then the first ``count`` inputs.
    """

    __props__ = ("key",)
    compiled: Any
    count: int

    def __init__(self, likelihood: Likelihood) -> None:
        self.key = likelihood.key
        self.likelihood = _LIVE.setdefault(self.key, likelihood)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.likelihood,)

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Run it without compiling."""
        series, own = tuple(inputs[self.count :]), inputs[: self.count]
        found = getattr(self.compiled, "py_func", self.compiled)(self.key, series, *own)
        for output, value in zip(outputs, found if len(outputs) > 1 else [found], strict=True):
            output[0] = value


class DailyLogLikelihood(_EngineOp):
    """Maps parameters to the daily log-densities and to the gradient of their sum."""

    compiled, count = staticmethod(_compiled_score), 1

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        theta, *series = map(pt.as_tensor, inputs)
        terms = pt.vector(shape=(None if series else self.likelihood.nobs,), dtype="float64")
        return Apply(self, [theta, *series], [terms, theta.type()])

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Reuse the gradient of the forward pass."""
        theta, *series = inputs
        gradient = _WeightedGradient(self.likelihood)(theta, cotangents[0], outputs[1], *series)
        return [gradient, *(grad_not_implemented(self, k, x) for k, x in enumerate(series, 1))]


class _WeightedGradient(_EngineOp):
    """Scales the plain sum's gradient if all days weigh the same, and works it out anew if not."""

    compiled, count = staticmethod(_compiled_weigh), 3

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        return Apply(self, list(inputs), [inputs[0].type()])

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        """Refuse, with the cure."""
        raise NotImplementedError(
            'Fast engines have no second derivatives: build the model with engine="scan", and take '
            "jax.hessian(pymc.sampling.jax.get_jaxified_logp(model)). Or use fit's std_errors()."
        )


class Replicate(_EngineOp):
    """Maps parameters and a seed to one flattened draw of the scored days."""

    compiled, count = staticmethod(_compiled_replicate), 2


class ReplicateReturns(_EngineOp):
    """Maps parameters, a seed and the days' matrices to a flattened draw of their returns."""

    compiled, count = staticmethod(_compiled_replicate_returns), 3


@register_funcify_and_cache_key(_EngineOp)
def _funcify(op: _EngineOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    key, compiled, count = op.key, op.compiled, op.count

    @numba.njit
    def call(*inputs: Array) -> Any:
        return compiled(key, inputs[count:], *inputs[:count])

    # The kernels are looked up at run time, so no edit of theirs can make this cache entry stale.
    # A change to the arguments of the functions above would, and needs another name here.
    return call, f"bayescaw_{type(op).__name__}_on_series_{key}"
