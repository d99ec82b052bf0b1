"""What a model needs of a distribution, and finding one by name."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.priors import Prior
from bayescaw._base.varma import entry_covariance
from bayescaw._tools.plugins import load_plugins
from bayescaw._tools.spec import find

_CLASSES: list[type["Distribution"]] = []
WITH_BLOCKS = ("wishart", "t-wishart", "matrix-f")  # a block of each has the same distribution
BLOCK = 5  # the usual size of a composite likelihood's blocks


class Distribution(ABC):
    """The law of a day's matrix around its mean. Subclass it to add one.

    Once the class is defined, any family that has the setting ``dist`` takes its ``name``. In every
    method, ``params`` has the model's parameters by name, and any leading axes of them and of the
    matrices are a batch.

    Attributes
    ----------
    name : str
        What ``dist=`` and TOML files call it.
    nests : str, optional
        The distribution that it tends to as its ``infinite`` parameters grow, which `fit` then
        fits first.
    """

    name: ClassVar[str]
    nests: ClassVar[str | None] = None
    _observes: ClassVar[str] = "R"  # or "returns"
    _has_order: ClassVar[bool] = False  # whether it depends on the order of the assets
    _from_state: ClassVar[tuple[str, ...]] = ()  # its names for the head of the state after a step
    _takes_mean: ClassVar[bool] = True  # or a location, whose mean `_mean` then gives
    _asset_order: list[str] | None = None  # as ``dist=`` gives it
    _block: int | None = None  # the size of a composite's blocks, as ``dist=`` gives it; 0 for any

    def __init_subclass__(cls) -> None:
        _CLASSES.append(cls)

    @abstractmethod
    def parameters(self, sample: Sample) -> list[Parameter]:
        """List its own parameters, such as degrees of freedom.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        list of Parameter
        """

    @abstractmethod
    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density of each matrix, with all its constants.

        Parameters
        ----------
        value, mean : array or tensor, shape (..., n, n)
        params : dict
        xp : namespace
            As in `Family.step`.

        Returns
        -------
        array or tensor, shape (...)
            NaN counts as minus infinity.
        """

    @abstractmethod
    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw one matrix for each mean, in NumPy.

        Parameters
        ----------
        mean : numpy.ndarray, shape (..., n, n)
        params : dict
        rng : numpy.random.Generator

        Returns
        -------
        numpy.ndarray, shape (..., n, n)
        """

    def covariance(self, params: Params, n: int) -> tuple[float, float] | None:
        """Return the second moments, which standardised residuals and closed forms need.

        Parameters
        ----------
        params : dict
            One set of parameters, without a batch.
        n : int
            The number of assets.

        Returns
        -------
        (a, b), or None
            ``cov(r_ij, r_lm) = a (s_il s_jm + s_im s_jl) + b s_ij s_lm`` around the mean ``s``.
            They are infinite if there is no variance. None, the default, means another form.
        """
        return None

    def _for_assets(self, assets: Sequence[str]) -> Self:
        """Return the distribution of matrices whose rows are these assets."""
        return self

    def _of_day(self, state: Sequence[Tensor]) -> Params:
        """Return the parameters that change by the day, from the state after that day's step."""
        return dict(zip(self._from_state, state, strict=False))

    def _mean(self, location: Array, params: Params) -> Array:
        """Return the mean of the matrices, given what a family's step returns."""
        return location

    def _with_known_moments(self, value: Array, mean: Array, params: Params) -> Array:
        """Return the matrices in the form whose mean is ``mean``, with `_entry_covariance`."""
        return value

    def _of_block(self, params: Params, left_out: int) -> Params:
        """Return the parameters of the distribution of a block without so many assets."""
        return params

    def _unseen_scale(self, params: Params, n: int, seen: int, surprise: float) -> float:
        """Return the expected covariance that ``seen`` assets leave to the rest, over a Wishart's.

        ``surprise`` is the trace of ``inv(S) R`` on the block that is seen.
        """
        return 1.0

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        """Return the covariance of the lower triangles, by columns, around each of ``means``."""
        if (terms := self.covariance(params, means.shape[-1])) is None:
            raise ValueError(
                f"{type(self).__name__} does not define `covariance`, so residuals cannot be "
                "standardised"
            )
        return entry_covariance(means, terms)

    def _error_per_day(self, params: Params, n: int) -> float:
        """Return a bound on the error of `logp`, if that is an approximation."""
        return 0.0


class JointDistribution(Distribution):
    """One that can also describe the day's returns, given its matrix ``value``."""

    @abstractmethod
    def _has_returns(self, params: Params) -> bool:
        """Tell from the sample's statistics whether it does."""

    @abstractmethod
    def _returns_logp(
        self, returns: Tensor, value: Tensor, mean: Tensor, params: Params, xp: Namespace
    ) -> Tensor:
        """Return their log-density."""

    @abstractmethod
    def _draw_returns(
        self, value: Array, mean: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """Draw them."""


def known() -> list[tuple[str, type[Distribution]]]:
    """List the distributions that have a name of their own."""
    load_plugins("distributions")
    return [(cls.name, cls) for cls in _CLASSES if "name" in vars(cls)]


def named(name: object) -> Distribution:
    """Return the distribution that ``dist=`` names, as "wishart" or "f-riesz(IBM, GE, AXP)"."""
    if isinstance(name, str) and name.startswith("composite-") and name not in dict(known()):
        return _composite(name)
    ordered = re.fullmatch(r"([^(]+)\((.*)\)", name) if isinstance(name, str) else None
    if ordered is None or name in dict(known()):
        return find("dist", name, known())()
    distribution = named(ordered[1].strip())
    if not distribution._has_order:
        raise ValueError(
            f"dist={name!r} orders the assets, but only the Riesz distributions depend on that: "
            f"use dist={distribution.name!r}"
        )
    distribution._asset_order = next(csv.reader([ordered[2]], skipinitialspace=True))
    return distribution


def named_distribution(name: str) -> Distribution:
    """Return a distribution, whose ``logp`` and ``draw`` can be the pieces of another.

    Parameters
    ----------
    name : str
        What ``dist=`` calls it, such as "wishart". It names no order of assets and no composite.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> wishart = bc.extend.named_distribution("wishart")
    >>> wishart.draw(np.eye(2), {"nu": np.array(9.0)}, np.random.default_rng(0))
    """
    return find("name", name, known())()


def _composite(name: str) -> Distribution:
    found = re.fullmatch(rf"composite-({'|'.join(WITH_BLOCKS)})(?:\((\d+)\))?", name)
    if found is None or int(found[2] or BLOCK) < 2:
        raise ValueError(
            f"dist={name!r} is not known. These have a composite: {', '.join(WITH_BLOCKS)}. Its "
            'blocks may be given a size from 2 on, as in "composite-wishart(2)".'
        )
    distribution = named(found[1])
    distribution._block = int(found[2] or 0)
    return distribution


def composite(name: str, size: int = 0) -> str:
    """Return what `named` reads as this distribution's composite."""
    return f"composite-{name}" + f"({size})" * bool(size)


def in_order(name: str, assets: Sequence[str]) -> str:
    """Return what `named` reads as this distribution, with the assets in this order."""
    quoted = (
        a if re.fullmatch(r'[^ ,"][^,"]*', a) else '"' + a.replace('"', '""') + '"' for a in assets
    )
    return f"{name}({', '.join(quoted)})"


def degrees_of_freedom(name: str, n: int, lower: ArrayLike, start: float, **more: Any) -> Parameter:
    """Return a parameter that is its lower bound plus, by default, a wide exponential."""
    return Parameter(name, Prior("Exponential", lam=1 / (40 + 2 * n)), start, lower=lower, **more)
