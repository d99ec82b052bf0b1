"""Algebra on many small matrices ``(paths, n, n)``, an entry of all of them at a time.

LAPACK and BLAS take such a stack one matrix at a time, and the calls cost more than the arithmetic.
`cholesky` returns a stack whose paths are adjacent in memory. The products go entry by entry for
such a stack, and leave any other to BLAS.
"""

import numpy as np

from bayescaw._base.arrays import Array, by_entry

FEWEST_PATHS, MOST_ASSETS = 1000, 10  # within these, going by entries is faster


def cholesky(matrices: Array) -> Array:
    """Return Cholesky factors, which are not finite for a matrix that is not positive definite."""
    L = matrices.transpose(1, 2, 0).copy()
    with np.errstate(all="ignore"):
        for j in range(len(L)):
            L[j:, j] -= np.einsum("ikp,kp->ip", L[j:, :j], L[j, :j])
            L[j:, j] /= np.sqrt(L[j, j])
            L[j, j + 1 :] = 0
    return L.transpose(2, 0, 1)


def lower_times(lower: Array, other: Array) -> Array:
    """Return ``L X`` for lower triangular ``L``."""
    if not by_entry(lower):
        return lower @ other
    product = np.empty_like(lower, shape=other.shape)
    for i in range(lower.shape[1]):
        np.einsum("pk,pkj->pj", lower[:, i, : i + 1], other[:, : i + 1], out=product[:, i])
    return product


def gram(roots: Array) -> Array:
    """Return ``X X'``."""
    if not by_entry(roots):
        return roots @ roots.mT
    product = np.empty_like(roots)
    for i in range(roots.shape[1]):
        np.einsum("pk,pjk->pj", roots[:, i], roots[:, : i + 1], out=product[:, i, : i + 1])
        product[:, :i, i] = product[:, i, :i]
    return product
