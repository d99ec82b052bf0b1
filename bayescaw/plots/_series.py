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
def covariances(
    result: Result | RealizedCov,
    assets: Assets = None,
    level: float = 0.9,
    last: int | None = None,
    data: RealizedCov | None = None,
) -> Figure:
    """Plot the realized variances and covariances, and a result's one-day forecasts of them.

    Parameters
    ----------
    result : Result or RealizedCov
        Data alone are drawn alone. A result's long-run component is drawn too, if it has one.
    assets : sequence of str, optional
    level : float
        The probability of a posterior's credible band for the forecast.
    last : int, optional
        Show only so many of the last days.
    data : RealizedCov, optional
        Other days to show, as `Result.filter` takes them. Those after the fitted ones are shaded.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(result, RealizedCov):
        if data is not None:
            raise TypeError("data= are other days for a result, but the first argument is data too")
        realized, title = result, "Realized variances and covariances"
    else:
        forecaster = result._estimate.forecaster_for(data)
        realized, title = forecaster.data[forecaster.start :], f"Covariances of {result.model!r}"
    count = min(len(realized), len(realized if data is None else data))
    days = slice(-(count if last is None else min(count, integer("last", last, 2))), None)
    (shown, rest), quantiles = style.chosen(realized.assets, assets), ends(level)

    def view(matrices: np.ndarray) -> np.ndarray:
        return matrices[days][:, shown][..., shown]

    lines, band, later = [("realized", view(realized.values), GREY, 0.4)], None, 0
    if isinstance(result, Result):
        draws = [view(forecaster.means(x)[:-1]) for x in result._estimate.thinned(100)]
        lines.append(("one-day forecast", np.mean(draws, axis=0), BLUE, 0.7))
        band = np.quantile(draws, quantiles, axis=0) if len(draws) > 1 else None
        if forecaster.has_long_run:
            lines.append(("long-run component", view(result.long_run(data).values), ORANGE, 1.3))
        fitted = np.flatnonzero(realized.dates.isin(result._fitted.data.dates))
        later = min(len(realized) - 1 - int(fitted.max(initial=-1)), len(draws[0]))
    figure, grid = style.triangle(len(shown), title + rest)
    x = style.time_axis(grid[0, 0], realized.dates[days], 5)
    for (i, j), axes in grid.items():
        for label, values, color, width in lines:
            axes.plot(x, values[:, i, j], color=color, linewidth=width, label=label)
        if band is not None:
            label = f"{level:.0%} credible band"
            axes.fill_between(x, *band[..., i, j], color=BLUE, alpha=0.3, lw=0, label=label)
        if later:
            axes.axvspan(x[-later], x[-1], color=GREY, alpha=0.15, lw=0, label="not fitted")
        axes.set_title(", ".join(dict.fromkeys(realized.assets[shown[k]] for k in (i, j))))
    style.legend(figure, grid[0, 0], 5)
    return figure


@styled
def eigenvalues(data: RealizedCov, assets: Assets = None) -> Figure:
    """Plot the eigenvalues of each day's matrix, and the largest one's share of their sum.

    They are the variances of the day's principal components, which Gourieroux, Jasiak and Sufana
    (2004) call canonical volatilities. A day with a missing asset is left blank, and so is an
    eigenvalue of zero.

    Parameters
    ----------
    data : RealizedCov
    assets : sequence of str, optional
        Those that make up the matrix; by default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    chosen = style.chosen(data.assets, data.assets if assets is None else assets)[0]
    whole, n = data._present[:, chosen].all(axis=1), len(chosen)
    if not whole.any():
        raise ValueError("No day has all these assets, so none has eigenvalues: choose fewer")
    values = np.full((len(data), n), np.nan)
    values[whole] = np.linalg.eigvalsh(data.values[np.ix_(whole, chosen, chosen)])[:, ::-1]
    values[values < 1e-12 * values[:, :1]] = np.nan
    figure, (above, below) = style.panels(2, "Eigenvalues of the realized matrices", 1, sharex=True)
    x = style.time_axis(below, data.dates)
    looks = {n - 1: (ORANGE, "smallest"), 0: (BLUE, "largest")}
    for k in reversed(range(n)):
        color, label = looks.get(k, ("0.75", "the others" if k == 1 else None))
        above.plot(x, values[:, k], color=color, lw=0.4, label=label, zorder=2 + (k in looks))
    above.set(yscale="log", ylabel="variance")
    above.yaxis.set_major_formatter("{x:g}")
    above.yaxis.set_minor_formatter("")
    below.plot(x, values[:, 0] / np.nansum(values, axis=1), color=BLUE, lw=0.4)
    below.set(ylabel="share of the largest", ylim=(0, 1))
    style.legend(figure, above)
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
