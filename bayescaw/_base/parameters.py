"""How a family or a distribution declares a parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, cholesky
from bayescaw._base.priors import Prior

type Dims = Mapping[str, Sequence[str | int]]
type Values = xr.Dataset | Mapping[str, ArrayLike]  # parameters as a user gives them
type Statistics = dict[str, Array]  # what a model takes from its estimation sample, by name


def as_dict(values: Values) -> dict[str, Any]:
    """Return a user's parameters as a dictionary that may be changed."""
    return {str(name): values[str(name)] for name in values}


def read_target(given: ArrayLike) -> Array:
    """Return a user's target as an array, or refuse it."""
    target = np.atleast_2d(np.array(given, dtype=float))
    symmetric = target.shape == target.T.shape and np.allclose(target, target.T, atol=0)
    if target.ndim != 2 or not symmetric or not np.isfinite(cholesky(target)).all():
        raise ValueError("target must be a symmetric, positive definite matrix")
    return target


@dataclass(frozen=True, eq=False)
class Sample:
    """What the parameters of a model may depend on.

    Attributes
    ----------
    assets : list of str
    mean : numpy.ndarray
        The mean matrix of the scored days; under a long-run level, the identity.
    statistics : dict
        The value of each of the family's `Statistic`, by name.
    days : int
        The length of the data.
    """

    assets: list[str]
    mean: Array
    statistics: Statistics = field(default_factory=dict, repr=False)
    days: int = 0

    @property
    def n(self) -> int:
        """The number of assets."""
        return len(self.assets)

    @property
    def scale(self) -> Array:
        """Each asset's mean volatility."""
        return np.sqrt(self.mean.diagonal())


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named parameter of a family or a distribution. All values are in the units of the data.

    Parameters
    ----------
    name : str
    prior : Prior
        The default prior, which is cut to the range.
    start : float or array_like
        A typical value, from which the search begins.
    dims : dict, optional
        Its dimensions and their labels, such as ``{"asset": sample.assets}``. By default it is a
        number.
    lower, upper : float or array_like
        Its range.
    unit : float or array_like
        Its order of size, if that depends on the data: ``sample.scale`` for a volatility.
    sums_with : str, optional
        An earlier parameter of the same shape. Both are shares, and their sum stays below 1.
    infinite : bool
        Whether the likelihood may be highest at infinity, as for the degrees of freedom of a tail.
    default : float, optional
        Its value where the parameters given to `fix` or `simulate` leave it out.
    testable : bool
        Whether zero means "no effect", so that a summary marks an estimate that differs from it.
        Set it to False for a location, such as a threshold.
    """

    name: str
    prior: Prior
    start: ArrayLike
    dims: Dims = field(default_factory=dict)
    _: KW_ONLY
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    unit: ArrayLike = 1.0
    sums_with: str | None = None
    infinite: bool = False
    default: float | None = None
    testable: bool = True

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the free entries."""
        return tuple(len(labels) for labels in self.dims.values())

    @property
    def _range(self) -> tuple[str, str]:
        """The ends of its range, for a message."""
        shown = (" ".join(f"{x:g}" for x in np.ravel(end)) for end in (self.lower, self.upper))
        lower, upper = (f"[{end}]" if " " in end else end for end in shown)
        return lower, upper

    @property
    def _size(self) -> int:
        return math.prod(self._shape)

    @property
    def _pattern(self) -> Array:
        """For each entry of the full parameter, its position among the free ones, or -1."""
        return np.arange(self._size).reshape(self._shape)

    @property
    def _full_dims(self) -> Dims:
        return self.dims

    @property
    def _positive(self) -> ArrayLike:
        """Marks entries whose sign the likelihood cannot see, and which samplers keep positive."""
        return False

    def _locate(self, shape: tuple[int, ...]) -> Array:
        """Return the pattern of a value of this shape: the full parameter, or its free entries."""
        full, size = self._pattern, math.prod(shape)
        if full.ndim in (3, 4) and len(shape) == full.ndim:  # by lag; later ones must be zeros
            later = [(0, 0)] * full.ndim
            later[-3] = (0, max(shape[-3] - full.shape[-3], 0))
            if (padded := np.pad(full, later, constant_values=-1)).shape == shape:
                return padded
        if full.shape == shape or (full.ndim == 3 and full.shape == (1, *shape)):
            return full.reshape(shape)
        if self._shape in (shape, (1, *shape)) or size == self._size == 1:
            return np.arange(size).reshape(shape)
        raise ValueError(
            f"{self.name} has shape {shape}; give it whole, as {full.shape}, or only its free "
            f"entries, as {self._shape}"
        )

    def _free_positions(self, value: Array) -> Array:
        """Return where a flattened value has its free entries; refuse one of another structure."""
        if not np.isfinite(value).all():
            raise ValueError(f"{self.name} has entries that are not finite")
        pattern = self._locate(value.shape)
        positions = np.unique(pattern, return_index=True)[1][-self._size :]
        implied = np.append(value.ravel()[positions], 0.0)[pattern]
        for place in np.argwhere(~np.isclose(implied, value, rtol=1e-12, atol=0)):
            shown = [0] * (self._pattern.ndim - value.ndim) + place.tolist()
            raise ValueError(
                f"{self.name}{shown} is {value[tuple(place)]:g}, but the model's structure "
                f"makes it {implied[tuple(place)]:g}"
            )
        return positions

    def _in_order(self, given: Any) -> Array:
        """Return a value as an array; a labelled one follows its labels."""
        if isinstance(given, xr.DataArray):
            dims = self._full_dims
            for dim in {"asset", "asset_2"} & set(given.indexes) & set(dims):
                if set(given.indexes[dim]) != set(dims[dim]):
                    raise ValueError(
                        f"{self.name} is for the assets {list(given.indexes[dim])}, not "
                        f"{list(dims[dim])}"
                    )
                given = given.sel({dim: list(dims[dim])})
            if set(given.dims) - {"chain", "draw"} == set(dims):
                given = given.transpose(..., *dims)
        return np.asarray(given, dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class StructuredParameter(Parameter):
    """A parameter of which only some entries are free: a triangle, a diagonal, or one number.

    Parameters
    ----------
    name, prior, start, dims, lower, upper, unit, sums_with, infinite, default, testable
        As in `Parameter`. They describe the free entries, which are what a posterior holds.
    full_dims : dict
        The dimensions of the whole matrices, which ``result.params`` and a family's step hold.
    pattern : array of int
        For each entry of the whole, its position among the flattened free entries, or -1 for zero.
    positive : bool or array_like
        Marks the free entries whose sign the likelihood cannot see. Samplers keep them positive.
    """

    full_dims: Dims
    pattern: Array
    positive: ArrayLike = False

    @property
    def _pattern(self) -> Array:
        return self.pattern

    @property
    def _full_dims(self) -> Dims:
        return self.full_dims

    @property
    def _positive(self) -> ArrayLike:
        return self.positive


def intercept_factor(sample: Sample, share: float) -> Parameter:
    """Return the parameter ``C``: the lower-triangular factor of an intercept ``C C'``.

    Its prior makes ``C C'`` Wishart with ``n + 1`` degrees of freedom, so flat near zero and the
    same in any order of the assets, with half the mean variances. Normal entries would favour
    singular matrices, where the factor is not determined and samplers stall.

    Parameters
    ----------
    sample : Sample
    share : float
        The search begins where the intercept is this share of the mean matrix.

    Returns
    -------
    Parameter
    """
    n, assets, scale = sample.n, sample.assets, sample.scale
    i, j = np.tril_indices(n)
    pattern, width = np.full((n, n), -1), np.sqrt(0.5 / (n + 1))
    pattern[i, j] = np.arange(len(i))
    return StructuredParameter(
        "C",
        Prior("SignedChi", nu=np.where(i == j, n + 1 - i, 1), sigma=width * scale[i]),
        np.sqrt(share) * np.linalg.cholesky(sample.mean)[i, j],
        {"pair": [f"{assets[a]},{assets[b]}" for a, b in zip(i.tolist(), j.tolist(), strict=True)]},
        unit=scale[i],
        full_dims={"asset": assets, "asset_2": assets},
        pattern=pattern,
        positive=i == j,
    )
