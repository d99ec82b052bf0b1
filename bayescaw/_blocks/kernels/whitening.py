"""Taking a long-run level ``M = C C'`` out of the data, and the gradient of doing so."""

import numpy as np

from bayescaw._blocks.kernels.layout import LANES
from bayescaw._blocks.kernels.simd import fill32, kernel, load32, store
from bayescaw._blocks.kernels.tiles import add_product, cholesky, gather, outer, scatter, solve, tri, unwhiten

Array = np.ndarray


@kernel
def whiten(
    levels: Array,
    first: int,
    roots: Array,
    centre: Array,
    n: int,
    stride: int,
    zero: Array,
    work: Array,
    factors: Array,
    white_roots: Array,
    white: Array,
    logdets: Array,
) -> None:
    """Write ``R* - centre``, with ``R* = inv(C) R inv(C)'``, to ``white[first:]``.

    ``levels`` are packed rows and ``roots`` the tiles of ``chol(R)``, from row ``first`` on. The
    tiles of ``C`` and ``chol(R*)`` go to ``factors`` and ``white_roots``, ``ln|M|`` to ``logdets``.
    """
    result, spare, packed = np.intp(0), np.intp(1), np.intp(0)
    for tile in range(len(roots)):
        t = first + tile * LANES
        gather(levels, t, zero, n, packed, 1.0, factors, tile)
        store(logdets, tile * LANES, cholesky(factors, tile, n))
        solve(factors, tile, roots, tile, white_roots, tile, n)
        outer(white_roots, tile, fill32(1.0), fill32(0.0), work, result, n)
        scatter(work, result, spare, centre, n, stride, 1.0, white, t)


@kernel
def whiten_backward(
    values: Array,
    slopes: Array,
    direct: Array,
    first: int,
    centre: Array,
    n: int,
    stride: int,
    zero: Array,
    work: Array,
    factors: Array,
    level_slopes: Array,
) -> None:
    """Write the gradient with respect to ``M`` to the packed rows ``level_slopes[first:]``.

    ``values[0]`` and ``values[1]`` are ``S*`` and ``R*`` less ``centre``. ``direct`` is the
    gradient ``G`` of the densities with respect to ``S*``, and ``slopes[1]`` the gradient ``H``
    that reaches ``R*`` through the recursion. The result is ``inv(C)' E inv(C)``, where the
    symmetric ``E`` has the lower triangle of ``G S* - H R*``.
    """
    factor, left, right, result, packed = np.intp(0), np.intp(1), np.intp(2), np.intp(3), np.intp(0)
    shrink = 1.0 if stride else 0.5
    for tile in range(len(factors)):
        t = first + tile * LANES
        for e in range(tri(n)):
            store(work, (result, e, 0), fill32(0.0))
            store(work, (factor, e, 0), load32(factors, (tile, e, 0)))
        for part in range(2):
            gather(slopes[1] if part else direct, t, zero, n, stride, shrink, work, left)
            gather(values[part], t, centre, n, stride, 1.0, work, right)
            add_product(work, left, right, 1.0 - 2.0 * part, result, n)
        unwhiten(work, factor, result, n)
        scatter(work, result, left, zero, n, packed, 2.0, level_slopes, t)
