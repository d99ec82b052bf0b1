"""The log-likelihood of a Wishart autoregression, and its gradient, on the fast kernel."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import digamma

from bayescaw._blocks.kernels.layout import LANES, padded
from bayescaw._blocks.kernels.noncentral import FIXED, PER_LAG, bessel
from bayescaw._blocks.kernels.simd import aligned
from bayescaw._blocks.noncentral import log_constant

Array = np.ndarray


class Gradient(NamedTuple):
    """Derivatives in the arguments of `Engine.evaluate`; those above C's diagonal mean nothing."""

    C: Array
    M: Array
    K: float


class Engine:
    """Scores all but the first ``p`` of the matrices ``values``. One thread may use it at a time.

    ``offset`` is added to each day's log-density.
    """

    def __init__(self, values: Array, p: int, offset: float = 0.0) -> None:
        days, n = len(values) - p, values.shape[-1]
        width = padded(days, LANES)
        self._days, self._p, self._offset = days, p, offset
        self._values, self._roots = aligned(n * n, p + width), aligned(n * n, width)
        self._values[:, : p + days] = values.reshape(-1, n * n).T
        roots = np.linalg.cholesky(values[p:])
        self._roots[:, :days] = roots.mT.reshape(-1, n * n).T
        self._logdets = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        self._lagged = [self._values[:, p - lag : p - lag + days] for lag in range(p + 1)]
        self._work = aligned(int(FIXED) + PER_LAG * p, max(n * n, 2), LANES)
        self._terms = aligned(width)
        self._even = self._weigh(np.ones(days))

    def _weigh(self, weights: Array) -> tuple[Array, float, float, Array]:
        """Return padded weights, and the weighted sums of 1, ``ln|Y|`` and each lag of ``Y``."""
        n, all_weights = math.isqrt(len(self._values)), np.zeros(len(self._terms))
        all_weights[: self._days] = weights
        sums = np.stack([lagged @ weights for lagged in self._lagged]).reshape(-1, n, n)
        return all_weights, weights.sum(), weights @ self._logdets, sums

    def evaluate(
        self, C: Array, M: Array, K: float, weights: Array | None = None, backward: bool = True
    ) -> tuple[float, Array, Gradient | None]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient.

        ``C`` is lower triangular with ``C C' = K Sigma``, and ``M`` is ``(p, n, n)``. Impossible
        parameters give minus infinity and no gradient.
        """
        n = len(C)
        inverse, singular = lapack.dtrtri(C, lower=True)
        if singular or not n - 1 < K < np.inf:
            return -np.inf, np.full(self._days, -np.inf), None
        weights, count, logdet, sums = self._even if weights is None else self._weigh(weights)
        with np.errstate(all="ignore"):
            precision = K * inverse.T @ inverse
            P, by_P = precision @ M, np.empty(M.shape)
            by_c = bessel(
                K / 2,
                P,
                self._values,
                self._roots,
                weights,
                backward,
                self._work,
                self._terms,
                by_P,
            )
            sigma_logdet = 2 * np.log(np.abs(C.diagonal())).sum() - n * math.log(K)
            terms = (K - n - 1) * self._logdets
            for form, lagged in zip((precision, *(M.mT @ P)), self._lagged, strict=True):
                terms -= form.ravel() @ lagged
            terms /= 2
            terms += self._terms[: self._days]
            terms += log_constant(K, n) - K / 2 * sigma_logdet + self._offset
            total = float(weights[: self._days] @ terms)
        if not math.isfinite(total):
            return -np.inf, terms, None
        if not backward:
            return total, terms, None
        pulled = M @ sums[1:]
        cross = ((by_P - pulled / 2) @ M.mT).sum(axis=0)
        by_precision = (count * C @ C.T - sums[0] + cross + cross.T) / 2
        gamma = digamma((K - np.arange(n)) / 2).sum() + n * math.log(2)
        by_K = (by_c + logdet - count * (gamma + sigma_logdet)) / 2
        by_K += np.vdot(by_precision, precision) / K
        by_C = -2 * precision @ by_precision @ inverse.T
        return total, terms, Gradient(by_C, precision @ (by_P - pulled), by_K)
