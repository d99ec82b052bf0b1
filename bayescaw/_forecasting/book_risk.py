"""The risk of positions in money, as a desk reads it: at one day and at ten."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Seed
from bayescaw._forecasting.book import Book, shortfall_level
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.risk import MEASURES, Risk, paths_generator, risk
from bayescaw._forecasting.tails import losses, revalued
from bayescaw._inference.estimate import Estimate

HORIZONS = (1, 10)
_COLUMNS = (
    "The error is the noise of the simulation. The change is since the day before, for the same "
    "positions: it shows the market, and no trades."
)


@dataclass(frozen=True, eq=False, repr=False)
class BookRisk(Risk):
    """A `Risk` in money: ``weights`` are the positions' values, and ``returns`` profit and loss.

    Variance and volatility are in money too, and span only the hours of the matrices.
    """

    _at: Callable[[int], "BookRisk"]
    _day_before: Callable[[], np.ndarray]
    _horizons: tuple[int, ...]

    @cached_property
    def _all(self) -> dict[int, "BookRisk"]:
        return {h: self if h == self.horizon else self._at(h) for h in self._horizons}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was valued, the method, the hours that the figures span, and any doubts."""
        return (*self._method, _COLUMNS)

    @property
    def _method(self) -> list[str]:
        return list(dict.fromkeys(note for risk in self._all.values() for note in risk._notes))

    def headline(self) -> pd.DataFrame:
        """Return each book's figures at one day, at ten, and at `horizon`.

        Returns
        -------
        pandas.DataFrame
            By portfolio and days: the ``value_at_risk`` at `level` and the ``expected_shortfall``
            at `shortfall_level`. Each has its Monte Carlo ``_error``, and its ``_change`` from what
            the same positions gave a day earlier; that is NaN if the history is too short.
        """
        return self._headline.copy()

    @cached_property
    def _headline(self) -> pd.DataFrame:
        tables = {}
        for days, risk_ in self._all.items():
            now, errors = risk_._losses(), risk_.mc_error["estimate"].unstack()
            table = pd.DataFrame(now.T, self.weights.index, list(MEASURES))
            change = pd.DataFrame((now - risk_._day_before()).T, table.index, table.columns)
            table = table.join(errors[list(MEASURES)].add_suffix("_error"))
            tables[days] = table.join(change.add_suffix("_change"))
        joined = pd.concat(tables, names=["days"]).swaplevel()
        return joined.loc[list(self.weights.index)]

    def _titles(self) -> dict[str, str]:
        levels = (f"{100 * x:g}%" for x in (self.level, self.shortfall_level))
        names = ("{} value at risk", "{} shortfall")
        return dict(zip(MEASURES, map(str.format, names, levels), strict=True))

    def _shown(self) -> pd.DataFrame:
        parts = {"": "{}", "_error": "error", "_change": "change"}
        table = self._headline[[measure + end for measure in MEASURES for end in parts]]
        titles = [form.format(name) for name in self._titles().values() for form in parts.values()]
        return table.set_axis(titles, axis=1)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for days, risk_ in self._all.items():
            parts = risk_.contributions.query("weight != 0")[["weight", *MEASURES]]
            title = f"Contributions over {days} day{'s' * (days > 1)}"
            tables[title] = parts.rename(columns={"weight": "position", **self._titles()})
        return tables


def _day_before(
    simulation: MonteCarlo, book: Book, levels: tuple[float, float], seed: int
) -> np.ndarray:
    """Return the losses that the day before's paths gave, on the same random numbers."""
    try:
        totals = simulation.day_before().total_returns(paths_generator(seed))
    except ValueError:  # too short a history
        return np.full((2, len(book.values)), np.nan)
    return losses(revalued(totals, book.unit) @ (book.unit * book.earlier.to_numpy().T), *levels)


def book_risk(
    estimate: Estimate,
    book: Book,
    paths: Callable[[int], MonteCarlo],
    horizon: int,
    level: float,
    band: float,
    parameter_draws: int | None,
    random_seed: Seed,
    beside: tuple[int, ...] = HORIZONS,
) -> BookRisk:
    """Revalue a book on the ``paths`` of a horizon. Those ``beside`` it run when first shown."""
    seed = random_seed
    if not isinstance(seed, int):  # every horizon, and the day before, must start from it
        seed = int(np.random.default_rng(random_seed).integers(2**62))
    levels = level, shortfall_level(level)

    @cache
    def at(days: int) -> BookRisk:
        simulation = paths(days)
        plain = risk(
            estimate, simulation, book.weights, level, band, parameter_draws, seed, levels[1]
        )
        found = {field.name: getattr(plain, field.name) for field in fields(plain)}
        found["weights"] = book.values
        found["contributions"] = plain.contributions.assign(weight=book.values.stack())
        found["_title"] = simulation.headline(
            f"Risk in money from the close of {book.data._label(-1)}"
        )
        found["_notes"] = (*book.notes, *plain._notes[1:-1])
        return BookRisk(
            **found,
            _at=at,
            _day_before=lambda: _day_before(simulation, book, levels, seed),
            _horizons=tuple(sorted({*beside, horizon})),
        )

    return at(horizon)
