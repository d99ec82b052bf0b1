"""Taking a long-run level ``M = C C'`` out of the data, and the gradient of doing so."""

import numpy as np

from bayescaw._accelerators.kernels.simd import blank, kernel, lanes, store, vectors
from bayescaw._accelerators.kernels.tiles import (
    add_product,
    cholesky,
    gather,
    outer,
    scatter,
    solve,
    tri,
    unwhiten,
)

Array = np.ndarray


@kernel
def whiten(
    eights: tuple[int, ...],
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
    zeros = blank(eights)
    result, spare = vectors(work, (0, 0, 0), zeros), vectors(work, (1, 0, 0), zeros)
    for tile in range(len(roots)):
        t, at = first + tile * lanes(zeros), (tile, 0, 0)
        C, W = vectors(factors, at, zeros), vectors(white_roots, at, zeros)
        gather(levels, t, zero, n, np.intp(0), 1.0, C)
        root = vectors(roots, at, zeros)
        store(logdets, t - first, cholesky(C, n, root))
        solve(C, root, W, n)
        outer(W, zeros + 1.0, zeros, result, n)
        scatter(result, spare, centre, n, stride, 1.0, white, t)


@kernel
def whiten_backward(
    eights: tuple[int, ...],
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
    zeros = blank(eights)
    left, right = vectors(work, (0, 0, 0), zeros), vectors(work, (1, 0, 0), zeros)
    result, shrink = vectors(work, (2, 0, 0), zeros), 1.0 if stride else 0.5
    for tile in range(len(factors)):
        t = first + tile * lanes(zeros)
        for e in range(tri(n)):
            result[e] = zeros
        for part in range(2):
            gather(slopes[1] if part else direct, t, zero, n, stride, shrink, left)
            gather(values[part], t, centre, n, stride, 1.0, right)
            add_product(left, right, 1.0 - 2.0 * part, result, n)
        unwhiten(vectors(factors, (tile, 0, 0), zeros), result, n)
        scatter(result, left, zero, n, np.intp(0), 2.0, level_slopes, t)
