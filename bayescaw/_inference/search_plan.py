"""Where a family's maxima are likely to be, and which of its points are the same model."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._base.bounds import FAR
from bayescaw._base.parameters import Statistics, Values
from bayescaw._base.space import ParameterSpace
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.values import read_vector
from bayescaw._tools.plugins import load_plugins
from bayescaw._tools.spec import is_built_in

Maximiser = Callable[[Callable[[Array], tuple[float, Array]], Array], tuple[Array, bool]]
_PLANS: dict[type, type["SearchPlan"]] = {}


class Stepwise(NamedTuple):
    """An estimate made in steps, whether all converged, and the parameters of the last."""

    theta: Array
    converged: bool
    last: list[str]


class SearchPlan:
    """The plan that any family has.

    A subclass in the folder ``_searches`` takes its place for the ``families`` that it names.
    """

    families: ClassVar[tuple[type, ...]] = ()

    def __init_subclass__(cls) -> None:
        _PLANS.update(dict.fromkeys(vars(cls).get("families", ()), cls))

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.space, self.n = likelihood, likelihood.space, likelihood.n
        self.bound = likelihood.bound
        self.model: Any = likelihood.model

    @property
    def advice(self) -> str:
        """What to try if a fit does not converge."""
        return "Try a smaller model, or sample: priors help."

    def profiled(self) -> Statistics:
        """Return parameters that need no search, as statistics of the sample."""
        return {}

    def starts(self) -> list[Array]:
        """Return starting points that need no other fit; the first is the most typical."""
        return [self.space.start.copy(), *self.declared_starts()]

    def declared_starts(self) -> list[Array]:
        """Return the family's own `starting_values`."""
        values = self.model.starting_values(self.bound.sample)
        return [read_vector(self.bound, start, self.space.start) for start in values]

    def start_from(self, initvals: Values) -> Array:
        """Return a user's starting point, with typical values for what it leaves out."""
        theta = read_vector(self.bound, initvals, self.starts()[0])
        if self.likelihood.pointwise(theta).sum() == -np.inf:
            raise ValueError(
                f"{self.model!r} has no finite likelihood at initvals, with typical values for any "
                "left out: some day's mean is not positive definite, or it does not revert"
            )
        return theta

    def simplifications(self) -> list[dict[str, Any]]:
        """List the changes of settings that each give a largest nested model."""
        nested, changes = self.likelihood.distribution.nests, list[dict[str, Any]]()
        changes += [{"dist": nested}] if nested and self._has_setting("dist") else []
        if self.model.long_run is not None and self.model.long_run._nests is not None:
            changes.append({"long_run": self.model.long_run._nests})
        return changes + [{"regressors": None}] * (
            "delta" in self.space and bool(self.model.regressors)
        )

    def _has_setting(self, name: str) -> bool:
        return any(field.name == name for field in fields(self.model))

    def nested(self) -> list[Dynamics]:
        """List the largest models that this one contains. Their maxima are starts for it."""
        plain = {"priors": None} if self._has_setting("priors") else {}
        return [replace(self.model, **plain, **change) for change in self.simplifications()]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Return the point of this model that is the nested model ``other`` at ``theta``."""
        values = {p.name: other.space.full(theta, p.name) for p in other.space}
        return self.space.join(values, np.where(self.space.infinite, FAR, self.space.start))

    def escape(self, theta: Array) -> Array:
        """Return a start near an embedded point, which is often a saddle or infinitely far."""
        return np.where(self.space.infinite, theta.clip(max=20 * self.n + 20), theta)

    def perturb(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Return a start that may lead from one maximum to another; None if there is just one.

        Nothing is known of a user's family, so its start is random. It is moved towards ``theta``
        until it has a likelihood.
        """
        if is_built_in(type(self.model)):
            return None
        start = _random_point(self.space, rng)
        for _ in range(5):
            if self.likelihood.pointwise(start).sum() > -np.inf:
                break
            start = (start + theta) / 2
        return start

    def explore(self, theta: Array, rng: np.random.Generator) -> Array | None:
        """Return a start for a second round of restarts; None if the first is enough."""
        return None

    def align(self, thetas: Array, reference: Array | None = None) -> Array:
        """Choose among equivalent vectors ``(..., size)``: canonically, or near ``reference``.

        Here, each column of a triangular factor gets the sign that makes its diagonal positive.
        """
        thetas = thetas.copy()
        for positions in (self.space.positions[p.name] for p in self.space if np.any(p._positive)):
            i, j = np.tril_indices(len(positions))
            thetas[..., positions[i, j]] *= np.where(thetas[..., positions[j, j]] < 0, -1.0, 1.0)
        return thetas

    def sums_of_squares(self) -> Array:
        """Return rows of positions, no position twice, whose squares matter chiefly as a sum."""
        return np.empty((0, 0), dtype=int)

    @property
    def needs_short_steps(self) -> bool:
        """Whether the posterior bends in ways that `sums_of_squares` cannot straighten."""
        return False

    @property
    def discontinuous(self) -> list[str]:
        """The parameters in which the likelihood is a step function, and so has no gradient."""
        return []

    @property
    def is_stepwise(self) -> bool:
        """Whether `in_steps` gives an estimate."""
        return False

    def in_steps(self, maximise: Maximiser, initvals: Values | None) -> Stepwise | None:
        """Return an estimate made in steps, or None to estimate jointly."""
        return None

    def influence(self, theta: Array) -> Array:
        """Return each day's share ``X`` of the error of an estimate in steps, ``(size, nobs)``.

        Its covariance is ``X X'``. The row of a parameter that is on its bound is zero.
        """
        raise NotImplementedError


def _random_point(space: ParameterSpace, rng: np.random.Generator) -> Array:
    """Draw each entry: evenly between two bounds, or else around its typical value."""
    (has_lower, has_upper), start = np.isfinite([space.lower, space.upper]), space.start
    bound = np.select([has_lower, has_upper], [space.lower, space.upper])
    noise, share = rng.standard_normal(space.size), rng.uniform(0.01, 0.99, space.size)
    between, beyond = bound + (space.upper - bound) * share, bound + (start - bound) * np.exp(noise)
    free = start + noise * np.maximum(np.abs(start), 0.5)
    theta = np.select([has_lower & has_upper, has_lower | has_upper], [between, beyond], free)
    theta[space.pairs] /= np.maximum(theta[space.pairs].sum(axis=0) / 0.98, 1)
    return theta


def plan_for(likelihood: Likelihood) -> SearchPlan:
    """Return the plan of a likelihood's family, or of the nearest base class that has one."""
    if likelihood.search_plan is None:
        load_plugins("search plans")
        known = (_PLANS[cls] for cls in type(likelihood.model).__mro__ if cls in _PLANS)
        likelihood.search_plan = next(known, SearchPlan)(likelihood)
    return likelihood.search_plan
