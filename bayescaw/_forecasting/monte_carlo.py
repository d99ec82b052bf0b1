"""What every kind of scenario shares: checked settings, batches of paths, and notes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from bayescaw._base.arrays import diagonal, outer
from bayescaw._data import wild
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting import hours
from bayescaw._forecasting.adaptation import SECTIONS
from bayescaw._forecasting.past_errors import PastErrors, Portfolios, fewest_horizons, past_errors
from bayescaw._forecasting.repair import behind_scenarios, on_repaired_days, wild_notes
from bayescaw._forecasting.residuals import FEWEST_DAYS, WINDOW, Residuals
from bayescaw._forecasting.tails import revalued, variances
from bayescaw._forecasting.walk import Day, Shock, expected, walk
from bayescaw._inference.estimate import MEAN_DRAWS, Estimate, spaced
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.order import order_notes
from bayescaw._tools.arguments import days_ahead, integer, one_of
from bayescaw._tools.errors import warn
from bayescaw._tools.limits import require_memory

Array = np.ndarray
INNOVATIONS, NOT_CALIBRATED = ("calibrated", "empirical", "model"), "NOT CALIBRATED"
FILTER_DRAWS = 100  # a posterior's residuals are taken from the mean filter of this many draws


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """``draws`` paths of ``horizon`` days from each origin, spread evenly over ``thetas``.

    With a ``unit`` they are for positions in money: returns run from close to close where the data
    allow it, and are `revalued`. ``unfinished`` names a later day that was left out.
    """

    forecaster: Forecaster
    thetas: Array
    origins: Array
    horizon: int
    draws: int
    innovations: str
    window: int
    converged: bool
    unit: float | None = None
    unfinished: str = ""

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        data: RealizedCov | None,
        horizon: int,
        draws: int,
        innovations: str,
        window: int = WINDOW,
    ) -> Self:
        """Check a user's settings for paths from the end of the data."""
        horizon, draws = days_ahead("horizon", horizon), integer("draws", draws, 1)
        one_of("innovations", innovations, INNOVATIONS)
        window = min(integer("window", window, FEWEST_DAYS), 10**9)
        forecaster = estimate.forecaster_for(data)
        for note in wild_notes(forecaster, innovations):
            warn(note)
        if (used := behind_scenarios(estimate, innovations)) is not estimate:
            forecaster = forecaster.with_statistics(used.forecaster.statistics)
        settings = (horizon, draws, innovations, window, used.converged)
        return cls(forecaster, used.thetas, np.array([len(forecaster.data)]), *settings)

    @property
    def batch(self) -> int:
        """The number of paths that are walked together."""
        forecaster, entries = self.forecaster, self.forecaster.n**2
        fewest = (
            500 if forecaster.scores in ("R", "returns") else min(500, 1 + 2_000_000 // entries)
        )
        return int(np.clip(250_000 // entries, fewest, 10_000))

    def require(self, per_day: int, per_path: int = 0) -> None:
        """Refuse paths that cannot be kept, at so many numbers a day and a path."""
        n, memory = self.forecaster.n, min(self.horizon, self.forecaster.model._lags)
        walking = min(self.draws, self.batch) * (16 + 3 * memory) * n * n
        require_memory(
            8 * (self.draws * (self.horizon * per_day + per_path) + walking),
            f"{self.draws:,} paths of {self.horizon:,} days and {n} assets",
            "Ask for fewer draws or a shorter horizon.",
        )

    def varied(self, thetas: Array, draws: int) -> Self:
        """Return paths from other parameters. Calibrated ones keep the errors already learned."""
        other = replace(self, thetas=thetas, draws=draws)
        vars(other).update(source=self.source, _learned=self._learned)
        return other

    def in_money(self, unit: float, unfinished: str = "") -> Self:
        """Return the paths that a holder bears."""
        return replace(self, unit=unit, unfinished=unfinished)

    def day_before(self) -> Self:
        """Return the paths from a day earlier. Calibrated ones use the errors known by then."""
        other = replace(self, origins=self.origins - 1)
        vars(other).update(source=self.source)
        if self.errors and other._finished >= fewest_horizons(self.horizon):
            vars(other).update(_learned=self.errors)
        return other

    @property
    def _finished(self) -> int:
        """The number of past horizons that are over at the first origin."""
        return max(int(self.origins.min()) - self.forecaster.start - self.horizon + 1, 0)

    @cached_property
    def nights(self) -> Array | float:
        """What these paths' returns add to those of the data, ``(day, asset)``; or zero."""
        data = self.forecaster.data
        return data._closes.nights(data.dates, data.assets) if self.unit and data._closes else 0.0

    @cached_property
    def source(self) -> Forecaster:
        """The model that paths go on from; `forecaster` has the days as they happened."""
        return on_repaired_days(self.forecaster, self.innovations)

    @cached_property
    def _learned(self) -> PastErrors | str | None:
        """The errors of past horizons if they are wanted, or why there are none."""
        forecaster, horizon = self.source, self.horizon
        if self.innovations != "calibrated":
            return None
        if forecaster.sees_future:
            return "this model's past forecasts have seen their own future"
        if (finished := self._finished) < fewest_horizons(horizon):
            return (
                f"there is too little history, {finished} finished {horizon}-day forecasts where "
                f"{fewest_horizons(horizon)} are needed"
            )
        try:
            return past_errors(forecaster, self.thetas, horizon, self.window, self.nights)
        except ValueError as error:
            return f"some past days give no forecast ({str(error).rstrip('.')})"

    @property
    def errors(self) -> PastErrors | None:
        """The past horizons to draw from, if the scenarios are calibrated."""
        return self._learned if isinstance(self._learned, PastErrors) else None

    @cached_property
    def residuals(self) -> Residuals | None:
        """The days to resample, if the innovations are empirical or cannot be calibrated."""
        if self.innovations == "model" or self.errors:
            return None
        thetas = spaced(self.thetas, FILTER_DRAWS)
        return Residuals(self.source, thetas, self.origins, self.window, self.nights)

    @cached_property
    def excess(self) -> Array | None:
        """Squared returns over realized variances in each origin's window, ``(origin, asset)``."""
        return self._excess(self.nights)

    @cached_property
    def stretch(self) -> Array:
        """How many times larger the night makes each return, ``(origin, asset)``."""
        own = self._excess(0.0) if np.ndim(self.nights) else None
        if own is None or self.excess is None:
            return np.ones((len(self.origins), self.forecaster.n))
        return np.sqrt(np.divide(self.excess, own, out=np.ones_like(own), where=own > 0))

    def _excess(self, nights: Array | float) -> Array | None:
        data = wild.repaired(self.source.filled.data)
        if data.returns is None or min(self.window, self.origins.min()) < FEWEST_DAYS:
            return None
        realized, squares = diagonal(data.values), np.square(data.returns + nights)
        windows = [slice(max(origin - self.window, 0), origin) for origin in self.origins]
        return np.array([squares[days].sum(0) / realized[days].sum(0) for days in windows])

    def days(
        self, rng: np.random.Generator, shock: Shock | None = None
    ) -> Iterator[tuple[Array, int, Day]]:
        """Yield which paths, which step (from 0), and their day. Paths are numbered by origin.

        Calibrated paths have one origin; `totals` takes many.
        """
        if self.errors:
            yield from self.errors.days(
                self.thetas, self.origins, self.draws, self.batch, rng, shock
            )
            return
        total, some = len(self.origins) * self.draws, spaced(self.thetas, self.draws)
        # Resampled returns, and those of a model of returns, have the overnight move already.
        widen = self.innovations == "model" and "returns" not in self.forecaster.variables
        for first in range(0, total, self.batch):
            rows = np.arange(first, min(first + self.batch, total))
            origin, draw = np.divmod(rows, self.draws)
            thetas, change = some[draw % len(some)], shock
            if widen and self.excess is not None:
                change = partial(_widened, np.sqrt(self.excess[origin]), shock)
            elif self.innovations == "model" and np.ndim(self.nights):
                change = partial(_widened, self.stretch[origin], shock)
            origins, stretch = self.origins[origin], self.stretch[origin]
            days = walk(
                self.source, thetas, origins, self.horizon, rng, self.residuals, change, stretch
            )
            for step, day in enumerate(days):
                yield rows, step, day

    def portfolios(self, w: Array, rng: np.random.Generator) -> Portfolios:
        """Return the paths of some portfolios from one origin."""
        errors, n = self.errors, self.forecaster.n
        if errors and (quick := errors.portfolios(self.thetas, self.origins, w, self.draws, rng)):
            return quick
        variance, returns = np.empty((2, self.draws, self.horizon, len(w)))
        sums, by_asset = np.zeros((SECTIONS, n, n)), np.empty((self.draws, self.horizon, n))
        for rows, step, day in self.days(rng):
            variance[rows, step] = variances(day.matrices, w)
            returns[rows, step] = day.returns @ w.T
            sums += np.tensordot(rows % SECTIONS == np.arange(SECTIONS)[:, None], day.matrices, 1)
            by_asset[rows, step] = day.returns
        return Portfolios(variance, returns, np.stack([sums @ x for x in w], axis=-1), by_asset)

    def totals(self, weights: Array, held: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Yield each origin's total variances and returns, ``(2, draw, portfolio)``.

        ``held`` says which assets count at each origin.
        """
        if self.errors:
            own = weights * held[:, None]
            yield from self.errors.totals(self.origins, own, self.draws, rng, self.unit)
            return
        pending = np.empty((2, 0, len(weights)))
        for rows, step, day in self.days(rng):
            if not (own := held[rows // self.draws]).all():
                day = day._replace(matrices=day.matrices * outer(own), returns=day.returns * own)
            if step == 0:
                variance, returns = np.zeros((len(rows), len(weights))), np.zeros(day.returns.shape)
            variance += variances(day.matrices, weights)
            returns += day.returns
            if step + 1 == self.horizon:
                total = np.array([variance, revalued(returns, self.unit) @ weights.T])
                pending = np.concatenate([pending, total], axis=1)
                while pending.shape[1] >= self.draws:
                    ready, pending = np.split(pending, [self.draws], axis=1)
                    yield ready

    def total_returns(self, rng: np.random.Generator) -> Array:
        """Return the assets' returns over the horizon from one origin, ``(draw, asset)``."""
        if self.errors and self.errors.returns is not None:
            return self.errors.total_returns(self.thetas, self.origins, self.draws, rng)
        total = np.zeros((self.draws, self.forecaster.n))
        for rows, _, day in self.days(rng):
            total[rows] += day.returns
        return total

    def expected_totals(self, rng: np.random.Generator) -> Array:
        """Return each origin's expected sum of matrices: exact if it can be, or else simulated."""
        forecaster = self.source
        if forecaster.linear or self.horizon == 1:
            thetas = spaced(self.thetas, MEAN_DRAWS)
            return expected(forecaster, thetas, self.origins, self.horizon).sum(axis=1)
        total = np.zeros((len(self.origins), forecaster.n, forecaster.n))
        for rows, _, day in self.days(rng):
            origins, firsts = np.unique(rows // self.draws, return_index=True)
            total[origins] += np.add.reduceat(day.mean, firsts)
        return total / self.draws

    def notes(self) -> tuple[str, ...]:
        """Say where the surprises come from, and what is doubtful."""
        note = (
            "Surprises come from the model's own distribution, whose bands are often too narrow on "
            'real data: check with calibration(), or use innovations="calibrated".'
        )
        if not self.forecaster.distribution._takes_mean:
            note = (
                "Surprises come from the model's own distribution. On real data its bands beyond "
                'one day are somewhat narrow: innovations="calibrated" mends that.'
            )
        if self.errors:
            note = self.errors.note(int(self.origins.min()))
        elif self.innovations != "model":
            count = min(self.window, int(self.origins.min()) - self.forecaster.start)
            note = f"Surprises are resampled from the {count} days up to the origin."
            if count < 200:
                note += " So few days say little about the tails."
            if self._learned:
                note = f"{NOT_CALIBRATED}: {self._learned}. {note} Bands may be too narrow."
        warning = "NOT CONVERGED: the estimate behind these scenarios failed its checks."
        if self.innovations != "model" and self.forecaster.data._gaps.any():
            note += " A missing asset follows the others, with a normal return of its own."
        if self.innovations != "model" and self.forecaster.n > 1:
            note += " Past days are rescaled by Cholesky factors, so asset order matters a little."
        doubts = wild_notes(self.forecaster, self.innovations)
        doubts += order_notes(self.forecaster, self.thetas)
        doubts += hours.flag_notes(self.forecaster.data, self.unit is not None)
        notes = (note, *doubts, *self.forecaster.assumptions())
        return notes if self.converged else (warning, *notes)

    def overnight(self) -> str:
        """Say which hours the simulated returns span."""
        if self.excess is None:
            return (
                "The data have no returns, or too few, so returns are normal given each day's "
                "matrix. They span only its hours: any overnight move is LEFT OUT of the value at "
                "risk. Give close-to-close returns to include it."
            )
        ratio, closes = float(self.excess.mean()), self.forecaster.data._closes
        if closes and self.unit:
            return (
                "Returns run from close to close, with the overnight move. They have "
                f"{ratio:.3g} times the variance of the matrices."
            )
        if self.innovations != "model":
            how = "Returns are resampled, without drift, with their days' matrices"
        elif "returns" not in self.forecaster.variables:
            how = "Returns are drawn given each day's matrix and scaled to the data's returns"
        else:
            how = "Returns come from the model"
        if not 0.1 < ratio < 10:
            meaning = "the two seem to be in DIFFERENT UNITS, and losses are in the returns'"
        elif closes and closes.has_nights:
            meaning = "they lack the overnight move, which positions in place of weights include"
        elif ratio > hours.WITH_NIGHTS:
            meaning = (
                "the excess, such as the overnight move, is in the value at risk and the expected "
                "shortfall, but not in the variance or the volatility"
            )
        else:
            meaning = "there is little sign of an overnight move in them"
        return (
            f"{how}, so they span the same hours as the returns given. Those have {ratio:.3g} "
            f"times the realized variance: {meaning}."
        )

    def left_out(self) -> list[str]:
        """Name what a loss on these paths leaves out."""
        ratio = None if self.excess is None else float(self.excess.mean())
        return hours.left_out(self.forecaster.data, ratio, self.unit is not None, self.unfinished)

    def headline(self, title: str) -> str:
        """Return a figure's first line, which says what it leaves out."""
        return "; ".join([title, *self.left_out()])

    def title(self, what: str) -> str:
        """Name a set of scenarios from one origin."""
        after = self.forecaster.data._label(-1)
        span = "the day" if self.horizon == 1 else f"the {self.horizon} days"
        return f"{what} for {span} after {after}: {self.forecaster.model!r}, {self.draws:,} paths"


def _widened(by: Array, shock: Shock | None, step: int, day: Day) -> Day:
    day = day._replace(returns=day.returns * by)
    return day if shock is None else shock(step, day)
