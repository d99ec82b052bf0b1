"""The covariance of a matrix around its mean, in the terms of `LinearForm`."""

import numpy as np

from bayescaw._blocks.varma import LinearForm

__all__ = ["LinearForm", "covariance", "noise_terms"]
Array = np.ndarray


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
    return noise[0] * cross + noise[1] * means[..., a, b] * means[..., None, i, j]
