"""What a model takes from its estimation sample, other than by the likelihood.

These statistics are saved with a result and stay the same on later data, which therefore never
leak into the past.
"""

import numpy as np

from bayescaw._base.arrays import Array, diagonal, has_full_rank, outer
from bayescaw._base.parameters import Statistics
from bayescaw._data.container import RealizedCov
from bayescaw._model import irregular
from bayescaw._model.declarations import estimate_statistics
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.shrinkage import shrinkage, shrunk


def sample_statistics(family: Dynamics, data: RealizedCov, start: int) -> Statistics:
    """Return the scored matrices' mean, the target, and what the family and its level declare."""
    if irregular.is_needed(family, data):
        return _of_irregular(family, data, start)
    matrices = data.values if family._observes == "R" else outer(data.returns)
    mean = matrices[start:].mean(axis=0)
    if not has_full_rank(mean):  # of returns that can be scored, though not estimated from
        mean = data.values[start:].mean(axis=0)
    return _with_declared(mean, family, data, start)


def _of_irregular(family: Dynamics, data: RealizedCov, start: int) -> Statistics:
    """Take them from filled days. A composite adds the size of its blocks, and shrinks the mean."""
    mean, size = irregular.sample_mean(data, start), irregular.block_size(family, data, start)
    data = irregular.for_statistics(family, data, start)
    found = _with_declared(mean, family, data, start)
    if size is None:
        return found
    days = data.values[min(start, len(data) - 2) :]
    share = shrinkage([days[::2].mean(axis=0), days[1::2].mean(axis=0)])
    found |= {k: shrunk(found[k], share) for k in ("mean", "target") if k in found}
    return found | {"block_size": np.array(float(size)), "shrinkage": np.array(share)}


def _with_declared(mean: Array, family: Dynamics, data: RealizedCov, start: int) -> Statistics:
    found = {"mean": mean} | ({"target": mean} if family._has_sample_target else {})
    found |= estimate_statistics(family.sample_statistics(), data, start)
    return found if family._level is None else found | family._level._statistics(data, start)


def market_link(data: RealizedCov, start: int, mean: Array) -> Statistics:
    """Say how to simulate the market: ``beta' r`` plus noise, ``noise`` times as volatile.

    Both come from regressing the market's return on the assets'. Where that cannot be done, the
    market is the portfolio that gives each asset the same risk.
    """
    scale = np.sqrt(mean.diagonal())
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


def quarticity_ratio(data: RealizedCov, start: int) -> Array:
    """Say how to simulate quarticities: as this multiple of each asset's squared variance."""
    assert data.quarticity is not None
    noise = np.mean(np.sqrt(data.quarticity[start:]) / diagonal(data.values[start:]), axis=0)
    return np.where(noise > 0, noise**2, 1.0)
