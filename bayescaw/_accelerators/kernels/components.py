"""The additive component recursion, on packed rows less the target.

``terms`` are ``alpha``, ``beta``, ``rho`` and ``phi``. Row 0 precedes the first scored day.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import fill16, kernel, load16, store

Array = np.ndarray


@kernel
def forward(terms: Array, target: Array, R: Array, S: Array, M: Array, rows: Array) -> None:
    """Fill ``S[1:]`` and ``M[1:]``, and ``rows`` with the former plus the target."""
    alpha, beta, rho, phi = terms[0], terms[1], terms[2], terms[3]
    for t in range(len(R)):
        for c in range(0, len(target), 16):
            r, s, m = load16(R, (t, c)), load16(S, (t, c)), load16(M, (t, c))
            permanent = rho * m + phi * (r - s)
            mean = permanent + alpha * (r - m) + beta * (s - m)
            store(M, (t + 1, c), permanent)
            store(S, (t + 1, c), mean)
            store(rows, (t, c), mean + load16(target, c))


@kernel
def backward(terms: Array, R: Array, S: Array, M: Array, slopes: Array, by_terms: Array) -> None:
    """Fill ``by_terms``, with a row for each term and a column for each entry."""
    alpha, beta, rho, phi = terms[0], terms[1], terms[2], terms[3]
    for c in range(0, R.shape[1], 16):
        by_s = by_m = by_alpha = by_beta = by_rho = by_phi = fill16(0.0)
        for t in range(len(R) - 2, -1, -1):
            r, s, m = load16(R, (t, c)), load16(S, (t, c)), load16(M, (t, c))
            by_mean = by_s + load16(slopes, (t, c))
            by_permanent = by_m + by_mean
            by_alpha, by_beta = by_alpha + by_mean * (r - m), by_beta + by_mean * (s - m)
            by_rho, by_phi = by_rho + by_permanent * m, by_phi + by_permanent * (r - s)
            by_s = beta * by_mean - phi * by_permanent
            by_m = rho * by_permanent - (alpha + beta) * by_mean
        store(by_terms, (0, c), by_alpha)
        store(by_terms, (1, c), by_beta)
        store(by_terms, (2, c), by_rho)
        store(by_terms, (3, c), by_phi)
