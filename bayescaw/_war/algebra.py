"""Small matrix operations that the WAR modules share."""

from collections.abc import Iterable

import numpy as np

from bayescaw._base.arrays import Array, Tensor

TOLERANCE = 1e-8  # the relative size below which a number is taken for a rounded zero


def noncentrality(M: Tensor, lagged: Iterable[Tensor]) -> Tensor:
    """Return ``sum_j M_j Y_(t-j) M_j'`` from the matrices of each lag, latest first."""
    return sum(M[..., j, :, :] @ past @ M[..., j, :, :].mT for j, past in enumerate(lagged))


def lags_of(values: Array, p: int) -> list[Array]:
    """Return each lag of the days after the first ``p``, and of the day after the last."""
    return [values[p - j : len(values) + 1 - j] for j in range(1, p + 1)]


def transitions(M: Array) -> Array:
    """Return, for each lag, the matrix that takes a flattened ``Y`` to ``M Y M'``."""
    return np.stack([np.kron(own, own) for own in M])


def persistence(M: Array) -> float:
    """Return the factor by which the effect of a shock on the mean finally shrinks each day."""
    p, n, _ = M.shape
    if p == 1:
        return float(np.abs(np.linalg.eigvals(M[0])).max() ** 2)
    companion = np.eye(p * n * n, k=-n * n)
    companion[: n * n] = np.hstack(list(transitions(M)))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def truncate(M: Array, rank: int, level: Array) -> Array:
    """Return the nearest lags with ``rank`` common factors, for data with the mean ``level``."""
    root = np.linalg.cholesky(level)
    white = np.linalg.solve(root, M @ root)
    kept = np.linalg.svd(white.reshape(-1, len(level)))[2][:rank]
    return root @ white @ kept.T @ kept @ np.linalg.inv(root)
