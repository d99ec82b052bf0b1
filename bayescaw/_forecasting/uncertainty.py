"""The band that uncertain parameters put on a simulated figure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayescaw._forecasting.extremes import FAR
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import ends
from bayescaw._forecasting.repair import behind_scenarios
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.search import MOST_FOR_HESSIAN
from bayescaw._tools.arguments import integer

Array = np.ndarray
Figure = Callable[[MonteCarlo, np.random.Generator], Array]
PARAMETER_DRAWS = 100
_GRID = np.linspace(-6, 6, 193)


class Lockstep(np.random.Generator):
    """A generator that uses up the same random numbers whatever the degrees of freedom.

    NumPy draws a chi-square by rejection, so two runs with one seed but slightly different
    parameters soon part. This one inverts the distribution function, from a table.
    """

    def chisquare(self, df: Any, size: Any = None) -> Any:
        """Draw chi-square variates, one normal each."""
        normal = self.standard_normal(np.shape(df) if size is None else size)
        distinct, which = np.unique(df, return_inverse=True)
        table = np.log(2 * special.gammaincinv(distinct[:, None] / 2, special.ndtr(_GRID)) + 1e-300)
        place = np.clip((normal - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
        cell, which = place.astype(np.intp), which.reshape(np.shape(df))
        left, right = table[which, cell], table[which, cell + 1]
        return np.exp(left + (place - cell) * (right - left))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A figure worked out again for each of many plausible parameters, when first asked for.

    Every repeat has the same random numbers, so that they differ by their parameters alone.
    """

    estimate: Estimate
    simulation: MonteCarlo
    figure: Figure
    count: int | None
    level: float
    seed: int

    def __post_init__(self) -> None:
        if self.count is not None and integer("parameter_draws", self.count, 0):
            integer("parameter_draws, unless it is 0,", self.count, 10)
            replace(self.simulation, draws=self.count, horizon=1).require(
                self.estimate.thetas.shape[1]
            )

    @property
    def _used(self) -> Estimate:
        return behind_scenarios(self.estimate, self.simulation.innovations)

    @cached_property
    def _repeats(self) -> Array | str:
        """The figures, or why there are none."""
        estimate, count = self._used, self.count
        if count == 0:
            return "parameter_draws is 0"
        if count is None and len(estimate.thetas) == 1 and estimate.thetas.size > MOST_FOR_HESSIAN:
            return "with so many parameters it is slow; set parameter_draws to get it"
        try:
            thetas = estimate.plausible(count or PARAMETER_DRAWS, np.random.default_rng(self.seed))
        except ValueError as error:
            return str(error).rstrip(".")
        if (thetas == thetas[0]).all():
            return "no parameter was estimated"
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                repeats = np.array([self._repeat(theta) for theta in thetas])
        except ValueError as error:
            return f"some plausible parameters give no forecast. {str(error).rstrip('.')}"
        sizes = np.abs(repeats).reshape(len(repeats), -1).max(axis=1)
        if not np.quantile(sizes, ends(self.level)[1]) <= FAR * np.median(sizes):
            return "under many plausible parameters the forecast explodes over this horizon"
        return repeats

    def _repeat(self, theta: Array) -> Array:
        rng = Lockstep(np.random.PCG64(self.seed + 1))
        return self.figure(self.simulation.varied(theta[None], self.simulation.draws), rng)

    def band(self, value: Array) -> Array:
        """Return the band's ends: the repeats' quantiles, with their median moved to ``value``."""
        if isinstance(self._repeats, str):
            return np.full((2, *value.shape), np.nan)
        spread = np.quantile(self._repeats, ends(self.level), axis=0)
        return value + (spread - np.median(self._repeats, axis=0))

    def note(self) -> str:
        """Say what the band is, or why there is none."""
        if isinstance(self._repeats, str):
            return f"There is no band for parameter uncertainty: {self._repeats}."
        source = "posterior" if len(self._used.thetas) > 1 else "estimate's sandwich distribution"
        return (
            f"lower and upper hold {100 * self.level:g}% of {len(self._repeats)} parameter draws "
            f"from the {source}. They show parameter uncertainty only."
        )
