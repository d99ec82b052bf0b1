"""The data and the fit through time, and their autocorrelations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from statsmodels.tsa.stattools import acf

from bayescaw._api.result import Result
from bayescaw._base.arrays import diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.output import ends
from bayescaw._tools.arguments import integer
from bayescaw.plots import _style as style
from bayescaw.plots._style import BLUE, GREY, ORANGE, Assets, styled


def _entries(
    names: list[str], days: pd.Index, title: str
) -> tuple[Figure, dict[tuple[int, int], Axes], Any]:
    figure, grid = style.triangle(len(names), title)
    for (i, j), axes in grid.items():
        if i == j:
            axes.set_title(f"{names[i]} volatility")
            style.log_axis(axes)
        else:
            axes.set_title(f"{names[i]}, {names[j]} correlation")
    return figure, grid, style.time_axis(grid[0, 0], days, 5)


@styled
def data(data: RealizedCov, assets: Assets = None) -> Figure:
    """Plot each asset's realized volatility, and each pair's realized correlation.

    The days on which an asset is missing are shaded.

    Parameters
    ----------
    data : RealizedCov
    assets : sequence of str, optional
        Those to show; by default the first five.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shown, rest = style.chosen(data.assets, assets)
    names, values = [data.assets[k] for k in shown], style.readable(data.values, shown)
    figure, grid, x = _entries(names, data.dates, f"Realized volatilities and correlations{rest}")
    for (i, j), axes in grid.items():
        axes.plot(x, values[:, i, j], color=BLUE if i == j else GREY, linewidth=0.4)
        if len(missing := np.flatnonzero(~data._present[:, [shown[i], shown[j]]].all(axis=1))):
            look: dict[str, Any] = {"color": ORANGE, "alpha": 0.3, "linewidth": 0.6}
            axes.vlines(x[missing], 0, 1, transform=axes.get_xaxis_transform(), **look)
    return figure


@styled
def fitted(
    result: Result,
    assets: Assets = None,
    level: float = 0.9,
    last: int | None = None,
    data: RealizedCov | None = None,
) -> Figure:
    """Plot one-day-ahead volatilities and correlations against the realized ones.

    Parameters
    ----------
    result : Result
        Its long-run component is drawn too, if it has one.
    assets : sequence of str, optional
    level : float
        The probability of the model's predictive band. A model of returns has none.
    last : int, optional
        Show only so many of the last days.
    data : RealizedCov, optional
        Other days to show, as `Result.filter` takes them.

    Returns
    -------
    matplotlib.figure.Figure
    """
    forecaster, rng, quantiles = (
        result._estimate.forecaster_for(data),
        np.random.default_rng(0),
        ends(level),
    )
    shown, rest = style.chosen(result.data.assets, assets)
    nobs = min(forecaster.nobs, len(forecaster.data if data is None else data))
    days = slice(-(nobs if last is None else min(nobs, integer("last", last, 2))), None)

    def view(matrices: np.ndarray) -> np.ndarray:
        return style.readable(matrices[days], shown)

    lines = [("fitted", view(forecaster.means(result._estimate.thinned())[:-1]), BLUE, 0.7)]
    if forecaster.has_long_run:
        lines.append(
            ("long-run component", view(result.long_run(forecaster.data).values), ORANGE, 1.3)
        )
    band = None
    if forecaster.observes == "R" and forecaster.space.size:
        thetas = result._estimate.thinned(200)
        count = 200 if forecaster.n <= 20 else 40
        draws = [view(forecaster.replicate(thetas[k % len(thetas)], rng)) for k in range(count)]
        band = np.quantile(draws, quantiles, axis=0)
    names, realized = [result.data.assets[k] for k in shown], view(forecaster.data.values)
    figure, grid, x = _entries(names, forecaster.data.dates[days], f"{result.model!r}{rest}")
    for (i, j), axes in grid.items():
        axes.plot(x, realized[:, i, j], ".", color=GREY, markersize=1.2, label="realized")
        if band is not None:
            look = {"color": BLUE, "alpha": 0.22, "linewidth": 0, "label": f"{level:.0%} band"}
            axes.fill_between(x, band[0, :, i, j], band[1, :, i, j], **look)  # type: ignore[arg-type]
        for label, values, color, width in lines:
            axes.plot(x, values[:, i, j], color=color, linewidth=width, label=label)
    style.legend(figure, grid[0, 0])
    return figure


@styled
def regimes(result: Result, data: RealizedCov | None = None) -> Figure:
    """Plot the probability of a `MarkovCAW`'s turbulent regime under the assets' volatility.

    Parameters
    ----------
    result : Result
    data : RealizedCov, optional
        Other days to show, as `Result.regimes` takes them.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = result.regimes(data).sel(regime="turbulent")
    values = result._estimate.forecaster_for(data).data.values[-found.sizes["time"] :]
    figure, (above, below) = style.panels(2, f"The regimes of {result.model!r}", 1, sharex=True)
    x = style.time_axis(below, found.indexes["time"])
    above.plot(x, np.sqrt(diagonal(values)).mean(axis=1), color=GREY, linewidth=0.5)
    above.set_title("mean realized volatility")
    style.log_axis(above)
    below.fill_between(x, found["smoothed"], color=ORANGE, alpha=0.6, lw=0, label="smoothed")
    below.plot(x, found["filtered"], ".", color=BLUE, markersize=1.5, label="filtered")
    below.set(title="probability of the turbulent regime", ylim=(0, 1))
    style.legend(figure, below)
    return figure


def _correlograms(
    values: np.ndarray, names: list[str], assets: Assets, lags: int, title: str
) -> Figure:
    shown, rest = style.chosen(names, assets)
    lags = min(integer("lags", lags, 1), len(values) - 1)
    figure, grid = style.triangle(len(shown), title + rest, sharey=True)
    bound = 1.96 / np.sqrt(len(values))
    for (i, j), axes in grid.items():
        a, b = shown[i], shown[j]
        axes.axhspan(-bound, bound, color=GREY, alpha=0.3, lw=0, label="95% band of white noise")
        heights = acf(values[:, a, b], nlags=lags, missing="conservative")[1:]
        axes.vlines(np.arange(1, lags + 1), 0, heights, color=BLUE, linewidth=1)
        axes.set_title(names[a] if i == j else f"{names[a]}, {names[b]}")
        if i == len(shown) - 1:
            axes.set_xlabel("lag")
    style.legend(figure, grid[0, 0])
    return figure


@styled
def autocorrelations(data: RealizedCov, assets: Assets = None, lags: int = 100) -> Figure:
    """Plot the autocorrelations of each realized variance and covariance.

    Parameters
    ----------
    data : RealizedCov
    assets : sequence of str, optional
        Those to show; by default the first five.
    lags : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    title = "Autocorrelations of realized variances and covariances"
    return _correlograms(data.values, data.assets, assets, lags, title)


@styled
def residuals(result: Result, assets: Assets = None, lags: int = 50) -> Figure:
    """Plot the autocorrelations of the standardised residuals.

    Parameters
    ----------
    result : Result
    assets : sequence of str, optional
        Those to show; by default the first five.
    lags : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = result.data.assets
    values = np.empty((len(result.data) - result.start, len(names), len(names)))
    j, i = np.triu_indices(len(names))
    values[:, i, j] = values[:, j, i] = result.residuals().values
    return _correlograms(values, names, assets, lags, "Autocorrelations of standardised residuals")
