"""Quantities that follow from a result's parameters, with their credible bands."""

from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescaw._api.result import Result
from bayescaw._base.arrays import Array
from bayescaw._forecasting.output import ends
from bayescaw.plots import _style as style
from bayescaw.plots._style import BLUE, GREY, Assets, styled


def _check(values: Any, method: str, name: str) -> None:
    """Refuse anything but what the method of a result returns."""
    names = values.data_vars if isinstance(values, xr.Dataset) else [getattr(values, "name", None)]
    if name not in list(names):
        raise TypeError(f"This plot takes what result.{method}(...) returns")


def _band(values: xr.DataArray, level: float) -> Array:
    """Return the lower ends, the medians and the upper ends. Infinite draws stay in order."""
    dims = ["chain", "draw"]
    draws = values.expand_dims([dim for dim in dims if dim not in values.dims])
    lower, upper = draws.quantile(ends(level), dims, method="inverted_cdf", skipna=False)
    return np.array([lower, draws.median(dims, skipna=False), upper])


def _banded(values: xr.DataArray, level: float) -> str:
    """Return the words for a title."""
    return f", with {level:.0%} credible bands" * ("draw" in values.dims)


def _curve(axes: Axes, x: Any, values: xr.DataArray, level: float, width: float) -> None:
    lower, median, upper = _band(values, level)
    axes.fill_between(x, lower, upper, color=BLUE, alpha=0.3, lw=0)
    axes.plot(x, median, color=BLUE, lw=width)


def _intervals(axes: Axes, names: list[str], band: Array) -> None:
    rows = np.arange(len(names))
    axes.hlines(rows, band[0], band[2], color=BLUE, alpha=0.5, lw=3)
    axes.plot(band[1], rows, "o", color=BLUE, ms=4)
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.5, -0.5)


def _by_day(series: dict[str, xr.DataArray], title: str, level: float) -> Figure:
    first = next(iter(series.values()))
    figure, grid = style.panels(len(series), title, 2, sharex=True)
    figure.set_size_inches(10, 1.9 * -(-len(series) // 2) + 0.8)
    x = style.time_axis(grid[0], first.indexes["time"], 5)
    for axes, (name, values) in zip(grid, series.items(), strict=True):
        _curve(axes, x, values, level, 0.6)
        axes.set_title(name)
        axes.tick_params(labelbottom=True)
    return figure


@styled
def betas(betas: xr.DataArray, assets: Assets = None, level: float = 0.9) -> Figure:
    """Plot each asset's beta through time.

    Parameters
    ----------
    betas : xarray.DataArray
        What `Result.betas` returns, or some days of it.
    assets : sequence of str, optional
    level : float
        The probability of a posterior's band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check(betas, "betas", "beta")
    names, on = betas["asset"].values.tolist(), betas.attrs.get("on", "portfolio")
    others = [name for name in names if name != on or assets is not None] or names
    shown, rest = style.chosen(others, assets)
    on = {"equal": "equal weights", "portfolio": "the portfolio"}.get(on, on)
    series = {others[k]: betas.sel(asset=others[k]) for k in shown}
    return _by_day(series, f"Betas on {on}{_banded(betas, level)}{rest}", level)


@styled
def correlations(correlations: xr.DataArray, assets: Assets = None, level: float = 0.9) -> Figure:
    """Plot each pair's correlation through time.

    Parameters
    ----------
    correlations : xarray.DataArray
        What `Result.correlations` returns, or some days of it.
    assets : sequence of str, optional
    level : float
        The probability of a posterior's band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check(correlations, "correlations", "correlation")
    names = correlations["asset"].values.tolist()
    shown, rest = style.chosen(names, assets)
    pairs = combinations([names[k] for k in shown], 2)
    if not (series := {f"{a}, {b}": correlations.sel(asset=a, asset_2=b) for a, b in pairs}):
        raise ValueError("A plot of correlations needs at least two assets")
    return _by_day(series, f"Correlations{_banded(correlations, level)}{rest}", level)


@styled
def impulse_response(
    result: Result | xr.DataArray,
    asset: str | None = None,
    assets: Assets = None,
    steps: int = 50,
    level: float = 0.9,
) -> Figure:
    """Plot how each expected variance moves after a shock to one asset's.

    Parameters
    ----------
    result : xarray.DataArray or Result
        What `Result.impulse_response` returns. Given a result itself, the plot has the response to
        one unit of ``asset``'s variance alone where `Moments.impulse_response` has a closed form
        for that, and otherwise that of `Result.impulse_response`. The title says which.
    asset : str, optional
        The asset with the shock, if ``result`` is a result.
    assets : sequence of str, optional
        Those to show; by default the first five.
    steps : int
        How many days after the shock, if ``result`` is a result.
    level : float
        The probability of a posterior's band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, Result):
        found = result
    elif asset is None:
        raise TypeError("Name the asset with the shock: impulse_response(result, asset)")
    elif result._estimate.forecaster.linear_form(result._estimate.thetas[0]) is None:
        found = result.impulse_response(asset, steps)
    else:
        found = result.moments(lags=0)._responses(asset, steps)
    _check(found, "impulse_response", "response")
    names, source = found["asset"].values.tolist(), found.attrs.get("source")
    shown, rest = style.chosen(names, assets)
    shock = f"a doubling of {source}'s" if source else f"a unit surprise in {asset}'s"
    figure, grid = style.panels(len(shown), f"Response of expected variances to {shock}{rest}")
    for axes, k in zip(grid, shown, strict=True):
        part = found.sel(asset=names[k], asset_2=names[k], step=slice(1, None))
        axes.axhline(0, color=GREY, lw=0.6)
        _curve(axes, part["step"], part, level, 1.5)
        axes.set(title=names[k], xlabel="periods after the surprise")
        axes.locator_params("x", integer=True)
    relative = found.attrs.get("scale") == "relative"
    grid[0].set_ylabel("relative " * relative + "change in variance")
    return figure


@styled
def half_life(half_life: xr.DataArray, level: float = 0.9) -> Figure:
    """Plot each asset's half-life. An arrow marks a band that runs beyond the horizon.

    Parameters
    ----------
    half_life : xarray.DataArray
        What `Result.half_life` returns.
    level : float
        The probability of a posterior's band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check(half_life, "half_life", "half_life")
    names, band = half_life["asset"].values.tolist(), _band(half_life, level)
    figure, (axes,) = style.panels(1, f"Half-lives of shocks{_banded(half_life, level)}")
    figure.set_figheight(1.4 + 0.25 * len(names))
    horizon = half_life.attrs.get("horizon", band[np.isfinite(band)].max(initial=1))
    _intervals(
        axes, names, np.array([band[0].clip(max=horizon), band[1], band[2].clip(max=horizon)])
    )
    if len(beyond := np.flatnonzero(np.isinf(band[2]))):
        axes.plot([horizon] * len(beyond), beyond, ">", color=BLUE, label=f"beyond {horizon:g}")
        style.legend(figure, axes)
    axes.set(xlabel="periods", xlim=(0, None))
    return figure


@styled
def spillovers(spillovers: xr.Dataset, level: float = 0.9) -> Figure:
    """Plot the table of spillovers, and what each asset gives less what it receives.

    Parameters
    ----------
    spillovers : xarray.Dataset
        What `Result.spillovers` returns. A posterior's table is shown by its medians.
    level : float
        The probability of a posterior's band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check(spillovers, "spillovers", "table")
    names, table = spillovers["asset"].values.tolist(), _band(spillovers["table"], level)[1]
    n, (lower, total, upper) = len(names), _band(spillovers["total"], level)
    title = f"Volatility spillovers: {total:.1f}% in total"
    title += f" ({level:.0%} band {lower:.1f} to {upper:.1f})" * ("draw" in spillovers.dims)
    figure, (left, right) = style.panels(2, title, width_ratios=[2, 1])
    figure.set_size_inches(min(5.5 + 0.4 * n, 16), min(2.4 + 0.28 * n, 12))
    across = np.where(np.eye(n), np.nan, table)  # the diagonal would take up the whole scale
    darkest = np.nanmax(across, initial=1e-9)
    left.imshow(across, cmap="Blues", vmin=0, vmax=1.8 * darkest, aspect="auto")
    for i, j in np.ndindex(table.shape) if n <= 30 else ():
        left.text(j, i, f"{table[i, j]:.{int(n <= 12)}f}", ha="center", va="center", fontsize=8)
    left.set_xticks(range(n), names, rotation=90 * (n > 6))
    left.set_yticks(range(n), names)
    left.set(title="Percent of each row's forecast error", xlabel="source of the shock")
    right.axvline(0, color=GREY, lw=0.6)
    _intervals(right, names, _band(spillovers["net"], level))
    right.set(title="Net spillover", xlabel="given less received")
    return figure
