"""Past surprises, to be used again: filtered historical simulation for matrices."""

import numpy as np

from bayescaw._blocks.draws import factor
from bayescaw._data.errors import DataError
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.paths import Paths, group

Array = np.ndarray
WINDOW = 500
FEWEST_DAYS = 20


class Residuals:
    """The scored days, standardised by the Cholesky factor ``L`` of their predicted mean.

    A day keeps ``inv(L) chol(R)`` and ``inv(L) r`` together, so that a resampled day has the real
    link between its matrix and its returns. Only the ``window`` days before an origin are offered
    to it.
    """

    def __init__(self, likelihood: Likelihood, thetas: Array, origins: Array, window: int) -> None:
        data, earliest, stop = likelihood.data, int(origins.min()), int(origins.max())
        self.likelihood, self.window = likelihood, window
        self.first = max(likelihood.start, earliest - window)
        if earliest - self.first < FEWEST_DAYS:
            raise DataError(
                f"Resampling needs at least {FEWEST_DAYS} scored days up to the forecast origin, "
                f"{data._label(earliest - 1)}, but there are {earliest - self.first}. Give a "
                'longer history, or use innovations="model"'
            )
        days = slice(self.first, stop)
        scored = slice(self.first - likelihood.start, stop - likelihood.start)
        means = sum(likelihood.means(theta)[scored] for theta in thetas) / np.float64(len(thetas))
        roots = factor(np.asarray(means))
        if len(bad := np.flatnonzero(~np.isfinite(roots).all(axis=(1, 2)))):
            raise DataError(
                f"{data._label(self.first + bad[0])} has no residual: the mean that "
                f"{likelihood.spec!r} predicts for it is not a finite, positive definite matrix"
            )
        self.roots = np.linalg.solve(roots, np.linalg.cholesky(data.values[days]))
        self.returns = self.market = None
        if data.returns is not None:
            self.returns = np.linalg.solve(roots, data.returns[days, :, None])
        if data.market is not None:
            self.market = data.market[days] / self._size(roots)

    def _size(self, roots: Array) -> Array:
        """Return one volatility for all assets, by which the market's return is scaled."""
        return np.sqrt(np.einsum("pij,pij,i->p", roots, roots, self.likelihood.scale**-2))

    def before(self, origin: int) -> slice:
        """Return the rows that an origin may use."""
        return slice(max(origin - self.window - self.first, 0), origin - self.first)

    def average(self, origin: int) -> Array:
        """Return the mean of the residual matrices that an origin may use."""
        roots = self.roots[self.before(origin)]
        return (roots @ roots.mT).mean(axis=0)

    def pick(self, origins: Array, rng: np.random.Generator) -> Array:
        """Choose a row for each path. An origin's days come up equally often, to within one."""
        picks = np.empty(len(origins), dtype=np.intp)
        for paths in group(origins):
            rows = self.before(origins[paths[0]])
            days = rows.start + rng.permutation(rows.stop - rows.start)
            picks[paths] = rng.permutation(np.resize(days, len(paths)))
        return picks

    def draw(
        self, paths: Paths, roots: Array, origins: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None]:
        """Return matrices, returns and market returns around the means with factors ``roots``."""
        picks = self.pick(origins, rng)
        drawn = roots @ self.roots[picks]
        matrices = drawn @ drawn.mT
        if self.returns is None:
            returns = paths.returns(matrices, rng)
        else:
            returns = (roots @ self.returns[picks])[..., 0]
        if self.market is None:
            return matrices, returns, paths.market(matrices, returns, rng)
        return matrices, returns, self.market[picks] * self._size(roots)
