"""Linear algebra on 32 small matrices at once, one day per lane.

Entry ``(i, j)``, ``j <= i``, of tile ``a`` in the stack ``work`` is ``work[a, tri(i) + j]``. A
Cholesky factor is stored with the reciprocals of its diagonal. A day that is not positive definite
turns its own lane to NaN and no other.
"""

from typing import Any

import numpy as np

from bayescaw._blocks.kernels.layout import LANES
from bayescaw._blocks.kernels.simd import fill32, inner, load32, log, peek, sqrt, store, transpose8

Array = np.ndarray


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
def cholesky(work: Array, a: int, n: int) -> Any:
    """Factor tile ``a`` in place and return the log-determinants."""
    logdet, product = fill32(0.0), fill32(1.0)
    for i in range(n):
        row = tri(i)
        pivot = load32(work, (a, row + i, 0))
        for j in range(i):
            other = tri(j)
            value = load32(work, (a, row + j, 0))
            for m in range(j):
                value -= load32(work, (a, row + m, 0)) * load32(work, (a, other + m, 0))
            value *= load32(work, (a, other + j, 0))
            store(work, (a, row + j, 0), value)
            pivot -= value * value
        root = sqrt(pivot)
        store(work, (a, row + i, 0), 1.0 / root)
        product *= root
        if i & 7 == 7 or i == n - 1:  # eight roots cannot overflow; all n could
            logdet += log(product)
            product = fill32(1.0)
    return 2.0 * logdet


@inner
def solve(work: Array, a: int, source: Array, b: int, target: Array, c: int, n: int) -> None:
    """Set ``target[c]`` to ``inv(L) source[b]``, both lower triangular, for the factor ``a``."""
    for i in range(n):
        row = tri(i)
        for j in range(i + 1):
            value = load32(source, (b, row + j, 0))
            at = tri(j) + j
            for m in range(j, i):
                value -= load32(work, (a, row + m, 0)) * load32(target, (c, at, 0))
                at += m + 1
            store(target, (c, row + j, 0), value * load32(work, (a, row + i, 0)))


@inner
def outer(source: Array, b: int, factor: Any, shift: Any, work: Array, a: int, n: int) -> None:
    """Set tile ``a`` to ``factor W W' + shift I`` for the lower triangle ``W = source[b]``."""
    for i in range(n):
        row = tri(i)
        for j in range(i + 1):
            other = tri(j)
            value = load32(source, (b, row, 0)) * load32(source, (b, other, 0))
            for m in range(1, j + 1):
                value += load32(source, (b, row + m, 0)) * load32(source, (b, other + m, 0))
            value *= factor
            if i == j:
                value += shift
            store(work, (a, row + j, 0), value)


@inner
def unwhiten(work: Array, a: int, e: int, n: int) -> None:
    """Replace the symmetric tile ``e`` by ``inv(L)' E inv(L)`` for the factor in tile ``a``."""
    for i in range(n - 1, -1, -1):
        row = tri(i)
        for j in range(i + 1):
            value = load32(work, (e, row + j, 0))
            below = row
            for m in range(i + 1, n):
                below += m
                value -= load32(work, (a, below + i, 0)) * load32(work, (e, below + j, 0))
            store(work, (e, row + j, 0), value * load32(work, (a, row + i, 0)))
    for i in range(n - 1, -1, -1):
        row = tri(i)
        for j in range(i, -1, -1):
            value = load32(work, (e, row + j, 0))
            below = tri(n)
            for m in range(n - 1, j, -1):
                below -= m + 1
                at = below + i if m > i else row + m
                value -= load32(work, (e, at, 0)) * load32(work, (a, below + j, 0))
            store(work, (e, row + j, 0), value * load32(work, (a, below - 1, 0)))
