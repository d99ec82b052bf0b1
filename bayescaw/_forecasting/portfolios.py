"""Portfolio weights as users give them, and the tail of a portfolio's returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.arguments import hint

Array = np.ndarray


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


def as_weights(weights: Any, assets: list[str]) -> pd.DataFrame:
    """Return one row a portfolio. Assets that are not named get zero; nothing is rescaled."""
    rows: dict[str, Array] = {}
    for name, given in _named(weights, assets):
        what = "weights" if name in ("portfolio", "equal") else f"weights of {name!r}"
        if str(name) in rows:
            raise ValueError(f"Two portfolios are named {name!r}")
        if isinstance(given, str) and given == "equal":
            given = np.full(len(assets), 1 / len(assets))
        rows[str(name)] = by_asset(given, assets, 0.0, what)
        if not rows[str(name)].any():
            raise ValueError(f"The {what} are all zero")
    if not rows:
        raise ValueError("weights holds no portfolio")
    index, columns = pd.Index(list(rows), name="portfolio"), pd.Index(assets, name="asset")
    return pd.DataFrame(np.array(list(rows.values())), index, columns)


def variances(matrices: Array, weights: Array) -> Array:
    """Return ``w' R w`` for matrices ``(..., n, n)`` and each row ``w``, as ``(..., rows)``."""
    squares = (weights[:, :, None] * weights[:, None, :]).reshape(len(weights), -1)
    return np.maximum(matrices.reshape(*matrices.shape[:-2], -1) @ squares.T, 0.0)


def tail_size(draws: int, level: float) -> int:
    """Return how many of the draws lie beyond ``level``, or refuse draws too few to have one."""
    beyond = round(draws * (1 - level), 6)
    if beyond < 1:
        needed = int(np.ceil(round(1 / (1 - level), 6)))
        raise ValueError(f"level={level:g} needs at least {needed:,} draws, not {draws:,}")
    return int(np.ceil(beyond))


def losses(returns: Array, level: float) -> Array:
    """Return value at risk and expected shortfall, as positive losses, over the first axis."""
    worst = np.sort(returns, axis=0)[: tail_size(len(returns), level)]
    return -np.stack([np.quantile(returns, 1 - level, axis=0), worst.mean(axis=0)])
