"""A posterior-predictive check: where portfolios' real variances rank among replicated ones."""

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Array, Seed, outer
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.tails import variances
from bayescaw._inference.estimate import Estimate
from bayescaw._tools.arguments import integer

_OF_EACH_KIND = 4


def books(scale: Array) -> dict[str, Array]:
    """Return rows of weights, by kind, for assets with these volatilities.

    Long books give each asset the same or a random share of volatility. In hedged books those
    shares sum to zero. The same assets always get the same books.
    """
    n, rng = len(scale), np.random.default_rng(0)
    long = np.vstack([np.ones(n), rng.exponential(size=(_OF_EACH_KIND - 1, n))])
    hedged = rng.standard_normal((_OF_EACH_KIND, n))
    found = {"long": long, "hedged": hedged - hedged.mean(axis=1, keepdims=True)} if n > 1 else {}
    return {kind: shares / scale for kind, shares in (found | {"single-asset": np.eye(n)}).items()}


def ranks(
    estimate: Estimate, data: RealizedCov | None, draws: int, random_seed: Seed
) -> pd.DataFrame:
    """Return the share of replicas below each book's variance, days by kind and book.

    Each day is replicated given the real days before it. A book with a missing asset has NaN.
    """
    forecaster, rng = estimate.forecaster_for(data), np.random.default_rng(random_seed)
    kinds, thetas = books(forecaster.scale), estimate.thinned(draws := integer("draws", draws, 10))
    weights = np.vstack(list(kinds.values()))

    def of_books(days: Array) -> Array:
        return variances(days if days.ndim == 3 else outer(days), weights)

    real = of_books(forecaster.observed)
    below = rng.random(real.shape)  # so that right ranks are exactly uniform
    for k in range(draws):
        below += of_books(forecaster.replicate(thetas[k % len(thetas)], rng)) < real
    below[~forecaster.data._present[forecaster.start :] @ (weights != 0).T] = np.nan
    columns = pd.MultiIndex.from_tuples(
        [(kind, k) for kind in kinds for k in range(len(kinds[kind]))]
    )
    table = pd.DataFrame(below / (draws + 1), forecaster.data.dates[forecaster.start :], columns)
    return table if data is None else table[-len(data) :]
