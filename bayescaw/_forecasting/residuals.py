"""Past surprises, to be used again: filtered historical simulation for matrices."""

from itertools import pairwise

import numpy as np

from bayescaw._base.arrays import cholesky
from bayescaw._distributions.normal import square_roots
from bayescaw._forecasting import stacks
from bayescaw._model.forecaster import Forecaster, Paths
from bayescaw._tools.errors import DataError

Array = np.ndarray
FEWEST_DAYS, WINDOW = 20, 250  # recent days that are resampled: at least, and by default
_MOST_CENTRING = 1e5
RUN = 10  # the mean number of consecutive past days that a path follows


def _runs(origins: Array) -> list[slice]:
    """Return the paths of each origin, which are adjacent."""
    edges = [0, *(np.flatnonzero(np.diff(origins)) + 1).tolist(), len(origins)]
    return [slice(*ends) for ends in pairwise(edges)]


class Residuals:
    """The scored days, standardised by the Cholesky factor ``L`` of their predicted mean.

    A day keeps ``inv(L) chol(R)`` and ``inv(L) r`` together, so that a resampled day has the real
    link between its matrix and its returns. Only the ``window`` days before an origin are offered
    to it, and they are changed in three ways:

    - The matrices are recentred on the identity. Left off centre, they would change the model's
      persistence, and long paths could explode.
    - The returns lose their mean, which is mostly noise and would add up over a horizon.
    - Each draw is scaled by a lognormal factor of mean one (a smoothed bootstrap, with Silverman's
      bandwidth for the days' log sizes), so that the worst day in the window is no ceiling.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        thetas: Array,
        origins: Array,
        window: int,
        nights: Array | float = 0.0,
    ) -> None:
        data, earliest, stop = forecaster.filled.data, int(origins.min()), int(origins.max())
        self.forecaster, self.window, self._several_origins = forecaster, window, stop > earliest
        self.first = max(forecaster.start, earliest - window)
        if earliest - self.first < FEWEST_DAYS:
            raise DataError(
                f"Resampling needs at least {FEWEST_DAYS} scored days up to the forecast origin, "
                f"{data._label(earliest - 1)}, but there are {earliest - self.first}. Give a "
                'longer history, or use innovations="model"'
            )
        days = slice(self.first, stop)
        scored = slice(self.first - forecaster.start, stop - forecaster.start)
        roots = cholesky(forecaster.means(thetas)[scored])
        if len(bad := np.flatnonzero(~np.isfinite(roots).all(axis=(1, 2)))):
            raise DataError(
                f"{data._label(self.first + bad[0])} has no residual: the mean that "
                f"{forecaster.model!r} predicts for it is not a finite, positive definite matrix"
            )
        self.roots = np.linalg.solve(roots, square_roots(data.values[days]))
        self._pools: dict[int, tuple[Array, float]] = {}
        self.returns = self.market = None
        if data.returns is not None:
            self.returns = np.linalg.solve(roots, (data.returns + nights)[days, :, None])
        if data.market is not None:
            self.market = data.market[days] / self._size(roots)

    def _size(self, roots: Array) -> Array:
        """Return one volatility for all assets, by which the market's return is scaled."""
        return np.sqrt(np.einsum("pij,pij,i->p", roots, roots, self.forecaster.scale**-2))

    def cholesky(self, means: Array) -> Array:
        """Return the factors that `draw` takes. Many origins make the paths worth `stacks`."""
        small = len(means) >= stacks.FEWEST_PATHS and means.shape[-1] <= stacks.MOST_ASSETS
        return stacks.cholesky(means) if small and self._several_origins else cholesky(means)

    def before(self, origin: int) -> slice:
        """Return the rows that an origin may use."""
        return slice(max(origin - self.window - self.first, 0), origin - self.first)

    def _pool(self, origin: int) -> tuple[Array, float]:
        """Return the factor that recentres an origin's days, and their bandwidth."""
        if origin not in self._pools:
            roots = self.roots[self.before(origin)]
            centring = np.linalg.inv(cholesky((roots @ roots.mT).mean(axis=0)))
            if not np.abs(centring).max() < _MOST_CENTRING:
                raise DataError(
                    f"The {len(roots)} days up to {self.forecaster.data._label(origin - 1)} are "
                    "singular even together, so they cannot be resampled: use a longer window, or "
                    'innovations="model"'
                )
            sizes = np.log(np.square(centring @ roots).sum(axis=(1, 2)))
            if self.forecaster.observes == "returns":
                # Its mean is that of the returns' squares, and realized matrices do not drive it.
                centring = np.eye(len(centring))
            quartiles = np.sort(sizes)[[len(sizes) // 4, 3 * len(sizes) // 4]]
            spread = min(sizes.std(), np.ptp(quartiles) / 1.34)
            self._pools[origin] = centring, 0.9 * spread * len(sizes) ** -0.2
        return self._pools[origin]

    def pick(self, origins: Array, previous: Array | None, rng: np.random.Generator) -> Array:
        """Choose each path's day, as a position in its origin's window.

        Among the paths of one origin, the first days come up equally often, to within one. Then
        each path mostly takes the day after its last (the stationary bootstrap of Politis and
        Romano 1994), which keeps the clustering of surprises that the model has missed.
        """
        counts = np.minimum(origins - self.first, self.window)
        if previous is not None:
            stays = rng.random(len(origins)) >= 1 / RUN
            return np.where(stays, (previous + 1) % counts, rng.integers(counts))
        picks = np.empty(len(origins), dtype=np.intp)
        for members in _runs(origins):
            days = rng.permutation(int(counts[members.start]))
            picks[members] = rng.permutation(np.resize(days, members.stop - members.start))
        return picks

    def draw(
        self, paths: Paths, roots: Array, origins: Array, picks: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None]:
        """Return matrices, returns and market returns around the means with factors ``roots``."""
        drawn, jitter = np.empty_like(roots), rng.standard_normal(len(origins))
        moves = np.empty_like(roots, shape=(*roots.shape[:2], 1))
        for members in _runs(origins):
            origin = int(origins[members.start])
            centring, width = self._pool(origin)
            drawn[members] = (centring @ self.roots[self.before(origin)]).take(picks[members], 0)
            if self.returns is not None:
                past = self.returns[self.before(origin)]
                moves[members] = (past - past.mean(axis=0)).take(picks[members], 0)
            jitter[members] = width * jitter[members] - width**2 / 2
        roots = roots * np.exp(jitter / 2)[:, None, None]
        matrices = stacks.gram(stacks.lower_times(roots, drawn))
        if self.returns is None:
            returns = paths.returns(matrices, rng)
        else:
            returns = stacks.lower_times(roots, moves)[..., 0]
        if self.market is None:
            return matrices, returns, paths.market(matrices, returns, rng)
        rows = picks + np.maximum(origins - self.window - self.first, 0)
        return matrices, returns, self.market[rows] * self._size(roots)
