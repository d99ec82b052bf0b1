"""A model's parameters laid end to end in one vector, ``theta``.

It holds the free entries, each divided by its unit, so that all are of order 1 whatever the units
of the data.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Params, Tensor
from bayescaw._base.bounds import NO_PAIRS, Bounds
from bayescaw._base.parameters import Parameter, Values
from bayescaw._tools.arguments import hint


class ParameterSpace:
    """The parameters of a model, and the conversions between their forms."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = {p.name: p for p in parameters}
        if len(self.parameters) < len(parameters):
            raise ValueError(f"Two parameters have one name: {[p.name for p in parameters]}")
        edges = [0, *itertools.accumulate(p._size for p in parameters)]
        self.slices = {p.name: slice(*edges[k : k + 2]) for k, p in enumerate(parameters)}
        self.size, self.unit = edges[-1], self._vector("unit")
        self.start, self.lower, self.upper = (
            self._vector(name) / self.unit for name in ("start", "lower", "upper")
        )
        self.infinite, self.positive = self._vector("infinite") > 0, self._vector("_positive") > 0
        self.positions = {  # of each entry of a full parameter in the vector, or -1
            p.name: np.where(p._pattern < 0, -1, p._pattern + edge)
            for p, edge in zip(parameters, edges, strict=False)
        }
        pairs = [
            np.stack([self.positions[p.sums_with].ravel(), self.positions[p.name].ravel()])
            for p in parameters
            if p.sums_with
        ]
        self.pairs = np.hstack([NO_PAIRS, *pairs])

    def _vector(self, field: str) -> Array:
        parts = [np.empty(0)]
        for p in self:
            try:
                parts.append(np.broadcast_to(getattr(p, field), p._shape).ravel())
            except ValueError:
                raise ValueError(f"The {field} of {p.name} does not fit its {p._shape}") from None
        return np.concatenate(parts)

    def __contains__(self, name: str) -> bool:
        return name in self.parameters

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters.values())

    @cached_property
    def bounds(self) -> Bounds:
        """The ranges as an optimiser sees them."""
        return Bounds(self.lower, self.upper, True, self.infinite, self.pairs)

    def contains(self, theta: Tensor) -> Tensor:
        """Tell whether vectors ``(..., size)`` are within the ranges."""
        inside = ((theta >= self.lower) & (theta <= self.upper)).all(axis=-1)
        first, second = self.pairs
        if len(first):
            inside &= (theta[..., first] + theta[..., second] < 1).all(axis=-1)
        return inside

    def labels(self) -> list[str]:
        """Name each free entry, as ``A[1, AXP]``."""
        return [
            p.name + (f"[{', '.join(map(str, entry))}]" if entry else "")
            for p in self
            for entry in itertools.product(*p.dims.values())
        ]

    def free(self, theta: Tensor, name: str) -> Tensor:
        """Return a parameter's free entries from vectors ``(..., size)``."""
        shape, at = self.parameters[name]._shape, self.slices[name]
        if not shape:
            return theta[..., at.start]
        return theta[..., at].reshape((*theta.shape[:-1], *shape))

    def full(self, theta: Tensor, name: str) -> Tensor:
        """Return a full parameter from vectors ``(..., size)``."""
        positions = self.positions[name]
        if positions.shape == self.parameters[name]._shape and positions.ndim < 2:
            return self.free(theta, name)
        return theta[..., positions.clip(0)] * (positions >= 0)

    def unpack(self, theta: Tensor) -> Params:
        """Return every full parameter of vectors ``(..., size)``, in the units of the data."""
        values = theta * self.unit
        return {name: self.full(values, name) for name in self.parameters}

    def join(self, values: Mapping[str, Any], fill: Array | None = None) -> Array:
        """Return the vector with these full, scaled parameters, and zeros or ``fill`` elsewhere.

        Entries that are not free are ignored, so this also moves values between nested models.
        """
        theta = np.zeros(self.size) if fill is None else fill.copy()
        for name in values.keys() & self.parameters.keys():
            positions, value = self.positions[name], np.asarray(values[name], dtype=float)
            if value.ndim == positions.ndim > 0:  # fewer or more lags
                value = value[: len(positions)]
                positions = positions[: len(value)]
            free = positions >= 0
            theta[positions[free]] = np.broadcast_to(value, positions.shape)[free]
        return theta

    def dataset(self, theta: Array) -> xr.Dataset:
        """Return the full parameters of one vector, labelled and in the units of the data."""
        values = np.append(theta * self.unit, 0.0)
        arrays = {
            p.name: xr.DataArray(
                values[self.positions[p.name]],
                {dim: list(labels) for dim, labels in p._full_dims.items()},
                [*p._full_dims],
            )
            for p in self
        }
        aligned = xr.align(*arrays.values(), join="outer", fill_value=0.0) if arrays else ()
        return xr.Dataset(dict(zip(arrays, aligned, strict=True)))

    def draws(self, thetas: Array) -> xr.Dataset:
        """Return the free entries of vectors ``(chain, draw, size)``, in the units of the data."""
        coords = {"chain": np.arange(thetas.shape[0]), "draw": np.arange(thetas.shape[1])}
        coords |= {name: np.array(labels) for p in self for name, labels in p.dims.items()}
        values = thetas * self.unit
        arrays = {p.name: (("chain", "draw", *p.dims), self.free(values, p.name)) for p in self}
        return xr.Dataset(arrays, coords)

    def from_draws(self, posterior: xr.Dataset) -> Array:
        """Return the vectors ``(chain, draw, size)`` of draws. A parameter may be full or free."""
        parts = []
        for p in self:
            values = p._in_order(posterior[p.name].transpose("chain", "draw", ...))
            parts.append(
                values.reshape(*values.shape[:2], -1)[..., p._free_positions(values[0, 0])]
            )
        return np.concatenate(parts, axis=-1) / self.unit

    def read(self, params: Values, known: Sequence[str] = (), fill: Array | None = None) -> Array:
        """Return the vector for a user's parameters, full or free; refuse what does not fit.

        Names in ``known`` may be there too. So may zeros, such as the ``B`` of a model with none.
        A parameter may be left out if it has a default, or there is a vector to ``fill`` it from.
        """
        for name in map(str, params):
            if name not in self and name not in known and np.any(np.asarray(params[name]) != 0):
                raise ValueError(
                    f"The model has no parameter {name!r}. {hint(name, self.parameters)}"
                )
        if fill is None:
            if missing := [p.name for p in self if p.name not in params and p.default is None]:
                raise ValueError(f"params lacks {', '.join(missing)}")
            fill = np.array([p.default or 0.0 for p in self for _ in range(p._size)]) / self.unit
        theta = self.updated(fill, params)
        self.require_range(theta)
        return theta

    def updated(self, theta: Array, params: Values) -> Array:
        """Return a copy of a vector, with those of its parameters that a user has given."""
        theta = theta.copy()
        for p in self:
            if p.name in params:
                value, at = p._in_order(params[p.name]), self.slices[p.name]
                theta[at] = value.ravel()[p._free_positions(value)] / self.unit[at]
        return theta

    def require_range(self, theta: Array) -> None:
        """Refuse a vector that `contains` does not, and name the entry."""
        for k in np.flatnonzero(~((theta >= self.lower) & (theta <= self.upper))):
            low, high, value = (x[k] * self.unit[k] for x in (self.lower, self.upper, theta))
            raise ValueError(f"{self.labels()[k]} is {value:g}; it must lie in ({low:g}, {high:g})")
        for pair in self.pairs.T[theta[self.pairs].sum(axis=0) >= 1]:
            names = " + ".join(self.labels()[k] for k in pair)
            raise ValueError(f"{names} is {theta[pair].sum():g}; it must be below 1")
