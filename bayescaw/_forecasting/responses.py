"""How expected matrices respond when an asset's variance comes in at twice its forecast.

These are the generalised responses of Koop, Pesaran and Potter (1996) and Pesaran and Shin (1998):
the other entries of that day's matrix move by their regression on the asset's variance.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, count, tee

import numpy as np

from bayescaw._base.arrays import Array, Seed, diagonal, outer, sandwich
from bayescaw._forecasting.common_numbers import CommonNumbers
from bayescaw._forecasting.walk import Day, checked_roots, expected
from bayescaw._model.forecaster import Forecaster, Paths
from bayescaw._tools.arguments import integer
from bayescaw._tools.limits import require_memory

FEW_PATHS = 50  # each draw of a posterior gets one path in so many
# Where a shock has no closed form, so many matrices a path: for the central draw, and for each.
CENTRAL_MATRICES, MATRICES = 200, 30


class Responses:
    """The responses to a shock in each of the assets ``sources``, for each row of ``thetas``.

    Many paths for every draw would be slow. So only the most central draw gets ``paths`` of them.
    All draws get a few, on the same random numbers, which show how each differs from that one.

    Attributes
    ----------
    spreads : array, shape (sources, draws)
        The usual size of the surprises in each source's log variance, up to a common factor.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        thetas: Array,
        sources: Sequence[int],
        steps: int,
        paths: int,
        random_seed: Seed,
    ) -> None:
        paths, n = integer("paths", paths, 2), forecaster.n
        few, lags = max(paths // FEW_PATHS, 2), min(steps, forecaster.model._lags)
        walking = (len(thetas) * few + paths) * (16 if forecaster.linear else 32 + 6 * lags)
        require_memory(
            8 * n * n * (walking + 3 * len(thetas) * (len(sources) + steps)),
            f"Responses of {n} assets over {steps:,} days, for {len(thetas):,} draws",
            "Ask for fewer draws, paths or days.",
        )
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        distances = np.abs(thetas - thetas.mean(axis=0)) / (thetas.std(axis=0) + 1e-300)
        self._centre = int(np.square(distances).sum(axis=1).argmin())
        self._experiments = [_Experiment(forecaster, thetas[[self._centre]], sources, paths, seed)]
        if len(thetas) > 1:
            self._experiments.append(_Experiment(forecaster, thetas, sources, few, seed))
        self.spreads = self._combined(*(x.spreads.T for x in self._experiments)).T

    def _combined(self, central: Array, rough: Array | None = None) -> Array:
        return central if rough is None else central + (rough - rough[self._centre])

    def to(self, source: int, relative: bool = False) -> Iterator[Array]:
        """Yield the shock of the ``source``-th source, then each later day's ``(draws, n, n)``.

        A ``relative`` one is divided by the two volatilities that are expected without the shock.
        """
        return map(self._combined, *(x.response(source, relative) for x in self._experiments))


def shocks_multiply(forecaster: Forecaster, theta: Array) -> bool:
    """Tell whether two days' shocks multiply a later mean, as in a model of logs, or add to it."""
    thetas, origins = theta[None], np.array([len(forecaster.data)])
    usual = expected(forecaster, thetas, origins, 1)[0]

    def after(*factors: float) -> Array:
        def shock(step: int, day: Day) -> Day:
            return day._replace(matrices=0 * day.matrices + factors[step - 1] * usual)

        return expected(forecaster, thetas, origins, 3, shock)[0, -1].diagonal()

    none = after(1, 1)
    first, second, both = (after(*x) / none - 1 for x in ((1.01, 1), (1, 1.01), (1.01, 1.01)))
    beyond_sum, product = (both - first - second).sum(), (first * second).sum()
    return bool(abs(beyond_sum - product) < product / 3)


class _Experiment:
    """For each vector, ``paths`` futures with a shock on the next day, and the same without."""

    def __init__(
        self, forecaster: Forecaster, thetas: Array, sources: Sequence[int], paths: int, seed: int
    ) -> None:
        self._forecaster, self._thetas, self._paths, self._seed = forecaster, thetas, paths, seed
        self._mean = self._begin(1).mean
        self._roots = checked_roots(forecaster, self._mean, 1)
        self._sources = list(sources)
        self._shocks, self.spreads = self._exact_shocks() or self._simulated_shocks()
        self._unshocked = self._later_means(np.eye(forecaster.n))

    def _begin(self, paths: int) -> Paths:
        rows = np.repeat(self._thetas, paths, axis=0)
        return self._forecaster.paths(rows, np.full(len(rows), len(self._forecaster.data)))

    def _average(self, values: Array) -> Array:
        """Average over each vector's paths."""
        return values.reshape(len(self._thetas), -1, *values.shape[1:]).mean(axis=1)

    def _exact_shocks(self) -> tuple[Array, Array] | None:
        """Return the shocks and spreads, if the surprises' covariance has the Wishart's form."""
        forecaster, S = self._forecaster, self._mean
        if forecaster.scored is not forecaster or forecaster.distribution._from_state:
            return None
        params = map(forecaster.distribution_params, self._thetas)
        terms = [forecaster.distribution.covariance(x, forecaster.n) for x in params]
        if None in terms or not np.isfinite(known := np.array(terms, dtype=float)).all():
            return None
        a, b = known.T[..., None, None]
        own = np.array([outer(S[:, j]) / S[:, j, j, None, None] for j in self._sources])
        return (2 * a * own + b * S) / (2 * a + b), np.ones(own.shape[:2])

    def _simulated_shocks(self) -> tuple[Array, Array]:
        """Return the same from drawn matrices.

        The log variance is the regression's instrument. That gives the slopes of `_exact_shocks`
        where those exist, and steady ones under tails too heavy for least squares.
        """
        groups, S, sources = len(self._thetas), self._mean, self._sources
        n, paths = self._forecaster.n, self._begin(self._paths)
        rng = CommonNumbers(self._seed + 1, groups, self._paths)
        logs, products, total = [], np.zeros((groups, len(sources), n * n)), np.zeros(S.shape)
        for _ in range(max(CENTRAL_MATRICES if groups == 1 else MATRICES, n)):
            drawn = paths.draw(rng).reshape(groups, -1, n, n)
            logs.append(np.log(diagonal(drawn) / diagonal(S)[:, None])[..., sources])
            products += logs[-1].mT @ drawn.reshape(groups, -1, n * n)
            total += drawn.sum(axis=1)
        every = np.concatenate(logs, axis=1)
        slopes = (
            products.reshape(groups, -1, n, n) - every.mean(1)[..., None, None] * total[:, None]
        )
        sizes = diagonal(S)[:, sources] / slopes[:, range(len(sources)), sources, sources]
        return (slopes * sizes[..., None, None]).swapaxes(0, 1), every.std(axis=1).T

    def response(self, source: int, relative: bool) -> Iterator[Array]:
        """Yield a shock, and what it adds to each later day's mean."""
        self._unshocked, unshocked = tee(self._unshocked)
        first = (self._mean + self._shocks[source], self._mean)
        later = zip(self._later_means(self._stretch(source)), unshocked, strict=True)
        for shocked, mean in chain([first], later):
            yield (shocked - mean) / (outer(diagonal(mean) ** 0.5) if relative else 1.0)

    def _stretch(self, source: int) -> Array:
        """Return the ``T`` nearest the identity for which ``T R T'`` has the shocked mean."""
        inverse = np.linalg.inv(self._roots)
        values, vectors = np.linalg.eigh(sandwich(inverse, self._mean + self._shocks[source]))
        if not (values > 0).all():
            raise ValueError(
                f"Under {self._forecaster.model!r}, doubling the variance of "
                f"{self._forecaster.data.assets[self._sources[source]]} leaves no covariance "
                "matrix, if the other entries follow by regression. If that regression is only "
                "inexact, more paths will help."
            )
        return self._roots @ (vectors * np.sqrt(values)[:, None]) @ vectors.mT @ inverse

    def _later_means(self, stretch: Array) -> Iterator[Array]:
        """Yield the expected matrices of the days after the stretched one.

        In a linear model they follow exactly from one path, on which each day is its own mean.
        """
        forecaster, groups = self._forecaster, len(self._thetas)
        each = 1 if forecaster.linear else self._paths
        paths, rng = self._begin(each), CommonNumbers(self._seed, groups, each)
        stretch = np.repeat(np.broadcast_to(stretch, self._mean.shape), each, axis=0)
        for step in count(1):
            matrices = paths.mean if forecaster.linear else paths.draw(rng)
            matrices = sandwich(stretch, matrices) if step == 1 else matrices
            returns = market = None
            if not forecaster.linear:
                returns = paths.returns(matrices, rng)
                market = paths.market(matrices, returns, rng)
            with np.errstate(over="ignore", invalid="ignore"):  # the check names the cause
                paths.advance(matrices, returns, market)
            checked_roots(forecaster, paths.mean, step + 1)
            yield self._average(paths.mean)
