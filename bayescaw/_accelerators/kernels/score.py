"""The score-driven recursion, ``S' = (1 - a - m) T + m S + a g S U`` with ``U = inv(S + c R) R``.

``terms`` are ``a``, ``m``, ``c`` and ``g``. Each day needs the one before it, so the vectors are
the rows of one day's matrices. ``series`` holds the square rows of ``S``, ``R`` and ``U``.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import fill8, kernel, load8, peek, store
from bayescaw._accelerators.kernels.square import set_product

Array = np.ndarray


@kernel
def forward(terms: Array, target: Array, days: int, n: int, series: Array, work: Array) -> None:
    """Fill ``U`` and the next ``S`` of so many days."""
    a, m, c, g, stride = terms[0], terms[1], terms[2], terms[3], len(target) // n
    S, R, U, own = np.intp(0), np.intp(1), np.intp(2), (np.intp(0), np.intp(0))
    for t in range(days):
        for e in range(0, len(target), 8):
            store(work, (*own, e), load8(series, (S, t, e)) + c * load8(series, (R, t, e)))
            store(series, (U, t, e), load8(series, (R, t, e)))
        for k in range(n):  # Gauss-Jordan; a positive definite matrix needs no pivoting
            inverse = 1 / peek(work, (*own, k * stride + k))
            for i in range(n):
                if i == k:
                    continue
                factor = inverse * peek(work, (*own, i * stride + k))
                for first in range(0, stride, 8):
                    e, pivot = i * stride + first, k * stride + first
                    value = load8(work, (*own, e)) - factor * load8(work, (*own, pivot))
                    store(work, (*own, e), value)
                    value = load8(series, (U, t, e)) - factor * load8(series, (U, t, pivot))
                    store(series, (U, t, e), value)
            for e in range(k * stride, (k + 1) * stride, 8):
                store(work, (*own, e), inverse * load8(work, (*own, e)))
                store(series, (U, t, e), inverse * load8(series, (U, t, e)))
        set_product(series, (S, t), series, (U, t), work, own, n, stride)
        for e in range(0, len(target), 8):
            value = (1 - a - m) * load8(target, e) + m * load8(series, (S, t, e))
            store(series, (S, t + 1, e), value + a * g * load8(work, (*own, e)))


@kernel
def backward(
    terms: Array,
    target: Array,
    days: int,
    n: int,
    series: Array,
    work: Array,
    slopes: Array,
    by_terms: Array,
) -> None:
    """Fill the lanes of ``by_terms``, from the ``slopes`` in ``S[1:]``.

    ``S U`` changes by ``U' (c dS - S dc) U``.
    """
    a, m, c, g, stride = terms[0], terms[1], terms[2], terms[3], len(target) // n
    S, U, zero = np.intp(0), np.intp(2), np.intp(0)
    G, UG, turned, UGU = (zero, zero), (zero, zero + 1), (zero, zero + 2), (zero, zero + 3)
    on_target = on_state = on_news = on_damping = fill8(0.0)
    for e in range(0, len(target), 8):
        store(work, (*G, e), fill8(0.0))  # the derivative in S'
    for t in range(days - 1, -1, -1):
        for i in range(n):
            for j in range(n):
                work[0, 2, np.uintp(i * stride + j)] = peek(series, (U, t, j * stride + i))
        for e in range(0, len(target), 8):
            store(work, (*G, e), load8(work, (*G, e)) + load8(slopes, (t, e)))
        set_product(series, (U, t), work, G, work, UG, n, stride)
        set_product(work, UG, work, turned, work, UGU, n, stride)
        for e in range(0, len(target), 8):
            state, slope, carried = (
                load8(series, (S, t, e)),
                load8(work, (*G, e)),
                load8(work, (*UGU, e)),
            )
            on_target += slope * load8(target, e)
            on_state += slope * state
            on_news += load8(work, (*UG, e)) * state
            on_damping += carried * state
            store(work, (*G, e), m * slope + a * g * c * carried)
    store(by_terms, (0, 0), g * on_news - on_target)
    store(by_terms, (1, 0), on_state - on_target)
    store(by_terms, (2, 0), -a * g * on_damping)
    store(by_terms, (3, 0), a * on_news)
