"""The score-driven recursion, ``S' = (1 - a - m) T + m S + a g S U`` with ``U = inv(S + c R) R``.

``terms`` are ``a``, ``m``, ``c`` and ``g``. Each day needs the one before it, so this is plain
scalar code.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray


@kernel
def forward(
    terms: Array, target: Array, R: Array, work: Array, U: Array, S: Array, rows: Array
) -> None:
    """Fill ``U``, ``S[1:]`` and its packed ``rows``."""
    a, m, c, g, n = terms[0], terms[1], terms[2], terms[3], len(target)
    for t in range(len(R)):
        for i in range(n):
            for j in range(n):
                work[0, i, j], U[t, i, j] = S[t, i, j] + c * R[t, i, j], R[t, i, j]
        for k in range(n):  # Gauss-Jordan; a positive definite matrix needs no pivoting
            inverse = 1 / work[0, k, k]
            for j in range(n):
                work[0, k, j] *= inverse
                U[t, k, j] *= inverse
            for i in range(n):
                if i != k:
                    factor = work[0, i, k]
                    for j in range(n):
                        work[0, i, j] -= factor * work[0, k, j]
                        U[t, i, j] -= factor * U[t, k, j]
        for i in range(n):
            for j in range(i + 1):
                news = 0.0
                for k in range(n):
                    news += S[t, i, k] * U[t, k, j]
                value = (1 - a - m) * target[i, j] + m * S[t, i, j] + a * g * news
                S[t + 1, i, j] = S[t + 1, j, i] = rows[t, i * (i + 1) // 2 + j] = value


@kernel
def backward(
    terms: Array, target: Array, work: Array, U: Array, S: Array, slopes: Array, by_terms: Array
) -> None:
    """Fill ``by_terms`` from the packed ``slopes``; ``S U`` changes by ``U' (c dS - S dc) U``."""
    a, m, c, g, n = terms[0], terms[1], terms[2], terms[3], len(target)
    on_target = on_state = on_news = on_damping = 0.0
    for i in range(n):
        for j in range(n):
            work[0, i, j] = 0.0  # the derivative in S'
    for t in range(len(U) - 2, -1, -1):
        for i in range(n):
            for j in range(i + 1):
                half = slopes[t, i * (i + 1) // 2 + j] / 2
                work[0, i, j] += half
                work[0, j, i] += half
        for i in range(n):
            for j in range(n):
                product = 0.0
                for k in range(n):
                    product += U[t, i, k] * work[0, j, k]
                work[1, i, j] = product
                on_news += product * S[t, i, j]
                on_target += work[0, i, j] * target[i, j]
                on_state += work[0, i, j] * S[t, i, j]
        for i in range(n):
            for j in range(n):
                product = 0.0
                for k in range(n):
                    product += work[1, i, k] * U[t, j, k]
                on_damping += product * S[t, i, j]
                work[0, i, j] = m * work[0, i, j] + a * g * c * product
    by_terms[0], by_terms[1] = g * on_news - on_target, on_state - on_target
    by_terms[2], by_terms[3] = -a * g * on_damping, a * on_news
