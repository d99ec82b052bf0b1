"""The WAR model bound to data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescaw._blocks import noncentral
from bayescaw._blocks.noncentral_engine import Engine
from bayescaw._data.limits import require_memory
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.linear import LinearForm, covariance
from bayescaw._families.parameters import Block, align_triangle, shape_blocks, triangle_block
from bayescaw._families.paths import Paths
from bayescaw._families.priors import Prior
from bayescaw._families.war import algebra, reduced
from bayescaw._families.war.least_squares import Regression

if TYPE_CHECKING:
    from bayescaw._families.model import Model
    from bayescaw._families.war.model import WAR

Array = np.ndarray
MOST_ASSETS = 40


class WARPaths(Paths):
    """Futures of WAR processes; ``lagged`` holds each lag of every path, latest first."""

    def __init__(self, K: Array, C: Array, M: Array, lagged: list[Array]) -> None:
        self._K, self._C, self._M, self._lagged = K, C, M, lagged

    def mean(self) -> Array:
        """Return the conditional mean."""
        omega = algebra.noncentrality(self._M, self._lagged)
        return algebra.symmetric(omega + self._C @ self._C.mT)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw exactly."""
        root = self._C / np.sqrt(self._K)[:, None, None]
        return noncentral.draw(self._K, root, algebra.noncentrality(self._M, self._lagged), rng)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        """Shift the lags."""
        self._lagged = [matrices, *self._lagged[:-1]]


class WARLikelihood(Likelihood):
    """The noncentral Wishart likelihood. It has no hidden state, so ``init`` plays no part."""

    label = "NoncentralWishart"
    spec: "WAR"

    @property
    def rank(self) -> int:
        """The number of factors; ``n`` if ``M`` is unrestricted."""
        return self.spec.rank or self.n

    def check_data(self) -> None:
        """Refuse a rank above the number of assets, and models too large to estimate."""
        n, advice = self.n, 'Select fewer assets, or use bc.CAW(structure="diagonal").'
        if self.rank > n:
            raise ValueError(f"{self.spec!r} needs at least {self.rank} assets; the data have {n}")
        if n > MOST_ASSETS:
            raise ValueError(f"{self.spec!r} takes up to {MOST_ASSETS} assets, not {n}. {advice}")
        need = (4 + 2 * self.spec.p) * self.data.values.nbytes + 32 * self.spec.p**2 * n**4
        require_memory(need, f"{self.spec!r} on {len(self.data)} days of {n} assets", advice)

    def blocks(self) -> list[Block]:
        """List ``C``, then ``M`` or its coordinates, then ``K``."""
        assets, rank = list(self.data.assets), self.rank
        rows: dict[str, Any] = {"lag": list(range(1, self.spec.p + 1)), "asset": assets}
        self._ratios = self.scale[:, None] / self.scale
        if rank == self.n:
            prior = Prior("Normal", mu=0.0, sigma=0.5 * self._ratios)
            middle = [Block("M", prior, rows | {"asset_2": assets}, self._ratios)]
        else:
            factors, prior = {"factor": list(range(1, rank + 1))}, Prior("Normal", sigma=0.5)
            middle = [
                Block("beta", prior, rows | factors),
                Block("tilt", prior, {"other_asset": assets[rank:]} | factors),
            ]
        K = replace(shape_blocks("wishart", self.n)[0], name="K")
        return [triangle_block("C", assets, self.scale), *middle, K]

    def parts(self, theta: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """Return ``C``, ``M`` and ``K`` of the scaled data, from vectors ``(..., size)``."""
        space = self.space
        if "M" in space:
            M = space.free(theta, "M")
        else:
            M = reduced.product(space.free(theta, "beta"), space.free(theta, "tilt"), xp)
        return space.whole(theta, "C"), M, theta[..., -1]

    def unscaled(self, theta: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """Return the same in the units of the data."""
        C, M, K = self.parts(theta, xp)
        return C * self.scale[:, None], M * self._ratios, K

    def join(self, C: Array, M: Array, K: float) -> Array:
        """Undo `parts`."""
        values = {"C": C, "M": M, "K": K}
        if "M" not in self.space:
            values["beta"], values["tilt"] = reduced.coordinates(M, self.rank)
        return self.space.join(values)

    def read(self, params: Mapping[Any, Any]) -> Array:
        """Return the vector for a user's parameters, in which ``Sigma`` may stand for ``C``."""
        given, assets = {name: params[name] for name in params}, list(self.data.assets)
        Sigma = given.pop("Sigma", None)
        if Sigma is not None:
            Sigma = algebra.require_definite("Sigma", algebra.square("Sigma", Sigma, assets))
            K = np.asarray(given.get("K", 1.0), dtype=float).ravel()[0]  # checked with the rest
            given.setdefault("C", np.linalg.cholesky(Sigma) * np.sqrt(K if 0 < K < np.inf else 1))
        if "M" in given:  # it means the same on any data, which its coordinates do not
            given = {name: value for name, value in given.items() if name not in ("beta", "tilt")}
        if "M" in given and "M" not in self.space:
            M = algebra.squares("M", given.pop("M"), assets).reshape(-1, self.n, self.n)
            if len(M) != self.spec.p:
                raise ValueError(f"M has {len(M)} lags, but {self.spec!r} has {self.spec.p}")
            found = np.linalg.matrix_rank(np.vstack(list(M / self._ratios)), tol=algebra.TOLERANCE)
            if found > self.rank:
                raise ValueError(f"M has rank {found}, but {self.spec!r} allows only {self.rank}")
            given["beta"], given["tilt"] = reduced.coordinates(M / self._ratios, self.rank)
        theta = self.space.read(given)
        C, _, K = self.parts(theta)
        if Sigma is not None and not np.allclose(Sigma / self.units, C @ C.T / K):
            raise ValueError("Sigma is not C C' / K. Give only one of Sigma and C.")
        return theta

    def extras(self, theta: Array) -> dict[str, Any]:
        """Show ``Sigma``, and an ``M`` of reduced rank."""
        C, M, K = self.unscaled(theta)
        shown: dict[str, Any] = {"Sigma": (("asset", "asset_2"), C @ C.T / K)}
        return shown if "M" in self.space else shown | {"M": (("lag", "asset", "asset_2"), M)}

    @property
    def _window(self) -> Array:
        """The scored days and their lags."""
        return self.data.values[self.start - self.spec.p :]

    def distribution(self, theta: Any) -> Any:
        """Return the noncentral Wishart of each day given its lags."""
        import pytensor.tensor as pt

        from bayescaw._blocks.noncentral_graph import NoncentralWishart

        C, M, K = self.unscaled(theta, pt)
        lagged = [pt.as_tensor(past) for past in algebra.lags_of(self._window[:-1], self.spec.p)]
        return NoncentralWishart.dist(K, C @ C.T / K, algebra.noncentrality(M, lagged))

    def make_workspace(self) -> Engine:
        """Return the kernel's buffers."""
        offset = -(self.n + 1) * np.log(self.scale).sum()
        return Engine(self._window / self.units, self.spec.p, offset)

    def evaluate(
        self, theta: Array, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernel."""
        total, terms, by = self.workspace.evaluate(*self.parts(theta), weights, backward)
        if by is None:
            return total, terms, np.zeros(len(theta))
        middle = [by.M.ravel()]
        if "M" not in self.space:
            beta, tilt = self.space.free(theta, "beta"), self.space.free(theta, "tilt")
            middle = [part.ravel() for part in reduced.pull_back(beta, tilt, by.M)]
        return total, terms, np.concatenate([by.C[self._triangle], *middle, [by.K]])

    @cached_property
    def _triangle(self) -> tuple[Array, ...]:
        return np.tril_indices(self.n)

    def error_per_day(self, theta: Array) -> float:
        """Return the bound on the error of the approximate 0F1."""
        return noncentral.error_bound(float(theta[-1]), self.n)

    def means(self, theta: Array) -> Array:
        """Return the conditional means."""
        C, M, _ = self.unscaled(theta)
        omega = algebra.noncentrality(M, algebra.lags_of(self._window, self.spec.p))
        return algebra.symmetric(omega + C @ C.T)

    def replicate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Draw each day given its real lags."""
        C, M, K = self.unscaled(theta)
        omega = algebra.noncentrality(M, algebra.lags_of(self._window[:-1], self.spec.p))
        return noncentral.draw(K, C / np.sqrt(K), omega, rng)

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin paths from the observed lags."""
        C, M, K = self.unscaled(thetas)
        return WARPaths(K, C, M, [self.data.values[origins - 1 - j] for j in range(self.spec.p)])

    def spread(self, theta: Array, means: Array) -> Array:
        """Return a Wishart's covariance at the mean, less that at the noncentrality."""
        C, _, K = self.unscaled(theta)
        return covariance(means, (1 / K, 0.0)) - covariance(means - C @ C.T, (1 / K, 0.0))

    def linear_form(self, theta: Array) -> LinearForm:
        """Return the form of the mean."""
        C, M, _ = self.unscaled(theta)
        return LinearForm(C @ C.T, M, np.eye(len(M)), M[:0], None)

    @cached_property
    def _centre(self) -> Array:
        return self.anchor["mean"] / self.units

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
        shares = 0.3 * 0.5 ** np.arange(self.spec.p)
        # Leading components persist a little more, so that a truncation keeps them.
        typical = (vectors * (1 + 0.2 * values / values[-1])) @ vectors.T
        moments = Regression(self._window / self.units, self.spec.p).solve()[0]
        found = (np.sqrt(shares)[:, None, None] * typical, moments)
        return [self._start(M, self.n + 4) for M in found]

    def starts(self) -> list[Array]:
        """Return nearly equal dynamics for all assets, and the moment estimate."""
        return [theta.copy() for theta in self._starts]

    def nested(self) -> list["Model"]:
        """List the models with a lag less, and a factor less."""
        spec, smaller = replace(self.spec, priors=None), list["Model"]()
        if spec.p > 1:
            smaller.append(replace(spec, p=spec.p - 1))
        if 1 < self.rank < self.n:
            smaller.append(replace(spec, rank=self.rank - 1))
        return smaller

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Pad ``M`` with zeros."""
        assert isinstance(other, WARLikelihood)
        C, M, K = other.parts(theta)
        return self.join(C, np.pad(M, ((0, self.spec.p - len(M)), (0, 0), (0, 0))), K)

    def nudge(self, theta: Array) -> list[Array]:
        """Give weight to a last lag that is zero, where it would stay, or to a missing factor."""
        _, M, K = self.parts(theta)
        if M[-1].any():
            return [self._start(M + 0.2 * np.eye(self.n), K)]
        return [self._start(np.concatenate([0.85 * M[:-1], 0.5 * M[:1]]), K)]

    def shake(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Reverse one direction of a lag, or add noise to all of them."""
        if self.n == 1:
            return None
        _, M, K = self.parts(theta.copy())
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
        thetas = align_triangle(self.space, "C", thetas)
        if reference is None and "M" not in self.space:
            for index in np.ndindex(thetas.shape[:-1]):
                if np.linalg.norm(self.space.free(thetas[index], "tilt"), 2) > 1:
                    thetas[index] = self.join(*self.parts(thetas[index]))
        towards = np.eye(self.n) if reference is None else self.parts(reference)[1]
        lean = (self.parts(thetas)[1] * towards).sum(axis=(-2, -1), keepdims=True)
        positions = self.space.positions("M" if "M" in self.space else "beta")
        thetas[..., positions] *= np.where(lean < 0, -1.0, 1.0)
        return thetas
