"""Reading the numbers, matrices and portfolios that a user gives to a WAR process."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import Array, cholesky, symmetric
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights, weights_table
from bayescaw._war.algebra import TOLERANCE


def positive(name: str, value: Any) -> float:
    """Return a positive number, which may come as an array of one."""
    if isinstance(value, np.ndarray | xr.DataArray) and value.size == 1:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def frozen(array: Array) -> Array:
    """Return a copy that cannot be written to."""
    array = np.array(array)
    array.flags.writeable = False
    return array


def _order(name: str, labels: pd.Index, assets: Sequence[str]) -> Any:
    """Return the positions that put an axis in the order of ``assets``, unless it is unlabelled."""
    if isinstance(labels, pd.RangeIndex):
        return slice(None)
    found = [str(label) for label in labels]
    if sorted(found) != sorted(assets):
        raise ValueError(f"{name} is labelled with {found}, but the assets are {list(assets)}")
    return [found.index(asset) for asset in assets]


def squares(name: str, given: Any, assets: Sequence[str] | None = None) -> Array:
    """Return finite square matrices ``(..., n, n)``; labelled ones in the order of ``assets``."""
    if isinstance(given, RealizedCov):
        given = (given if assets is None else given.select(list(assets))).values
    elif assets is not None and isinstance(given, pd.DataFrame):
        given = given.iloc[_order(name, given.index, assets), _order(name, given.columns, assets)]
    elif assets is not None and isinstance(given, xr.DataArray):
        dims = {"asset", "asset_2"} & set(given.indexes)
        given = given.isel({dim: _order(name, given.indexes[dim], assets) for dim in dims})
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be an array of numbers, not {type(given).__name__}"
        ) from None
    value = value.reshape(1, 1) if value.ndim == 0 else value
    n = value.shape[-1] if assets is None else len(assets)
    if value.shape[-2:] != (n, n) or not value.size:
        wanted = "square matrices" if assets is None else f"matrices of shape ({n}, {n})"
        raise ValueError(f"{name} must hold {wanted}, but has shape {value.shape}")
    if not np.isfinite(value).all():
        raise ValueError(f"{name} has entries that are not finite")
    return value


def square(name: str, given: Any, assets: Sequence[str] | None = None) -> Array:
    """Return a single matrix, as `squares` does."""
    value = squares(name, given, assets)
    if value.ndim != 2:
        raise ValueError(f"{name} must be one matrix, but has shape {value.shape}")
    return value


def require_symmetric(name: str, value: Array) -> Array:
    """Return matrices that are symmetric but for rounding, made exactly so."""
    size = np.abs(value).max(axis=(-2, -1), keepdims=True)
    if (np.abs(value - value.mT) > TOLERANCE * size).any():
        raise ValueError(f"{name} must be symmetric")
    return symmetric(value)


def require_definite(name: str, value: Array) -> Array:
    """Return symmetric, positive definite matrices."""
    value = require_symmetric(name, value)
    bad = np.isnan(cholesky(value)).any(axis=(-2, -1))
    if bad.any():
        place = f", but matrix {np.flatnonzero(bad)[0]} is not" if bad.ndim else ""
        raise ValueError(f"{name} must be positive definite{place}")
    return value


def by_columns(name: str, given: Weights, assets: Sequence[str]) -> pd.DataFrame:
    """Read portfolios that are columns, as in the paper, into a table with a row for each asset."""
    named: list[tuple[Any, Any]] = [("portfolio", given)]
    if isinstance(given, pd.DataFrame):
        named = list(given.items())
    elif not isinstance(given, pd.Series) and (value := np.asarray(given)).ndim:
        named = [(f"portfolio {k}", x) for k, x in enumerate(np.atleast_2d(value.T), 1)]
    return weights_table(named, list(assets), name).T
