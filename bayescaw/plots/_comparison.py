"""Models side by side."""

import pandas as pd
from matplotlib.figure import Figure

from bayescaw._comparison.backtest import Backtest
from bayescaw._tools.arguments import one_of
from bayescaw.plots import _style as style
from bayescaw.plots._style import BLUE, GREY, styled


@styled
def comparison(table: pd.DataFrame) -> Figure:
    """Plot the table of `bayescaw.compare` as distances from the best model.

    It shows those that the table has of BIC and of leave-one-out or leave-future-out, the latter
    with one standard error. Unranked results are left out.

    Parameters
    ----------
    table : pandas.DataFrame

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = table.dropna(subset="rank" if "rank" in table else "delta_bic")
    has_bic, has_elpd = (k in table and table[k].notna().any() for k in ("delta_bic", "elpd_diff"))
    figure, grid = style.panels(
        has_bic + int(has_elpd), "Distance from the best model", sharey=True
    )
    figure.set_size_inches(9, 0.35 * len(table) + 1.5)
    names = [str(name) for name in table.index]
    if has_bic:
        bars = grid[0].barh(names, table["delta_bic"], color=BLUE, height=0.6)
        grid[0].bar_label(bars, fmt="{:.0f}", padding=3)
        grid[0].margins(x=0.12)
        grid[0].set_xlabel("BIC above the lowest")
    if has_elpd:
        behind, kind = table["elpd_diff"].abs(), "LFO" if "elpd_lfo" in table else "LOO"
        grid[-1].errorbar(behind, names, xerr=table["elpd_diff_se"], fmt="o", color=BLUE)
        grid[-1].axvline(0, color=GREY, lw=0.8)
        grid[-1].set_xlabel(f"{kind} below the highest, ± one standard error")
    grid[0].invert_yaxis()
    return figure


@styled
def cumulative_loss(
    backtest: Backtest, loss: str = "stein", horizon: int = 1, baseline: str | None = None
) -> Figure:
    """Plot each model's accumulated loss, less that of ``baseline`` (by default the first).

    Parameters
    ----------
    backtest : Backtest
    loss, horizon
        As in `Backtest.losses`.
    baseline : str, optional
        A model's name.

    Returns
    -------
    matplotlib.figure.Figure
    """
    losses = backtest.losses(loss, horizon).dropna(axis=1, how="all")
    baseline = losses.columns[0] if baseline is None else baseline
    one_of("baseline", baseline, losses.columns)
    title = f"Cumulative {loss} loss, {horizon} ahead, less that of {baseline}"
    figure, (axes,) = style.panels(1, title)
    figure.set_size_inches(9, 4.2)
    x = style.time_axis(axes, losses.index, 9)
    for name, column in losses.items():
        color = GREY if name == baseline else None
        axes.plot(x, (column - losses[baseline]).cumsum(), color=color, label=str(name))
    axes.set_ylabel("lower is better")
    style.legend(figure, axes, 3)
    return figure
