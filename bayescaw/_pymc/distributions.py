"""Matrix distributions for PyMC, parameterised by their mean.

``pm.Wishart`` takes a scale matrix and whole degrees of freedom; these take real ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from bayescaw._base.arrays import Tensor
from bayescaw._distributions import f_riesz, matrix_f, riesz, t_riesz, t_wishart, wishart
from bayescaw._pymc.day_loop import DayLoop
from bayescaw._pymc.variables import SymbolicGenerator


class _MatrixRV(SymbolicRandomVariable):
    """A `Distribution` whose inputs are its degrees of freedom, then its mean."""

    distribution: ClassVar[wishart.Wishart | riesz.Riesz]

    @classmethod
    def params(cls, degrees: Any) -> dict[str, Any]:
        """Name the degrees of freedom."""
        return dict(zip(("nu", "kappa"), degrees, strict=False))

    @classmethod
    def rv_op(
        cls, *params: TensorLike, size: TensorLike | None = None, rng: Variable | None = None
    ) -> TensorVariable:
        """Build the random variable."""
        *degrees, mean = (pt.as_tensor(param).astype("float64") for param in params)
        if mean.ndim < 2:
            raise ValueError(f"mean must be a matrix or a stack of them, not {mean.ndim}-d")
        for (name, value), ndim in zip(cls.params(degrees).items(), cls.ndims_params, strict=False):
            sizes = {*value.type.shape[-1:], mean.type.shape[-1]} - {None}
            if ndim and (value.ndim == 0 or len(sizes) > 1):
                raise ValueError(
                    f"{name} needs one entry for each row of mean: their shapes are "
                    f"{value.type.shape} and {mean.type.shape}"
                )
        generator: Any = SymbolicGenerator(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*degrees, mean, ndims_params=cls.ndims_params)
        inputs = [generator.rng, size, *degrees, mean]
        means = pt.broadcast_to(mean, (*size, mean.shape[-2], mean.shape[-1]))
        draws = cls.distribution.draw(means, cls.params(degrees), generator, pt)
        return cls(inputs=inputs, outputs=[generator.rng, draws])(*inputs)

    @classmethod
    def logp(cls, value: Any, mean: Any, degrees: list[Any], ranges: dict[str, Any]) -> Any:
        """Return the log-density of each matrix; ``ranges`` are conditions, by their wording."""
        inputs = [pt.as_tensor(x) for x in (value, *degrees, mean)]
        batches = [
            x.type.shape[: x.ndim - k] for x, k in zip(inputs, (2, *cls.ndims_params), strict=True)
        ]
        density = _Density(tuple(batch[-1:] not in ((), (1,)) for batch in batches), cls)
        if max(map(len, batches)) > 1 or not any(density.daily):
            logp = density.plain(*inputs)
        else:  # one axis of days, which an input may also lack, or have with length 1
            logp = density(
                *(x[0] if n == (1,) else x for x, n in zip(inputs, batches, strict=True))
            )
        logp = pt.switch(pt.isnan(logp), -np.inf, logp)
        return check_parameters(logp, *ranges.values(), msg=", ".join(ranges))


@dataclass(frozen=True)
class _Density(DayLoop):
    """Its inputs are the value, the degrees of freedom and the mean."""

    daily: tuple[bool, ...]
    rv: type[_MatrixRV]

    def plain(self, *inputs: Tensor) -> Tensor:
        value, *degrees, mean = inputs
        return self.rv.distribution.logp(value, mean, self.rv.params(degrees), pt)

    def step(self, inputs: Sequence[Tensor], state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        return self.plain(*inputs), []


class _WishartRV(_MatrixRV):
    name, distribution = "mean_wishart", wishart.Wishart()
    extended_signature = "[rng],[size],(),(n,n)->[rng],(n,n)"
    _print_name = ("Wishart", "\\operatorname{Wishart}")


class _TWishartRV(_MatrixRV):
    name, distribution = "t_wishart", t_wishart.TWishart()
    extended_signature = "[rng],[size],(),(),(n,n)->[rng],(n,n)"
    _print_name = ("TWishart", "\\operatorname{TWishart}")


class _MatrixFRV(_MatrixRV):
    name, distribution = "matrix_f", matrix_f.MatrixF()
    extended_signature = "[rng],[size],(),(),(n,n)->[rng],(n,n)"
    _print_name = ("MatrixF", "\\operatorname{MatrixF}")


class _RieszRV(_MatrixRV):
    name, distribution = "riesz", riesz.Riesz()
    extended_signature = "[rng],[size],(n),(n,n)->[rng],(n,n)"
    _print_name = ("Riesz", "\\operatorname{Riesz}")


class _TRieszRV(_MatrixRV):
    name, distribution = "t_riesz", t_riesz.TRiesz()
    extended_signature = "[rng],[size],(n),(),(n,n)->[rng],(n,n)"
    _print_name = ("TRiesz", "\\operatorname{TRiesz}")


class _FRieszRV(_MatrixRV):
    name, distribution = "f_riesz", f_riesz.FRiesz()
    extended_signature = "[rng],[size],(n),(n),(n,n)->[rng],(n,n)"
    _print_name = ("FRiesz", "\\operatorname{FRiesz}")


def _mean(rv: TensorVariable, size: Variable, *params: TensorVariable) -> TensorVariable:
    """Return the mean, as a point to start from."""
    return pt.broadcast_to(params[-1], rv.shape)


class _WithNu(Continuous):
    @classmethod
    def dist(cls, nu: TensorLike, mean: TensorLike, **kwargs: object) -> TensorVariable:
        """Return the distribution outside any model.

        Parameters
        ----------
        nu, mean
            As in the class.
        **kwargs
            PyMC's, such as ``size``.

        Returns
        -------
        TensorVariable
        """
        return super().dist([nu, mean], **kwargs)


class _WithKappa(Continuous):
    @classmethod
    def dist(
        cls, nu: TensorLike, kappa: TensorLike, mean: TensorLike, **kwargs: object
    ) -> TensorVariable:
        """Return the distribution outside any model.

        Parameters
        ----------
        nu, kappa, mean
            As in the class.
        **kwargs
            PyMC's, such as ``size``.

        Returns
        -------
        TensorVariable
        """
        return super().dist([nu, kappa, mean], **kwargs)


class Wishart(_WithNu):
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

    def logp(value: TensorVariable, nu: TensorVariable, mean: TensorVariable) -> TensorVariable:
        """Return the log-density of each matrix."""
        return _WishartRV.logp(value, mean, [nu], {"nu > n - 1": nu > mean.shape[-1] - 1})


class TWishart(_WithKappa):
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

    def logp(
        value: TensorVariable, nu: TensorVariable, kappa: TensorVariable, mean: TensorVariable
    ) -> TensorVariable:
        """Return the log-density of each matrix."""
        ranges = {"nu > n - 1": nu > mean.shape[-1] - 1, "kappa > 2": kappa > 2}
        return _TWishartRV.logp(value, mean, [nu, kappa], ranges)


class MatrixF(_WithKappa):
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

    def logp(
        value: TensorVariable, nu: TensorVariable, kappa: TensorVariable, mean: TensorVariable
    ) -> TensorVariable:
        """Return the log-density of each matrix."""
        n = mean.shape[-1]
        ranges = {"nu > n - 1": nu > n - 1, "kappa > n + 1": kappa > n + 1}
        return _MatrixFRV.logp(value, mean, [nu, kappa], ranges)


def _riesz_range(nu: TensorVariable) -> dict[str, TensorVariable]:
    return {"nu_i > i - 1": nu > pt.arange(nu.shape[-1])}


class Riesz(_WithNu):
    """A Wishart in which each asset has its own degrees of freedom.

    With equal ones it is `Wishart`. Otherwise it depends on the order of the assets.

    Parameters
    ----------
    nu : tensor_like, shape (..., n)
        Degrees of freedom; the ``i``-th, counting from 1, is above ``i - 1``.
    mean : tensor_like, shape (..., n, n)
        The expected value.
    """

    rv_type = _RieszRV
    rv_op = _RieszRV.rv_op
    support_point = _mean

    def logp(value: TensorVariable, nu: TensorVariable, mean: TensorVariable) -> TensorVariable:
        """Return the log-density of each matrix."""
        return _RieszRV.logp(value, mean, [nu], _riesz_range(nu))


class TRiesz(_WithKappa):
    """A `Riesz` matrix times one inverse-gamma scale with mean 1.

    Parameters
    ----------
    nu : tensor_like, shape (..., n)
        As in `Riesz`. With equal entries this is `TWishart`.
    kappa : tensor_like of float
        Degrees of freedom of the scale, ``(kappa - 2) / chi2(kappa)``, above 2.
    mean : tensor_like, shape (..., n, n)
        The expected value.
    """

    rv_type = _TRieszRV
    rv_op = _TRieszRV.rv_op
    support_point = _mean

    def logp(
        value: TensorVariable, nu: TensorVariable, kappa: TensorVariable, mean: TensorVariable
    ) -> TensorVariable:
        """Return the log-density of each matrix."""
        return _TRieszRV.logp(value, mean, [nu, kappa], _riesz_range(nu) | {"kappa > 2": kappa > 2})


class FRiesz(_WithKappa):
    """The F-Riesz distribution: a `MatrixF` in which each asset has its own degrees of freedom.

    Parameters
    ----------
    nu : tensor_like, shape (..., n)
        As in `Riesz`.
    kappa : tensor_like, shape (..., n)
        The lower, the heavier that asset's tail; the ``i``-th is above ``n + 2 - i``.
    mean : tensor_like, shape (..., n, n)
        The expected value.
    """

    rv_type = _FRieszRV
    rv_op = _FRieszRV.rv_op
    support_point = _mean

    def logp(
        value: TensorVariable, nu: TensorVariable, kappa: TensorVariable, mean: TensorVariable
    ) -> TensorVariable:
        """Return the log-density of each matrix."""
        tails = {"kappa_i > n + 2 - i": kappa > pt.arange(kappa.shape[-1])[::-1] + 2}
        return _FRieszRV.logp(value, mean, [nu, kappa], _riesz_range(nu) | tails)
