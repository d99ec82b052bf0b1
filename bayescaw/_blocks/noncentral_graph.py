"""The noncentral Wishart distribution for PyMC: the definition that the kernel must match."""

from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.random.utils import normalize_size_param

from bayescaw._blocks import noncentral
from bayescaw._blocks.distributions import _checked, _log_gamma, _logdet

Array = np.ndarray


def log_0f1(c: Any, squares: Any) -> Any:
    """Return ``ln 0F1(c; Z)`` from the eigenvalues ``(..., n)`` of ``4 Z``."""
    c, squares = pt.as_tensor(c), pt.as_tensor(squares)
    steps = pytensor.scan(
        lambda s, c, squares: noncentral.newton_step(s, c, squares, pt),
        outputs_info=[c + 0.5 + pt.zeros_like(squares[..., 0])],
        non_sequences=[c, squares],
        n_steps=noncentral.NEWTON_STEPS,
        return_updates=False,
    )
    # At the root, one more step carries its first derivatives, and two steps its second.
    s = disconnected_grad(steps[-1])
    slope = disconnected_grad(noncentral.equation(s, c, squares, pt)[1])
    for _ in range(2):
        s = s - noncentral.equation(s, c, squares, pt)[0] / slope
    return noncentral.log_0f1_around(s, c, squares, pt)


def _draw(K: Array, root: Array, Omega: Array, seed: Array) -> Array:
    return noncentral.draw(K, root, Omega, np.random.default_rng(int(seed))).ravel()


@numba.njit(cache=True)
def _compiled_draw(K: Array, root: Array, Omega: Array, seed: Array) -> Array:
    with numba.objmode(draws="float64[::1]"):
        draws = _draw(K, root, Omega, seed)
    return draws


class _Draw(Op):
    """Maps the arguments of `noncentral.draw`, with a seed, to its flattened result."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        """Type the operation."""
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Draw."""
        outputs[0][0] = _draw(*inputs)


@register_funcify_and_cache_key(_Draw)
def _funcify(op: _Draw, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    @numba.njit
    def call(K: Array, root: Array, Omega: Array, seed: Array) -> Array:
        return _compiled_draw(K, root, Omega, seed)

    return call, "bayescaw_noncentral_draw"


class _NoncentralWishartRV(SymbolicRandomVariable):
    name = "noncentral_wishart"
    extended_signature = "[rng],[size],(),(n,n),(n,n)->[rng],(n,n)"
    _print_name = ("NoncentralWishart", "\\operatorname{NoncentralWishart}")

    @classmethod
    def rv_op(cls, *params: Any, size: Any = None, rng: Any = None) -> Any:
        """Build the random variable."""
        K, Sigma, Omega = (pt.as_tensor(param).astype("float64") for param in params)
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(K, Sigma, Omega, ndims_params=cls.ndims_params)
        shape = (*size, Sigma.shape[-1], Sigma.shape[-1])
        next_rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
        draws = _Draw()(K, pt.linalg.cholesky(Sigma), pt.broadcast_to(Omega, shape), seed)
        inputs = [rng, size, K, Sigma, Omega]
        return cls(inputs=inputs, outputs=[next_rng, draws.reshape(shape)])(*inputs)


class NoncentralWishart(Continuous):
    """The law with mean ``Omega + K Sigma``; see `bayescaw._blocks.noncentral`."""

    rv_type = _NoncentralWishartRV
    rv_op = _NoncentralWishartRV.rv_op

    @classmethod
    def dist(cls, K: Any, Sigma: Any, Omega: Any, **kwargs: Any) -> Any:
        """Return the distribution outside any model."""
        return super().dist([K, Sigma, Omega], **kwargs)

    def support_point(rv: Any, size: Any, K: Any, Sigma: Any, Omega: Any) -> Any:
        """Return the mean."""
        return pt.broadcast_to(Omega + K[..., None, None] * Sigma, rv.shape)

    def logp(value: Any, K: Any, Sigma: Any, Omega: Any) -> Any:
        """Return the log-density of each matrix."""
        n = Sigma.shape[-1].astype("float64")
        root, observed = pt.linalg.cholesky(Sigma), pt.linalg.cholesky(value)
        inverse = pt.linalg.solve_triangular(root, pt.eye(Sigma.shape[-1]), lower=True, b_ndim=2)
        precision = inverse.mT @ inverse
        white = precision @ observed
        argument = white.mT @ Omega @ white
        # An eigenvalue routine raises on what is not finite; the other terms then give -inf.
        argument = pt.switch(pt.isnan(argument) | pt.isinf(argument), 0.0, argument)
        logp = log_0f1(K / 2, pt.linalg.eigvalsh((argument + argument.mT) / 2))
        logp += (K - n - 1) / 2 * _logdet(observed) - K / 2 * (_logdet(root) + n * np.log(2))
        logp -= _log_gamma(K / 2, n) + (precision * (value + Omega)).sum((-2, -1)) / 2
        return _checked(logp, n - 1 < K, message="K > n - 1")
