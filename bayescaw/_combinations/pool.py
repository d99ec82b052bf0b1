"""A combination of models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescaw._api.family import Family
from bayescaw._api.model import Model
from bayescaw._api.toml import from_dict
from bayescaw._base.arrays import Array, When
from bayescaw._base.parameters import Statistics, Values
from bayescaw._base.priors import Priors, PriorSettings
from bayescaw._combinations import pooling  # noqa: F401  # registers how a pool is estimated
from bayescaw._combinations.combination import Combination
from bayescaw._combinations.factors import Factors
from bayescaw._combinations.names import prefixed, under
from bayescaw._combinations.pooled import MATCHED, OWN, PoolForecaster, by_part
from bayescaw._data.container import RealizedCov
from bayescaw._distributions.base import Distribution, composite, named
from bayescaw._families.common_scale import CommonScale
from bayescaw._families.ewma import EWMA
from bayescaw._families.log_har import LogHAR
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.given_means import GivenMeans
from bayescaw._model.levels import weekdays
from bayescaw._model.levels.regressors import Regressors
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.statistics import sample_statistics
from bayescaw._model.values import in_order_of
from bayescaw._tools.arguments import one_of
from bayescaw._tools.spec import is_built_in

_RECOMMENDED_WEIGHTS = (0.45, 0.45, 0.1)
_FEWEST_IF_SINGULAR, _MOST_IF_IRREGULAR = 10, 30  # assets, for a factor model


def _recommended(weekday: bool, block: int | None) -> tuple[Family, ...]:
    """Saved files name no members for ``Pool()``, so they must always come back as these."""
    regressors = Regressors(weekday=True) if weekday else None
    dist = "wishart" if block is None else composite("wishart", block)
    log_har = LogHAR(method="least-squares", dist=dist, regressors=regressors)
    return CommonScale(dist=dist, regressors=regressors), log_har, EWMA(0.97)


def _need_factors(data: RealizedCov, first: int) -> bool:
    """Tell whether the scored days are wide, and singular or with gaps."""
    n, singular = len(data.assets), data._singular[first:]
    if n > _MOST_IF_IRREGULAR:
        return bool(singular.any() or not data._present[first:].all())
    return n >= _FEWEST_IF_SINGULAR and bool(singular.mean() > 0.5)


@dataclass(frozen=True, repr=False)
class Pool(Combination):
    """A weighted mean of models' forecasts. ``bc.Pool()`` also takes gaps and many assets.

    Each member is estimated or sampled on its own, and then the distribution around their mean.
    Parameters are named after their member, as ``CommonScale.b``. A pool has no joint PyMC model,
    so `build` and `observe` are for its members.

    ``bc.Pool()`` becomes ``bc.Factors()``, which pools the factors' forecasts, for 10 or more
    assets whose matrices are mostly singular, and for over 30 with any gap or singular day.

    Parameters
    ----------
    members : list of Model, optional
        By default `CommonScale` and `LogHAR` by least squares, and a slow `EWMA` for the memory
        that a sample cannot show. The first two use returns and quarticities if the data have them,
        and weekday effects if their dates are working days.
    weights : {"equal", "learned"} or sequence of float, optional
        By default equal; for the default members, 0.45, 0.45 and 0.1. Learned weights minimise the
        Stein loss of the last third of the sample, as forecast by members fitted without it.
    dist : str, optional
        The distribution around the pooled mean, as in `CAW`. By default it is the t-Wishart, with
        the ``kappa`` that gives log variances their real mean. Under maximum likelihood they come
        out too high, and so do the log families' forecasts beyond one day. A composite,
        such as "composite-t-wishart", makes the default members' likelihoods composites too.
    priors : dict, optional
        For that distribution's parameters.

    Examples
    --------
    >>> bc.Pool().fit(bc.example()).forecast(10)
    >>> bc.Pool([bc.CAW(), bc.GAS(), bc.CommonScale()], weights="learned")
    """

    members: Sequence[Model] = ()
    weights: str | Sequence[float] | None = None
    dist: str | None = None
    priors: PriorSettings | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.members, list | tuple):
            raise ValueError(f"members must be a list of models, not {self.members!r}")
        members = tuple(from_dict(m) if isinstance(m, Mapping) else m for m in self.members)
        for member in members:
            if isinstance(member, Factors):
                raise ValueError("Pool the factors' models, as in bc.Factors(..., bc.Pool([...]))")
            if not isinstance(member, Family):
                raise ValueError(f"Each member must be a model such as bc.CAW(), not {member!r}")
        self._set(members=members)
        if isinstance(self.weights, str):
            one_of("weights", self.weights, ("equal", "learned"))
        elif self.weights is not None:
            weights, count = np.array(self.weights, dtype=float), len(self._named(True))
            if (
                weights.shape != (count,)
                or not (weights >= 0).all()
                or not np.isclose(weights.sum(), 1)
            ):
                raise ValueError(
                    f"weights must be {count} shares that sum to 1, not {self.weights!r}"
                )
            self._set(weights=tuple(weights.tolist()))
        self._set(priors=None if self.priors is None or self.priors == {} else Priors(self.priors))
        named(self.dist or MATCHED)  # refuses an unknown one

    def _named(self, weekday: bool) -> dict[str, Any]:
        """Return the members under their classes' names, numbered where those repeat."""
        members = self.members or _recommended(weekday, named(self.dist or MATCHED)._block)
        kinds = [type(member).__name__ for member in members]
        return {
            f"{kind}{k + 1 if kinds.count(kind) > 1 else ''}": member
            for k, (kind, member) in enumerate(zip(kinds, members, strict=True))
        }

    def _having(self, values: Any) -> dict[str, Any]:
        """Return the members that some statistics or parameters are those of."""
        return self._named(any(str(name).endswith(".weekday_effect") for name in values))

    def _bind(
        self,
        data: RealizedCov,
        start: When | None = None,
        init: str = "mean",
        statistics: Statistics | None = None,
        engine: str = "numba",
    ) -> Forecaster:
        first = self._first_scored(data, start)
        if statistics is None and self == Pool() and _need_factors(data, first):
            return Factors()._bind(data, start, init, None, engine)
        models = (
            self._having(statistics)
            if statistics
            else self._named(weekdays.are_working_days(data, first))
        )
        members = {
            name: model._bind(data, first, init, statistics and under(name, statistics), engine)
            for name, model in models.items()
        }
        noise = GivenMeans(np.empty(0), repr(self), self.dist or MATCHED, self.priors)
        if statistics is None:
            weights = self.weights or (None if self.members else _RECOMMENDED_WEIGHTS)
            if weights is None or isinstance(weights, str):
                weights = [1 / len(members)] * len(members)
            statistics = sample_statistics(noise, data, first)
            statistics |= _of_members(members) | {"weights": np.array(weights)}
        return PoolForecaster(self, members, noise, statistics, engine)

    def _bind_at(
        self, params: Values, data: RealizedCov, start: When | None, init: str
    ) -> tuple[Forecaster, Array]:
        first, models = self._first_scored(data, start), self._having(params)
        # A fit's parameters show which model it was. A draw has neither entry, so the data decide.
        as_fitted = "weights" not in params and _need_factors(data, first)
        if self == Pool() and ("portfolios" in params or as_fitted):
            return Factors()._bind_at(params, data, start, init)
        values = by_part(models, in_order_of(data, params))
        parts = {k: model._bind_at(values[k], data, first, init) for k, model in models.items()}
        members = {name: likelihood for name, (likelihood, _) in parts.items()}
        if self.weights == "learned" and "weights" not in params:
            raise ValueError("params lacks weights, which only fit and sample can learn")
        weights = np.ravel(params["weights"]).tolist() if "weights" in params else self.weights
        weights = weights or (None if self.members else _RECOMMENDED_WEIGHTS)
        own = replace(self, weights=weights)._bind(data, first, init).statistics
        own = {name: value for name, value in own.items() if "." not in name}
        rest = values[OWN]
        if self.dist is None and "kappa" in rest:
            own["kappa"] = kappa = np.array(rest.pop("kappa"), dtype=float)
            if kappa.size != 1 or not 2 < kappa.item() < np.inf:
                raise ValueError(f"kappa must be one finite number above 2, not {kappa}")
        pool = self._bind(data, first, init, own | _of_members(members))
        thetas = [theta for _, theta in parts.values()]
        assert isinstance(pool, PoolForecaster)
        return pool, np.concatenate([*thetas, pool.noise.space.read(rest, ["weights"])])

    def _simulation_start(self, params: Values) -> Array:
        name, first = next(iter(self._having(params).items()))
        return first.typical_matrix(under(name, params))

    def _orderable(self) -> Distribution:
        own = named(self.dist or MATCHED)
        for name, member in self._named(True).items():
            if member.make_distribution()._has_order and not own._has_order:
                raise ValueError(
                    f"The members of {self!r} are fitted on their own: call order_assets on "
                    f"{name}, and pool what it returns"
                )
        return own

    @property
    def requires(self) -> tuple[str, ...]:
        """The series beside the matrices that any member needs."""
        return tuple(
            {name: None for member in self._named(True).values() for name in member.requires}
        )

    @property
    def linear(self) -> bool:
        """Whether every member's mean is linear in past matrices."""
        return all(member.linear for member in self._named(True).values())

    @property
    def _lags(self) -> int:
        return max(member._lags for member in self._named(True).values())

    @property
    def _is_built_in(self) -> bool:
        own = is_built_in(type(named(self.dist or MATCHED)))
        return super()._is_built_in and own and all(member._is_built_in for member in self.members)


def _of_members(members: dict[str, Likelihood]) -> Statistics:
    return prefixed({name: part.statistics for name, part in members.items()})
