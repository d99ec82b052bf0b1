"""What a model takes from its estimation sample, other than by the likelihood.

These statistics are saved with a result and carried unchanged to later data, which so never leak
into the past.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Array, cholesky, outer
from bayescaw._data.container import RealizedCov
from bayescaw._model import irregular
from bayescaw._model.shrinkage import shrinkage, shrunk

if TYPE_CHECKING:
    from bayescaw._model.family import Family

type Statistics = dict[str, Array]


def sample_statistics(model: "Family", data: RealizedCov, start: int) -> Statistics:
    """Return the scored matrices' mean, the target, and what the market and level need."""
    if irregular.is_needed(model, data):
        return _of_irregular(model, data, start)
    matrices = data.values if model._observes == "R" else outer(data.returns)
    mean = matrices[start:].mean(axis=0)
    if not has_full_rank(mean):  # of returns that can be scored, though not estimated from
        mean = data.values[start:].mean(axis=0)
    return _around(mean, model, data, start)


def _of_irregular(model: "Family", data: RealizedCov, start: int) -> Statistics:
    """Take them from filled days. A composite adds the size of its blocks, and shrinks them."""
    mean, size = irregular.sample_mean(data, start), irregular.block_size(model, data, start)
    data = irregular.for_statistics(model, data, start)
    if size is None:
        return _around(mean, model, data, start)
    days = data.values[min(start, len(data) - 2) :]
    share = shrinkage([days[::2].mean(axis=0), days[1::2].mean(axis=0)])
    found = _around(mean, model, data, start)
    found |= {k: shrunk(found[k], share) for k in ("mean", "target") if k in found}
    return found | {"block_size": np.array(float(size)), "shrinkage": np.array(share)}


def _around(mean: Array, model: "Family", data: RealizedCov, start: int) -> Statistics:
    found = {"mean": mean} | ({"target": mean} if model._targets else {})
    if "market" in (*model.requires, *(model._level._requires if model._level else ())):
        found |= _market_link(data, start, np.sqrt(mean.diagonal()))
    found |= model._statistics(data, start)
    return found if model._level is None else found | model._level._statistics(data, start)


def has_full_rank(mean: Array) -> bool:
    """Tell whether a mean matrix is positive definite, by more than rounding."""
    scale = np.sqrt(mean.diagonal())
    return bool(scale.all() and np.linalg.matrix_rank(mean / np.outer(scale, scale)) == len(mean))


def _market_link(data: RealizedCov, start: int, scale: Array) -> Statistics:
    """Say how to simulate the market: ``beta' r`` plus noise, ``noise`` times as volatile.

    Both come from regressing the market's return on the assets'. Where that cannot be done, the
    market is the portfolio that gives each asset the same risk.
    """
    link = {"market_beta": scale.mean() / scale / len(scale), "market_noise": np.array(0.0)}
    if data.returns is None or data.market is None:
        return link
    returns, market = data.returns[start:], data.market[start:]
    beta = np.linalg.lstsq(returns, market)[0]
    explained = np.linalg.norm(returns @ beta)
    if explained == 0:
        return link
    noise = np.linalg.norm(market - returns @ beta) / explained
    return {"market_beta": beta, "market_noise": np.array(noise)}


def read_target(given: ArrayLike) -> Array:
    """Return a user's target as an array, or refuse it."""
    target = np.atleast_2d(np.array(given, dtype=float))
    symmetric = target.shape == target.T.shape and np.allclose(target, target.T, atol=0)
    if target.ndim != 2 or not symmetric or not np.isfinite(cholesky(target)).all():
        raise ValueError("target must be a symmetric, positive definite matrix")
    return target
