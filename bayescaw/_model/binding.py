"""Binding a family to data: checking that they suit each other, and filling any gaps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayescaw._base.arrays import When
from bayescaw._base.parameters import Sample, Statistics
from bayescaw._base.space import ParameterSpace
from bayescaw._data.container import RealizedCov
from bayescaw._model import gaps, irregular
from bayescaw._model.bound import SCORED, BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.outside import OutsideSeries, column
from bayescaw._model.paths import StepPaths
from bayescaw._model.statistics import market_link, quarticity_ratio, sample_statistics
from bayescaw._model.tracing import trace
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError

_LACKING = {
    "returns": "daily returns, and the data have none: use bc.read(..., returns=FILE) or "
    "RealizedCov(..., returns=ARRAY)",
    "market": "the market's daily returns, and the data have none: use "
    "bc.read(..., returns=FILE, market=COLUMN) or RealizedCov(..., market=ARRAY)",
    "quarticity": "realized quarticities, and the data have none: use bc.realize(...) or "
    "RealizedCov(..., quarticity=ARRAY)",
}


def _require(family: Dynamics, data: RealizedCov, series: Iterable[str]) -> None:
    for name in series:
        one_of("requires", name, _LACKING)
        if getattr(data, name) is None:
            raise DataError(f"{family!r} needs {_LACKING[name]}")


def bind(
    family: Dynamics,
    data: RealizedCov,
    start: When | None = None,
    init: str = "mean",
    statistics: Statistics | None = None,
) -> BoundFamily:
    """Return a family on these data. By default its statistics are estimated from them."""
    one_of("init", init, ("mean", "observed"))
    first, level = family._first_scored(data, start), family._level
    distribution = family.make_distribution()._for_assets(data.assets)
    declared = (*family.requires, *(level._requires if level else ()))
    _require(family, data, {*declared, distribution._observes} - {"R"})
    is_irregular = irregular.is_needed(family, data)
    statistics = sample_statistics(family, data, first) if statistics is None else statistics

    sample = raw = Sample(list(data.assets), statistics["mean"], statistics, len(data))
    if level is None:
        of_mean = family.parameters(sample)
    elif level._whitens:
        sample = replace(raw, mean=np.eye(raw.n))
        of_mean = level._parameters(raw) + family.parameters(sample)
    else:
        of_mean = family.parameters(sample) + level._parameters(raw)
    if level is not None:
        level._check(data, statistics)
    if is_irregular or "block_size" in statistics:
        distribution = irregular.distribution(distribution, data, first, statistics, of_mean)
    own = [p for p in distribution.parameters(raw) if p.name not in statistics]
    space, outside = ParameterSpace(of_mean + own), level._outside if level else OutsideSeries()
    where = (family, data, first, init, statistics)
    bound = BoundFamily(*where, sample, distribution, space, declared, outside, _fill_by_filter)
    if bound.joint and SCORED not in statistics:
        bound = replace(bound, statistics=statistics | {SCORED: np.ones(2)})
    return _with_what_is_read(bound)


def _with_what_is_read(bound: BoundFamily) -> BoundFamily:
    """Add the series and regressors that the step reads under these statistics."""
    family, data, statistics = bound.model, bound.data, bound.statistics
    reads = trace(family, bound.short_run(bound.params(bound.space.start)), bound.context)
    requires = tuple(dict.fromkeys(bound.requires + reads.requires))
    names = tuple(dict.fromkeys(bound.outside.names + reads.regressors))
    _require(family, data, requires)
    for name in names:
        column(data, name)
    if "market" in requires and "market_beta" not in statistics:
        days = irregular.for_statistics(family, data, bound.start)
        statistics = statistics | market_link(days, bound.start, statistics["mean"])
    if "quarticity" in requires and "quarticity_ratio" not in statistics:
        days = irregular.for_statistics(family, data, bound.start)
        statistics = statistics | {"quarticity_ratio": quarticity_ratio(days, bound.start)}
    outside = bound.outside._replace(names=names)
    return replace(bound, requires=requires, outside=outside, statistics=statistics)


def _fill_by_filter(bound: BoundFamily) -> gaps.Filled:
    """Fill each day's gaps given its own ``S_t``, which has seen only the days before."""
    data, start, mean = bound.data, bound.start, bound.statistics["mean"]
    if not data._gaps.any():
        return gaps.fill_from_mean(data, mean)
    filler = gaps.Filler(data, bound.model.fill_gaps)
    filler.fill_from_mean(mean, start)
    so_far = replace(bound, fill=lambda _: gaps.Filled(filler.series, data))  # filled in place
    theta = bound.statistics.get(gaps.FILLED_AT, bound.space.start)
    whole, params = bound.model.make_distribution(), bound.params(theta)
    with np.errstate(all="ignore"):  # what explodes ends as NaN
        paths = StepPaths(so_far, bound.params(theta[None]), np.array([start]))
        for day in range(start, np.flatnonzero(data._gaps)[-1] + 1):
            if day > start:
                paths.observe()
            if data._gaps[day]:
                mean, there = paths.mean[0], data._present[day]
                seen = np.ix_(there, there)
                surprise = np.linalg.solve(mean[seen], data.values[day][seen]).trace()
                scale = whole._unseen_scale(params, bound.n, int(there.sum()), surprise)
                filler.fill(day, mean, np.linalg.inv(mean) / scale)
    return filler.done()
