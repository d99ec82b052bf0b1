"""How a series of symmetric matrices lies in memory.

Recursions run through time, so they hold one day per *row*. Factorisations treat all days alike,
so they hold *tiles*: the lower triangles of 32 days, with time as the last, contiguous axis. From
`LARGE` assets on a tile has 8 days, so that the few in use still fit in a core's own cache.
"""

import numpy as np

from bayescaw._accelerators.kernels.simd import aligned

LANES, FEW_LANES, LARGE = 32, 8, 36
MARGIN = 2 * LANES  # spare rows, so that a tile may reach past the last day


def padded(size: int, multiple: int) -> int:
    """Round ``size`` up to a multiple."""
    return -(-size // multiple) * multiple


class Layout:
    """The places of an ``n`` by ``n`` symmetric matrix within a row.

    A packed row holds the lower triangle by rows, as a tile does. A square row holds the whole
    matrix, each of its rows padded to ``stride`` doubles. A gradient in either is the derivative
    with respect to each stored number, so a packed one counts off-diagonal entries twice.
    """

    def __init__(self, n: int, square: bool = False) -> None:
        self.n, self.lanes = n, LANES if n < LARGE else FEW_LANES
        self.eights = (0,) * (self.lanes // 8)  # tells a kernel the lanes; see `simd.blank`
        self.i, self.j = np.tril_indices(n)
        self.stride = padded(n, 8) if square else 0
        self.width = n * self.stride if square else padded(len(self.i), 16)
        if square:
            self.where = np.arange(n)[:, None] * self.stride + np.arange(n)
        else:
            self.where = np.empty((n, n), dtype=np.intp)
            self.where[self.i, self.j] = self.where[self.j, self.i] = np.arange(len(self.i))

    def rows(self, days: int) -> np.ndarray:
        """Return zeroed rows for ``days`` days and the margin."""
        return aligned(days + MARGIN, self.width)

    def pack(self, matrices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Write matrices ``(days, n, n)`` to the first rows of ``out`` (new rows by default)."""
        out = self.rows(len(matrices)) if out is None else out
        out[: len(matrices), self.where] = matrices
        return out

    def row(self, matrix: np.ndarray) -> np.ndarray:
        """Return one matrix as a row."""
        return self.pack(matrix[None], aligned(1, self.width))[0]

    def unpack(self, rows: np.ndarray) -> np.ndarray:
        """Return rows ``(..., width)`` as exactly symmetric matrices."""
        return rows[..., np.maximum(self.where, self.where.T)]

    def scratch(self, count: int) -> np.ndarray:
        """Return ``count`` working tiles, each with room for a whole row."""
        return aligned(count, max(self.width, padded(len(self.i), 16)), self.lanes)


def tiles(triangles: np.ndarray) -> np.ndarray:
    """Cut lower-triangular matrices ``(days, n, n)`` into tiles; identities fill the last."""
    days, n, _ = triangles.shape
    layout = Layout(n)
    i, j, lanes = layout.i, layout.j, layout.lanes
    out = aligned(padded(days, lanes) // lanes, len(i), lanes)
    out[-1, i == j] = 1.0
    for tile, first in zip(out, range(0, days, lanes), strict=True):
        part = triangles[first : first + lanes]
        tile[:, : len(part)] = part[:, i, j].T
    return out
