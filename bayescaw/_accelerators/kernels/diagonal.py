"""The recursion with diagonal coefficients: every entry of the matrix runs on its own.

``values[0]`` is the state and ``values[1:]`` are its inputs, as packed rows. Term ``m`` adds
``D values[source, t - lag] D`` with ``source, lag, switches = terms[m]``. Entry ``(i, j)`` is
multiplied by ``coefs[m, 0]`` or, if the term switches, by
``(coefs[m, 0] + coefs[m, 1] down_i) (coefs[m, 2] + coefs[m, 3] down_j)``.

The state's own terms come last, its first lag last of all. Only they must go day by day; all else
is done a term at a time over a block of days, with the coefficients held in registers.
"""

from typing import Any

import numpy as np

from bayescaw._accelerators.kernels.simd import fill16, inner, kernel, load16, store

Array = np.ndarray


@inner
def _block(values: Array) -> int:
    """Return the days to a block. A wide row is a stream of its own, and few can be prefetched."""
    return 64 if values.shape[2] <= 64 else 4


@inner
def _sides(coefs: Array, m: int, down: Array, day: int, c: int) -> tuple[Any, Any]:
    left = load16(coefs, (m, 0, c)) + load16(coefs, (m, 1, c)) * load16(down, (day, 0, c))
    return left, load16(coefs, (m, 2, c)) + load16(coefs, (m, 3, c)) * load16(down, (day, 1, c))


@inner
def _coefficient(coefs: Array, m: int, switches: int, down: Array, day: int, c: int) -> Any:
    if switches:
        left, right = _sides(coefs, m, down, day, c)
        return left * right
    return load16(coefs, (m, 0, c))


@inner
def _own_terms(terms: Array) -> tuple[int, int]:
    """Return the state's number of lags, and whether they switch."""
    p = 0
    for m in range(len(terms)):
        p += terms[m, 0] == 0
    return p, terms[len(terms) - 1, 2]


@kernel
def forward(
    intercept: Array, coefs: Array, terms: Array, down: Array, start: int, stop: int, values: Array
) -> None:
    """Fill ``values[0, start:stop]``."""
    count, (p, own_switch), block = len(terms), _own_terms(terms), _block(values)
    for first in range(start, stop, block):
        last = min(first + block, stop)
        for c in range(0, values.shape[2], 16):
            constant = load16(intercept, c)
            for m in range(count - p):
                source, lag, switches = terms[m, 0], terms[m, 1], terms[m, 2]
                coef = load16(coefs, (m, 0, c))
                for t in range(first, last):
                    if switches:
                        coef = _coefficient(coefs, m, switches, down, t - lag, c)
                    total = load16(values, (0, t, c)) if m else constant
                    store(values, (0, t, c), total + coef * load16(values, (source, t - lag, c)))
            if p:
                state = load16(values, (0, first - 1, c))
                for t in range(first, last):
                    total = load16(values, (0, t, c))
                    for lag in range(p, 1, -1):
                        coef = _coefficient(coefs, count - lag, own_switch, down, t - lag, c)
                        total += coef * load16(values, (0, t - lag, c))
                    state = (
                        total + _coefficient(coefs, count - 1, own_switch, down, t - 1, c) * state
                    )
                    store(values, (0, t, c), state)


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
    count, (p, own_switch), block = len(terms), _own_terms(terms), _block(values)
    for last in range(stop, start, -block):
        first = max(last - block, start)
        for c in range(0, values.shape[2], 16):
            total, carried = load16(by_intercept, c), fill16(0.0)
            for t in range(last - 1, first - 1, -1):
                slope = load16(slopes, (0, t, c)) + carried
                store(slopes, (0, t, c), slope)
                total += slope
                if p:
                    carried = _coefficient(coefs, count - 1, own_switch, down, t - 1, c) * slope
                for lag in range(2, p + 1):
                    coef = _coefficient(coefs, count - lag, own_switch, down, t - lag, c)
                    store(slopes, (0, t - lag, c), load16(slopes, (0, t - lag, c)) + coef * slope)
            store(slopes, (0, first - 1, c), load16(slopes, (0, first - 1, c)) + carried)
            store(by_intercept, c, total)

            for m in range(count):
                source, lag, switches = terms[m, 0], terms[m, 1], terms[m, 2]
                sum0, sum1 = load16(by_coefs, (m, 0, c)), load16(by_coefs, (m, 1, c))
                sum2, sum3 = load16(by_coefs, (m, 2, c)), load16(by_coefs, (m, 3, c))
                for t in range(first, last):
                    by_coef = load16(slopes, (0, t, c)) * load16(values, (source, t - lag, c))
                    if switches:
                        left, right = _sides(coefs, m, down, t - lag, c)
                        sum1 += by_coef * right * load16(down, (t - lag, 0, c))
                        sum2 += by_coef * left
                        sum3 += by_coef * left * load16(down, (t - lag, 1, c))
                        by_coef *= right
                    sum0 += by_coef
                store(by_coefs, (m, 0, c), sum0)
                store(by_coefs, (m, 1, c), sum1)
                store(by_coefs, (m, 2, c), sum2)
                store(by_coefs, (m, 3, c), sum3)
                if 0 < source < len(slopes):
                    for t in range(first, last):
                        coef = _coefficient(coefs, m, switches, down, t - lag, c)
                        at = (source, t - lag, c)
                        store(slopes, at, load16(slopes, at) + coef * load16(slopes, (0, t, c)))
