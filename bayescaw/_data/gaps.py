"""Days on which some assets are missing, or whose matrix is singular.

A missing asset's whole row and column are NaN.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescaw._data import validate
from bayescaw._data.calendar import label
from bayescaw._tools.errors import count, listing

_RANKED = 25  # so many days show the usual rank


def present(values: np.ndarray) -> np.ndarray:
    """Tell which assets matrices ``(..., n, n)`` have, as ``(..., n)``."""
    return np.isfinite(np.diagonal(values, axis1=-2, axis2=-1))


def padded(values: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Return matrices with the identity's rows and columns for the assets that are not there."""
    if there.all():
        return values
    return np.where(there[..., :, None] & there[..., None, :], values, np.eye(there.shape[-1]))


def blank_unusable(values: np.ndarray) -> np.ndarray:
    """Empty the row and column of each asset without a positive variance, in place.

    Where only a covariance is lacking, as few assets as possible go too. Returns the assets that
    had a number for their variance and were emptied, ``(days, n)``.
    """
    had = ~np.isnan(np.diagonal(values, axis1=1, axis2=2))
    for matrix in values:
        lacking = ~np.isfinite(matrix)
        gone = lacking.diagonal() | (matrix.diagonal() <= 0)
        lacking |= lacking.T
        while (counts := lacking[:, ~gone].sum(axis=1) * ~gone).any():
            gone[counts.argmax()] = True
        matrix[gone], matrix[:, gone] = np.nan, np.nan
    return had & ~present(values)


def faults(values: np.ndarray, assets: Sequence[str]) -> list[validate.Fault]:
    """List the days on which the assets that are there have no covariance matrix of any rank."""
    found = []
    for t, matrix in enumerate(values):
        matrix = padded(matrix, present(matrix))
        if not validate.all_sound(validate.correlations(matrix), -validate.ROUNDING):
            found += [f._replace(position=t) for f in validate.find_faults(matrix[None], assets)]
    return [fault for fault in found if fault.cause != validate.SINGULAR]


def singular(values: np.ndarray) -> np.ndarray:
    """Tell on which days the matrix of the assets that are there is singular."""
    days = (validate.correlations(padded(matrix, present(matrix))) for matrix in values)
    return np.array([not validate.all_sound(day) for day in days])


def usual_rank(values: np.ndarray, days: np.ndarray) -> int:
    """Return the median rank of some of these days."""
    some = values[days[:: len(days) // _RANKED + 1]]
    eigenvalues = np.linalg.eigvalsh(validate.correlations(padded(some, there := present(some))))
    return int(np.median((eigenvalues > validate.ROUNDING).sum(axis=1) - (~there).sum(axis=1)))


def places(where: np.ndarray, dates: pd.Index, assets: Sequence[str]) -> str:
    """Count some asset-days ``(days, n)``, and name the first."""
    found = (f"{assets[i]} on {label(dates[t])}" for t, i in np.argwhere(where).tolist())
    return f"{count(int(where.sum()), 'asset-day')}: {listing(found)}"


def table(there: np.ndarray, dates: pd.Index, assets: Sequence[str]) -> pd.DataFrame:
    """Return each asset's first and last day, its missing days, and its longest run of them."""
    rows = []
    for column in there.T:
        days = np.flatnonzero(column)
        ends = [label(dates[t]) for t in days[[0, -1]]] if len(days) else ["never"] * 2
        longest = np.diff([-1, *days, len(column)]).max() - 1
        rows.append([*ends, len(column) - len(days), longest])
    columns = ["first", "last", "missing", "longest gap"]
    return pd.DataFrame(rows, pd.Index(assets, name="asset"), columns)
