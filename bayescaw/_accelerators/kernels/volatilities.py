"""Entries of daily matrices, each times the volatilities of its row and its column.

Entry ``e`` on day ``t`` is ``cores[t, e] typical[e] vols[i[e], t] vols[j[e], t]``.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray
_BLOCK = 16  # days that take turns, so that no sum waits for its own last term


@kernel
def forward(cores: Array, typical: Array, vols: Array, i: Array, j: Array, rows: Array) -> None:
    """Fill ``rows``."""
    for t in range(len(cores)):
        for e in range(len(i)):
            rows[t, e] = cores[t, e] * typical[e] * vols[i[e], t] * vols[j[e], t]


@kernel
def backward(
    cores: Array, typical: Array, vols: Array, i: Array, j: Array, slopes: Array, by_logs: Array
) -> None:
    """Replace ``cores`` by the gradient in them, and add that in ``2 ln vols`` to ``by_logs``."""
    for first in range(0, len(cores), _BLOCK):
        for e in range(len(i)):
            row, column, size = i[e], j[e], typical[e]
            for t in range(np.uintp(first), np.uintp(min(first + _BLOCK, len(cores)))):
                by_core = slopes[t, e] * size * vols[row, t] * vols[column, t]
                half, cores[t, e] = by_core * cores[t, e] / 2, by_core
                by_logs[row, t] += half
                by_logs[column, t] += half
