"""Matrix distributions for PyMC, parameterised by their mean.

``pm.Wishart`` takes a scale matrix and whole degrees of freedom; these take real ones.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param


def _log_gamma(x: Any, n: Any) -> Any:
    steps = pt.arange(n, dtype="float64") / 2
    return n * (n - 1) / 4 * np.log(np.pi) + pt.gammaln(x[..., None] - steps).sum(-1)


def _logdet(root: Any) -> Any:
    return 2 * pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(-1)


def _bartlett(nu: Any, size: Any, n: Any, rng: Any) -> tuple[Any, Any]:
    shape = (nu[..., None] - pt.arange(n)) / 2
    rng, squares = pt.random.gamma(shape, scale=2.0, size=(*size, n), rng=rng, return_next_rng=True)
    rng, normals = pt.random.normal(size=(*size, n, n), rng=rng, return_next_rng=True)
    return rng, pt.tril(normals, -1) + pt.eye(n) * pt.sqrt(squares)[..., None]


class _MatrixRV(SymbolicRandomVariable):
    """Draws ``L U L'``, where ``L L'`` is the mean and ``U`` has mean ``I``."""

    @classmethod
    def unit_root(cls, shapes: list[Any], size: Any, n: Any, rng: Any) -> tuple[Any, Any]:
        """Draw a square root of ``U``."""
        rng, root = _bartlett(shapes[0], size, n, rng)
        return rng, root / pt.sqrt(shapes[0])[..., None, None]

    @classmethod
    def rv_op(cls, *params: Any, size: Any = None, rng: Any = None) -> Any:
        """Build the random variable."""
        *shapes, mean = (pt.as_tensor(param).astype("float64") for param in params)
        if mean.ndim < 2:
            raise ValueError(f"mean must be a matrix or a stack of them, not {mean.ndim}-d")
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*shapes, mean, ndims_params=cls.ndims_params)
        next_rng, root = cls.unit_root(shapes, tuple(size), mean.shape[-1], rng)
        root = pt.linalg.cholesky(mean) @ root
        inputs = [rng, size, *shapes, mean]
        return cls(inputs=inputs, outputs=[next_rng, root @ root.mT])(*inputs)


class _WishartRV(_MatrixRV):
    name = "mean_wishart"
    extended_signature = "[rng],[size],(),(n,n)->[rng],(n,n)"
    _print_name = ("Wishart", "\\operatorname{Wishart}")


class _TWishartRV(_MatrixRV):
    name = "t_wishart"
    extended_signature = "[rng],[size],(),(),(n,n)->[rng],(n,n)"
    _print_name = ("TWishart", "\\operatorname{TWishart}")

    @classmethod
    def unit_root(cls, shapes: list[Any], size: Any, n: Any, rng: Any) -> tuple[Any, Any]:
        """Draw a square root of ``U``."""
        rng, root = super().unit_root(shapes, size, n, rng)
        kappa = shapes[1]
        rng, mixing = pt.random.gamma(
            kappa / 2, scale=2.0, size=size, rng=rng, return_next_rng=True
        )
        return rng, root * pt.sqrt((kappa - 2) / mixing)[..., None, None]


class _MatrixFRV(_MatrixRV):
    name = "matrix_f"
    extended_signature = "[rng],[size],(),(),(n,n)->[rng],(n,n)"
    _print_name = ("MatrixF", "\\operatorname{MatrixF}")

    @classmethod
    def unit_root(cls, shapes: list[Any], size: Any, n: Any, rng: Any) -> tuple[Any, Any]:
        """Draw a square root of ``U``."""
        rng, root = super().unit_root(shapes, size, n, rng)
        kappa = shapes[1]
        rng, mixing = _bartlett(kappa, size, n, rng)
        root = pt.linalg.solve_triangular(mixing.mT, root, lower=False, b_ndim=2)
        return rng, root * pt.sqrt(kappa - n - 1)[..., None, None]


def _shared_terms(value: Any, nu: Any, mean: Any, ratio: Any) -> tuple[Any, Any]:
    """Return the terms that all three densities have, and ``inv(chol(S)) chol(R)``."""
    n = mean.shape[-1].astype("float64")
    root, observed = pt.linalg.cholesky(mean), pt.linalg.cholesky(value)
    terms = nu * n / 2 * pt.log(ratio) - _log_gamma(nu / 2, n)
    terms += (nu - n - 1) / 2 * _logdet(observed) - nu / 2 * _logdet(root)
    return terms, pt.linalg.solve_triangular(root, observed, lower=True, b_ndim=2)


def _checked(logp: Any, *conditions: Any, message: str) -> Any:
    return check_parameters(pt.switch(pt.isnan(logp), -np.inf, logp), *conditions, msg=message)


def _mean(rv: Any, size: Any, *params: Any) -> Any:
    """Return the mean, as a point to start from."""
    return pt.broadcast_to(params[-1], rv.shape)


class Wishart(Continuous):
    """The Wishart distribution with mean ``mean``, that is with scale matrix ``mean / nu``.

    A stack of means gives one log-density per matrix. It is minus infinity where the mean or the
    value is not positive definite. Meant for observed variables: it has no default transform.

    Parameters
    ----------
    nu : tensor_like of float
        Degrees of freedom, any real number above ``n - 1``.
    mean : tensor_like, shape (..., n, n)
        The expected value.

    Examples
    --------
    >>> with pm.Model():
    ...     nu = pm.Uniform("nu", 5, 100)
    ...     bc.Wishart("R", nu=nu, mean=data.values.mean(0), observed=data.values)
    """

    rv_type = _WishartRV
    rv_op = _WishartRV.rv_op
    support_point = _mean

    @classmethod
    def dist(cls, nu: Any, mean: Any, **kwargs: Any) -> Any:
        """Return the distribution outside any model."""
        return super().dist([nu, mean], **kwargs)

    def logp(value: Any, nu: Any, mean: Any) -> Any:
        """Return the log-density of each matrix."""
        terms, white = _shared_terms(value, nu, mean, nu / 2)
        logp = terms - nu / 2 * (white**2).sum((-2, -1))
        return _checked(logp, nu > mean.shape[-1] - 1, message="nu > n - 1")


class TWishart(Continuous):
    """A Wishart matrix times one inverse-gamma scale with mean 1.

    All of its entries are large on the same days. It tends to `Wishart` as ``kappa`` grows.

    Parameters
    ----------
    nu : tensor_like of float
        Degrees of freedom of the Wishart, above ``n - 1``.
    kappa : tensor_like of float
        Degrees of freedom of the scale, ``(kappa - 2) / chi2(kappa)``, above 2.
    mean : tensor_like, shape (..., n, n)
        The expected value.
    """

    rv_type = _TWishartRV
    rv_op = _TWishartRV.rv_op
    support_point = _mean

    @classmethod
    def dist(cls, nu: Any, kappa: Any, mean: Any, **kwargs: Any) -> Any:
        """Return the distribution outside any model."""
        return super().dist([nu, kappa, mean], **kwargs)

    def logp(value: Any, nu: Any, kappa: Any, mean: Any) -> Any:
        """Return the log-density of each matrix."""
        n, ratio = mean.shape[-1], nu / (kappa - 2)
        terms, white = _shared_terms(value, nu, mean, ratio)
        power = (kappa + nu * n) / 2
        logp = terms + pt.gammaln(power) - pt.gammaln(kappa / 2)
        logp -= power * pt.log1p(ratio * (white**2).sum((-2, -1)))
        return _checked(logp, nu > n - 1, kappa > 2, message="nu > n - 1, kappa > 2")


class MatrixF(Continuous):
    """The matrix-F distribution: a Wishart whose mean is itself inverse-Wishart.

    It tends to `Wishart` as ``kappa`` grows.

    Parameters
    ----------
    nu : tensor_like of float
        Degrees of freedom of the Wishart, above ``n - 1``.
    kappa : tensor_like of float
        Degrees of freedom of the inverse Wishart, above ``n + 1``.
    mean : tensor_like, shape (..., n, n)
        The expected value.
    """

    rv_type = _MatrixFRV
    rv_op = _MatrixFRV.rv_op
    support_point = _mean

    @classmethod
    def dist(cls, nu: Any, kappa: Any, mean: Any, **kwargs: Any) -> Any:
        """Return the distribution outside any model."""
        return super().dist([nu, kappa, mean], **kwargs)

    def logp(value: Any, nu: Any, kappa: Any, mean: Any) -> Any:
        """Return the log-density of each matrix."""
        n = mean.shape[-1].astype("float64")
        ratio, power = nu / (kappa - n - 1), (nu + kappa) / 2
        terms, white = _shared_terms(value, nu, mean, ratio)
        inflated = pt.eye(mean.shape[-1]) + ratio[..., None, None] * (white @ white.mT)
        logp = terms + _log_gamma(power, n) - _log_gamma(kappa / 2, n)
        logp -= power * _logdet(pt.linalg.cholesky(inflated))
        return _checked(logp, nu > n - 1, kappa > n + 1, message="nu > n - 1, kappa > n + 1")


BY_NAME: dict[str, Any] = {"wishart": Wishart, "t-wishart": TWishart, "matrix-f": MatrixF}
