"""Weighted sums of lagged rows, as in a MIDAS filter, and their gradient."""

import numpy as np

from bayescaw._accelerators.kernels.simd import fill16, kernel, load16, peek, store

Array = np.ndarray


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
    for lag in range(len(by_lag)):
        value = fill16(0.0)
        for t in range(first, stop):
            for c in range(0, slopes.shape[1], 16):
                value += load16(slopes, (t, c)) * load16(source, (t - gap * lag, c))
        store(by_lag, (lag, 0), value)
