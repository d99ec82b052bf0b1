"""Weighted sums of lagged rows, as in a MIDAS filter, and their gradient."""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel, load16, peek, store, vectors

Array = np.ndarray
_BLOCK = 512  # slopes that meet every lag while they are in the nearest cache


@kernel
def weigh(
    constant: Array, weights: Array, source: Array, gap: int, first: int, stop: int, out: Array
) -> None:
    """Set ``out[t] = constant + sum_l weights[l] source[t - gap l]`` on ``first <= t < stop``."""
    for t in range(first, stop):
        for c in range(0, out.shape[1], 16):
            value = load16(constant, c)
            for lag in range(len(weights)):
                value += peek(weights, lag) * load16(source, (t - gap * lag, c))
            store(out, (t, c), value)


@kernel
def weigh_backward(
    slopes: Array, source: Array, gap: int, first: int, stop: int, by_constant: Array, by_lag: Array
) -> None:
    """Return the gradient of `weigh`; each row of ``by_lag`` still has to be summed."""
    by_constant[:] = 0.0
    for t in range(first, stop):
        for c in range(0, slopes.shape[1], 16):
            store(by_constant, c, load16(by_constant, c) + load16(slopes, (t, c)))
    by_lag[:] = 0.0
    days = max(_BLOCK // slopes.shape[1], 1)
    for t in range(first, stop, days):
        own, size = vectors(slopes, (t, 0), 0.0), min(days, stop - t) * slopes.shape[1]
        for lag in range(len(by_lag)):
            value, lagged = load16(by_lag, (lag, 0)), vectors(source, (t - gap * lag, 0), 0.0)
            for c in range(0, size, 16):  # the rows follow one another
                value += load16(own, c) * load16(lagged, c)
            store(by_lag, (lag, 0), value)
