"""The accelerator of the Wishart autoregression."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import digamma

from bayescaw._accelerators.kernels.layout import LANES, padded
from bayescaw._accelerators.kernels.noncentral import FIXED, PER_LAG, bessel
from bayescaw._accelerators.kernels.simd import aligned
from bayescaw._base.arrays import NUMPY, Array, multigammaln
from bayescaw._distributions.noncentral_wishart import NoncentralWishart
from bayescaw._families.war import WAR
from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import Accelerator
from bayescaw._searches.war import scaled_days, split
from bayescaw._war import reduced


class WARAccelerator(Accelerator):
    """Scores the days, scaled to unit mean variances. Their means need no kernel."""

    families, distributions = (WAR,), (NoncentralWishart,)

    def __init__(self, bound: BoundFamily) -> None:
        super().__init__(bound)
        values = scaled_days(bound)
        days, n, p = bound.nobs, bound.n, bound.model.lags
        self._triangle = np.tril_indices(n)
        width = padded(days, LANES)
        self._days, self._offset = days, -(n + 1) * np.log(bound.scale).sum()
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
        self, theta: Array, weights: Array | None, backward: bool = True
    ) -> tuple[float, Array, Array]:
        """Run the kernel."""
        (C, M, K), n, space = split(self.bound.space, theta), self.bound.n, self.bound.space
        inverse, singular = lapack.dtrtri(C, lower=True)
        if singular or not n - 1 < K < np.inf:
            return -np.inf, np.full(self._days, -np.inf), 0 * theta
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
            terms += self._offset - K / 2 * (sigma_logdet + n * math.log(2))
            terms -= multigammaln(K / 2, n, NUMPY)
            total = float(weights[: self._days] @ terms)
        if not backward or not math.isfinite(total):
            return total, terms, 0 * theta
        pulled = M @ sums[1:]
        cross = ((by_P - pulled / 2) @ M.mT).sum(axis=0)
        by_precision = (count * C @ C.T - sums[0] + cross + cross.T) / 2
        gamma = digamma((K - np.arange(n)) / 2).sum() + n * math.log(2)
        by_K = (by_c + logdet - count * (gamma + sigma_logdet)) / 2
        by_K += np.vdot(by_precision, precision) / K
        by_C = -2 * precision @ by_precision @ inverse.T
        middle = [precision @ (by_P - pulled)]
        if "M" not in space:
            middle = _pull_back(space.free(theta, "beta"), space.free(theta, "tilt"), middle[0])
        return total, terms, np.concatenate([by_C[self._triangle], *map(np.ravel, middle), [by_K]])


def _pull_back(beta: Array, tilt: Array, by_M: Array) -> list[Array]:
    """Turn a gradient in ``M`` into gradients in ``beta`` and ``tilt``."""
    by_alpha, rank = (by_M.mT @ beta).sum(axis=0), tilt.shape[1]
    by_tilt = 2 * by_alpha[rank:] - tilt @ (by_alpha[:rank] + by_alpha[:rank].T)
    return [by_M @ reduced.alpha(tilt), by_tilt]
