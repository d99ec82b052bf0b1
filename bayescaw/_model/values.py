"""Parameters as users see them: labelled for ``result.params``, and read back by `fix`."""

from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array
from bayescaw._base.parameters import Statistics, Values, as_dict, read_target
from bayescaw._data.container import RealizedCov
from bayescaw._model.bound import BoundFamily
from bayescaw._tools.errors import listing


def shown_statistics(bound: BoundFamily) -> dict[str, int]:
    """Return the statistics that results show, and how many parameters each counts as."""
    family, level = bound.model, bound.model._level
    counts = {s.name: s.n_params for s in family.sample_statistics() if s.shown}
    if family._has_sample_target:
        counts = {"target": bound.n * (bound.n + 1) // 2} | counts
    counts |= {p.name: p._size for p in bound.distribution.parameters(bound.sample)}
    counts |= level._estimated_apart(bound.statistics) if level else {}
    return {name: count for name, count in counts.items() if name in bound.statistics}


def dataset(bound: BoundFamily, theta: Array) -> xr.Dataset:
    """Return a vector's full parameters, the statistics that are shown, and what they imply."""
    level, params, shown = bound.model._level, bound.params(theta), dict[str, Any]()
    for name in shown_statistics(bound):
        value = bound.statistics[name]
        labelled = level._labelled(name, bound.statistics) if level else None
        by_asset = value.ndim < 3 and set(value.shape) <= {bound.n}
        dims = ["asset", "asset_2"] if by_asset else [f"{name}_{k}" for k in range(value.ndim)]
        shown[name] = (dims[: value.ndim], value) if labelled is None else labelled
    for derived in bound.model.derived_parameters(bound.sample):
        shown[derived.name] = (derived.dims, derived.value(params))
    found = bound.space.dataset(theta).assign(shown)
    assets = {dim: bound.data.assets for dim in ("asset", "asset_2") if dim in found.dims}
    return found.assign_coords(assets)


def in_order_of(data: RealizedCov, params: Values) -> Values:
    """Return labelled parameters with their assets in the data's order."""
    assets = {dim: list(data.assets) for dim in ("asset", "asset_2")}
    if isinstance(params, xr.Dataset) and all(
        set(params.indexes.get(dim, ())) == set(data.assets) for dim in assets
    ):
        return params.sel(assets)
    return params


def read_statistics(bound: BoundFamily, params: Values) -> Statistics:
    """Return the statistics that a user's parameters set, in place of the sample's."""
    family, level = bound.model, bound.model._level
    given = level._given_statistics(params) if level else {}
    for statistic in family.sample_statistics():
        if statistic.shown and statistic.name in params:
            given[statistic.name] = statistic._read(params[statistic.name])
    if family._has_sample_target and "target" in params:
        given["target"] = read_target(params["target"])
    for p in bound.distribution.parameters(bound.sample):
        if p.name in params and p.name not in bound.space:
            given[p.name] = value = p._in_order(params[p.name])
            if not ((p.lower < value) & (value < np.inf)).all():
                raise ValueError(f"{p.name} is {value}; it must exceed {p._range[0]}")
    for name, value in given.items():
        shape = bound.statistics.get(name, value).shape
        if value.shape != shape and not value.size == np.prod(shape) == 1:
            raise ValueError(f"{name} has shape {value.shape}, not {shape}")
        if not np.isfinite(value).all():
            raise ValueError(f"{name} has entries that are not finite")
        given[name] = value.reshape(shape)
    return given


def read_vector(bound: BoundFamily, params: Values, fill: Array | None = None) -> Array:
    """Return the vector for a user's parameters, which may give derived ones in place of some.

    With a vector to ``fill`` from, they are a start: any may be left out, and a derived array
    need not agree with the parameters that are given beside it.
    """
    space = bound.space
    derived = [d for d in bound.model.derived_parameters(bound.sample) if d.name in params]
    ignored = {name for d in derived for name in (d.name, *d.replaces)}
    given, redundant = {k: x for k, x in as_dict(params).items() if k not in ignored}, []
    for d in derived:
        others = bound.params(space.updated(space.start, given))
        solved = {} if d.solve is None else as_dict(d.solve(params[d.name], others))
        if solved.keys() <= given.keys() and (fill is None or not d.dims):
            cure = f"give only one of {d.name} and {listing(solved)}" if solved else "leave it out"
            redundant.append((d, cure))
        given = solved | given
    theta = space.read(given, list(shown_statistics(bound)), fill)
    for d, cure in redundant:
        value, implied = np.asarray(params[d.name], float), np.asarray(d.value(bound.params(theta)))
        if value.size != implied.size or not np.allclose(
            value.reshape(implied.shape), implied, atol=1e-8 * np.abs(implied).max()
        ):
            raise ValueError(f"{d.name} is not what the other parameters imply: {cure}")
    return theta
