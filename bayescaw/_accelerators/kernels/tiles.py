"""Linear algebra on many matrices at once, one day per lane.

A tile is a pointer to vectors: entry ``(i, j)``, ``j <= i``, of ``L`` is ``L[tri(i) + j]``. A
Cholesky factor is stored with the reciprocals of its diagonal. A day that is not positive definite
turns its own lane to NaN and no other.

Large matrices go block by block: `block_sums` does the part of each inner product that lies outside
the block's own rows and columns, and plain loops do the rest. A small matrix is a single block.
"""

from typing import Any

import numpy as np

from bayescaw._accelerators.kernels.blocks import SIDE, block_sums
from bayescaw._accelerators.kernels.layout import LANES
from bayescaw._accelerators.kernels.simd import (
    fill,
    inner,
    lanes,
    log,
    peek,
    prefetch,
    routine,
    sqrt,
    transpose8,
)

Array = np.ndarray
Tile = Any


@inner
def tri(i: int) -> int:
    """Return where row ``i`` of a lower triangle begins."""
    return (i * (i + 1)) >> 1


@inner
def gather(rows: Array, t: int, centre: Array, n: int, stride: int, shrink: float, X: Tile) -> None:
    """Fill ``X`` with the rows from ``t`` on, plus ``centre``, off-diagonals times ``shrink``."""
    width = rows.shape[1]
    for c in range(0, width, 8):
        for d in range(0, lanes(X), 8):
            transpose8(rows, (t + d, c), width, X, c * lanes(X) + d, lanes(X))
    for i in range(n):
        first = i * stride if stride else tri(i)
        for j in range(i + 1):
            X[tri(i) + j] = (X[first + j] + peek(centre, first + j)) * (1.0 if i == j else shrink)


@inner
def scatter(
    X: Tile, spare: Tile, centre: Array, n: int, stride: int, grow: float, rows: Array, t: int
) -> None:
    """Copy a tile back into rows, by way of ``spare``; off-diagonals are multiplied by ``grow``."""
    width = rows.shape[1]
    for c in range(0 if stride else tri(n), width):
        spare[c] = fill(X, 0.0)
    for i in range(n):
        first = i * stride if stride else tri(i)
        for j in range(i + 1):
            value = X[tri(i) + j] * (1.0 if i == j else grow) - peek(centre, first + j)
            spare[first + j] = value
            if stride:
                spare[j * stride + i] = value
    for c in range(0, width, 8):
        for d in range(0, lanes(X), 8):
            transpose8(spare, c * lanes(X) + d, lanes(X), rows, (t + d, c), width)


@inner
def _blocks(X: Tile, n: int) -> tuple[int, int]:
    """Return the side of a block, and where the last one begins."""
    return (n, 0) if lanes(X) == LANES else (SIDE, (n - 1) & -SIDE)


@inner
def _within(i: int, j: int) -> int:
    """Return the place of entry ``(i, j)`` among the sums of its block."""
    return (i & (SIDE - 1)) * SIDE + (j & (SIDE - 1))


@inner
def _either(i: int, j: int) -> int:
    """Return the place of entry ``(i, j)`` of a symmetric tile."""
    return tri(i) + j if j <= i else tri(j) + i


@routine
def cholesky(L: Tile, n: int, ahead: Tile) -> Any:
    """Factor ``L`` in place and return the log-determinants. Meanwhile, fetch tile ``ahead``."""
    logdet, product, (side, last) = fill(L, 0.0), fill(L, 1.0), _blocks(L, n)
    for i0 in range(0, last + 1, SIDE):
        for j0 in range(0, i0 + 1, SIDE):
            sums = block_sums(L, L, "rr", (i0, j0, 0, j0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    other, value = tri(j), L[row + j]
                    prefetch(ahead, row + j)
                    if j0:
                        value -= sums[_within(i, j)]
                    for m in range(j0, j):
                        value -= L[row + m] * L[other + m]
                    if j < i:
                        L[row + j] = value * L[other + j]
                        continue
                    root = sqrt(value)
                    L[row + i] = 1.0 / root
                    product *= root
                    if i & 7 == 7 or i == n - 1:  # eight roots cannot overflow; all n could
                        logdet += log(product)
                        product = fill(L, 1.0)
    return 2.0 * logdet


@inner
def solve(L: Tile, X: Tile, W: Tile, n: int) -> None:
    """Set ``W`` to ``inv(L) X``, both lower triangular."""
    side, last = _blocks(L, n)
    for i0 in range(0, last + 1, SIDE):
        for j0 in range(0, i0 + 1, SIDE):
            j1 = j0 + side
            sums = block_sums(L, W, "rc", (i0, j0, j1, i0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j1, i + 1)):
                    value = X[row + j]
                    if j1 < i0:
                        value -= sums[_within(i, j)]
                    if j0 < i0:
                        for m in range(j, j1):
                            value -= L[row + m] * W[tri(m) + j]
                    for m in range(max(j, i0), i):
                        value -= L[row + m] * W[tri(m) + j]
                    W[row + j] = value * L[row + i]


@inner
def outer(W: Tile, factor: Any, shift: Any, X: Tile, n: int) -> None:
    """Set ``X`` to ``factor W W' + shift I`` for the lower triangle ``W``."""
    side, last = _blocks(W, n)
    for i0 in range(0, last + 1, SIDE):
        for j0 in range(0, i0 + 1, SIDE):
            sums = block_sums(W, W, "rr", (i0, j0, 0, j0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    other, value = tri(j), sums[_within(i, j)] if j0 else fill(W, 0.0)
                    for m in range(j0, j + 1):
                        value += W[row + m] * W[other + m]
                    value *= factor
                    X[row + j] = value + shift if i == j else value


@inner
def add_product(X: Tile, Y: Tile, sign: float, Z: Tile, n: int) -> None:
    """Add to ``Z`` ``sign`` times the lower triangle of the product of two symmetric tiles."""
    side, last = _blocks(X, n)
    for i0 in range(0, last + 1, SIDE):
        for j0 in range(0, i0 + 1, SIDE):
            i1, j1 = min(i0 + side, n), j0 + side
            before = block_sums(X, Y, "rr", (i0, j0, 0, j0, n))
            between = block_sums(X, Y, "rc", (i0, j0, j1, i0, n))
            after = block_sums(X, Y, "cc", (i0, j0, i1, n, n))
            for i in range(i0, i1):
                for j in range(j0, min(j1, i + 1)):
                    value = before[_within(i, j)] if j0 else fill(X, 0.0)
                    if j1 < i0:
                        value += between[_within(i, j)]
                    if i1 < n:
                        value += after[_within(i, j)]
                    if j0 < i0:
                        for m in range(j0, j1):
                            value += X[tri(i) + m] * Y[_either(j, m)]
                    for m in range(i0, i1):
                        value += X[_either(i, m)] * Y[_either(j, m)]
                    Z[tri(i) + j] += value * sign


@routine
def unwhiten(L: Tile, E: Tile, n: int) -> None:
    """Replace the symmetric ``E`` by ``inv(L)' E inv(L)``."""
    side, last = _blocks(L, n)
    for i0 in range(last, -1, -SIDE):
        for j0 in range(0, i0 + 1, SIDE):
            i1 = min(i0 + side, n)
            after = block_sums(L, E, "cc", (i0, j0, i1, n, n))
            for i in range(i1 - 1, i0 - 1, -1):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    value, below = E[row + j], row
                    if i1 < n:
                        value -= after[_within(i, j)]
                    for m in range(i + 1, i1):
                        below += m
                        value -= L[below + i] * E[below + j]
                    E[row + j] = value * L[row + i]
    for i0 in range(last, -1, -SIDE):
        for j0 in range(i0, -1, -SIDE):
            i1, j1 = min(i0 + side, n), j0 + side
            after = block_sums(E, L, "cc", (i0, j0, i1, n, n))
            between = block_sums(E, L, "rc", (i0, j0, j1, i0, n))
            for i in range(i1 - 1, i0 - 1, -1):
                row = tri(i)
                for j in range(min(j1 - 1, i), j0 - 1, -1):
                    value, below = E[row + j], tri(i1)
                    if i1 < n:
                        value -= after[_within(i, j)]
                    if j1 < i0:
                        value -= between[_within(i, j)]
                    for m in range(i1 - 1, max(j, i0 - 1), -1):
                        below -= m + 1
                        value -= E[below + i if m > i else row + m] * L[below + j]
                    if j0 < i0:
                        for m in range(j1 - 1, j, -1):
                            value -= E[row + m] * L[tri(m) + j]
                    E[row + j] = value * L[tri(j) + j]
