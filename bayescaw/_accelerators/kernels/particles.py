"""The particle filter of WAR-in-mean with ``M = root I`` and mean ``Y a``, where ``Sigma = I``.

A cloud is ``(tiles, n, n, 32)``: the triangular factors of 32 particles side by side.
"""

import math

import numpy as np

from bayescaw._accelerators.kernels.simd import fill32, inner, kernel, load32, sqrt, store

Array = np.ndarray
EVERY = 4  # days between two updates of the weights, whose exponentials are slow


@inner
def _turn(L: Array, first: int) -> None:
    """Make the factors triangular again, now that their full row ``first`` leads the others."""
    n = len(L)
    for j in range(n - 1, 0, -1):
        a, b = load32(L, (first, j - 1, 0)) + 1e-150, load32(L, (first, j, 0))
        length = sqrt(a * a + b * b)
        cos, sin = a / length, b / length
        store(L, (first, j - 1, 0), length)
        store(L, (first, j, 0), fill32(0.0))
        for k in range(j, n):
            i = (first + k) % n
            x, y = load32(L, (i, j - 1, 0)), load32(L, (i, j, 0))
            store(L, (i, j - 1, 0), cos * x + sin * y)
            store(L, (i, j, 0), cos * y - sin * x)


@inner
def _advance(L: Array, root: float, size: float, normal: Array, chi2: Array, at: Array) -> None:
    """Move a tile on by a day, with ``size`` times the noise that begins at the places ``at``."""
    n = len(L)
    for i in range(n):
        for j in range(i + 1):
            store(L, (i, j, 0), root * load32(L, (i, j, 0)))
    for first in range(n - 1, -1, -1):
        _turn(L, first)
        i = (first + n - 1) % n
        for j in range(n):
            store(L, (i, j, 0), load32(L, (i, j, 0)) + size * load32(normal, (i, j, at[i])))
        own = load32(L, (i, n - 1, 0))
        store(L, (i, n - 1, 0), sqrt(own * own + size * size * load32(chi2, (i, at[i]))))


@inner
def _score(L: Array, returns: Array, a: Array, work: Array, scores: Array, place: int) -> None:
    """Add to a tile's squared standardised errors, and divide by its factors' determinants."""
    squares, inverse = load32(scores, (0, place)), load32(scores, (1, place))
    for i in range(len(L)):
        value, mean, pivot = fill32(returns[i]), fill32(0.0), 1.0 / load32(L, (i, i, 0))
        for j in range(i):
            value = value - load32(L, (i, j, 0)) * load32(work, (j, 0))
        for j in range(i, len(L)):
            mean = mean + a[j] * load32(L, (j, i, 0))
        store(work, (i, 0), value * pivot)
        error = value * pivot - mean
        squares, inverse = squares + error * error, inverse * pivot
    store(scores, (0, place), squares)
    store(scores, (1, place), inverse)


@inner
def _resample(cloud: Array, spare: Array, weights: Array, uniform: float) -> None:
    """Resample systematically."""
    count, n, parent, edge = len(weights), cloud.shape[1], 0, weights[0]
    for p in range(count):
        while edge * count < p + uniform and parent < count - 1:
            parent += 1
            edge += weights[parent]
        for i in range(n):
            for j in range(i + 1):
                spare[p >> 5, i, j, p & 31] = cloud[parent >> 5, i, j, parent & 31]
    for tile in range(len(cloud)):
        for i in range(n):
            for j in range(i + 1):
                store(cloud, (tile, i, j, 0), load32(spare, (tile, i, j, 0)))
    for p in range(count):
        weights[p] = 1 / count


@kernel
def run(
    root: float,
    a: Array,
    returns: Array,
    sizes: Array,
    noise: tuple[Array, Array, Array, Array],
    state: tuple[Array, Array, Array, Array, Array],
) -> float:
    """Filter some days; return their log-likelihood less its constant."""
    (normal, chi2, places, uniforms), (cloud, spare, weights, scores, work) = noise, state
    loglik = 0.0
    for t in range(len(returns)):
        if t % EVERY == 0:
            for p in range(0, len(weights), 32):
                store(scores, (0, p), fill32(0.0))
                store(scores, (1, p), fill32(1.0))
        for tile in range(len(cloud)):  # each second tile takes its neighbour's noise, negated
            size = sizes[t] * (1 - 2 * (tile & 1))
            _advance(cloud[tile], root, size, normal[t], chi2[t], places[t, tile >> 1])
            _score(cloud[tile], returns[t], a, work, scores, 32 * tile)
        if (t + 1) % EVERY and t + 1 < len(returns):
            continue
        least, total, squares = math.inf, 0.0, 0.0
        for p in range(len(weights)):
            least = scores[0, p] if scores[0, p] < least else least
        for p in range(len(weights)):
            weight = weights[p] * abs(scores[1, p]) * math.exp((least - scores[0, p]) / 2)
            weights[p] = weight = weight if weight > 0 else 0.0  # NaN if singular by rounding
            total, squares = total + weight, squares + weight * weight
        if not 0 < total < math.inf:
            return -math.inf
        loglik += math.log(total) - least / 2
        for p in range(0, len(weights), 32):
            store(weights, p, load32(weights, p) * (1 / total))
        if squares * len(weights) > 2 * total * total:
            _resample(cloud, spare, weights, uniforms[t])
    return loglik
