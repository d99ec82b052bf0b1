"""A model's parameters: named blocks laid end to end in one vector.

The vector ``theta`` holds the free entries for data scaled to unit mean variances. Times
``Space.unit`` it is in the user's units.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._data.arguments import hint
from bayescaw._families.priors import Prior

Array = np.ndarray
Axes = Mapping[str, Sequence[Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """One named parameter.

    Attributes
    ----------
    prior : Prior
        The default prior, in the user's units.
    axes : mapping
        Dimension names and labels of the free entries, as in a posterior.
    unit : float or array
        What turns the scaled value into the user's units.
    lower, upper : float
        The open range of the scaled value.
    unbounded_fit : bool
        Whether the likelihood may be highest at infinity, as that of a tail's degrees of freedom.
    positive : bool or array
        Entries whose sign the likelihood cannot see. Samplers keep them positive: a chain that
        crossed zero would find the mirror image of the correlations that it has adapted to.
    whole_axes, whole : mapping and array, optional
        The labels of the whole parameter, as in ``result.params``, and for each of its entries the
        position among the free entries, or -1 for a zero. By default the two are the same.
    """

    name: str
    prior: Prior
    axes: Axes = dataclasses.field(default_factory=dict)
    unit: Any = 1.0
    lower: float = -np.inf
    upper: float = np.inf
    unbounded_fit: bool = False
    positive: Any = False
    whole_axes: Axes | None = None
    whole: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the free entries."""
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def size(self) -> int:
        """The number of free entries."""
        return math.prod(self.shape)

    @property
    def index(self) -> Array:
        """For each entry of the whole parameter, its position among the free ones, or -1."""
        return np.arange(self.size).reshape(self.shape) if self.whole is None else self.whole


def triangle_block(name: str, assets: Sequence[str], scale: Array) -> Block:
    """Return a lower-triangular factor of a covariance matrix, whose rows have units ``scale``.

    The prior makes that matrix Wishart with ``n + 1`` degrees of freedom, so flat near zero and the
    same in any order of the assets, with half the mean variances. Normal entries would favour
    singular matrices, where the factor is not determined and samplers stall.
    """
    n = len(assets)
    i, j = np.tril_indices(n)
    whole, width = np.full((n, n), -1), np.sqrt(0.5 / (n + 1))
    whole[i, j] = np.arange(len(i))
    return Block(
        name,
        Prior("SignedChi", nu=np.where(i == j, n + 1 - i, 1), sigma=width * scale[i]),
        {"pair": [f"{assets[a]},{assets[b]}" for a, b in zip(i.tolist(), j.tolist(), strict=True)]},
        unit=scale[i],
        positive=i == j,
        whole_axes={"asset": assets, "asset_2": assets},
        whole=whole,
    )


def shape_blocks(dist: str, n: int) -> list[Block]:
    """Return the degrees of freedom of a distribution of ``n`` by ``n`` matrices."""
    lowest = {"nu": n - 1, "kappa": 2 if dist == "t-wishart" else n + 1}
    names = {"normal": [], "wishart": ["nu"]}.get(dist, ["nu", "kappa"])
    return [
        Block(
            name,
            Prior("Exponential", lam=1 / (40 + 2 * n)),
            lower=lowest[name],
            unbounded_fit=name == "kappa",
        )
        for name in names
    ]


class Space:
    """The blocks of a model, and the conversions between their forms."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        edges = [0, *itertools.accumulate(block.size for block in blocks)]
        self.slices = {b.name: slice(*edges[k : k + 2]) for k, b in enumerate(blocks)}
        self.size = edges[-1]
        self.unit, self.lower, self.upper, self.unbounded_fit, self.positive = (
            np.concatenate([[], *(np.broadcast_to(getattr(b, f), b.shape).ravel() for b in blocks)])
            for f in ("unit", "lower", "upper", "unbounded_fit", "positive")
        )

    def __contains__(self, name: str) -> bool:
        return name in self.blocks

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks.values())

    def labels(self) -> list[str]:
        """Name each free entry, as ``A[1, AXP]``."""
        return [
            block.name + (f"[{', '.join(map(str, entry))}]" if entry else "")
            for block in self
            for entry in itertools.product(*block.axes.values())
        ]

    def positions(self, name: str) -> Array:
        """Return where each entry of a whole parameter is in the vector, or -1."""
        index = self.blocks[name].index
        return np.where(index < 0, -1, index + self.slices[name].start)

    def free(self, theta: Any, name: str) -> Any:
        """Return a block's free entries from vectors ``(..., size)``, arrays or tensors."""
        part = theta[..., self.slices[name]]
        return part.reshape((*theta.shape[:-1], *self.blocks[name].shape))

    def whole(self, theta: Any, name: str) -> Any:
        """Return a whole parameter from vectors ``(..., size)``, arrays or tensors."""
        positions = self.positions(name)
        return theta[..., positions.clip(0)] * (positions >= 0)

    def join(self, values: Mapping[str, Any], fill: Array | None = None) -> Array:
        """Return the vector with these whole parameters, and zeros or ``fill`` elsewhere.

        Entries that are not free are ignored, so this also moves values between nested models.
        """
        theta = np.zeros(self.size) if fill is None else fill.copy()
        for name in values.keys() & self.blocks.keys():
            positions, value = self.positions(name), np.asarray(values[name], dtype=float)
            if value.ndim == positions.ndim > 0:  # fewer or more lags
                value = value[: len(positions)]
                positions = positions[: len(value)]
            theta[positions[positions >= 0]] = np.broadcast_to(value, positions.shape)[
                positions >= 0
            ]
        return theta

    def dataset(self, theta: Array) -> xr.Dataset:
        """Return the whole parameters of one vector, in the user's units."""
        arrays = {}
        for block in self:
            axes = block.axes if block.whole_axes is None else block.whole_axes
            values = np.append(theta * self.unit, 0.0)[self.positions(block.name)]
            arrays[block.name] = xr.DataArray(
                values, {k: list(v) for k, v in axes.items()}, [*axes]
            )
        aligned = xr.align(*arrays.values(), join="outer", fill_value=0.0) if arrays else ()
        return xr.Dataset(dict(zip(arrays, aligned, strict=True)))

    def draws(self, thetas: Array) -> xr.Dataset:
        """Return the free entries of vectors ``(chain, draw, size)``, in the user's units."""
        coords = {"chain": np.arange(thetas.shape[0]), "draw": np.arange(thetas.shape[1])}
        coords |= {name: np.array(labels) for b in self for name, labels in b.axes.items()}
        values = thetas * self.unit
        arrays = {b.name: (("chain", "draw", *b.axes), self.free(values, b.name)) for b in self}
        return xr.Dataset(arrays, coords)

    def from_draws(self, posterior: Any) -> Array:
        """Undo `draws`."""
        parts = [posterior[b.name].transpose("chain", "draw", *b.axes).values for b in self]
        flat = [part.reshape(*part.shape[:2], -1) for part in parts]
        return np.concatenate(flat, axis=-1) / self.unit

    def read(self, params: Mapping[Any, Any], known: Sequence[str] = ()) -> Array:
        """Return the vector for a user's parameters, whole or free; refuse what does not fit.

        Names in ``known`` may be there too. So may zeros, such as the ``B`` of a model with none.
        """
        for name in params:
            if name not in self and name not in known and np.any(np.asarray(params[name]) != 0):
                raise ValueError(f"The model has no parameter {name!r}. {hint(name, self.blocks)}")
        missing = [name for name in self.blocks if name not in params]
        if missing:
            raise ValueError(f"params lacks {', '.join(missing)}")
        parts = [_free_entries(block, params[block.name]) for block in self]
        theta = np.concatenate([[], *parts]) / self.unit
        for k in np.flatnonzero(~((theta >= self.lower) & (theta <= self.upper))):
            low, high, value = (x[k] * self.unit[k] for x in (self.lower, self.upper, theta))
            raise ValueError(f"{self.labels()[k]} is {value:g}; it must lie in ({low:g}, {high:g})")
        return theta


def align_triangle(space: Space, name: str, thetas: Array) -> Array:
    """Copy the vectors so that a triangular factor, if there is one, has a positive diagonal."""
    thetas = thetas.copy()
    if name in space:
        positions = space.positions(name)
        i, j = np.tril_indices(len(positions))
        thetas[..., positions[i, j]] *= np.where(thetas[..., positions[j, j]] < 0, -1.0, 1.0)
    return thetas


def _free_entries(block: Block, given: Any) -> Array:
    index, name = block.index, block.name
    axes = block.axes if block.whole_axes is None else block.whole_axes
    if isinstance(given, xr.DataArray):
        for dim in {"asset", "asset_2"} & set(given.indexes) & set(axes):
            if set(given.indexes[dim]) != set(axes[dim]):
                raise ValueError(
                    f"{name} is for the assets {list(given.indexes[dim])}, not {list(axes[dim])}"
                )
            given = given.sel({dim: list(axes[dim])})
        if set(given.dims) == set(axes):
            given = given.transpose(*axes)
    value = np.asarray(given, dtype=float)
    if not np.isfinite(value).all():
        raise ValueError(f"{name} has entries that are not finite")
    lagged = index.ndim == 3
    if lagged and len(index) == 1 and value.shape == index.shape[1:]:
        value = value[None]
    if lagged and value.shape[1:] == index.shape[1:] and not value[len(index) :].any():
        value = value[: len(index)]
    if value.shape == index.shape:
        free = np.zeros(block.size + 1)
        free[index] = value
        free[-1] = 0.0
        for place in np.argwhere(~np.isclose(free[index], value, rtol=1e-12, atol=0)):
            raise ValueError(
                f"{name}{place.tolist()} is {value[tuple(place)]:g}, but the model's structure "
                f"makes it {free[index][tuple(place)]:g}"
            )
        return free[:-1]
    if value.shape == block.shape or (block.shape[:1] == (1,) and value.shape == block.shape[1:]):
        return value.ravel()
    if value.size == block.size == 1:
        return value.ravel()
    raise ValueError(
        f"{name} has shape {value.shape}; give it whole, as {index.shape}, or only its free "
        f"entries, as {block.shape}"
    )
