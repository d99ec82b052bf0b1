"""Find the days whose matrix is not a covariance matrix, whatever each asset's scale."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescaw._data.calendar import label
from bayescaw._tools.errors import count, listing

# Both are on the scale of correlations. The first allows for single-precision rounding.
ASYMMETRY = 1e-6
SMALLEST_EIGENVALUE = 1e-12
ROUNDING = 1e-5  # a singular matrix written to six digits has such eigenvalues, of either sign

MISSING = "missing or infinite values"
VARIANCE = "a variance of zero or less"
ASYMMETRIC = "not symmetric"
INDEFINITE = "not positive definite"
SINGULAR = "singular"


class Fault(NamedTuple):
    """What is wrong with one day."""

    position: int
    cause: str
    detail: str


def blocks(values: np.ndarray) -> Iterator[slice]:
    """Cut the days into runs of about 2 MB, so that no temporary is the size of the data."""
    step = max(1, 2**18 // max(1, values[:1].size))
    return (slice(first, first + step) for first in range(0, len(values), step))


def symmetrise(values: np.ndarray) -> None:
    """Copy each lower triangle over the upper one, in place."""
    lower = np.tri(values.shape[1], dtype=bool)
    for days in blocks(values):
        values[days] = np.where(lower, values[days], values[days].swapaxes(1, 2))


def correlations(values: np.ndarray) -> np.ndarray:
    """Scale unchecked matrices to a unit diagonal, without a warning or an overflow."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.diagonal(values, axis1=-2, axis2=-1))
        return values / scale[..., :, None] / scale[..., None, :]


def find_faults(values: np.ndarray, assets: Sequence[str]) -> list[Fault]:
    """List every bad day, in order."""
    faults = []
    for days in blocks(values):
        scaled = correlations(values[days])
        if all_sound(scaled):
            continue
        for position, matrix in enumerate(scaled, days.start):
            if not all_sound(matrix):
                faults.append(Fault(position, *_diagnose(values[position], matrix, assets)))
    return faults


def all_sound(scaled: np.ndarray, least: float = SMALLEST_EIGENVALUE) -> bool:
    """Tell whether correlation matrices are symmetric, with all eigenvalues above ``least``."""
    if not np.isfinite(scaled).all() or np.abs(scaled - scaled.swapaxes(-1, -2)).max() > ASYMMETRY:
        return False
    try:
        np.linalg.cholesky(scaled - least * np.eye(scaled.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _diagnose(matrix: np.ndarray, scaled: np.ndarray, assets: Sequence[str]) -> tuple[str, str]:
    def pair(where: np.ndarray) -> str:
        i, j = divmod(int(np.argmax(where)), len(where))
        return assets[i] if i == j else f"{assets[i]} with {assets[j]}"

    if not np.isfinite(matrix).all():
        return MISSING, pair(~np.isfinite(matrix))
    if (np.diag(matrix) <= 0).any():
        return VARIANCE, listing(
            (assets[i] for i in np.flatnonzero(np.diag(matrix) <= 0).tolist()), 3
        )
    if not np.isfinite(scaled).all():
        return INDEFINITE, f"the correlation of {pair(~np.isfinite(scaled))} is infinite"
    if np.abs(scaled - scaled.T).max() > ASYMMETRY:
        return ASYMMETRIC, pair(np.abs(scaled - scaled.T))
    eigenvalues = np.linalg.eigvalsh(scaled)
    if eigenvalues[0] < -ROUNDING:
        return INDEFINITE, f"its correlations have the eigenvalue {eigenvalues[0]:.2g}"
    zero = max(100 * SMALLEST_EIGENVALUE, min(ROUNDING, -100 * eigenvalues[0]))
    return SINGULAR, f"rank {(eigenvalues > zero).sum()} of {len(matrix)}"


def describe_faults(faults: Sequence[Fault], dates: pd.Index, limit: int = 5) -> list[str]:
    """Write one line for each cause, naming its days."""
    by_cause = defaultdict(list)
    for fault in faults:
        by_cause[fault.cause].append(fault)
    lines = []
    for cause, found in by_cause.items():
        days = (f"{label(dates[fault.position])} ({fault.detail})" for fault in found)
        lines.append(f"{cause} on {count(len(found), 'day')}: {listing(days, limit)}")
    return lines
