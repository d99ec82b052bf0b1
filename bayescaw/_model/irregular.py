"""What a model makes of gaps and singular matrices: whether it can, its blocks, and its target."""

from collections.abc import Callable, Hashable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayescaw._base.arrays import Array, group, outer
from bayescaw._base.parameters import Parameter, Statistics
from bayescaw._data import gaps
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import BLOCK, WITH_BLOCKS, Distribution
from bayescaw._distributions.blocks import Blocks, all_pairs, chain
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.gaps import expected_matrix, fill_from_mean
from bayescaw._model.shrinkage import shrunk
from bayescaw._tools.errors import DataError, count, listing

_MOST_ROUNDS, _TOLERANCE = 100, 1e-4  # of the EM algorithm; the second is a change in correlations
_memory: WeakKeyDictionary[RealizedCov, dict[Hashable, Any]] = WeakKeyDictionary()


def _remembered[T](data: RealizedCov, key: Hashable, work: Callable[[], T]) -> T:
    """Work something out once for these data: a search binds dozens of models to them."""
    known = _memory.setdefault(data, {})
    return known[key] if key in known else known.setdefault(key, work())


def is_needed(model: Dynamics, data: RealizedCov) -> bool:
    """Tell whether the data are irregular or a composite is asked for, and refuse what cannot."""
    distribution = model.make_distribution()
    if data._is_regular and distribution._block is None:
        return False
    if distribution._observes == "returns" and not data._gaps.any():
        return False  # it scores no matrix, so their rank does not matter
    what = "a composite likelihood"
    for days, kind in ((data._singular, "singular matrices"), (data._gaps, "gaps")):
        what = f"{kind}, as on {data._label(int(days.argmax()))}" if days.any() else what
    if (level := model._level) is not None and level._whitens:
        cause = "it standardises each whole matrix by a long-run level. " + (
            "Use bc.CAW() without long_run" if model.whitened else "Leave out long_run"
        )
    elif getattr(distribution, "name", None) not in WITH_BLOCKS:
        cause = (
            "its distribution cannot score a part of the assets. These distributions can: "
            f"{', '.join(WITH_BLOCKS)}; bc.CAW() and bc.CommonScale() take any of them"
        )
    else:
        return True
    raise DataError(f"{model!r} cannot take {what}: {cause}.")


def block_size(model: Dynamics, data: RealizedCov, start: int) -> int | None:
    """Return the size of a composite's blocks, if one is asked for or a scored day is singular."""
    asked, singular = (
        model.make_distribution()._block,
        start + np.flatnonzero(data._singular[start:]),
    )
    if asked or not len(singular):
        return BLOCK if asked == 0 else asked
    if 2 * len(singular) < len(data) - start:
        return BLOCK
    rank = gaps.usual_rank(data.values, singular)
    if rank < 2:
        raise DataError(
            "Most matrices have rank 1, so not even a pair of assets has a density. For daily "
            "returns alone, use bc.BEKK(); for daily bars, bc.realize(..., estimator='range'); or "
            "sum the matrices over a longer period."
        )
    return int(np.clip(rank // 2, 2, BLOCK))


def sample_mean(data: RealizedCov, start: int) -> Array:
    """Return the mean of the scored days; with gaps, the Wishart's estimate of it, by EM.

    A mean of each entry's own days need not be positive definite, and would give an asset that
    joined in calm times too low a variance.
    """
    values, there = data.values[start:], data._present[start:]
    if len(never := np.flatnonzero(~there.any(axis=0))):
        raise DataError(
            f"The scored days, {data._label(start)} to {data._label(-1)}, have no matrix for "
            f"{listing(data.assets[i] for i in never)}: select the other assets, or add later days"
        )
    if there.all():
        return values.mean(axis=0)
    return _remembered(data, start, lambda: _mean_by_em(values, there, bool(data._singular.any())))


def _mean_by_em(values: Array, there: Array, singular: bool) -> Array:
    alike = [days for days in group(there) if there[days[0]].any()]  # days with the same gaps
    mean = np.diag(np.nanmean(np.diagonal(values, axis1=1, axis2=2), axis=0))
    floor = 0.01 * singular  # their mean may be singular too
    for _ in range(_MOST_ROUNDS):
        precision, before = np.linalg.inv(shrunk(mean, floor)), mean
        total = np.zeros_like(mean)
        for days in alike:
            typical = np.asarray(sum(values[day] for day in days.tolist())) / len(days)
            total += len(days) * expected_matrix(typical, precision)
        mean = total / there.any(axis=1).sum()
        if np.abs((mean - before) / outer(np.sqrt(mean.diagonal()))).max() < _TOLERANCE:
            break
    return mean


def for_statistics(model: Dynamics, data: RealizedCov, start: int) -> RealizedCov:
    """Return the data with any gaps filled from the scored days' mean."""
    if not data._gaps.any():
        return data
    mean = shrunk(sample_mean(data, start), 0.01 * data._singular.any())
    key = (start, type(model).fill_gaps)
    return _remembered(data, key, lambda: fill_from_mean(data, mean, model.fill_gaps).data)


def distribution(
    whole: Distribution,
    data: RealizedCov,
    start: int,
    statistics: Statistics,
    parameters: list[Parameter],
) -> Distribution:
    """Return what scores the days. A parameter for each pair of assets needs all pairs scored."""
    n = len(data.assets)
    if "block_size" in statistics:
        size = int(statistics["block_size"])
        if any({"pair", "cross", "asset_2"} & set(p.dims) for p in parameters):
            return Blocks(whole, data.values[start:], all_pairs(n), 2)
        return Blocks(whole, data.values[start:], chain(n, size), size)
    if data._present[start:].all() and not data._singular[start:].any():
        return whole
    return Blocks(whole, data.values[start:], [np.arange(n)], None)


def require_density(blocks: Blocks, model: Dynamics) -> None:
    """Refuse to estimate if most blocks are singular."""
    if blocks.left_out.sum() > sum(len(sized.days) for sized in blocks.groups):
        raise DataError(
            f"Most blocks of {blocks.size} assets are singular, so {model!r} has little to be "
            'estimated from: use pairs, dist="composite-wishart(2)", or leave out assets that '
            "copy their neighbours"
        )


def notes(blocks: Distribution, data: RealizedCov, start: int, statistics: Statistics) -> list[str]:
    """Say how the days were scored."""
    found = []
    if isinstance(blocks, Blocks) and blocks.size:
        found.append(
            f"The likelihood is a composite of {count(len(blocks.blocks), 'block')} of up to "
            f"{blocks.size} assets: no density of the data, and so no ground for a BIC. Only "
            "sandwich errors and robust intervals hold."
        )
        if left_out := int(blocks.left_out.sum()):
            where = start + np.flatnonzero(blocks.left_out)
            days = map(data._label, where.tolist())
            found.append(f"Not scored: {count(left_out, 'singular block')}, on {listing(days)}.")
    if share := float(statistics.get("shrinkage", 0.0)):
        found.append(f"The target's correlations are shrunk by {share:.2%} towards their mean.")
    return found
