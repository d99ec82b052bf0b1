"""The form that closed-form moments need."""

from typing import NamedTuple

import numpy as np

Array = np.ndarray


class LinearForm(NamedTuple):
    """``S_t = intercept + sum_i B_i S_(t-i) B_i' + sum_j sum_l w_jl A_j R_(t-l) A_j'``.

    ``A`` is ``(terms, n, n)``, ``lag_weights`` (the ``w``) is ``(terms, lags)`` and ``B`` is
    ``(p, n, n)``. ``noise = (a, b)`` gives the covariance of ``R_t`` around ``S_t``,
    ``cov(r_ij, r_lm) = a (s_il s_jm + s_im s_jl) + b s_ij s_lm``, or is None if it has another
    form. If ``short_run``, the form describes ``R*``, the data less their long-run component.
    """

    intercept: Array
    A: Array
    lag_weights: Array
    B: Array
    noise: tuple[float, float] | None
    short_run: bool = False


def noise_terms(dist: str, nu: float, kappa: float, n: int) -> tuple[float, float]:
    """Return the ``(a, b)`` of `LinearForm`; they are infinite if there is no variance."""
    if dist in ("wishart", "normal"):
        return 1 / nu, 0.0
    if kappa <= (4 if dist == "t-wishart" else n + 3):
        return np.inf, np.inf
    if dist == "t-wishart":
        return (kappa - 2) / (kappa - 4) / nu, 2 / (kappa - 4)
    gap = kappa - n - 1
    size = (nu + gap) / (nu * (gap + 1) * (gap - 2))
    return size * gap, 2 * size


def covariance(means: Array, noise: tuple[float, float]) -> Array:
    """Return the covariance of the lower triangles, by columns, of matrices with these means."""
    j, i = np.triu_indices(means.shape[-1])
    a, b = i[:, None], j[:, None]
    cross = means[..., a, i] * means[..., b, j] + means[..., a, j] * means[..., b, i]
    return noise[0] * cross + noise[1] * means[..., a, b] * means[..., i, j]
