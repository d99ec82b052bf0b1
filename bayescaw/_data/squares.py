"""Daily returns alone, whose matrices are their outer products."""

import numpy as np

_LEAST = 1e-10  # the variance that stands for a return of zero: the square of far less than a tick


def are_squares(variances: np.ndarray, returns: np.ndarray | None) -> bool:
    """Tell whether variances ``(days, assets)`` are nothing but the squared returns."""
    if returns is None or not (known := np.isfinite(variances * returns)).any():
        return False
    gap = np.abs(variances - returns**2)[known]
    return bool(gap.sum() < 1e-3 * variances[known].sum())


def lift_zeros(values: np.ndarray) -> None:
    """Make variances of zero tiny, in place: an unchanged close is no missing asset."""
    days, assets = np.nonzero(np.diagonal(values, axis1=1, axis2=2) == 0)
    values[days, assets, assets] = _LEAST
