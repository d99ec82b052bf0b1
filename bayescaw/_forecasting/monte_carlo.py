"""What every kind of scenario shares: checked settings, batches of paths, and notes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from bayescaw._data.arguments import integer, one_of
from bayescaw._data.container import RealizedCov
from bayescaw._data.limits import require_memory
from bayescaw._forecasting.residuals import FEWEST_DAYS, Residuals
from bayescaw._forecasting.walk import Day, Shock, walk
from bayescaw._inference.result import Result, spaced
from bayescaw._inference.scenarios import WINDOW
from bayescaw._model.likelihood import Likelihood

Array = np.ndarray
FILTER_DRAWS = 100  # a posterior's residuals are taken from the mean filter of this many draws


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """``draws`` paths of ``horizon`` days from each origin, spread evenly over ``thetas``."""

    likelihood: Likelihood
    thetas: Array
    origins: Array
    horizon: int
    draws: int
    innovations: str
    window: int
    converged: bool

    @classmethod
    def of(
        cls,
        result: Result,
        data: RealizedCov | None,
        horizon: int,
        draws: int,
        innovations: str,
        window: int = WINDOW,
    ) -> Self:
        """Check a user's settings for paths from the end of the data."""
        horizon, draws = integer("horizon", horizon, 1), integer("draws", draws, 1)
        one_of("innovations", innovations, ("model", "empirical"))
        window = integer("window", window, FEWEST_DAYS)
        likelihood = result._likelihood.on(data)
        origins, thetas = np.array([len(likelihood.data)]), result._thetas
        window = min(window, len(likelihood.data))
        return cls(
            likelihood, thetas, origins, horizon, draws, innovations, window, result.converged
        )

    @property
    def batch(self) -> int:
        """The number of paths that are walked together."""
        return int(np.clip(250_000 // self.likelihood.n**2, 500, 10_000))

    def require(self, per_day: int, per_path: int = 0) -> None:
        """Refuse paths that cannot be kept, at so many numbers a day and a path."""
        n, memory = self.likelihood.n, min(self.horizon, self.likelihood.model._lags)
        walking = min(self.draws, self.batch) * (16 + 3 * memory) * n * n
        require_memory(
            8 * (self.draws * (self.horizon * per_day + per_path) + walking),
            f"{self.draws:,} paths of {self.horizon:,} days and {n} assets",
            "Ask for fewer draws or a shorter horizon.",
        )

    @cached_property
    def residuals(self) -> Residuals | None:
        """The days to resample, if the innovations are empirical."""
        if self.innovations == "model":
            return None
        thetas = spaced(self.thetas, FILTER_DRAWS)
        return Residuals(self.likelihood, thetas, self.origins, self.window)

    @cached_property
    def excess(self) -> Array | None:
        """Squared returns over realized variances in each origin's window, ``(origin, asset)``."""
        data = self.likelihood.data
        if data.returns is None or min(self.window, self.origins.min()) < FEWEST_DAYS:
            return None
        variances = np.diagonal(data.values, axis1=1, axis2=2)
        windows = [slice(max(origin - self.window, 0), origin) for origin in self.origins]
        return np.array(
            [np.square(data.returns[days]).sum(0) / variances[days].sum(0) for days in windows]
        )

    def days(
        self, rng: np.random.Generator, shock: Shock | None = None
    ) -> Iterator[tuple[slice, int, Day]]:
        """Yield which paths, which step (from 0), and their day. Paths are ordered by origin."""
        total, some = len(self.origins) * self.draws, spaced(self.thetas, self.draws)
        # Resampled returns, and those of a model of returns, have the overnight move already.
        widen = self.innovations == "model" and self.likelihood.observes == "R"
        for first in range(0, total, self.batch):
            rows = slice(first, min(first + self.batch, total))
            origin, draw = np.divmod(np.arange(rows.start, rows.stop), self.draws)
            thetas, change = some[draw % len(some)], shock
            if widen and self.excess is not None:
                change = partial(_widened, np.sqrt(self.excess[origin]), shock)
            origins = self.origins[origin]
            days = walk(self.likelihood, thetas, origins, self.horizon, rng, self.residuals, change)
            for step, day in enumerate(days):
                yield rows, step, day

    def notes(self) -> tuple[str, ...]:
        """Say where the surprises come from, and what is doubtful."""
        note = (
            "Surprises come from the model's own distribution, whose bands are often too narrow on "
            'real data: check with calibration(), or use innovations="empirical".'
        )
        if self.innovations == "empirical":
            count = min(self.window, int(self.origins.min()) - self.likelihood.start)
            note = f"Surprises are resampled from the {count} days up to the origin."
            if count < 200:
                note += " So few days say little about the tails."
        warning = "NOT CONVERGED: the estimate behind these scenarios failed its checks."
        notes = (note, *self.likelihood.assumptions())
        return notes if self.converged else (warning, *notes)

    def overnight(self) -> str:
        """Say which hours the simulated returns span."""
        if self.excess is None:
            return (
                "The data have no returns, or too few, so returns are normal given each day's "
                "matrix. They span only its hours: any overnight move is LEFT OUT of the value at "
                "risk. Give close-to-close returns to include it."
            )
        ratio = float(self.excess.mean())
        if self.innovations == "empirical":
            how = "Returns are resampled, without drift, with their days' matrices"
        elif self.likelihood.observes == "R":
            how = "Returns are drawn given each day's matrix and scaled to the data's returns"
        else:
            how = "Returns come from the model"
        if not 0.1 < ratio < 10:
            meaning = "the two seem to be in DIFFERENT UNITS, and losses are in the returns'"
        elif ratio > 1.15:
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

    def title(self, what: str) -> str:
        """Name a set of scenarios from one origin."""
        after = self.likelihood.data._label(-1)
        span = "the day" if self.horizon == 1 else f"the {self.horizon} days"
        return f"{what} for {span} after {after}: {self.likelihood.model!r}, {self.draws:,} paths"


def _widened(by: Array, shock: Shock | None, step: int, day: Day) -> Day:
    day = day._replace(returns=day.returns * by)
    return day if shock is None else shock(step, day)
