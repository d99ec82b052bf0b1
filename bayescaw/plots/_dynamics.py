"""What a model expects next: forecasts, and the leverage effect."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescaw._api.result import Result
from bayescaw._base.arrays import diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.forecast import Forecast
from bayescaw.plots import _style as style
from bayescaw.plots._style import BLUE, ORANGE, Assets, styled


@styled
def forecast(forecast: Forecast, data: RealizedCov | None = None, assets: Assets = None) -> Figure:
    """Plot a fan chart of each asset's volatility.

    Parameters
    ----------
    forecast : Forecast
    data : RealizedCov, optional
        Realized values to draw before the origin, and after it if the data go on.
    assets : sequence of str, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    names, steps = forecast.mean["asset"].values.tolist(), forecast.mean["step"].values
    shown, rest = style.chosen(names, assets)
    origin = str(forecast.origin).removesuffix(" 00:00:00")
    figure, grid = style.panels(len(shown), f"Volatility forecast from {origin}{rest}")
    if data is not None:
        if forecast.origin not in data.dates:
            raise ValueError(f"The data do not have the forecast's origin, {origin}")
        now = int(np.flatnonzero(data.dates == forecast.origin)[0])
        days = np.arange(max(now - 3 * max(len(steps), 7), 0), min(now + len(steps) + 1, len(data)))
        realized = data.select(names).values[days]
    x = steps if len(steps) > 1 else np.array([0.7, 1.3])
    for axes, k in zip(grid, shown, strict=True):
        draws = np.sqrt(forecast.draws.values[:, :, k, k]) * np.ones(len(x))
        for level, alpha in ((0.98, 0.12), (0.9, 0.2), (0.5, 0.35)):
            low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
            axes.fill_between(x, low, high, color=BLUE, alpha=alpha, lw=0, label=f"{level:.0%}")
        mean = np.sqrt(forecast.mean.values[:, k, k]) * np.ones(len(x))
        axes.plot(x, mean, color=BLUE, label="root of the mean variance")
        if data is not None:
            axes.plot(days - now, np.sqrt(realized[:, k, k]), ".-", color="0.25", lw=0.7, ms=3)
            axes.lines[-1].set_label("realized")
        axes.set(title=names[k], xlabel=f"periods after {origin}", ylim=(0, None))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        if data is not None:  # the past has dates; the future has only steps
            labels = [data._label(days[0]), origin, f"+{steps[-1]}"]
            ticks = [days[0] - now, 0, steps[-1]]
            count = 3 if len(steps) > 5 else 2
            axes.set_xticks(ticks[:count], labels[:count], fontsize=8)
            axes.set_xlabel("")
    grid[0].set_ylabel("volatility")
    style.legend(figure, grid[0], 5)
    return figure


@styled
def leverage(result: Result, assets: Assets = None) -> Figure:
    """Plot tomorrow's expected variance against today's, after an up day and after a down day.

    Today is the day of the sample with the median expected variance; its whole matrix is scaled.
    Every asset rises, or falls, by its realized volatility, and the market with them.

    Parameters
    ----------
    result : Result
    assets : sequence of str, optional
        Those to show; by default the first five.

    Returns
    -------
    matplotlib.figure.Figure
    """
    forecaster, names = result._estimate.forecaster, result.data.assets
    if not {"returns", "market"} & {*forecaster.requires}:
        raise ValueError(f"{result.model!r} has no leverage effect: add leverage=bc.Leverage()")
    shown, rest = style.chosen(names, assets)
    filtered = result.filter().values
    day = np.argsort(np.trace(filtered / forecaster.units, axis1=1, axis2=2))[len(filtered) // 2]
    thetas, sizes = result._estimate.thinned(100), np.linspace(0.1, 4, 20)
    today = np.tile(sizes, len(thetas))[:, None, None] * filtered[day]
    figure, grid = style.panels(len(shown), f"The leverage effect{rest}")
    for sign, label, color in ((1, "after an up day", BLUE), (-1, "after a down day", ORANGE)):
        origins = np.full(len(today), forecaster.start + day)
        paths = forecaster.paths(np.repeat(thetas, len(sizes), axis=0), origins)
        moves = np.sqrt(diagonal(today))
        market = np.abs(moves @ forecaster.statistics.get("market_beta", np.zeros(forecaster.n)))
        paths.advance(today, sign * moves, sign * market)
        for axes, k in zip(grid, shown, strict=True):
            x, curves = sizes * filtered[day, k, k], paths.mean[:, k, k].reshape(len(thetas), -1)
            low, middle, high = np.quantile(curves, [0.05, 0.5, 0.95], axis=0)
            axes.fill_between(x, low, high, color=color, alpha=0.25, lw=0)
            axes.plot(x, middle, color=color, label=label)
            axes.set(title=names[k], xlabel="today's realized variance")
    grid[0].set_ylabel("tomorrow's expected variance")
    style.legend(figure, grid[0])
    return figure
