"""Entries of daily matrices, each times the volatilities of its row and its column.

Entry ``e`` on day ``t`` is ``shapes[t, e] typical[e] vols[i[e], t] vols[j[e], t]``.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray
_BLOCK = 16  # days that take turns, so that no sum waits for its own last term


@kernel
def forward(shapes: Array, typical: Array, vols: Array, i: Array, j: Array, rows: Array) -> None:
    """Fill ``rows``."""
    for t in range(len(shapes)):
        for e in range(len(i)):
            rows[t, e] = shapes[t, e] * typical[e] * vols[i[e], t] * vols[j[e], t]


@kernel
def backward(
    shapes: Array, typical: Array, vols: Array, i: Array, j: Array, slopes: Array, by_logs: Array
) -> None:
    """Replace ``shapes`` by the gradient in them, and add that in ``2 ln vols`` to ``by_logs``."""
    for first in range(0, len(shapes), _BLOCK):
        for e in range(len(i)):
            row, column, size = i[e], j[e], typical[e]
            for t in range(np.uintp(first), np.uintp(min(first + _BLOCK, len(shapes)))):
                by_core = slopes[t, e] * size * vols[row, t] * vols[column, t]
                half, shapes[t, e] = by_core * shapes[t, e] / 2, by_core
                by_logs[row, t] += half
                by_logs[column, t] += half
