"""From the parameter vector to the arrays that the recursion kernels read, and back."""

import numpy as np

from bayescaw._accelerators.kernels.simd import quick_kernel

Array = np.ndarray


@quick_kernel
def expand(theta: Array, places: Array, where: Array, square: Array, coefs: Array) -> None:
    """Set coefficients, and the row ``square`` to ``C C'`` unless ``where`` is empty.

    ``C`` is the lower triangle at the head of ``theta``. A row ``(place, a, b)`` of ``places``
    gives ``coefs[place]`` the summand ``theta[a] theta[b]``, or ``theta[a]`` if ``b`` is negative.
    """
    for e in range(len(places)):
        coefs[places[e, 0]] = 0.0
    for e in range(len(places)):
        a, b = places[e, 1], places[e, 2]
        coefs[places[e, 0]] += theta[a] * (theta[b] if b >= 0 else 1.0)
    for i in range(len(where)):
        for j in range(i + 1):
            value = 0.0
            for m in range(j + 1):
                value += theta[i * (i + 1) // 2 + m] * theta[j * (j + 1) // 2 + m]
            square[where[i, j]] = square[where[j, i]] = value


@quick_kernel
def collect(
    theta: Array,
    places: Array,
    where: Array,
    by_square: Array,
    by_coefs: Array,
    factor: float,
    gradient: Array,
) -> None:
    """Add the gradient of `expand` to ``gradient``, with ``by_coefs`` times ``factor``."""
    for e in range(len(places)):
        a, b, slope = places[e, 1], places[e, 2], factor * by_coefs[places[e, 0]]
        if b >= 0:
            gradient[b] += slope * theta[a]
            slope *= theta[b]
        gradient[a] += slope
    for i in range(len(where)):
        for j in range(i + 1):
            slope = by_square[where[i, j]]
            if where[i, j] != where[j, i]:
                slope += by_square[where[j, i]]
            for m in range(j + 1):
                a, b = i * (i + 1) // 2 + m, j * (j + 1) // 2 + m
                gradient[a] += slope * theta[b]
                gradient[b] += slope * theta[a]
