"""Calibrated scenarios: the errors of whole past horizons, put around today's forecast."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import diagonal, outer, sandwich
from bayescaw._distributions.normal import draw_returns
from bayescaw._forecasting.adaptation import Adaptation
from bayescaw._forecasting.walk import Day, Shock, expected
from bayescaw._inference.result import spaced
from bayescaw._model.likelihood import Likelihood

Array = np.ndarray
FORECAST_DRAWS = 8  # of a posterior; the errors themselves show what more would have changed
REVERSED = 0.1  # the share of days whose returns change sign, which multiplies the distinct paths
REFERENCES = 32  # at most so many portfolios teach the adaptation
_BATCH, _KEPT = 30_000_000, 100_000_000  # numbers: worked on at once, and kept between uses


def fewest_horizons(horizon: int) -> int:
    """Return how many finished horizons it takes to learn anything."""
    return max(50, 5 * horizon)


class _Drawn(NamedTuple):
    """The rows that an origin knows; and for each path one of them, its factor and daily signs."""

    rows: slice
    weights: Array
    picks: Array
    factors: Array
    signs: Array


class PastErrors:
    """What happened after each past origin, standardised by what was forecast there.

    With ``L L'`` the forecast of a day, made at the origin, that day keeps ``inv(L) R inv(L)'`` and
    ``inv(L) r``. A scenario is one origin's days under the factors of today's forecast, times a
    number from `Adaptation`. So it has all that the model misses over a horizon, such as a crisis
    that builds up, and it is the same scenario for every portfolio.

    Row ``i`` is the origin that has seen ``likelihood.start + i`` days.
    """

    def __init__(self, likelihood: Likelihood, thetas: Array, horizon: int, window: int) -> None:
        self.likelihood, self.thetas, self.horizon = likelihood, thetas, horizon
        self.half_life = max(window, 25 * horizon) / 2
        count, n = likelihood.nobs - horizon + 1, likelihood.n
        self._size = max(1, _BATCH // ((horizon + 8) * n * n))
        self._parts = [slice(i, min(i + self._size, count)) for i in range(0, count, self._size)]
        self._kept: dict[int, Array] = {}
        returns, errors = likelihood.data.returns, []
        self.returns = None if returns is None else np.empty((count, horizon, n))
        for part in reversed(self._parts):  # the latest are drawn most, so they are the ones kept
            days, means, inverse = self._forecasts(part)
            real = likelihood.data.values[days]
            errors.append(np.log(self._references(real) / self._references(means)))
            if returns is not None and self.returns is not None:
                self.returns[part] = (inverse @ returns[days, :, None])[..., 0]
            if (count - part.start) * horizon * n * n <= _KEPT:
                self._kept[part.start] = sandwich(inverse, real)
        self.adaptation = Adaptation(np.concatenate(errors[::-1]), horizon, self.half_life)

    def _means(self, thetas: Array, origins: Array, shock: Shock | None = None) -> Array:
        some = spaced(thetas, FORECAST_DRAWS)
        return expected(self.likelihood, some, origins, self.horizon, shock)

    def _forecasts(self, part: slice) -> tuple[Array, Array, Array]:
        """Return some rows' days, their forecasts, and the inverses of these forecasts' factors."""
        origins = self.likelihood.start + np.arange(part.start, part.stop)
        means = self._means(self.thetas, origins)
        days = origins[:, None] + np.arange(self.horizon)
        return days, means, np.linalg.inv(np.linalg.cholesky(means))

    def _references(self, matrices: Array) -> Array:
        """Return the total variance of each asset, and of each against the mean of them all."""
        total = matrices.sum(axis=1) / self.likelihood.units
        alone, with_mean = diagonal(total), total.mean(axis=2)
        against = alone - 2 * with_mean + with_mean.mean(axis=1, keepdims=True)
        both = np.hstack([alone, against]) if self.likelihood.n > 1 else alone
        return spaced(both.T, REFERENCES).T

    def _matrices(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        """Yield the parts that meet these rows, and their standardised ``(row, step, n, n)``."""
        for part in self._parts:
            if part.start < rows.stop and part.stop > rows.start:
                if (matrices := self._kept.get(part.start)) is None:
                    days, _, inverse = self._forecasts(part)
                    matrices = sandwich(inverse, self.likelihood.data.values[days])
                yield part, matrices

    def _draw(self, origin: int, count: int, rng: np.random.Generator) -> _Drawn:
        t = origin - self.likelihood.start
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
        roots = np.linalg.cholesky(self._means(thetas, origins)[0])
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
        means = self._means(thetas, origins, shock)[0]
        roots, drawn = np.linalg.cholesky(means), self._draw(int(origins[0]), count, rng)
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

    def totals(
        self, origins: Array, weights: Array, count: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield each origin's total variances and returns, ``(2, draw, portfolio)``.

        These follow the law of `days`, but no scenario's matrix is formed.
        """
        start, known = self.likelihood.start, self.adaptation.known
        each = self.horizon * self.likelihood.n**2 + self.likelihood.nobs
        size = max(1, min(self._size, _BATCH // (4 * each * len(weights))))
        for some in np.split(origins, range(size, len(origins), size)):
            loadings = np.linalg.cholesky(self._means(self.thetas, some)).mT @ weights.T
            squares = outer(np.moveaxis(loadings, 3, 1)).reshape(len(some) * len(weights), -1)
            rows = slice(known(some[0] - start)[0].start, known(some[-1] - start)[0].stop)
            variances = np.empty((len(some), self.likelihood.nobs, len(weights)))
            for part, matrices in self._matrices(rows):
                products = squares @ matrices.reshape(len(matrices), -1).T
                variances[:, part] = products.reshape(len(some), len(weights), -1).mT
            for origin, past, loading in zip(some.tolist(), variances, loadings, strict=True):
                drawn = self._draw(origin, count, rng)
                variance = past[drawn.rows][drawn.picks].clip(0) * drawn.factors[:, None]
                if self.returns is None:
                    yield np.array([variance, np.sqrt(variance) * rng.standard_normal((count, 1))])
                else:
                    yield np.array([variance, sum(self._returns(drawn, loading))])

    def note(self, origin: int) -> str:
        """Say what the scenarios from an origin rest on."""
        weights = self.adaptation.known(origin - self.likelihood.start)[1]
        note = (
            f"Scenarios are calibrated on the model's own {self.horizon}-day errors from "
            f"{len(weights)} past days, whose weight halves every {self.half_life:g} days."
        )
        if len(weights) < max(200, 25 * self.horizon):
            note += " So little history says little about the tails."
        return note
