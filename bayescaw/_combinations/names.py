"""Naming the parameters and statistics of several models side by side, as ``CommonScale.b``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayescaw._base.parameters import Parameter, StructuredParameter
from bayescaw._base.priors import Prior

SHARED = ("chain", "draw", "time", "asset", "asset_2")  # dimensions that need no member's name


def under(member: str, values: Any) -> dict[str, Any]:
    """Return a member's part of some named values, without its name."""
    prefix = f"{member}."
    return {k.removeprefix(prefix): values[k] for k in map(str, values) if k.startswith(prefix)}


def prefixed[T](parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
    """Join the members' named values, each behind its member's name."""
    return {f"{k}.{name}": x for k, part in parts.items() for name, x in part.items()}


def named(member: str, values: xr.Dataset) -> xr.Dataset:
    """Put a member's name before its variables and its own dimensions."""
    names = {*values.variables, *values.dims} - {*SHARED}
    return values.rename({name: f"{member}.{name}" for name in names})


def renamed(member: str, p: Parameter, prior: Prior) -> Parameter:
    """Return a member's parameter under its name, and with the prior that it has there."""

    def dims(own: Mapping[str, Any]) -> dict[str, Any]:
        return {dim if dim in SHARED else f"{member}.{dim}": labels for dim, labels in own.items()}

    more: dict[str, Any] = (
        {"full_dims": dims(p.full_dims)} if isinstance(p, StructuredParameter) else {}
    )
    first = p.sums_with and f"{member}.{p.sums_with}"
    return replace(
        p, name=f"{member}.{p.name}", prior=prior, dims=dims(p.dims), sums_with=first, **more
    )
