"""The model confidence set of Hansen, Lunde and Nason (2011)."""

from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data.arguments import integer, one_of
from bayescaw._data.limits import require_memory

METHODS = {"range": "r", "max": "max"}


def check(days: int, block: int, reps: int, method: str) -> None:
    """Refuse settings with which the bootstrap means nothing."""
    one_of("method", method, METHODS)
    integer("reps", reps, 1)
    if days < 2 * integer("block", block, 1):
        raise ValueError(
            f"A confidence set with block={block} needs at least {2 * block} days, and there are "
            f"{days}: choose a shorter block or a longer period"
        )


def pvalues(
    losses: pd.DataFrame, block: int, reps: int, method: str, random_seed: Any
) -> pd.Series:
    """Return each column's p-value; NaN for one that lacks a loss on some day."""
    from arch.bootstrap import MCS

    check(len(losses), block, reps, method)
    found = pd.Series(np.nan, losses.columns)
    complete = np.isfinite(losses.to_numpy()).all(axis=0)
    values = losses.to_numpy()[:, complete]
    # Models with the same losses have no variance between them, and must share a p-value.
    distinct, which = np.unique(values, axis=1, return_inverse=True)
    count = distinct.shape[1]
    if count < 2:
        found[complete] = 1.0
        return found
    if method == "range":
        require_memory(32 * reps * count**2, f"The range test of {count} models", 'Use "max".')
    kind: Any = METHODS[method]
    test = MCS(distinct, 0.1, reps, block, kind, "circular", seed=random_seed)
    test.compute()
    found[complete] = test.pvalues["Pvalue"].sort_index().to_numpy()[which.ravel()]
    return found
