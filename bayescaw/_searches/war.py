"""Where a WAR model's maxima are likely to be, and which of its points are the same model."""

from functools import cached_property
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._base.space import ParameterSpace
from bayescaw._families.war import WAR
from bayescaw._inference.search_plan import SearchPlan
from bayescaw._model.bound import BoundFamily
from bayescaw._model.likelihood import Likelihood
from bayescaw._war import algebra, reduced
from bayescaw._war.least_squares import Regression


def scaled_days(bound: BoundFamily) -> Array:
    """Return the scored days and their lags, scaled to unit mean variances."""
    return bound.matrices[bound.start - bound.model.lags :] / bound.units


def split(space: ParameterSpace, theta: Array) -> tuple[Array, Array, Any]:
    """Return ``C``, ``M`` and ``K`` of vectors ``(..., size)``, on that scale."""
    if "M" in space:
        M = space.free(theta, "M")
    else:
        M = reduced.product(space.free(theta, "beta"), space.free(theta, "tilt"))
    return space.full(theta, "C"), M, theta[..., -1]


class WARSearch(SearchPlan):
    """All matrices here are those of the data scaled to unit mean variances."""

    families = (WAR,)

    @property
    def rank(self) -> int:
        """The number of factors; ``n`` if ``M`` is unrestricted."""
        return self.model.rank or self.n

    def join(self, C: Array, M: Array, K: float) -> Array:
        """Return the vector that has these parameters."""
        values = {"C": C, "M": M, "K": K}
        if "M" not in self.space:
            values["beta"], values["tilt"] = reduced.coordinates(M, self.rank)
        return self.space.join(values)

    @cached_property
    def _centre(self) -> Array:
        return self.bound.sample.mean / self.likelihood.units

    def _start(self, M: Array, K: float) -> Array:
        """Return the point near ``M`` that has the right rank and, if it can, the sample's mean."""
        M, root = algebra.truncate(M, self.rank, self._centre), np.linalg.cholesky(self._centre)
        white = np.linalg.solve(root, M @ root)
        explained = (white @ white.mT).sum(axis=0)
        shrink = 0.9 / max(np.linalg.eigvalsh(explained)[-1], 0.9)
        C = root @ np.linalg.cholesky(np.eye(self.n) - shrink * explained)
        return self.join(C, M * np.sqrt(shrink), K)

    @cached_property
    def _starts(self) -> list[Array]:
        values, vectors = np.linalg.eigh(self._centre)
        shares = 0.3 * 0.5 ** np.arange(self.model.p)
        # Leading components persist a little more, so that a truncation keeps them.
        typical = (vectors * (1 + 0.2 * values / values[-1])) @ vectors.T
        moments = Regression(scaled_days(self.bound), self.model.p).solve()[0]
        found = (np.sqrt(shares)[:, None, None] * typical, moments)
        return [self._start(M, self.n + 4) for M in found]

    def starts(self) -> list[Array]:
        """Return nearly equal dynamics for all assets, and the moment estimate."""
        return [theta.copy() for theta in self._starts] + self.declared_starts()

    def simplifications(self) -> list[dict[str, Any]]:
        """List the models with a lag less, and a factor less."""
        changes = [{"p": self.model.p - 1}] if self.model.p > 1 else []
        return changes + [{"rank": self.rank - 1}] * (1 < self.rank < self.n)

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Pad ``M`` with zeros."""
        C, M, K = split(other.space, theta)
        return self.join(C, np.pad(M, ((0, self.model.p - len(M)), (0, 0), (0, 0))), K)

    def escape(self, theta: Array) -> Array:
        """Give weight to a last lag that is zero, where it would stay, or to a missing factor."""
        _, M, K = split(self.space, theta)
        if M[-1].any():
            return self._start(M + 0.2 * np.eye(self.n), K)
        return self._start(np.concatenate([0.85 * M[:-1], 0.5 * M[:1]]), K)

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Reverse one direction of a lag, or add noise to all of them."""
        if self.n == 1:
            return None
        _, M, K = split(self.space, theta.copy())
        root = np.linalg.cholesky(self._centre)
        white = np.linalg.solve(root, M @ root)
        if rng.random() < 0.5:
            lag = rng.integers(len(M))
            direction = np.linalg.svd(white[lag])[0][:, rng.integers(self.rank)]
            white[lag] -= 2 * np.outer(direction, direction @ white[lag])
        white += rng.normal(0, 0.4 / np.sqrt(self.n), white.shape)
        return self._start(root @ white @ np.linalg.inv(root), K)

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Fix the signs of each lag and of the columns of ``C``, and prefer the smaller tilt."""
        thetas = super().align(thetas)
        if reference is None and "M" not in self.space:
            for index in np.ndindex(thetas.shape[:-1]):
                if np.linalg.norm(self.space.free(thetas[index], "tilt"), 2) > 1:
                    thetas[index] = self.join(*split(self.space, thetas[index]))
        towards = np.eye(self.n) if reference is None else split(self.space, reference)[1]
        lean = (split(self.space, thetas)[1] * towards).sum(axis=(-2, -1), keepdims=True)
        positions = self.space.positions["M" if "M" in self.space else "beta"]
        thetas[..., positions] *= np.where(lean < 0, -1.0, 1.0)
        return thetas
