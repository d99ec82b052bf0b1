"""The recursion with diagonal coefficients: every entry of the matrix runs on its own.

``values[0]`` is the state and ``values[1:]`` are its inputs, as packed rows. Term ``m`` adds
``D values[source, t - lag] D`` with ``source, lag, switches = terms[m]``. Entry ``(i, j)`` is
multiplied by ``coefs[m, 0]`` or, if the term switches, by
``(coefs[m, 0] + coefs[m, 1] down_i) (coefs[m, 2] + coefs[m, 3] down_j)``.
"""

import numpy as np

from bayescaw._blocks.kernels.simd import kernel, load16, store

Array = np.ndarray


@kernel
def forward(
    intercept: Array, coefs: Array, terms: Array, down: Array, start: int, stop: int, values: Array
) -> None:
    """Fill ``values[0, start:stop]``."""
    for t in range(start, stop):
        for c in range(0, values.shape[2], 16):
            total = load16(intercept, c)
            for m in range(len(terms)):
                day = t - terms[m, 1]
                coef = load16(coefs, (m, 0, c))
                if terms[m, 2]:
                    coef += load16(coefs, (m, 1, c)) * load16(down, (day, 0, c))
                    coef *= load16(coefs, (m, 2, c)) + load16(coefs, (m, 3, c)) * load16(
                        down, (day, 1, c)
                    )
                total += coef * load16(values, (terms[m, 0], day, c))
            store(values, (0, t, c), total)


@kernel
def backward(
    coefs: Array,
    terms: Array,
    down: Array,
    start: int,
    stop: int,
    values: Array,
    slopes: Array,
    by_intercept: Array,
    by_coefs: Array,
) -> None:
    """Run the recursion backwards, adding to the gradients of every series that ``slopes`` has."""
    by_intercept[:] = 0.0
    by_coefs[:] = 0.0
    for t in range(stop - 1, start - 1, -1):
        for c in range(0, values.shape[2], 16):
            slope = load16(slopes, (0, t, c))
            store(by_intercept, c, load16(by_intercept, c) + slope)
            for m in range(len(terms) - 1, -1, -1):
                source, day = terms[m, 0], t - terms[m, 1]
                coef = load16(coefs, (m, 0, c))
                by_coef = slope * load16(values, (source, day, c))
                if terms[m, 2]:
                    down_i, down_j = load16(down, (day, 0, c)), load16(down, (day, 1, c))
                    coef += load16(coefs, (m, 1, c)) * down_i
                    right = load16(coefs, (m, 2, c)) + load16(coefs, (m, 3, c)) * down_j
                    by_right = by_coef * coef
                    by_coef *= right
                    coef *= right
                    store(by_coefs, (m, 1, c), load16(by_coefs, (m, 1, c)) + by_coef * down_i)
                    store(by_coefs, (m, 2, c), load16(by_coefs, (m, 2, c)) + by_right)
                    store(by_coefs, (m, 3, c), load16(by_coefs, (m, 3, c)) + by_right * down_j)
                store(by_coefs, (m, 0, c), load16(by_coefs, (m, 0, c)) + by_coef)
                if source < len(slopes):
                    at = (source, day, c)
                    store(slopes, at, load16(slopes, at) + coef * slope)
