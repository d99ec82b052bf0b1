"""A weighted mean of several likelihoods' ``S_t``, with a distribution of its own around it.

The vector holds each member's parameters in turn, named as ``CommonScale.b``, and then those of the
distribution. On a path, every member sees the same simulated days.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast, override

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Params
from bayescaw._base.parameters import Statistics, Values, as_dict
from bayescaw._base.space import ParameterSpace
from bayescaw._combinations.names import named, prefixed, renamed, under
from bayescaw._distributions.blocks import Blocks
from bayescaw._model.forecaster import Bindable, Forecaster, Paths
from bayescaw._model.gaps import Filled
from bayescaw._model.given_means import GivenMeans
from bayescaw._model.likelihood import Likelihood
from bayescaw._tools.errors import listing

OWN = "Distribution"  # the name of the last part
MATCHED = "t-wishart"  # what ``dist=None`` stands for, with ``kappa`` among the statistics


def by_part(members: Collection[str], values: Values) -> dict[str, dict[str, Any]]:
    """Share a user's parameters out among the members; all others are `OWN`."""
    rest = {k: x for k, x in as_dict(values).items() if k.partition(".")[0] not in members}
    return {name: under(name, values) for name in members} | {OWN: rest}


def _weighted_sum(weights: Array, parts: Iterable[Array]) -> Array:
    return np.asarray(sum(map(np.multiply, weights, parts)))


class PoolForecaster(Forecaster):
    """``members`` are bound to the same days, and their statistics are among the pool's.

    ``noise`` is the distribution around the pooled mean. Its ``means`` are not used.
    """

    def __init__(
        self,
        model: Bindable,
        members: dict[str, Likelihood],
        noise: GivenMeans,
        statistics: Statistics,
        engine: str,
    ) -> None:
        parts = list(members.values())
        super().__init__(model, parts[0].data, parts[0].start, parts[0].init, statistics, engine)
        self.members, self.weights, self._noise_model = members, statistics["weights"], noise
        self.noise = self._given(
            np.broadcast_to(statistics["mean"], (self.nobs + 1, self.n, self.n))
        )
        theirs = [
            renamed(k, p, part.priors[p.name]) for k, part in members.items() for p in part.space
        ]
        self.space = ParameterSpace([*theirs, *self.noise.space])
        self.priors = {p.name: p.prior for p in theirs} | self.noise.priors
        self.learns_weights = getattr(model, "weights", None) == "learned"
        self.n_params = sum(part.n_params for part in (*parts, self.noise))
        self.n_params += (len(parts) - 1) * self.learns_weights
        self.distribution, self.scores = self.noise.distribution, self.noise.scores
        self.requires = tuple({series: None for part in parts for series in part.requires})
        self.linear = all(part.linear and part.observes == "R" for part in parts)
        self.sees_future = any(part.sees_future for part in parts)
        self.has_long_run = all(part.has_long_run for part in parts)
        edges = np.cumsum([0, *(part.space.size for part in parts)])
        self.own = slice(edges[-1], None)  # the distribution's parameters
        self.slices = {name: slice(*edges[k : k + 2]) for k, name in enumerate(members)}
        self._fixed_entries: dict[str, Array] = {}  # of members that have no parameters

    def _given(self, means: Array) -> Likelihood:
        own = {k: x for k, x in self.statistics.items() if "." not in k and k != "weights"}
        model = replace(self._noise_model, means=means)
        return model._bind(self.data, self.start, self.init, own, self.engine_name)

    def given(self, thetas: Array) -> Likelihood:
        """Return the likelihood of the distribution's parameters, around these vectors' means."""
        return self._given(self.means(thetas))

    def _each(self, thetas: Array) -> list[tuple[Likelihood, Array]]:
        """Pair each member with its share of some vectors."""
        return [(part, thetas[..., self.slices[name]]) for name, part in self.members.items()]

    def _entries(self, theta: Array, blocks: Blocks) -> Array:
        """Return those entries of the pooled means that a composite's ``blocks`` read."""
        found = dict(self._fixed_entries)
        for name, part in self.members.items():
            if name not in found:
                found[name] = part.engines.current().entries(theta[self.slices[name]], blocks)
            if not part.space.size:
                self._fixed_entries[name] = found[name]
        return _weighted_sum(self.weights, (found[name] for name in self.members))

    @property
    @override
    def filled(self) -> Filled:
        return next(iter(self.members.values())).filled

    @property
    @override
    def settled_model(self) -> Bindable:
        members = [member.model for member in self.members.values()]
        weights = "learned" if self.learns_weights else self.weights.tolist()
        return replace(cast(Any, self.model), members=members, weights=weights)

    @override
    def means(self, thetas: Array) -> Array:
        return _weighted_sum(self.weights, (part.means(x) for part, x in self._each(thetas)))

    @override
    def long_run(self, theta: Array) -> Array:
        if lacking := [name for name, part in self.members.items() if not part.has_long_run]:
            raise ValueError(
                f"{self.model!r} has no long-run component, since there is none in "
                f"{listing(lacking)}"
            )
        return _weighted_sum(self.weights, (part.long_run(x) for part, x in self._each(theta)))

    @override
    def log_densities(self, thetas: Array) -> Array:
        engine, blocks = self.noise.engines.current(), self.noise.bound.composite
        if blocks:
            terms = [engine.logp_entries(self._entries(x, blocks), x[self.own]) for x in thetas]
        else:
            terms = [engine.logp(self.means(x)[:-1], x[self.own]) for x in thetas]
        return np.reshape(terms, (len(thetas), self.nobs))

    @override
    def paths(self, thetas: Array, origins: Array) -> Paths:
        members = [part.paths(x, origins) for part, x in self._each(thetas)]
        params = self.distribution_params(thetas[:1] if (thetas == thetas[0]).all() else thetas)
        return _PooledPaths(self, members, params)

    @override
    def distribution_params(self, theta: Array) -> Params:
        return self.noise.bound.params(theta[..., self.own])

    @override
    def dataset(self, theta: Array) -> xr.Dataset:
        parts = [named(k, part.dataset(theta[self.slices[k]])) for k, part in self.members.items()]
        weights = xr.DataArray(self.weights, {"member": list(self.members)})
        own = self.noise.dataset(theta[self.own]).assign(weights=weights)
        own = own.assign_coords(asset=self.data.assets)
        return xr.merge([*parts, own], join="exact", compat="equals")

    @override
    def parts(self, thetas: Array) -> dict[str, tuple[Likelihood, slice]]:
        members = {name: (member, self.slices[name]) for name, member in self.members.items()}
        return members | {OWN: (self.given(thetas), self.own)}

    @override
    def joint(self, advice: str) -> Forecaster:
        raise ValueError(
            f"{self.model!r} has no joint PyMC model, as its members are sampled one by one: "
            f"{advice}"
        )

    @override
    def notes(self) -> list[str]:
        return self.noise.notes()

    @override
    def assumptions(self) -> tuple[str, ...]:
        return tuple({note: None for part in self.members.values() for note in part.assumptions()})

    @override
    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        return prefixed({k: part.assuming(values) for k, part in self.members.items()})

    @override
    def filling_at(self, theta: Array) -> Statistics:
        members = self.members.items()
        return prefixed({k: part.filling_at(theta[self.slices[k]]) for k, part in members})

    @override
    def release(self) -> None:
        self._fixed_entries = {}
        for part in (*self.members.values(), self.noise):
            part.release()


class _PooledPaths(Paths):
    def __init__(self, pool: PoolForecaster, members: Sequence[Paths], params: Params) -> None:
        self._pool, self._members, self._params = pool, members, params
        self._combine()

    def _combine(self) -> None:
        self.mean = _weighted_sum(self._pool.weights, (paths.mean for paths in self._members))

    def draw(self, rng: np.random.Generator) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # the next mean shows an explosion
            return self._pool.distribution.draw(self.mean, self._params, rng)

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
