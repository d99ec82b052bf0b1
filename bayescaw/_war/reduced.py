"""Coordinates for ``M_j = beta_j alpha'`` of reduced rank.

Only the span of ``alpha`` matters. The usual ``alpha' = [I, A']`` runs off to infinity when the
factors nearly avoid one of the first assets, as they often do. The Cayley form
``alpha' = [I - A'A, 2 A']`` has as few numbers, and reaches every span with a ``tilt`` ``A`` of
norm at most 1.
"""

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Tensor


def alpha(tilt: Tensor, xp: Namespace = np) -> Tensor:
    """Return the factor portfolios, ``(..., n, rank)``."""
    return xp.concatenate([xp.eye(tilt.shape[-1]) - tilt.mT @ tilt, 2 * tilt], axis=-2)


def product(beta: Tensor, tilt: Tensor, xp: Namespace = np) -> Tensor:
    """Return ``M`` from ``beta`` ``(..., p, n, rank)`` and ``tilt`` ``(..., n - rank, rank)``."""
    return beta @ alpha(tilt, xp).mT[..., None, :, :]


def coordinates(M: Array, rank: int) -> tuple[Array, Array]:
    """Return the ``beta`` and ``tilt`` whose `product` is ``M``."""
    basis = np.linalg.svd(np.vstack(list(M)))[2][:rank].T
    left, _, right = np.linalg.svd(basis[:rank])
    basis = basis @ (left @ right).T  # its top block is now symmetric and positive semidefinite
    tilt = basis[rank:] @ np.linalg.inv(np.eye(rank) + basis[:rank])
    return M @ np.linalg.pinv(alpha(tilt)).T, tilt
