"""What the plots share: their look, their grids and their axes."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescaw._base.arrays import correlations, diagonal
from bayescaw._data.names import asset_positions

Assets = Sequence[str] | None
BLUE, ORANGE, GREY = "#1f63a8", "#d9730d", "#8c8c8c"
SHOWN = 5
_LOOK = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # an asset may be called $SPX
}


def styled[F: Callable[..., Figure]](function: F) -> F:
    """Draw in the package's look, without changing the user's settings."""

    # Not rc_context: a notebook's backend starts with its first figure, and that would undo it.
    @wraps(function)
    def draw(*args: Any, **kwargs: Any) -> Figure:
        settings = cast(Any, mpl.rcParams)
        before = {name: settings[name] for name in _LOOK}
        settings.update(_LOOK)
        try:
            return function(*args, **kwargs)
        finally:
            settings.update(before)

    return cast(F, draw)


def chosen(names: Sequence[str], assets: Assets) -> tuple[list[int], str]:
    """Return the positions of the assets to show, and words for a title if some are left out."""
    if assets is not None:
        return asset_positions(assets, names).tolist(), ""
    rest = f" (the first {SHOWN} of {len(names)} assets)" if len(names) > SHOWN else ""
    return list(range(min(len(names), SHOWN))), rest


def panels(count: int, title: str, columns: int = 3, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure with ``count`` panels in rows."""
    columns = min(count, columns)
    rows = -(-count // columns)
    size = (max(3.3 * columns, 6.5), 2.5 * rows + 0.8)
    figure, grid = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    figure.suptitle(title)
    return figure, list(grid.flat[:count])


def triangle(size: int, title: str, **options: Any) -> tuple[Figure, dict[tuple[int, int], Axes]]:
    """Return a figure with a panel for each entry of a lower triangle."""
    shape = (max(2.4 * size, 7), max(1.7 * size + 0.8, 3.5))
    figure, grid = plt.subplots(
        size, size, figsize=shape, squeeze=False, layout="constrained", sharex=True, **options
    )
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        grid[i, j].remove()
    figure.suptitle(title)
    return figure, {(i, j): grid[i, j] for i in range(size) for j in range(i + 1)}


def legend(figure: Figure, axes: Axes, columns: int = 4) -> None:
    """Put one panel's legend under the figure."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def time_axis(axes: Axes, days: pd.Index, ticks: int = 6) -> Any:
    """Label the horizontal axis with the data's own days, and return their coordinates."""
    if isinstance(days, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return days.to_numpy()
    axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks - 1, integer=True))
    axes.xaxis.set_major_formatter(lambda x, _: str(days[int(x)]) if 0 <= x < len(days) else "")
    return np.arange(len(days))


def log_axis(axes: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def readable(matrices: np.ndarray, shown: list[int]) -> np.ndarray:
    """Return some assets' volatilities on the diagonal, and their correlations off it."""
    part = matrices[..., shown, :][..., shown]
    volatility = np.sqrt(diagonal(part))[..., None]
    return np.where(np.eye(len(shown), dtype=bool), volatility, correlations(part))
