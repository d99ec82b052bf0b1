"""Realized variances and correlations against the sampling interval."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescaw._data.names import find
from bayescaw._readers.prices import sessions
from bayescaw._readers.prices.hours import Session, parse_hours
from bayescaw._readers.prices.measures import ON_GRID, measure
from bayescaw._readers.prices.reader import PriceReader
from bayescaw._readers.prices.rolls import RollOption, parse_rolls
from bayescaw._readers.prices.sessions import Interval
from bayescaw._readers.prices.ticks import SECOND, STEPS, duration, is_daily, typical_gap
from bayescaw._readers.tables.sources import Source
from bayescaw._readers.tables.table import Spelling
from bayescaw._tools.errors import DataError
from bayescaw._tools.progress import showing_progress
from bayescaw.plots import _style as style
from bayescaw.plots._style import GREY, styled


@styled
def signature(
    prices: Source,
    every: Sequence[Interval] | None = None,
    *,
    assets: Sequence[str] | None = None,
    hours: Session | None = None,
    timezone: str | None = None,
    stamped_in: str | None = None,
    column: str | None = None,
    symbol: str | None = None,
    variable: str | None = None,
    rolls: RollOption | None = None,
    bad_prints: str = "warn",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Figure:
    """Plot mean realized variances, and their correlations, against the sampling interval.

    Noise raises the variances at short intervals, and asynchronous trading lowers the
    correlations. The shortest interval at which both have levelled off is a safe ``every``. Dashed
    lines give the realized kernel.

    Parameters
    ----------
    prices : path, DataFrame, or a list or dict of them
        Intraday prices, as `bayescaw.realize` takes them.
    every : sequence of str or timedelta, optional
        The intervals. By default from the prices' own spacing, or one second, to an hour.
    assets : sequence of str, optional
        By default the first five.
    hours, timezone, stamped_in, column, symbol, variable, bad_prints : str, optional
        As in `bayescaw.realize`.
    rolls : str, dates, or a dict of dates by asset, optional
        As in `bayescaw.realize`.
    date_order, decimal, encoding : str, optional
        As in `bayescaw.read`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    asked = [every] if isinstance(every, str) else [] if every is None else every
    steps = sorted(set(map(sessions.parse_interval, asked)))
    session = None if hours is None else parse_hours(hours)
    spelling = Spelling(date_order, decimal, encoding)
    rolled = parse_rolls(rolls)
    reader = PriceReader(
        spelling, assets, column, symbol, variable, timezone, stamped_in, rolled.column
    )
    with showing_progress(True):
        read = reader.read(prices, [])
        if is_daily(ticks := read.ticks):
            raise DataError("there is one price a day, and a signature plot needs intraday prices")
        shown, rest = style.chosen(list(ticks), None if assets is None else list(ticks))
        ticks = {name: ticks[name] for name in list(ticks)[: len(shown)]}
        unshown = list(read.ticks)[len(shown) :]
        dates = {a: d for a, d in rolled.dates.items() if a is None or find(a, unshown) is None}
        read, rolled = read._replace(ticks=ticks), rolled._replace(dates=dates)
        cut = sessions.cut(read, session, rolled, bad_prints, [])
        spacing = min(typical_gap(asset.instant) for asset in cut.ticks)
        steps = steps or [step for step in STEPS if step >= spacing / 1.01] or [spacing]
        means = np.array([_mean(cut, ON_GRID, step) for step in steps])
        kernel = _mean(cut, "kernel", None)

    n, seconds = len(cut.names), np.array(steps) / SECOND
    figure, panels = style.panels(min(n, 2), f"Signature plot{rest}")
    figure.set_size_inches(9, 3.8)
    lines, levels = style.readable(means, shown), style.readable(kernel, shown)
    for i, j in [*zip(shown, shown, strict=True), *combinations(shown, 2)]:
        axes, power = (panels[0], 2) if i == j else (panels[1], 1)
        name = cut.names[i] if i == j else f"{cut.names[i]}, {cut.names[j]}"
        (line,) = axes.plot(seconds, lines[:, i, j] ** power, marker="o", markersize=3, label=name)
        axes.axhline(levels[i, j] ** power, color=line.get_color(), linestyle="--", linewidth=0.7)
    panels[0].plot([], [], color=GREY, linestyle="--", linewidth=0.7, label="realized kernel")
    for axes, title in zip(panels, ("Mean daily variance", "Correlation"), strict=False):
        axes.set(title=title, xlabel="sampling interval", xscale="log")
        axes.set_xticks(seconds, list(map(duration, steps)), rotation=45)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.legend(fontsize=7, ncols=1 + (n > 3))
    return figure


def _mean(cut: sessions.Sessions, estimator: str, step: int | None) -> np.ndarray:
    """Average the matrices of the days on which every asset has prices."""
    values = measure(cut, estimator, step, 1).values
    if not (whole := np.isfinite(values).all(axis=(1, 2))).any():
        raise DataError("there is no day on which all the assets have prices")
    return values[whole].mean(axis=0)
