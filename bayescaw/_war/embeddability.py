"""A test that ``M = exp(A)`` for a real ``A`` (Gourieroux, Jasiak and Sufana 2004, section 8.2).

A regular real matrix has a real logarithm if and only if it has a real square root. So the nearest
exponential is found among the squares ``B B``, which also hold the limits with a zero eigenvalue
that no finite ``A`` reaches.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from bayescaw._base.arrays import Array


class Embeddability(NamedTuple):
    """A test that ``M`` or ``-M`` is a matrix exponential, and the estimate's eigenvalues."""

    statistic: float
    p_value: float
    eigenvalues: Array


def embeddability(M: Array, influence: Array, scale: Array) -> Embeddability:
    """Test an estimate, given its days' influence and the assets' mean volatilities."""
    unit = scale[:, None] / scale
    influence = influence / unit.ravel()
    whiten = np.linalg.inv(np.linalg.cholesky(influence.T @ influence))
    values = np.linalg.eigvals(M)
    values, real = values[np.argsort(-np.abs(values))], values[values.imag == 0].real
    if (real >= 0).all() or (real <= 0).all():
        return Embeddability(0.0, 1.0, values)
    statistic = min(_distance_to_squares(sign * M / unit, whiten) for sign in (1, -1))
    # On the edge of the hypothesis, half of all estimates fall inside it.
    return Embeddability(statistic, float(stats.chi2.sf(statistic, 1)) / 2, values)


def _distance_to_squares(M: Array, whiten: Array) -> float:
    """Return the least squared length of ``whiten`` times the flattened ``B B - M``."""
    n, rng = len(M), np.random.default_rng(0)

    def distance(flat: Array) -> Array:
        B = flat.reshape(n, n)
        return whiten @ (B @ B - M).ravel()

    def jacobian(flat: Array) -> Array:
        B = flat.reshape(n, n)
        return whiten @ (np.kron(B, np.eye(n)) + np.kron(np.eye(n), B.T))

    values, vectors = np.linalg.eig(M)
    root = (vectors * np.sqrt(values + 0j) @ np.linalg.inv(vectors)).real  # negative ones become 0
    # Two negative eigenvalues may also join into a complex pair, whose root is a rotation.
    negative = np.flatnonzero((values.imag == 0) & (values.real < 0))
    negative, starts = negative[np.argsort(values[negative].real)], [root]
    for k in range(0, len(negative) - 1, 2):
        pair = negative[k : k + 2]
        turn = np.sqrt(-values[pair].real.mean()) * np.array([[0, 1], [-1, 0]])
        starts.append(starts[-1] + (vectors[:, pair] @ turn @ np.linalg.inv(vectors)[pair]).real)
    moved = [start + rng.normal(0, size / n, (n, n)) for start in starts for size in (0.03, 0.5)]
    ends = [least_squares(distance, B.ravel(), jacobian, method="lm", max_nfev=300) for B in moved]
    return 2 * min(float(end.cost) for end in ends)
