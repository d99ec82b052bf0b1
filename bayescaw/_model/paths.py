"""A family's step in NumPy, on a batch of paths."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, Params, State, by_entry, diagonal, outer, symmetric
from bayescaw._model.bound import BoundFamily
from bayescaw._model.forecaster import Paths
from bayescaw._model.past import History, Past

if TYPE_CHECKING:
    from bayescaw._base.arrays import State


def _laid_out(value: Array, like: Array) -> Array:
    """Put a state's paths next to each other in memory if the days' are: a mix is slow."""
    if not by_entry(like) or np.shape(value) != like.shape or value.strides == like.strides:
        return value
    return np.moveaxis(np.moveaxis(value, 0, -1).copy(), -1, 0)


class StepPaths(Paths):
    """Paths that each have their own parameters, and have seen the first ``origins`` days.

    Without a ``state`` they begin from the family's initial one.

    Attributes
    ----------
    location : array
        What the family's step returned. For nearly every distribution that is the mean.
    state, next_state : tuple
        The state from which the next day's mean came, and that which its step returned.
    """

    def __init__(
        self, bound: BoundFamily, params: Params, origins: Array, state: State | None = None
    ) -> None:
        self.bound, self.params = bound, params
        self._model, self._level = bound.model, bound.model._level
        self._short_params = bound.short_run(params)
        self._see(origins)
        self._standardised = History(bound.matrices, origins, self._model.lags)
        if self._level:
            for lag in range(self._model.lags, 0, -1):
                root = self._level._root(params, bound.level_past(origins - lag), NUMPY)
                day = bound.matrices[origins - lag]
                self._standardised.append(self._level._remove(root, day, NUMPY))
        if state is None:
            state = self._model.initial_state(self._short_params, self.past(), NUMPY)
        self._step(state)

    def _see(self, origins: Array) -> None:
        """Take the real days before ``origins`` as the past."""
        memory = max(self._model.lags, self._level._memory if self._level else 0)
        self._series = {k: History(x, origins, memory) for k, x in self.bound.series.items()}
        self._origins = origins

    def past(self) -> Past:
        """Return what the family's step sees."""
        standardised = self._standardised if self._level else None
        return Past(self.bound.context, self._series, self._model.lags, standardised)

    def _step(self, state: State) -> None:
        self.state, n = state, self.bound.n
        mean, self.next_state = self._model.step(self._short_params, self.past(), state, NUMPY)
        if self._level:
            past = Past(self.bound.context, self._series, self._level._memory)
            self._root = self._level._root(self.params, past, NUMPY)
            mean = self._level._restore(self._root, mean)
        self.location = np.broadcast_to(symmetric(mean), (len(self._origins), n, n))
        vars(self).pop("mean", None)

    @property
    def daily_params(self) -> Params:
        """What the distribution of the next day takes beside its location."""
        return self.params | self.bound.distribution._of_day(self.next_state)

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        """The next day's expected matrix on each path."""
        with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for an explosion
            return self.bound.distribution._mean(self.location, self.daily_params)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Go on by a simulated day. Returns are needed only if the family requires them."""
        if self.bound.observes == "returns" and returns is not None:
            matrices = outer(returns)
        day = {"R": matrices, "returns": returns, "market": market}
        if "quarticity" in self._series:  # a simulated day is measured as well as a typical one
            day["quarticity"] = diagonal(matrices) ** 2 * self.params["quarticity_ratio"]
        for name, series in self._series.items():
            series.append(np.asarray(day[name]))
        self._finish(matrices)

    def observe(self) -> None:
        """Go on by the real day."""
        self._see(self._origins + 1)
        self._finish(self.bound.matrices[self._origins - 1])

    def _finish(self, matrices: Array) -> None:
        if self._level:
            self._standardised.append(self._level._remove(self._root, matrices, NUMPY))
        self._step(tuple(_laid_out(value, matrices) for value in self.next_state))

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the next day's matrix; NaN where that is impossible.

        In a model of returns it is their covariance, which is known the evening before.
        """
        if self.bound.observes == "returns":
            return self.mean
        with np.errstate(over="ignore", invalid="ignore"):  # the next mean shows an explosion
            return self.bound.distribution.draw(self.location, self.daily_params, rng)

    def returns(self, matrices: Array, rng: np.random.Generator) -> Array:
        """Draw that day's returns: from a joint distribution, or else normal ones."""
        if self.bound.joint is None:
            return super().returns(matrices, rng)
        with np.errstate(over="ignore", invalid="ignore"):
            return self.bound.joint._draw_returns(matrices, self.location, self.daily_params, rng)

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        """Draw that day's market return from its regression on the assets', if it is required."""
        if "market" not in self._series:
            return None
        beta = self.params["market_beta"]
        noise = self.params["market_noise"] * np.sqrt(matrices @ beta @ beta)
        return returns @ beta + noise * rng.standard_normal(len(returns))
