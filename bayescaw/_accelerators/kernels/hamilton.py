"""Hamilton's filter for two regimes, and its gradient."""

import math

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray


@kernel
def forward(stay: Array, logs: Array, before: Array, after: Array, terms: Array) -> None:
    """From each regime's daily log-densities, fill the mixture's ``terms``.

    ``before`` and ``after`` get the first regime's probability before and after each day is seen.
    """
    before[0] = (1 - stay[1]) / (2 - stay[0] - stay[1])
    for t in range(len(terms)):
        top = max(logs[0, t], logs[1, t])
        first = before[t] * math.exp(logs[0, t] - top)
        total = first + (1 - before[t]) * math.exp(logs[1, t] - top)
        terms[t], after[t] = top + math.log(total), first / total
        before[t + 1] = after[t] * stay[0] + (1 - after[t]) * (1 - stay[1])


@kernel
def backward(
    stay: Array, before: Array, after: Array, weights: Array, by_logs: Array
) -> tuple[float, float]:
    """Fill the derivatives of the weighted terms in ``logs``, and return those in ``stay``."""
    carried = by_first = by_second = 0.0
    for t in range(len(weights) - 1, -1, -1):
        by_first += carried * after[t]
        by_second -= carried * (1 - after[t])
        by_odds = carried * (stay[0] + stay[1] - 1) * after[t] * (1 - after[t])
        by_logs[0, t] = weights[t] * after[t] + by_odds
        by_logs[1, t] = weights[t] - by_logs[0, t]
        carried = (by_logs[0, t] - weights[t] * before[t]) / (before[t] * (1 - before[t]))
    carried /= 2 - stay[0] - stay[1]
    return by_first + carried * before[0], by_second - carried * (1 - before[0])
