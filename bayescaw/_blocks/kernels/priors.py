"""Parameter ranges and log-priors, entry by entry."""

import math

import numpy as np

from bayescaw._blocks.kernels.simd import quick_kernel

Array = np.ndarray
FLAT, NORMAL, STUDENT, LOG_NORMAL, GAMMA, INVERSE_GAMMA, BETA = range(7)
NEAR = 0.1


@quick_kernel
def constrain(free: Array, table: Array, theta: Array, slope: Array, gradient: Array) -> float:
    """Map free numbers into their ranges, and return the log-prior there, Jacobian included.

    A row of ``table`` is ``lower, upper, unit, kind, a, b, c``: the range and the prior are those
    of ``x = unit theta``. Fills ``theta``, ``slope`` (its derivative) and ``gradient`` (that of the
    result). Constants are left out.
    """
    total = 0.0
    for i in range(len(free)):
        lower, upper, unit, kind = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        a, b, c, u = table[i, 4], table[i, 5], table[i, 6], free[i]
        x, dx, by_u = unit * u, unit, 0.0
        if lower > -math.inf and upper < math.inf:
            share = 1 / (1 + math.exp(-u))
            x, dx = lower + (upper - lower) * share, (upper - lower) * share * (1 - share)
            by_u = 1 - 2 * share
            total += math.log(dx)
        elif lower > -math.inf or upper < math.inf:
            # Softplus: logarithmic near the bound, and linear from about NEAR away from it.
            side, soft = unit * NEAR * (1.0 if lower > -math.inf else -1.0), math.exp(-abs(u))
            share = (1.0 if u > 0 else soft) / (1 + soft)
            x = (lower if lower > -math.inf else upper) + side * (max(u, 0) + math.log1p(soft))
            dx, by_u = side * share, 1 - share
            total += math.log(share)
        by_x = 0.0
        if kind == NORMAL:
            z = (x - a) / b
            total -= z * z / 2
            by_x = -z / b
            if c:  # a signed chi variable, with c + 1 degrees of freedom
                total += c * math.log(abs(x))
                by_x += c / x
        elif kind == STUDENT:
            z = (x - a) / b
            total -= (c + 1) / 2 * math.log1p(z * z / c)
            by_x = -(c + 1) * z / (c + z * z) / b
        elif kind == LOG_NORMAL:
            z = (math.log(x) - a) / b
            total -= z * z / 2 + math.log(x)
            by_x = -(z / b + 1) / x
        elif kind == GAMMA:
            total += (a - 1) * math.log(x) - b * x
            by_x = (a - 1) / x - b
        elif kind == INVERSE_GAMMA:
            total -= (a + 1) * math.log(x) + b / x
            by_x = (b / x - a - 1) / x
        elif kind == BETA:
            total += (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
            by_x = (a - 1) / x - (b - 1) / (1 - x)
        theta[i], slope[i], gradient[i] = x / unit, dx / unit, by_x * dx + by_u
    return total
