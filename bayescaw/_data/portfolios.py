"""Portfolio weights as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescaw._tools.arguments import hint

Array = np.ndarray
type ByAsset = ArrayLike | Mapping[str, float]
type Weights = str | ByAsset | Mapping[str, str | ByAsset] | pd.DataFrame


def by_asset(values: Any, assets: list[str], default: float, what: str) -> Array:
    """Return a finite number for each asset, from a sequence in their order or from names."""
    if isinstance(values, pd.Series) and _unnamed(values.index, assets):
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        named: dict[str, Any] = {}
        for key, value in values.items():
            if str(key) not in assets:
                raise ValueError(f"{what}: there is no asset {key!r}. {hint(key, assets)}")
            if str(key) in named:
                raise ValueError(f"{what}: {key!r} is given more than once")
            named[str(key)] = value
        values = [named.get(asset, default) for asset in assets]
    try:
        if np.iscomplexobj(values):
            raise TypeError
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be numbers, by asset name or in order: {values!r}") from None
    if numbers.shape != (len(assets),):
        raise ValueError(
            f"{what}: expected a number for each of {len(assets)} assets ({', '.join(assets)}), "
            f"but got shape {numbers.shape}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        raise ValueError(f"{what}: the number for {assets[bad[0]]} is {numbers[bad[0]]}")
    return numbers


def _unnamed(index: pd.Index, assets: list[str]) -> bool:
    return index.equals(pd.RangeIndex(len(index))) and not set(map(str, index)) <= set(assets)


def _is_portfolio(value: Any) -> bool:
    equal = isinstance(value, str) and value == "equal"
    return equal or isinstance(value, Mapping | list | tuple) or np.ndim(value) > 0


def _named(weights: Any, assets: list[str]) -> list[tuple[Any, Any]]:
    """Split any accepted form into named portfolios."""
    if weights is None or isinstance(weights, str):
        return [("equal", "equal" if weights is None else weights)]
    if isinstance(weights, pd.DataFrame):
        rows, columns = ({str(name) for name in axis} & set(assets) for axis in weights.axes)
        return list((weights if rows and not columns else weights.T).items())
    if isinstance(weights, Mapping) and all(map(_is_portfolio, weights.values())):
        return list(weights.items())
    listed = isinstance(weights, list | tuple) or np.ndim(weights) == 2
    if listed and all(map(_is_portfolio, weights)):
        return [(f"portfolio{i}", row) for i, row in enumerate(weights, 1)]
    return [("portfolio", weights)]


def weights_table(named: list[tuple[Any, Any]], assets: list[str], argument: str) -> pd.DataFrame:
    """Return one row a portfolio. Assets that are not named get zero; nothing is rescaled."""
    rows = []
    for name, given in named:
        what = argument if name in ("portfolio", "equal") else f"{argument} of {name!r}"
        if isinstance(given, str) and given == "equal":
            given = np.full(len(assets), 1 / len(assets))
        rows.append(by_asset(given, assets, 0.0, what))
        if not rows[-1].any():
            raise ValueError(f"The {what} are all zero")
    if not rows:
        raise ValueError(f"{argument} holds no portfolio")
    return pd.DataFrame(np.array(rows), [name for name, _ in named], assets)


def as_weights(weights: Weights | None, assets: list[str]) -> pd.DataFrame:
    """Return the `weights_table` of any accepted form, in which each row is a portfolio."""
    table = weights_table(_named(weights, assets), assets, "weights").rename(index=str)
    for name in table.index[table.index.duplicated()]:
        raise ValueError(f"Two portfolios are named {name!r}")
    return table.rename_axis(index="portfolio", columns="asset")
