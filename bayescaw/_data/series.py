"""The daily series that go with the matrices: their names, and their match to the days."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data import calendar
from bayescaw._tools.arguments import as_floats
from bayescaw._tools.errors import DataError, count, listing

BY_ASSET = ("returns", "quarticity")  # the daily series with a column for each asset
REGRESSOR = "regressor "  # before a regressor's name, among the daily series


def named_regressors[T](given: Iterable[tuple[object, T]]) -> list[tuple[str, T]]:
    """Return regressors under their names among the daily series, or refuse a name."""
    pairs = [(str(name).strip(), series) for name, series in given]
    for name, times in Counter(name for name, _ in pairs).items():
        if times > 1 or not name or "/" in name:  # netCDF takes a slash for a group
            raise DataError(f"each regressor needs a name of its own, without a slash: {name!r}")
    return [(REGRESSOR + name, series) for name, series in pairs]


def aligned(
    given: Any, what: str, index: pd.Index, shape: tuple[int, ...], names: list[str] | None
) -> np.ndarray | None:
    """Return a finite series of the right shape, following pandas labels where there are any."""
    if given is None:
        return None
    if isinstance(given, pd.DataFrame) and names and given.columns.inferred_type == "string":
        if absent := [name for name in names if name not in given.columns]:
            raise DataError(f"{what} have no column for {listing(absent)}")
        given = given[names]
    if isinstance(given, pd.DataFrame | pd.Series) and index.dtype.kind != "i":
        days = calendar.as_index(given.index, len(given))
        if days.dtype.kind == index.dtype.kind:
            calendar.check_order(days.sort_values())
            given = given.set_axis(days).reindex(index)
    array = as_floats(given, what)
    if array.shape in (shape[:1], (shape[0], 1)) and array.size == np.prod(shape):
        array = array.reshape(shape)
    if array.shape != shape:
        raise DataError(f"{what} must have the shape {shape}, not {array.shape}")
    bad = ~np.isfinite(array).reshape(len(array), -1).all(axis=1)
    if bad.any():
        raise DataError(
            f"{what}: missing or infinite values on {count(int(bad.sum()), 'day')}: "
            f"{listing(map(calendar.label, index[bad]))}"
        )
    return array
