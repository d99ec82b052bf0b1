"""Parameter ranges and log-priors, entry by entry."""

import math

import numpy as np

from bayescaw._accelerators.kernels.simd import quick_kernel

Array = np.ndarray
FLAT, NORMAL, STUDENT, LOG_NORMAL, GAMMA, INVERSE_GAMMA, BETA = range(7)


@quick_kernel
def log_prior(
    free: Array, table: Array, near: float, theta: Array, slope: Array, gradient: Array
) -> float:
    """Map free numbers into their ranges as `Bounds` does; return the log-prior and log-Jacobian.

    A row of ``table`` is ``lower, upper, unit, kind, a, b, c``: the range of ``theta``, and the
    prior of ``x = unit theta``. Fills ``theta``, ``slope`` (its derivative) and ``gradient`` (that
    of the result). Constants are left out.
    """
    total = 0.0
    for i in range(len(free)):
        lower, upper, unit, kind = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        a, b, c, u = table[i, 4], table[i, 5], table[i, 6], free[i]
        theta[i], slope[i], by_u = u, 1.0, 0.0
        if lower > -math.inf and upper < math.inf:
            share, span = 1 / (1 + math.exp(-u)), upper - lower
            theta[i], slope[i], by_u = (
                lower + span * share,
                span * share * (1 - share),
                1 - 2 * share,
            )
            total += math.log(slope[i])
        elif lower > -math.inf or upper < math.inf:
            edge, side = (lower, near) if lower > -math.inf else (upper, -near)
            soft = math.exp(-abs(u))
            share = (1.0 if u > 0 else soft) / (1 + soft)
            theta[i], slope[i] = edge + side * (max(u, 0) + math.log1p(soft)), side * share
            by_u = 1 - share
            total += math.log(share)
        x = unit * theta[i]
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
        gradient[i] = by_x * unit * slope[i] + by_u
    return total
