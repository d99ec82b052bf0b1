"""The model confidence set of Hansen, Lunde and Nason (2011)."""

from typing import Any

import numpy as np
import pandas as pd

from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.limits import require_memory

METHODS = {"range": "r", "max": "max", "range-max": None}  # and arch's name for each


def check(days: int, block: int, reps: int, method: str) -> None:
    """Refuse settings with which the bootstrap means nothing."""
    one_of("method", method, METHODS)
    integer("reps", reps, 1)
    if days < 2 * integer("block", block, 1):
        raise ValueError(
            f"A confidence set with block={block} needs at least {2 * block} days, and there are "
            f"{days}: choose a shorter block or a longer period"
        )


def _range_max(losses: np.ndarray, block: int, reps: int, random_seed: Any) -> np.ndarray:
    """Test by the range statistic and eliminate by the max rule, as the MFE toolbox does."""
    from arch.bootstrap import CircularBlockBootstrap

    means, left, order = losses.mean(axis=0), list(range(losses.shape[1])), []
    bootstrap = CircularBlockBootstrap(block, losses, seed=random_seed)
    errors = bootstrap.apply(lambda sample: sample.mean(axis=0), reps) - means
    while len(left) > 1:
        spread = np.sqrt(
            np.mean((errors[:, left] - errors[:, left].mean(1, keepdims=True)) ** 2, 0)
        )
        order.append(left.pop(np.argmax((means[left] - means[left].mean()) / spread)))
    # The order does not depend on the tests, so each set's ranges grow from the next one's.
    found, statistic, simulated = np.ones(len(means)), 0.0, np.zeros(reps)
    for model in reversed(order):
        gaps = errors[:, left] - errors[:, [model]]
        spread = np.sqrt(np.mean(gaps**2, axis=0))
        statistic = max(statistic, (np.abs(means[left] - means[model]) / spread).max())
        simulated = np.maximum(simulated, (np.abs(gaps) / spread).max(axis=1))
        found[model] = np.mean(simulated > statistic)
        left.append(model)
    found[order] = np.maximum.accumulate(found[order])
    return found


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
    if method == "range-max":
        found[complete] = _range_max(distinct, block, reps, random_seed)[which.ravel()]
        return found
    if method == "range":
        require_memory(
            32 * reps * count**2, f"The range test of {count} models", 'Use "range-max".'
        )
    kind: Any = METHODS[method]
    test = MCS(distinct, 0.1, reps, block, kind, "circular", seed=random_seed)
    test.compute()
    found[complete] = test.pvalues["Pvalue"].sort_index().to_numpy()[which.ravel()]
    return found
