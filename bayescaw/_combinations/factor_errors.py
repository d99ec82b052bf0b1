"""Calibrated scenarios of a factor model, at a cost that grows with the square of the assets."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._base.arrays import correlations, diagonal, sandwich
from bayescaw._combinations.factored import FactorForecaster
from bayescaw._forecasting.adaptation import SECTIONS
from bayescaw._forecasting.correction import corrections
from bayescaw._forecasting.past_errors import PastErrors, Portfolios, past_errors
from bayescaw._forecasting.walk import Shock

Array = np.ndarray
_BATCH = 20_000_000  # numbers that are worked on at once


class FactorErrors(PastErrors):
    """`PastErrors` whose factor ``L`` is ``[B chol(F), diag(s)]``, for residual volatilities ``s``.

    A past day is standardised by the factors' forecast and by each residual's, into ``k + n``
    numbers. So it keeps its own surprise in the loadings, and its residuals' correlations.
    """

    forecaster: FactorForecaster

    def __init__(
        self,
        forecaster: FactorForecaster,
        thetas: Array,
        horizon: int,
        window: int,
        nights: Array | float = 0.0,
    ) -> None:
        self.forecaster, self.thetas, self.horizon = forecaster, thetas, horizon
        self._factors = factors = PastErrors(forecaster.factors, thetas, horizon, window)
        self.half_life, self.adaptation = factors.half_life, factors.adaptation
        start, count, n = forecaster.start, forecaster.nobs - horizon + 1, forecaster.n
        model, (state, logs) = forecaster.loadings, forecaster.history
        self._size = max(1, _BATCH // (2 * horizon * n * n))
        self._parts = [slice(i, min(i + self._size, count)) for i in range(0, count, self._size)]

        averages, ahead = state.logs[start:], []
        for _ in range(horizon):
            ahead.append(model.variances(averages))
            averages = model.next_logs(averages, model.expected_logs(averages))
        variances, own = np.stack(ahead, axis=1), model.own
        predicted, daily = np.log(variances.mean(axis=1)[:, own]), logs[start - 1 :, own]
        errors = np.log(sliding_window_view(np.exp(daily[1:]), horizon, axis=0).mean(axis=-1))
        shift = corrections(daily, predicted, errors - predicted[:count], self.half_life)
        variances[..., own] *= np.exp(shift)[:, None]
        self._sizes, self._B = np.sqrt(variances), model.loadings(state.cross[start:])
        self._by_size = np.divide(1.0, self._sizes, out=np.zeros_like(variances), where=own)
        self._by_root = np.concatenate([np.linalg.inv(factors._past(p)[1]) for p in factors._parts])

        days = start + np.arange(count)[:, None] + np.arange(horizon)
        returns = (self._real_or_drawn_returns() + nights)[days]
        common = returns @ model.W
        left = (returns - common @ self._B[:count].mT) * self._by_size[:count]
        self.returns = np.concatenate([(self._by_root @ common[..., None])[..., 0], left], axis=-1)

    def _real_or_drawn_returns(self) -> Array:
        """Return the past days' returns. Without any, each day gets one draw from its matrix."""
        data = self.forecaster.filled.data
        if data.returns is not None:
            return data.returns
        noise, drawn = 1e-4 * np.eye(self.forecaster.n), []  # the matrices may be singular
        for day, matrix in enumerate(data.values):
            normal = np.random.default_rng(day).standard_normal(len(matrix))
            drawn.append(np.linalg.cholesky(correlations(matrix) + noise) @ normal)
        return np.array(drawn) * np.sqrt(diagonal(data.values))

    def _roots(self, thetas: Array, origins: Array, shock: Shock | None = None) -> Array:
        rows = origins - self.forecaster.start
        common = self._B[rows, None] @ self._factors._roots(thetas, origins)
        own = self._sizes[rows][..., None] * np.eye(self.forecaster.n)
        roots = np.concatenate([common, own], axis=-1)
        if shock is None:
            return roots
        plain, shocked = (
            np.linalg.cholesky(self._forecasts(self.forecaster, thetas, origins, change))
            for change in (None, shock)
        )
        return shocked @ np.linalg.solve(plain, roots)

    def _matrices(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        forecaster, W = self.forecaster, self.forecaster.loadings.W
        for part in self._parts:
            if part.start < rows.stop and part.stop > rows.start:
                left = (np.eye(forecaster.n) - self._B[part] @ W.T)[:, None]
                left = left * self._by_size[part][..., None]
                inverse = np.concatenate([self._by_root[part] @ W.T, left], axis=-2)
                days = np.arange(part.start, part.stop)[:, None] + np.arange(self.horizon)
                yield part, sandwich(inverse, forecaster.matrices[forecaster.start + days])

    def _products(self, row: int, loadings: Array) -> tuple[Array, Array]:
        """Return a row's standardised matrices times ``L' w``, ``(step, k + n, portfolio)``.

        The matrices are not formed: the portfolio is carried back to the past day instead.
        """
        forecaster, W, B = self.forecaster, self.forecaster.loadings.W, self._B[row]
        by_root, by_size, k = self._by_root[row], self._by_size[row][..., None], W.shape[1]
        own, first = by_size * loadings[:, k:], forecaster.start + row
        held = own + W @ (by_root.mT @ loadings[:, :k] - B.T @ own)
        product = forecaster.matrices[first : first + self.horizon] @ held
        common = W.T @ product
        white = np.concatenate([by_root @ common, by_size * (product - B @ common)], axis=1)
        return white, (held * product).sum(axis=1).clip(0)

    def _variances(self, loadings: Array, rows: slice) -> Array:
        origins, steps, size, count = loadings.shape
        flat = np.moveaxis(loadings, 0, 2).reshape(steps, size, -1)
        variances = np.empty((origins, self.forecaster.nobs, count))
        for row in range(rows.start, rows.stop):
            variances[:, row] = self._products(row, flat)[1].sum(axis=0).reshape(origins, count)
        return variances

    def _origins_at_once(self, portfolios: int) -> int:
        return max(1, _BATCH // (10 * self.horizon * self.forecaster.n * portfolios))

    def portfolios(
        self, thetas: Array, origins: Array, weights: Array, count: int, rng: np.random.Generator
    ) -> Portfolios:
        """Return what `days` would give for some portfolios, without forming a matrix."""
        roots, drawn = self._roots(thetas, origins)[0], self._draw(int(origins[0]), count, rng)
        loadings, (used, which) = roots.mT @ weights.T, np.unique(drawn.picks, return_inverse=True)
        shares = np.zeros((len(used), SECTIONS))
        np.add.at(shares, (which, np.arange(count) % SECTIONS), drawn.factors)
        variances, white = [], np.zeros((SECTIONS, *loadings.shape))
        for row, share in zip((drawn.rows.start + used).tolist(), shares, strict=True):
            product, variance = self._products(row, loadings)
            white += share[:, None, None, None] * product
            variances.append(variance)
        daily = np.stack(list(self._returns(drawn, roots.mT)), axis=1)
        variance = np.array(variances)[which] * drawn.factors[:, None, None]
        return Portfolios(variance, daily @ weights.T, (roots @ white).sum(axis=1), daily)


past_errors.register(FactorForecaster, FactorErrors)
