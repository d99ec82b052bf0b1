"""A weighted mean of several likelihoods' ``S_t``, with a distribution of its own around it.

The members' parameters lie end to end in the vector, each name behind its member's and a dot, and
the distribution's follow. On a path, every member sees the same simulated days.
"""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Structured, Values, as_dict
from bayescaw._base.priors import PriorSettings
from bayescaw._distributions.blocks import Blocks
from bayescaw._model import gaps
from bayescaw._model.engine import Engine
from bayescaw._model.family import Family, State
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.past import Past
from bayescaw._model.paths import Paths
from bayescaw._model.statistics import Statistics

OWN = "Distribution"  # the name of the last part
MATCHED = "t-wishart"  # what ``dist=None`` stands for, with ``kappa`` among the statistics
SHARED = ("chain", "draw", "time", "asset", "asset_2")  # dimensions that need no member's name


def under(member: str, values: Any) -> dict[str, Any]:
    """Return a member's part of some named values, without its name."""
    prefix = f"{member}."
    return {k.removeprefix(prefix): values[k] for k in map(str, values) if k.startswith(prefix)}


def prefixed[T](parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
    """Undo `under`: join the members' named values, each behind its member's name."""
    return {f"{k}.{name}": x for k, part in parts.items() for name, x in part.items()}


def by_part(members: Collection[str], values: Values) -> dict[str, dict[str, Any]]:
    """Share a user's parameters out among the members; all others are `OWN`."""
    rest = {k: x for k, x in as_dict(values).items() if k.partition(".")[0] not in members}
    return {name: under(name, values) for name in members} | {OWN: rest}


def _weighted_sum(weights: Array, parts: Iterable[Array]) -> Array:
    return np.asarray(sum(map(np.multiply, weights, parts)))


def named(member: str, values: xr.Dataset) -> xr.Dataset:
    """Put a member's name before its variables and its own dimensions."""
    names = {*values.variables, *values.dims} - {*SHARED}
    return values.rename({name: f"{member}.{name}" for name in names})


def _renamed(member: str, p: Parameter, prior: Any) -> Parameter:
    def dims(own: Mapping[str, Any]) -> dict[str, Any]:
        return {dim if dim in SHARED else f"{member}.{dim}": labels for dim, labels in own.items()}

    more: dict[str, Any] = {"full_dims": dims(p.full_dims)} if isinstance(p, Structured) else {}
    first = p.sums_with and f"{member}.{p.sums_with}"
    return replace(
        p, name=f"{member}.{p.name}", prior=prior, dims=dims(p.dims), sums_with=first, **more
    )


@dataclass(frozen=True, repr=False, eq=False)
class _GivenMeans(Family):
    """A model whose ``S_t`` are known, which leaves the distribution's parameters to estimate."""

    means: Array
    title: str
    dist: Any = "wishart"
    priors: PriorSettings | None = None

    _TAKES_IRREGULAR = True

    def parameters(self, sample: Sample) -> list[Parameter]:
        return []

    def step(self, params: Params, past: Past, state: State, xp: Namespace) -> tuple[Tensor, State]:
        return self.means[past._series["R"].origins - past._likelihood.start], ()

    def _to_dict(self) -> dict[str, Any]:
        return super()._to_dict() | {
            "means": hashlib.sha256(np.ascontiguousarray(self.means).data).hexdigest()
        }

    def __repr__(self) -> str:
        return f"The {self.dist} distribution of {self.title}"


class PooledLikelihood(Likelihood):
    """``members`` are bound to the same days; their statistics are among the pool's."""

    def __init__(
        self, model: Family, members: dict[str, Likelihood], statistics: Statistics, engine: str
    ) -> None:
        self.members, first = members, next(iter(members.values()))
        super().__init__(model, first.data, first.start, first.init, statistics, engine)
        parts = list(members.values())
        self.requires = tuple({series: None for part in parts for series in part.requires})
        self.linear = all(part.linear and part.observes == "R" for part in parts)
        self.sees_future = any(part.sees_future for part in parts)
        self._wants_kernels, self._plain = False, _PooledEngine(self)
        edges = np.cumsum([0, *(part.space.size for part in parts)])
        self.own = slice(edges[-1], None)  # the distribution's parameters
        self.slices = {name: slice(*edges[k : k + 2]) for k, name in enumerate(members)}

    def _mean_parameters(self) -> list[Parameter]:
        members = self.members.items()
        return [_renamed(k, p, part.priors[p.name]) for k, part in members for p in part.space]

    @cached_property
    def filled(self) -> gaps.Filled:
        """The data without gaps, as the first member fills them."""
        return next(iter(self.members.values())).filled

    def _pilot(self, theta: Array) -> Statistics:
        return prefixed({k: part._pilot(theta[self.slices[k]]) for k, part in self.members.items()})

    def given(self, thetas: Array) -> Likelihood:
        """Return the likelihood of the distribution's parameters, around these vectors' means."""
        model = self.model
        given = _GivenMeans(self.means(thetas), repr(model), model.dist or MATCHED, model.priors)
        own = {k: x for k, x in self.statistics.items() if k in {"mean", "kappa", "block_size"}}
        return given._bind(self.data, self.start, self.init, own, self.engine_name)

    def parts(self, thetas: Array) -> dict[str, tuple[Likelihood, slice]]:
        """Return what is estimated on its own, and its place in the vector."""
        members = {name: (member, self.slices[name]) for name, member in self.members.items()}
        return members | {OWN: (self.given(thetas), self.own)}

    def paths(self, thetas: Array, origins: Array) -> Paths:
        """Begin one path per row of ``thetas``, in every member."""
        return _PooledPaths(self, thetas, origins)

    def release(self) -> None:
        """Free the members' buffers."""
        self._plain = _PooledEngine(self)
        for member in self.members.values():
            member.release()

    @property
    def estimated_apart(self) -> dict[str, int]:
        """The members' statistics, and the weights."""
        counts = prefixed({k: part.estimated_apart for k, part in self.members.items()})
        return counts | super().estimated_apart

    def dataset(self, theta: Array) -> xr.Dataset:
        """Return each member's parameters under its name, the weights, and the distribution's."""
        parts = [named(k, part.dataset(theta[self.slices[k]])) for k, part in self.members.items()]
        names = [p.name for p in self.distribution.parameters(self.sample)]
        own = {name: self.params(theta)[name] for name in names}
        own = {name: (("asset",)[: value.ndim], value) for name, value in own.items()}
        weights = xr.DataArray(self.statistics["weights"], {"member": list(self.members)})
        rest = xr.Dataset(own | {"weights": weights}, {"asset": self.data.assets})
        return xr.merge([*parts, rest], join="exact", compat="equals")

    def assumptions(self) -> tuple[str, ...]:
        """Say what the members assume, each thing once."""
        return tuple({note: None for part in self.members.values() for note in part.assumptions()})

    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        """Return the statistics that set these future values in every member."""
        return prefixed({k: part.assuming(values) for k, part in self.members.items()})


class _PooledEngine(Engine):
    likelihood: PooledLikelihood

    def evaluate(self, theta: Array, weights: Array | None) -> tuple[float, Array, Array]:
        raise ValueError(
            f"{self.likelihood.model!r} has no joint likelihood to climb: its members are "
            "estimated one by one. Do this for each of them."
        )

    @cached_property
    def _given(self) -> Likelihood:
        return self.likelihood.given(self.likelihood.space.start)

    def pointwise(self, thetas: Array) -> Array:
        own, engine, blocks = self.likelihood.own, self._given.engine, self._given.composite
        if blocks:
            terms = [engine.logp_entries(self.entries(x, blocks), x[own]) for x in thetas]
        else:
            terms = [engine.logp(self.means(x[None])[:-1], x[own]) for x in thetas]
        return np.reshape(terms, (len(thetas), self.likelihood.nobs))

    def entries(self, theta: Array, blocks: Blocks) -> Array:
        pool, parts = self.likelihood, []
        for name, member in pool.members.items():
            if member.space.size or (name, blocks) not in self._entries:
                self._entries[name, blocks] = member.engine.entries(
                    theta[pool.slices[name]], blocks
                )
            parts.append(self._entries[name, blocks])
        return _weighted_sum(pool.statistics["weights"], parts)

    @cached_property
    def _entries(self) -> dict[tuple[str, Blocks], Array]:
        """Each member's latest, which stay if it has no parameters."""
        return {}

    def means(self, thetas: Array) -> Array:
        pool = self.likelihood
        means = (part.means(thetas[:, pool.slices[k]]) for k, part in pool.members.items())
        return _weighted_sum(pool.statistics["weights"], means)


class _PooledPaths(Paths):
    _next = ()  # the members keep the states

    def __init__(self, pool: PooledLikelihood, thetas: Array, origins: Array) -> None:
        self.likelihood = pool
        self.params = pool.params(thetas[:1] if (thetas == thetas[0]).all() else thetas)
        self._members = [
            m.paths(thetas[:, pool.slices[k]], origins) for k, m in pool.members.items()
        ]
        self._combine()

    def _combine(self) -> None:
        means = (paths.mean for paths in self._members)
        self.mean = _weighted_sum(self.params["weights"], means)

    def advance(
        self, matrices: Array, returns: Array | None = None, market: Array | None = None
    ) -> None:
        for paths in self._members:
            paths.advance(matrices, returns, market)
        self._combine()

    def observe(self) -> None:
        for paths in self._members:
            paths.observe()
        self._combine()

    def market(self, matrices: Array, returns: Array, rng: np.random.Generator) -> Array | None:
        drawn = (paths.market(matrices, returns, rng) for paths in self._members)
        return next((market for market in drawn if market is not None), None)
