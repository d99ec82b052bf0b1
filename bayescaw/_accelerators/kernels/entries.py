"""Some entries of daily matrices: moving them between rows, and a recursion on each alone."""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray


@kernel
def gather(rows: Array, centre: Array, days: Array, places: Array, out: Array) -> None:
    """Set ``out[k, e]`` to ``rows[days[k]] + centre`` at ``places[k, e]``."""
    for k in range(len(days)):
        for e in range(places.shape[1]):
            out[k, e] = rows[days[k], places[k, e]] + centre[places[k, e]]


@kernel
def scatter(slopes: Array, share: float, days: Array, places: Array, rows: Array) -> None:
    """Add a ``share`` of the gradient of `gather` to ``rows``."""
    for k in range(len(days)):
        for e in range(places.shape[1]):
            rows[days[k], places[k, e]] += share * slopes[k, e]


@kernel
def forward(a: Array, b: Array, inputs: Array, X: Array) -> None:
    """Run ``X_t = sum_j a_j inputs[t, j] + sum_i b_i X_(t-1-i)`` on from ``len(b)`` given rows."""
    for t in range(len(inputs)):
        row = X[len(b) + t]
        row[:] = 0.0
        for j in range(len(a)):
            for e in range(len(row)):
                row[e] += a[j, e] * inputs[t, j, e]
        for i in range(len(b)):
            for e in range(len(row)):
                row[e] += b[i, e] * X[len(b) + t - 1 - i, e]


@kernel
def backward(b: Array, inputs: Array, X: Array, slopes: Array, by_a: Array, by_b: Array) -> None:
    """Add the gradient of `forward` in ``a`` and ``b``. ``slopes``, those in ``X``, are used up."""
    for t in range(len(inputs) - 1, -1, -1):
        row = slopes[len(b) + t]
        for j in range(len(by_a)):
            for e in range(len(row)):
                by_a[j, e] += row[e] * inputs[t, j, e]
        for i in range(len(b)):
            earlier = len(b) + t - 1 - i
            for e in range(len(row)):
                by_b[i, e] += row[e] * X[earlier, e]
                slopes[earlier, e] += row[e] * b[i, e]
