"""Linear algebra on 32 small matrices at once, one day per lane.

Entry ``(i, j)``, ``j <= i``, of tile ``a`` in the stack ``work`` is ``work[a, tri(i) + j]``. A
Cholesky factor is stored with the reciprocals of its diagonal. A day that is not positive definite
turns its own lane to NaN and no other.

Large matrices go block by block: `block_sums` does the part of each inner product that lies outside
the block's own rows and columns, and plain loops do the rest. A small matrix is a single block.
"""

from typing import Any

import numpy as np

from bayescaw._blocks.kernels.blocks import SIDE, block_sums
from bayescaw._blocks.kernels.layout import LANES
from bayescaw._blocks.kernels.simd import fill32, inner, load32, log, peek, sqrt, store, transpose8

Array = np.ndarray
LARGE = 16  # from this many assets on, blocks are faster


@inner
def tri(i: int) -> int:
    """Return where row ``i`` of a lower triangle begins."""
    return (i * (i + 1)) >> 1


@inner
def gather(
    rows: Array, t: int, centre: Array, n: int, stride: int, shrink: float, work: Array, a: int
) -> None:
    """Fill tile ``a`` with ``rows[t : t + 32] + centre``, off-diagonals times ``shrink``."""
    width = rows.shape[1]
    for c in range(0, width, 8):
        for d in range(0, LANES, 8):
            transpose8(rows, (t + d, c), width, work, (a, c, d), LANES)
    for i in range(n):
        first = i * stride if stride else tri(i)
        for j in range(i + 1):
            value = load32(work, (a, first + j, 0)) + peek(centre, first + j)
            store(work, (a, tri(i) + j, 0), value * (1.0 if i == j else shrink))


@inner
def scatter(
    work: Array,
    a: int,
    spare: int,
    centre: Array,
    n: int,
    stride: int,
    grow: float,
    rows: Array,
    t: int,
) -> None:
    """Undo `gather`, by way of tile ``spare``; off-diagonals are multiplied by ``grow``."""
    width = rows.shape[1]
    for c in range(width):
        store(work, (spare, c, 0), fill32(0.0))
    for i in range(n):
        first = i * stride if stride else tri(i)
        for j in range(i + 1):
            value = load32(work, (a, tri(i) + j, 0)) * (1.0 if i == j else grow)
            value -= peek(centre, first + j)
            store(work, (spare, first + j, 0), value)
            if stride:
                store(work, (spare, j * stride + i, 0), value)
    for c in range(0, width, 8):
        for d in range(0, LANES, 8):
            transpose8(work, (spare, c, d), LANES, rows, (t + d, c), width)


@inner
def _side(n: int) -> int:
    return SIDE if n >= LARGE else n


@inner
def _sum(sums: Any, i: int, j: int) -> Any:
    """Read entry ``(i, j)`` of the matrix from the sums of its block."""
    return load32(sums, ((i & (SIDE - 1)) * SIDE + (j & (SIDE - 1))) * LANES)


@inner
def cholesky(work: Array, a: int, n: int) -> Any:
    """Factor tile ``a`` in place and return the log-determinants."""
    logdet, product, side = fill32(0.0), fill32(1.0), _side(n)
    for i0 in range(0, n, side):
        for j0 in range(0, i0 + 1, side):
            sums = block_sums(work, (a, 0, 0), work, (a, 0, 0), "rr", (i0, j0, 0, j0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    other, value = tri(j), load32(work, (a, row + j, 0))
                    if j0:
                        value -= _sum(sums, i, j)
                    for m in range(j0, j):
                        value -= load32(work, (a, row + m, 0)) * load32(work, (a, other + m, 0))
                    if j < i:
                        store(work, (a, row + j, 0), value * load32(work, (a, other + j, 0)))
                        continue
                    root = sqrt(value)
                    store(work, (a, row + i, 0), 1.0 / root)
                    product *= root
                    if i & 7 == 7 or i == n - 1:  # eight roots cannot overflow; all n could
                        logdet += log(product)
                        product = fill32(1.0)
    return 2.0 * logdet


@inner
def solve(work: Array, a: int, source: Array, b: int, target: Array, c: int, n: int) -> None:
    """Set ``target[c]`` to ``inv(L) source[b]``, both lower triangular, for the factor ``a``."""
    side = _side(n)
    for i0 in range(0, n, side):
        for j0 in range(0, i0 + 1, side):
            j1 = j0 + side
            sums = block_sums(work, (a, 0, 0), target, (c, 0, 0), "rc", (i0, j0, j1, i0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j1, i + 1)):
                    value = load32(source, (b, row + j, 0))
                    if j1 < i0:
                        value -= _sum(sums, i, j)
                    m = j
                    while m < i:
                        done = load32(target, (c, tri(m) + j, 0))
                        value -= load32(work, (a, row + m, 0)) * done
                        m = i0 if m + 1 == j1 else m + 1
                    store(target, (c, row + j, 0), value * load32(work, (a, row + i, 0)))


@inner
def outer(source: Array, b: int, factor: Any, shift: Any, work: Array, a: int, n: int) -> None:
    """Set tile ``a`` to ``factor W W' + shift I`` for the lower triangle ``W = source[b]``."""
    side = _side(n)
    for i0 in range(0, n, side):
        for j0 in range(0, i0 + 1, side):
            sums = block_sums(source, (b, 0, 0), source, (b, 0, 0), "rr", (i0, j0, 0, j0, n))
            for i in range(i0, min(i0 + side, n)):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    other, value = tri(j), _sum(sums, i, j) if j0 else fill32(0.0)
                    for m in range(j0, j + 1):
                        value += load32(source, (b, row + m, 0)) * load32(source, (b, other + m, 0))
                    value *= factor
                    if i == j:
                        value += shift
                    store(work, (a, row + j, 0), value)


@inner
def _symmetric(work: Array, a: int, i: int, j: int) -> Any:
    return load32(work, (a, tri(i) + j if j <= i else tri(j) + i, 0))


@inner
def add_product(work: Array, a: int, b: int, sign: float, c: int, n: int) -> None:
    """Add ``sign`` times the lower triangle of the product of two symmetric tiles to tile ``c``."""
    side, left, right = _side(n), (a, 0, 0), (b, 0, 0)
    for i0 in range(0, n, side):
        for j0 in range(0, i0 + 1, side):
            i1, j1 = min(i0 + side, n), j0 + side
            before = block_sums(work, left, work, right, "rr", (i0, j0, 0, j0, n))
            between = block_sums(work, left, work, right, "rc", (i0, j0, j1, i0, n))
            after = block_sums(work, left, work, right, "cc", (i0, j0, i1, n, n))
            for i in range(i0, i1):
                for j in range(j0, min(j1, i + 1)):
                    value = _sum(before, i, j) if j0 else fill32(0.0)
                    if j1 < i0:
                        value += _sum(between, i, j)
                    if i1 < n:
                        value += _sum(after, i, j)
                    for m in range(j0, min(j1, i0)):
                        value += load32(work, (a, tri(i) + m, 0)) * _symmetric(work, b, j, m)
                    for m in range(i0, i1):
                        value += _symmetric(work, a, i, m) * _symmetric(work, b, j, m)
                    at = (c, tri(i) + j, 0)
                    store(work, at, load32(work, at) + value * sign)


@inner
def unwhiten(work: Array, a: int, e: int, n: int) -> None:
    """Replace the symmetric tile ``e`` by ``inv(L)' E inv(L)`` for the factor in tile ``a``."""
    side, factor, result = _side(n), (a, 0, 0), (e, 0, 0)
    last = (n - 1) & -SIDE if side < n else 0
    for i0 in range(last, -1, -side):
        for j0 in range(0, i0 + 1, side):
            i1 = min(i0 + side, n)
            after = block_sums(work, factor, work, result, "cc", (i0, j0, i1, n, n))
            for i in range(i1 - 1, i0 - 1, -1):
                row = tri(i)
                for j in range(j0, min(j0 + side, i + 1)):
                    value, below = load32(work, (e, row + j, 0)), row
                    if i1 < n:
                        value -= _sum(after, i, j)
                    for m in range(i + 1, i1):
                        below += m
                        value -= load32(work, (a, below + i, 0)) * load32(work, (e, below + j, 0))
                    store(work, (e, row + j, 0), value * load32(work, (a, row + i, 0)))
    for i0 in range(last, -1, -side):
        for j0 in range(i0, -1, -side):
            i1, j1 = min(i0 + side, n), j0 + side
            after = block_sums(work, result, work, factor, "cc", (i0, j0, i1, n, n))
            between = block_sums(work, result, work, factor, "rc", (i0, j0, j1, i0, n))
            for i in range(i1 - 1, i0 - 1, -1):
                row = tri(i)
                for j in range(min(j1 - 1, i), j0 - 1, -1):
                    value = load32(work, (e, row + j, 0))
                    if i1 < n:
                        value -= _sum(after, i, j)
                    if j1 < i0:
                        value -= _sum(between, i, j)
                    m = i1 - 1
                    while m > j:
                        value -= _symmetric(work, e, i, m) * load32(work, (a, tri(m) + j, 0))
                        m = (j1 if m == i0 else m) - 1
                    store(work, (e, row + j, 0), value * load32(work, (a, tri(j) + j, 0)))
