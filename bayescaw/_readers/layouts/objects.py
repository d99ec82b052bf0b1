"""Matrices in arrays, in lists by date, and among the variables of a file."""

import json
import re
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._data.closes import STORED, Closes
from bayescaw._data.container import RealizedCov
from bayescaw._data.names import asset_names, find, key
from bayescaw._data.series import BY_ASSET, REGRESSOR
from bayescaw._readers.layouts import unlabelled
from bayescaw._readers.layouts.draft import Draft, empty_cube
from bayescaw._readers.layouts.pairs import find_pairs
from bayescaw._readers.layouts.tabular import from_table
from bayescaw._readers.tables.days import days_of
from bayescaw._readers.tables.sources import load
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._tools.arguments import as_floats
from bayescaw._tools.errors import DataError, listing, option, warn

_DATES = re.compile(r".*dates?|times?|days?|datenums?|index")
_ASSETS = re.compile(r".*(assets?|names?|tickers?|symbols?)|columns|stocks")


def interpret(content: Any, layout: str | None, variable: str | None, spelling: Spelling) -> Draft:
    """Find the matrices in whatever a source held."""
    if isinstance(content, RealizedCov):
        content = content._to_dataset()
    if isinstance(content, Mapping) and _are_entries(content):
        content = (
            content.to_dataframe() if isinstance(content, xr.Dataset) else pd.DataFrame(content)
        )
    if isinstance(content, xr.Dataset):
        variables = {k: x for k, x in content.items() if not str(k).startswith(STORED)}
        draft = _from_variables(variables, layout, variable, spelling)
        draft.closes = Closes.from_dataset(content)
        if "values" in content and str(content.attrs.get("notes")).startswith('["'):
            draft.notes = json.loads(content.attrs["notes"])
        return draft
    if isinstance(content, Mapping) and not _is_by_day(content):
        return _from_variables(content, layout, variable, spelling)
    if isinstance(content, pd.DataFrame | pd.Series):
        content = load(content, spelling)
    if isinstance(content, Table):
        return from_table(content, layout, variable)
    if variable is not None:
        raise DataError(f"it holds a single array, and no variable named {variable!r}")
    if isinstance(content, Mapping):
        return _from_matrices(list(content.values()), days_of(list(content), spelling))
    if isinstance(content, xr.DataArray):
        return _from_labelled(content, layout, spelling)
    if _is_sequence_of_matrices(content):
        return _from_matrices(list(content), None)
    return _from_array(as_floats(content, "the data"), layout)


def _is_matrix(item: Any) -> bool:
    shape: Any = getattr(item, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1]


def _are_entries(content: Mapping) -> bool:
    """Say whether the variables are vectors named after pairs of assets."""
    vectors = {getattr(item, "shape", ()) for item in content.values()}
    if len(vectors) != 1 or len(vectors.pop()) != 1:
        return False
    return find_pairs([str(name) for name in content], []) is not None


def _is_by_day(content: Mapping) -> bool:
    numbered = all(re.search(r"\d", str(name)) for name in content)
    return bool(content) and numbered and all(map(_is_matrix, content.values()))


def _is_sequence_of_matrices(content: Any) -> bool:
    boxed = isinstance(content, np.ndarray) and content.dtype.hasobject and content.ndim == 1
    return (
        (boxed or isinstance(content, list | tuple)) and len(content) > 0 and _is_matrix(content[0])
    )


def _from_array(array: np.ndarray, layout: str | None) -> Draft:
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim not in (2, 3) or not array.size:
        raise DataError(f"an array of shape {array.shape} is not a series of matrices")
    reading = unlabelled.choose(array, layout)
    return Draft(reading.unpack(reading.items), remarks=[unlabelled.describe(reading)])


def _aligned(array: xr.DataArray) -> tuple[np.ndarray, list[str] | None]:
    """Return the numbers with the last two axes in one order, and that order's names."""
    axes = [[str(name) for name in array[d].values] for d in array.dims[-2:] if d in array.coords]
    values = as_floats(array.values, "the matrices")
    if len(axes) == 2 and axes[0] != axes[1]:
        order = [find(name, axes[1]) for name in axes[0]]
        if None not in order:
            values = values[..., np.array(order)]
        elif any(k is not None for k in order):
            raise DataError(f"the rows name {listing(axes[0])}, but the columns {listing(axes[1])}")
    named = [names for names in axes if names != [str(i) for i in range(len(names))]]
    return values, named[0] if named else None


def _from_matrices(matrices: list[Any], days: pd.Index | None) -> Draft:
    """Stack matrices by their assets' names. An asset is NaN on the days that lack it."""
    layers: list[tuple[np.ndarray, list[str] | None]] = []
    for matrix in matrices:
        if isinstance(matrix, pd.DataFrame):
            matrix = xr.DataArray(matrix.values, {"a": list(matrix.index), "b": list(matrix)})
        if not _is_matrix(matrix):
            raise DataError(f"item number {len(layers) + 1} of the list is no square matrix")
        layers.append(_aligned(xr.DataArray(matrix)))
    named = (asset_names(names, len(names)) for _, names in layers if names)
    places = {name: i for i, name in enumerate(dict.fromkeys(chain.from_iterable(named)))}
    cube = empty_cube(len(layers), len(places) or len(layers[0][0]))
    for t, (values, names) in enumerate(layers):
        if not names and values.shape != cube.shape[1:]:
            day = f"number {t + 1}" if days is None else f"for {str(days[t])[:10]}"
            raise DataError(f"the matrix {day} has other assets than the rest, and names none")
        order = [places[name] for name in names] if names else range(len(values))
        cube[t][np.ix_(order, order)] = values
    return Draft(cube, days, list(places) or None, ["a list of matrices"])


def _from_labelled(array: xr.DataArray, layout: str | None, spelling: Spelling) -> Draft:
    if len(set(array.dims)) < array.ndim:
        raise DataError(f"the dimensions {array.dims} repeat a name; rename one")
    timed = [d for d in array.dims if array[d].dtype.kind == "M" or _DATES.fullmatch(key(str(d)))]
    if array.ndim < 3:
        table = array.transpose(*timed[:1], ...).to_pandas()
        return interpret(table, layout, None, spelling)
    if len(timed) != 1 or array.ndim > 3 or layout:
        remark = _from_array(as_floats(array.values, "the data"), layout).remarks[0]
        timed = [array.dims[-1 if remark.endswith("last") else 0]]
    array = array.transpose(timed[0], ...)
    if array.shape[1] != array.shape[2]:
        raise DataError(f"the matrices are {array.shape[1]} by {array.shape[2]}, not square")
    values, assets = _aligned(array)
    days = None
    if timed[0] in array.indexes:
        index = array.indexes[timed[0]]
        days = index if index.dtype.kind == "M" and index.tz is None else days_of(index, spelling)
    return Draft(values, days, assets, [f"a cube with time along {timed[0]!r}"])


def _rank(item: Any) -> int:
    """Rate how much a variable looks like the matrices: cubes first, then tables."""
    if isinstance(item, Mapping):
        return 3 if _is_by_day(item) else 1
    if _is_sequence_of_matrices(item):
        return 3
    if isinstance(item, pd.DataFrame):
        return 2
    numeric = getattr(item, "dtype", np.dtype("O")).kind in "fiu"
    return min(item.ndim, 3) if numeric else 0


def _from_variables(
    content: Mapping, layout: str | None, variable: str | None, spelling: Spelling
) -> Draft:
    variables = {str(name): item for name, item in content.items()}
    names = list(variables)
    if variable is None:
        ranks = {
            name: _rank(item)
            for name, item in variables.items()
            if not _DATES.fullmatch(key(name)) and key(name) not in BY_ASSET
        }
        best = [name for name, rank in ranks.items() if rank == max(ranks.values()) > 0]
        if not best:
            raise DataError(f"none of its variables ({listing(names, 20)}) holds matrices")
        if len(best) > 1:
            raise DataError(
                f"the matrices could be in {listing(best, 20)}; choose one, as in "
                f"{option('variable', best[0])}"
            )
        variable = best[0]
    elif (found := find(variable, names)) is None:
        raise DataError(f"it has no variable {variable!r}, only {listing(names, 20)}")
    else:
        variable = names[found]
    draft = interpret(variables.pop(variable), layout, None, spelling)
    draft.remarks.insert(0, f"the variable {variable!r}")
    for name, item in variables.items():
        if not _attach(draft, name, item, spelling):
            draft.remarks.append(f"the variable {name!r} was left out")
    return draft


def _attach(draft: Draft, name: str, item: Any, spelling: Spelling) -> bool:
    """Use a variable that its name shows to be the dates, the assets or a daily series."""
    days, n = draft.values.shape[:2]
    word = key(name.rpartition(".")[2])
    shapes = dict.fromkeys(BY_ASSET, (days, n)) | {"market": (days,), "covariate": (days,)}
    if name.startswith(REGRESSOR):
        word, shapes[name] = name, (days,)
    if word in shapes and np.shape(item) == shapes[word] and not isinstance(item, pd.DataFrame):
        draft.series[word] = as_floats(item, name)
        return True
    is_dates = draft.dates is None and _DATES.fullmatch(word)
    if not is_dates and not (draft.assets is None and _ASSETS.fullmatch(word)):
        return False
    labels = item if isinstance(item, pd.Index) else np.ravel(item)
    if len(labels) != (days if is_dates else n):
        warn(f"{name!r} was left out: {len(labels)} entries do not fit {days} days of {n} assets")
        return False
    if labels.dtype.kind == "S":
        labels = labels.astype(str)
    if is_dates:
        draft.dates = days_of(labels, spelling)
    else:
        draft.assets = [str(asset).strip() for asset in labels]
    return True
