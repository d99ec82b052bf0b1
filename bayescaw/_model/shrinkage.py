"""Shrinking a mean matrix of many assets, and choosing by how much."""

from collections.abc import Sequence

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, cholesky, correlations, log_det, outer

_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1])


def shrunk(matrix: Array, share: float) -> Array:
    """Move the correlations by ``share`` towards their mean (Ledoit and Wolf 2004)."""
    n, links = len(matrix), correlations(matrix)
    even = np.full((n, n), np.clip((links.sum() - n) / max(n * n - n, 1), 0.0, 0.99))
    np.fill_diagonal(even, 1.0)
    return (1 - share) * matrix + share * even * outer(np.sqrt(matrix.diagonal()))


def shrinkage(halves: Sequence[Array]) -> float:
    """Return the share at which each half's mean predicts the other's best, by QLIKE.

    It is then lowered to suit a mean of twice as many days.
    """

    def loss(share: float, known: Array, other: Array) -> float:
        root = cholesky(shrunk(known, share))
        if not (root.diagonal() > 1e-6 * np.sqrt(known.diagonal())).all():
            return np.inf
        return log_det(root, NUMPY) + np.trace(np.linalg.solve(root @ root.T, other))

    sound = np.linalg.eigvalsh(correlations(halves[0] + halves[1]))[0] > 1e-4
    shares = _SHARES[0 if sound else 1 :]
    best = shares[np.argmin([loss(x, *halves) + loss(x, *halves[::-1]) for x in shares])]
    return best / (2 - best)
