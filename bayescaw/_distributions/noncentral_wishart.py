"""The noncentral Wishart distribution: its density, by an approximate 0F1, and exact draws.

``Y`` is the sum of ``x x'`` over ``K`` normal vectors with covariance ``Sigma``, whose means'
outer products add up to ``Omega``; ``K`` may also be any real number above ``n - 1``.
"""

import numpy as np

from bayescaw._base.arrays import (
    NUMPY,
    Array,
    Namespace,
    Params,
    Tensor,
    log_det,
    multigammaln,
    standardise,
    symmetric,
)
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._base.varma import entry_covariance
from bayescaw._distributions.base import Distribution, degrees_of_freedom
from bayescaw._distributions.hypergeometric import log_0f1


def error_bound(K: float, n: int) -> float:
    """Return an envelope of the measured error of one log-density (``benchmarks/war_error.py``)."""
    return 0.02 * n / (K - n + 1) ** 2


def log_density(
    value: Tensor, K: Tensor, root: Tensor, Omega: Tensor, xp: Namespace = NUMPY
) -> Tensor:
    """Return the log-density of matrices ``(..., n, n)``; ``root`` is the factor of ``Sigma``."""
    n, observed = root.shape[-1], xp.linalg.cholesky(value)
    white = xp.linalg.solve_triangular(root, observed, lower=True)
    Omega = standardise(root, Omega, xp)
    argument = symmetric(white.mT @ Omega @ white)
    # An eigenvalue routine raises on what is not finite; the other terms then give -inf.
    argument = xp.switch(xp.isnan(argument) | xp.isinf(argument), 0.0, argument)
    terms = log_0f1(K / 2, xp.linalg.eigvalsh(argument) / 4, xp) - multigammaln(K / 2, n, xp)
    terms = terms + (K - n - 1) / 2 * log_det(observed, xp) - K / 2 * log_det(root, xp)
    return terms - K / 2 * n * np.log(2) - (white**2 + Omega * xp.eye(n)).sum((-2, -1)) / 2


def _white_root(root: Array, Omega: Array) -> tuple[Array, Array]:
    """Return ``F`` with ``root F F' root' = Omega``, largest column last, and where it is valid."""
    inverse = np.linalg.inv(root)
    white = inverse @ Omega @ inverse.mT
    usable = np.abs(white).max(axis=(-2, -1)) < 1e15  # beyond this the noise is lost in rounding
    values, vectors = np.linalg.eigh(np.where(usable[..., None, None], white, 0.0))
    return vectors * np.sqrt(values.clip(0))[..., None, :], usable


def draw(K: Array | float, root: Array, Omega: Array, rng: np.random.Generator) -> Array:
    """Draw exactly, one matrix for each ``Omega`` ``(..., n, n)``; NaN where that has exploded.

    ``root root'`` is ``Sigma``; it and ``K`` broadcast to ``Omega``. ``K`` is at least ``n - 1``,
    or else a single whole number no smaller than the rank of ``Omega``.

    With ``Sigma = I``, the rows of a square root of the matrix are vectors in ``K`` dimensions,
    and each receives its own noise. In turn, each row is split into its part in the ``n - 1``
    dimensions that hold the others, which takes normal noise, and the rest, whose squared length
    becomes noncentral chi-square with ``K - n + 1`` degrees of freedom. That needs no whole ``K``.
    """
    rows, usable = _white_root(root, Omega)
    batch, n = rows.shape[:-2], rows.shape[-1]
    if np.all(np.less(K, n - 1)):
        rows = rows[..., n - int(K) :] + rng.standard_normal((*batch, n, int(K)))
    else:
        turn = np.roll(np.arange(n), 1)
        for _ in range(n):
            rows = np.linalg.qr(rows[..., turn, :].mT, mode="r").mT
            rows[..., -1, :-1] += rng.standard_normal((*batch, n - 1))
            shape = (K - n + 1) / 2 + rng.poisson(rows[..., -1, -1] ** 2 / 2)
            rows[..., -1, -1] = np.sqrt(2 * rng.standard_gamma(shape))
    rows = root @ rows
    return np.where(usable[..., None, None], rows @ rows.mT, np.nan)


class NoncentralWishart(Distribution):
    """The law with ``K Sigma = C C'`` and ``Omega = mean - C C'``; ``C`` is the family's."""

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List ``K``."""
        return [degrees_of_freedom("K", sample.n, sample.n - 1, sample.n + 4)]

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the approximate log-density."""
        K, intercept = params["K"], params["C"] @ params["C"].mT
        root = xp.linalg.cholesky(intercept / K[..., None, None])
        return log_density(value, K, root, mean - intercept, xp)

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw exactly."""
        K, C = params["K"], params["C"]
        return draw(K, C / np.sqrt(K)[..., None, None], mean - C @ C.mT, rng)

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        """Return a Wishart's covariance at the mean, less that at the noncentrality."""
        C, terms = params["C"], (1 / params["K"], 0.0)
        return entry_covariance(means, terms) - entry_covariance(means - C @ C.T, terms)

    def _error_per_day(self, params: Params, n: int) -> float:
        return error_bound(float(params["K"]), n)
