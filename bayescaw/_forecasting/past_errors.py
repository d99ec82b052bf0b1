"""Calibrated scenarios: the errors of whole past horizons, put around today's forecast."""

from collections.abc import Iterator
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._base.arrays import diagonal, outer, sandwich
from bayescaw._distributions.normal import draw_returns
from bayescaw._forecasting.adaptation import Adaptation
from bayescaw._forecasting.correction import corrections
from bayescaw._forecasting.tails import revalued
from bayescaw._forecasting.walk import Day, Shock, expected
from bayescaw._inference.estimate import spaced
from bayescaw._model.forecaster import Forecaster

Array = np.ndarray
FORECAST_DRAWS = 8  # of a posterior; the errors themselves show what more would have changed
REVERSED = 0.1  # the share of days whose returns change sign, which multiplies the distinct paths
_BATCH, _KEPT = 30_000_000, 100_000_000  # numbers: worked on at once, and kept between uses


def fewest_horizons(horizon: int) -> int:
    """Return how many finished horizons it takes to learn anything."""
    return max(50, 5 * horizon)


def _without_scenario(forecaster: Forecaster) -> Forecaster:
    """Return the likelihood with no future values set for its regressors."""
    regressors = forecaster.data.regressors
    cleared = forecaster.assuming(
        dict.fromkeys([] if regressors is None else regressors, np.empty(0))
    )
    cleared = {name: empty for name, empty in cleared.items() if name in forecaster.statistics}
    return forecaster.with_statistics(cleared) if cleared else forecaster


class _Drawn(NamedTuple):
    """The rows that an origin knows; and for each path one of them, its factor and daily signs."""

    rows: slice
    weights: Array
    picks: Array
    factors: Array
    signs: Array


class Portfolios(NamedTuple):
    """Each path's daily variance and return, ``(draw, step, portfolio)``, and its parts by asset.

    ``marginals`` are each section's sum of ``R w``, and ``by_asset`` is ``(draw, step, asset)``.
    """

    variance: Array
    returns: Array
    marginals: Array
    by_asset: Array


class PastErrors:
    """What happened after each past origin, standardised by what was forecast there.

    With ``L L'`` the forecast of a day, made at the origin and rescaled by `corrections`, that day
    keeps ``inv(L) R inv(L)'`` and ``inv(L) r``. A scenario is one origin's days under the factors
    of today's forecast, times a number from `Adaptation`. So it has all that the model misses over
    a horizon, such as a crisis that builds up, and it is the same scenario for every portfolio.

    Row ``i`` is the origin that has seen ``likelihood.start + i`` days. ``nights`` are added to the
    data's returns.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        thetas: Array,
        horizon: int,
        window: int,
        nights: Array | float = 0.0,
    ) -> None:
        self.forecaster, self.thetas, self.horizon = forecaster, thetas, horizon
        self.half_life = max(2 * window, 25 * horizon)
        start, count, n = forecaster.start, forecaster.nobs - horizon + 1, forecaster.n
        self._size = max(1, _BATCH // ((horizon + 8) * n * n))
        self._parts = [slice(i, min(i + self._size, count)) for i in range(0, count, self._size)]
        kept = {p.start for p in self._parts if (count - p.start) * horizon * n * n <= _KEPT}

        # A user's scenario for the regressors is no fault of the model's, to be corrected away.
        plain = _without_scenario(forecaster)
        predicted, forecasts = np.empty((count + horizon, n)), {}
        for part in [*self._parts, slice(count, count + horizon)]:
            means = self._forecasts(plain, thetas, start + np.arange(part.start, part.stop))
            predicted[part] = np.log(diagonal(means).mean(axis=1))
            if part.start in kept:
                forecasts[part.start] = means
        daily = diagonal((data := forecaster.filled.data).values[start - 1 :])
        errors = np.log(sliding_window_view(daily[1:], horizon, axis=0).mean(axis=-1))
        errors -= predicted[:count]
        self.corrections = corrections(np.log(daily), predicted, errors, self.half_life)

        self._kept: dict[int, Array] = {}
        returns = None if data.returns is None else data.returns + nights
        index, of_index = 1 / forecaster.scale, np.empty(count)
        self.returns = None if returns is None else np.empty((count, horizon, n))
        for part in self._parts:
            days, roots = self._past(part, forecasts.pop(part.start, None))
            inverse, real = np.linalg.inv(roots), data.values[days]
            foreseen = np.square(index @ roots).sum(axis=(1, 2))
            of_index[part] = np.log((real @ index @ index).sum(axis=1) / foreseen)
            if returns is not None and self.returns is not None:
                self.returns[part] = (inverse @ returns[days, :, None])[..., 0]
            if part.start in kept:
                self._kept[part.start] = sandwich(inverse, real)
        # The spread learns from the typical asset, and from an index, which has the correlations.
        typical = (errors - self.corrections[:count]).mean(axis=1)
        self.adaptation = Adaptation(np.stack([typical, of_index], 1), horizon, self.half_life)

    def _forecasts(
        self, forecaster: Forecaster, thetas: Array, origins: Array, shock: Shock | None = None
    ) -> Array:
        return expected(forecaster, spaced(thetas, FORECAST_DRAWS), origins, self.horizon, shock)

    def _corrected(self, means: Array, origins: Array) -> Array:
        """Return the factors ``L`` of some origins' forecasts, ``(origin, step, n, n)``."""
        scale = np.exp(self.corrections[origins - self.forecaster.start] / 2)
        return scale[:, None, :, None] * np.linalg.cholesky(means)

    def _roots(self, thetas: Array, origins: Array, shock: Shock | None = None) -> Array:
        return self._corrected(self._forecasts(self.forecaster, thetas, origins, shock), origins)

    def _past(self, part: slice, means: Array | None = None) -> tuple[Array, Array]:
        """Return the days after some rows' origins, and ``L`` of each."""
        origins = self.forecaster.start + np.arange(part.start, part.stop)
        if means is None:
            means = self._forecasts(self.forecaster, self.thetas, origins)
        days = origins[:, None] + np.arange(self.horizon)
        return days, self._corrected(means, origins)

    def _matrices(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        """Yield the parts that meet these rows, and their standardised ``(row, step, n, n)``."""
        for part in self._parts:
            if part.start < rows.stop and part.stop > rows.start:
                if (matrices := self._kept.get(part.start)) is None:
                    days, roots = self._past(part)
                    matrices = sandwich(
                        np.linalg.inv(roots), self.forecaster.filled.data.values[days]
                    )
                yield part, matrices

    def _draw(self, origin: int, count: int, rng: np.random.Generator) -> _Drawn:
        t = origin - self.forecaster.start
        picks, factors = self.adaptation.draw(t, count, rng)
        signs = np.where(rng.random((count, self.horizon)) < REVERSED, -1.0, 1.0)
        return _Drawn(*self.adaptation.known(t), picks, factors, signs)

    def _returns(self, drawn: _Drawn, loadings: Array) -> Iterator[Array]:
        """Yield each step's returns, without drift, given ``L' w`` as ``(step, n, portfolio)``."""
        assert self.returns is not None
        size = np.sqrt(drawn.factors)
        for step, past in enumerate(self.returns[drawn.rows].swapaxes(0, 1) @ loadings):
            centred = (past - drawn.weights @ past).take(drawn.picks, axis=0)
            yield centred * (size * drawn.signs[:, step])[:, None]

    def total_returns(
        self, thetas: Array, origins: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return the assets' returns over the horizon, as `days` has them, without the matrices."""
        roots = self._roots(thetas, origins)[0]
        return np.asarray(sum(self._returns(self._draw(int(origins[0]), count, rng), roots.mT)))

    def days(
        self,
        thetas: Array,
        origins: Array,
        count: int,
        batch: int,
        rng: np.random.Generator,
        shock: Shock | None,
    ) -> Iterator[tuple[Array, int, Day]]:
        """Yield which paths, which step and their day, around the forecast from one origin."""
        roots = self._roots(thetas, origins, shock)[0]
        means, drawn = roots @ roots.mT, self._draw(int(origins[0]), count, rng)
        returns = None if self.returns is None else list(self._returns(drawn, roots.mT))
        order = np.argsort(drawn.picks, kind="stable")
        rows = drawn.rows.start + drawn.picks[order]
        for part, standardised in self._matrices(drawn.rows):
            first, stop = np.searchsorted(rows, [part.start, part.stop])
            for i in range(first, stop, batch):
                paths = order[(some := slice(i, min(i + batch, stop)))]
                used, which = np.unique(rows[some] - part.start, return_inverse=True)
                for step, root in enumerate(roots):
                    matrices = sandwich(root, standardised[used, step])[which]
                    matrices *= drawn.factors[paths, None, None]
                    moves = draw_returns(matrices, rng) if returns is None else returns[step][paths]
                    day = Day(np.broadcast_to(means[step], matrices.shape), matrices, moves, None)
                    yield paths, step, day if shock is None else shock(step + 1, day)

    def portfolios(
        self, thetas: Array, origins: Array, weights: Array, count: int, rng: np.random.Generator
    ) -> Portfolios | None:
        """Return what `days` would give for some portfolios, if there is a quicker way to it."""
        return None

    def _origins_at_once(self, portfolios: int) -> int:
        each = self.horizon * self.forecaster.n**2 + self.forecaster.nobs
        return max(1, min(self._size, _BATCH // (4 * each * portfolios)))

    def _variances(self, loadings: Array, rows: slice) -> Array:
        """Return each origin's total variance under each row's days, given its ``L' w``."""
        origins, count = len(loadings), loadings.shape[-1]
        squares = outer(np.moveaxis(loadings, 3, 1)).reshape(origins * count, -1)
        variances = np.empty((origins, self.forecaster.nobs, count))
        for part, matrices in self._matrices(rows):
            products = squares @ matrices.reshape(len(matrices), -1).T
            variances[:, part] = products.reshape(origins, count, -1).mT
        return variances

    def _loadings(self, origins: Array, weights: Array) -> Array:
        """Return ``L' w``, ``(origin, step, n, portfolio)``."""
        parts = (slice(i, i + self._size) for i in range(0, len(origins), self._size))
        return np.concatenate(
            [self._roots(self.thetas, origins[p]).mT @ weights[p, None].mT for p in parts]
        )

    def totals(
        self,
        origins: Array,
        weights: Array,
        count: int,
        rng: np.random.Generator,
        unit: float | None = None,
    ) -> Iterator[Array]:
        """Yield each origin's total variances and returns, ``(2, draw, portfolio)``.

        These follow the law of `days`, but no scenario's matrix is formed. Each origin has its
        own ``weights``. With a ``unit``, each asset is `revalued`.
        """
        start, known = self.forecaster.start, self.adaptation.known
        k, n = weights.shape[1:]
        if unit is not None:  # each asset's return is needed, as that of one more portfolio
            weights = np.concatenate([weights, np.tile(np.eye(n), (len(origins), 1, 1))], axis=1)
        size = self._origins_at_once(weights.shape[1])
        for first in range(0, len(origins), size):
            some = origins[first : first + size]
            loadings = self._loadings(some, weights[first : first + size])
            rows = slice(known(some[0] - start)[0].start, known(some[-1] - start)[0].stop)
            variances = self._variances(loadings[..., :k], rows)
            for i, (past, loading) in enumerate(zip(variances, loadings, strict=True), first):
                drawn = self._draw(int(origins[i]), count, rng)
                variance = past[drawn.rows][drawn.picks].clip(0) * drawn.factors[:, None]
                if self.returns is None:
                    yield np.array([variance, np.sqrt(variance) * rng.standard_normal((count, 1))])
                elif unit is None:
                    yield np.array([variance, sum(self._returns(drawn, loading))])
                else:
                    by_asset = np.asarray(sum(self._returns(drawn, loading[..., k:])))
                    yield np.array([variance, revalued(by_asset, unit) @ weights[i, :k].T])

    def note(self, origin: int) -> str:
        """Say what the scenarios from an origin rest on."""
        weights = self.adaptation.known(origin - self.forecaster.start)[1]
        note = (
            f"Scenarios are calibrated on the model's own {self.horizon}-day errors from "
            f"{len(weights)} past days, whose weight halves every {self.half_life:g} days."
        )
        if len(weights) < max(200, 25 * self.horizon):
            note += " So little history says little about the tails."
        return note


@singledispatch
def past_errors(
    forecaster: Forecaster, thetas: Array, horizon: int, window: int, nights: Array | float = 0.0
) -> PastErrors:
    """Return a model's past errors. A kind of `Forecaster` may register a cheaper subclass."""
    return PastErrors(forecaster, thetas, horizon, window, nights)
