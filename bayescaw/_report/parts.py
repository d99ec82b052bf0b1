"""What a page is made of. The template draws each kind; nothing here is markup."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib import ticker

Array = np.ndarray
_LETTERS = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))


def number(value: float, error: float | None = None) -> str:
    """Write three significant digits without an exponent, and any error to the same place."""
    if not np.isfinite(value):
        return ""
    places = int(np.clip(2 - np.floor(np.log10(abs(value) or 1.0)), 0, 12))
    if error is None or not np.isfinite(error):
        return f"{value:,.{places}f}"
    return f"{value:,.{places}f} ± {max(error, 10.0**-places):,.{places}f}"


def _tick(value: float) -> str:
    size, letter = next(((s, x) for s, x in _LETTERS if abs(value) >= s), (1, ""))
    return np.format_float_positional(value / size, 4, fractional=False, trim="-") + letter


class Text(NamedTuple):
    """A paragraph: ``text``, ``note``, ``warning``, or a ``heading``."""

    words: str
    kind: str = "text"


class Table(NamedTuple):
    """Rows of text, whose first ``labels`` columns name them."""

    titles: Sequence[str]
    rows: Iterable[Sequence[object]]
    labels: int = 1
    kind: str = "table"


class Bar(NamedTuple):
    """A table's cell that shows a share as a bar, on a scale from ``low`` to ``high``."""

    share: float
    low: float
    high: float
    words: str

    @property
    def span(self) -> tuple[float, float]:
        """Where the bar begins, and its width, in percent."""
        scale = 100 / (self.high - self.low)
        return round((min(self.share, 0) - self.low) * scale, 1), round(abs(self.share) * scale, 1)


class Series(NamedTuple):
    """Values to draw as ``realized``, ``forecast`` or ``miss``; or the two ends of a ``band``."""

    name: str
    look: str
    values: Array


@dataclass(frozen=True)
class Chart:
    """Series over the same days, in a box 1000 wide and 100 high that the page stretches."""

    title: str
    days: list[str]
    series: list[Series]
    log: bool = False

    @cached_property
    def _limits(self) -> Array:
        values = np.concatenate([one.values.ravel() for one in self.series])
        values = values[np.isfinite(values) & ((values > 0) | (not self.log))]
        if self.log:
            return np.array([values.min() / 1.05, values.max() * 1.05])
        return np.array([min(values.min(), 0), max(values.max(), 0)]) * 1.05

    def _height(self, values: Array) -> Array:
        """Return the distance from the top."""
        if self.log:
            values = np.log(values.clip(self._limits[0]))
        low, high = np.log(self._limits) if self.log else self._limits
        return (100 * (high - values) / (high - low)).round(1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The height and the label of each gridline."""
        low, high = self._limits
        locator: ticker.Locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if self.log and high > 5 * low:
            locator = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        values = np.array([x for x in locator.tick_values(low, high) if low <= x <= high])
        return list(zip(self._height(values).tolist(), map(_tick, values), strict=True))

    def path(self, series: Series) -> str:
        """Return the SVG path of a series."""
        x = np.linspace(0, 1000, len(self.days)).round(1)
        ends = [
            [f"{a:g},{b:g}" for a, b in zip(x, heights, strict=True) if np.isfinite(b)]
            for heights in np.atleast_2d(self._height(series.values))
        ]
        if series.look == "miss":
            return "".join(f"M{point}h0" for point in ends[0])
        outline = ends[0] + (ends[1][::-1] if series.look == "band" else [])
        return f"M{' '.join(outline)}"

    @property
    def readings(self) -> dict[str, list[str]]:
        """What hovering shows: by series, each day's value as text."""
        return {
            one.name: [
                " to ".join(filter(None, map(number, day))) for day in np.atleast_2d(one.values).T
            ]
            for one in self.series
        }


class Charts(NamedTuple):
    """Charts side by side, as far as they fit."""

    charts: list[Chart]
    kind: str = "charts"


class Card(NamedTuple):
    """One large figure, between its title and a remark."""

    title: str
    figure: str
    remark: str


class Cards(NamedTuple):
    """Cards side by side, as far as they fit."""

    cards: list[Card]
    kind: str = "cards"


type Part = Text | Table | Charts | Cards


def notes(texts: Iterable[str]) -> list[Text]:
    """Return each note once, with those that begin by shouting a doubt as warnings."""
    return [Text(x, "warning" if x.startswith("NOT ") else "note") for x in dict.fromkeys(texts)]
