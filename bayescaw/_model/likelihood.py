"""The likelihood of one family on one data set: the `Forecaster` that inference works on."""

import hashlib
import re
import uuid
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast, override

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Params
from bayescaw._base.parameters import Statistics
from bayescaw._base.support import choose_priors
from bayescaw._base.varma import LinearForm
from bayescaw._model import gaps, irregular, values
from bayescaw._model.binding import bind
from bayescaw._model.bound import SCORED, BoundFamily
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.engines import Engines
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.paths import StepPaths
from bayescaw._tools.errors import DataError


class Likelihood(Forecaster):
    """A `BoundFamily` with its priors, and the engines that evaluate it."""

    model: Dynamics
    _filled_by: tuple[int, ...] = ()  # the key of another likelihood that filled the gaps
    search_plan: Any = None  # where `plan_for` keeps what it has worked out

    def __init__(self, bound: BoundFamily, engine: str = "numba") -> None:
        family, level = bound.model, bound.model._level
        super().__init__(family, bound.data, bound.start, bound.init, bound.statistics, engine)
        self.bound, self.engines = bound, Engines(bound, engine)
        self.space, self.distribution = bound.space, bound.distribution
        self.priors = choose_priors(bound.space, family.priors or {})
        self.n_params = bound.space.size + sum(values.shown_statistics(bound).values())
        self.requires, self.scores = bound.requires, "blocks" if bound.composite else self.observes
        self.linear = family.linear and level is None and not bound.requires
        self.sees_future = level is not None and level._sees_future
        self.has_long_run = bool(family.long_run or family.regressors or family.whitened)
        self.has_long_run |= family.long_run_state is not None
        self.variables += ("returns",) * (bound.joint is not None)

    def with_family(self, family: Dynamics, engine: str | None = None) -> "Likelihood":
        """Return another family's likelihood of the same days, with the gaps filled as here."""
        bound = replace(bind(family, self.data, self.start, self.init), fill=lambda _: self.filled)
        other = Likelihood(bound, engine or self.engine_name)
        if self.data._gaps.any():
            other._filled_by = self._filled_by or (self.key,)
        return other

    @cached_property
    def key(self) -> int:
        """A hash of everything that the likelihood depends on. Priors are not part of it.

        Only a built-in model on a fast engine is known by its settings. A user's class can be
        redefined under its old name, so any other likelihood has a key of its own.
        """
        code = self.engines.code_name or uuid.uuid4()
        identity = (code, settings(self), self.data._fingerprint(), self.start, *self._filled_by)
        digest = hashlib.sha256(repr(identity).encode())
        for name in sorted(self.statistics):
            digest.update(np.ascontiguousarray(self.statistics[name]).tobytes())
        return int.from_bytes(digest.digest()[:7])

    def require_estimable(self) -> None:
        """Refuse to estimate from data that cannot determine the parameters."""
        per_day = self.n * (self.n + 1) // 2 if self.observes == "R" else self.n
        needed = max(10, 2 * self.n_params // per_day + 1)
        if self.nobs < needed:
            raise DataError(
                f"Too few days: {self.model!r} has {self.n_params} parameters and needs at least "
                f"{needed} scored days, but has {self.nobs} ({self.data._label(self.start)} to "
                f"{self.data._label(len(self.data) - 1)})"
            )
        if self.bound.composite:
            irregular.require_density(self.bound.composite, self.model)
        self.model.check_data(self.filled.expected, self.start)

    def evaluate(self, theta: Array, weights: Array | None = None) -> tuple[float, Array, Array]:
        """Return the weighted sum of the daily log-densities, these, and the sum's gradient.

        Impossible parameters give minus infinity and a zero gradient. The daily values may be
        overwritten by the thread's next call.
        """
        total, terms, gradient = self.engines.current().evaluate(theta, weights)
        if not abs(total) < np.inf:
            return -np.inf, terms, np.zeros(len(theta))
        return total, terms, gradient

    # The outer interface, which `Forecaster` documents.

    @property
    @override
    def filled(self) -> gaps.Filled:
        return self.bound.filled

    @property
    @override
    def matrices(self) -> Array:
        return self.bound.matrices

    @override
    def means(self, thetas: Array) -> Array:
        thetas = np.atleast_2d(thetas)[: None if self.space.size else 1]
        if self.distribution._takes_mean:
            return self.engines.current().means(thetas)
        scored = np.zeros((self.nobs, self.n, self.n))
        with np.errstate(over="ignore", invalid="ignore"):  # what explodes ends as NaN
            for x in thetas:
                scored += self.distribution._mean(self.locations(x), self.distribution_params(x))
        next_day = self.paths(thetas, np.full(len(thetas), len(self.data))).mean
        return np.concatenate([scored / len(thetas), next_day.mean(axis=0, keepdims=True)])

    @override
    def locations(self, theta: Array) -> Array:
        return self.engines.current().means(theta[None])[:-1]

    def replicate_returns(self, theta: Array, matrices: Array, rng: np.random.Generator) -> Array:
        """Draw the scored days' returns anew, given these matrices and the real days before."""
        thetas, days = np.tile(theta, (self.nobs, 1)), self.start + np.arange(self.nobs)
        return self.engines.current().paths(thetas, days).returns(matrices, rng)

    @override
    def only(self, variable: str) -> Self:
        if len(self.variables) == 1:
            return self
        return self.with_statistics({SCORED: 1.0 * (np.array(self.variables) == variable)})

    @override
    def long_run(self, theta: Array) -> Array:
        if not self.has_long_run:
            raise ValueError(f"{self.model!r} has no long-run component")
        return self.engines.current().levels(theta)

    @override
    def log_densities(self, thetas: Array) -> Array:
        return self.engines.current().pointwise(thetas)

    @override
    def paths(self, thetas: Array, origins: Array) -> StepPaths:
        if self.sees_future and (origins < len(self.data)).any():
            raise ValueError(
                f"{self.model._level!r} smooths over later days, so a forecast from within the "
                "sample would have seen its own future. Use sides=1."
            )
        return self.engines.current().paths(thetas, origins)

    @override
    def distribution_params(self, theta: Array) -> Params:
        params = self.bound.params(theta)
        if not self.distribution._from_state:
            return params
        states = self.engines.current().daily_states(theta, len(self.distribution._from_state))
        return params | self.distribution._of_day(states)

    @override
    def linear_form(self, theta: Array) -> LinearForm | None:
        params = self.bound.params(theta)
        if (form := self.model.linear_form(self.bound.short_run(params))) is None:
            return None
        noise = self.distribution.covariance(params, self.n)
        return form._replace(noise=noise, short_run=self.model._level is not None)

    @override
    def dataset(self, theta: Array) -> xr.Dataset:
        return values.dataset(self.bound, theta)

    @override
    def parts(self, thetas: Array) -> dict[str, tuple[Self, slice]]:
        return {"": (self, slice(None))}

    @override
    def joint(self, advice: str) -> Self:
        return self

    @override
    def notes(self) -> list[str]:
        return irregular.notes(self.distribution, self.data, self.start, self.statistics)

    @override
    def assumptions(self) -> tuple[str, ...]:
        by_level = self.model._level._assumptions(self.statistics) if self.model._level else ()
        return self.bound.outside.assumptions(self.data, self.statistics) + by_level

    @override
    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        return self.bound.outside.assuming(values)

    @override
    def filling_at(self, theta: Array) -> Statistics:
        return {gaps.FILLED_AT: theta} if len(theta) else {}

    @override
    def release(self) -> None:
        self.engines.release()


def parts_of(forecaster: Forecaster, thetas: Array) -> Mapping[str, tuple[Likelihood, slice]]:
    """Return `Forecaster.parts`, under the type that they have."""
    return cast(Mapping[str, tuple[Likelihood, slice]], forecaster.parts(thetas))


def joint_of(forecaster: Forecaster, advice: str) -> Likelihood:
    """Return `Forecaster.joint`, under the type that it has."""
    return cast(Likelihood, forecaster.joint(advice))


def distribution_name(forecaster: Forecaster) -> str:
    """Name the distribution of the scored days, as ``dist=`` does where it can."""
    law = forecaster.distribution
    law = getattr(law, "whole", law)  # of blocks
    law = getattr(law, "within", law)  # of regimes, which are part of the dynamics
    words = re.sub("(?<=[a-z])(?=[A-Z])", "-", type(law).__name__).lower()
    return vars(type(law)).get("name", words)


def settings(forecaster: Forecaster) -> tuple[dict[str, Any], str]:
    """Return the model's settings other than its priors, and ``init``."""
    own = forecaster.model._to_dict()
    return {name: value for name, value in own.items() if name != "priors"}, forecaster.init
