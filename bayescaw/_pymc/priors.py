"""A parameter with its prior, as a PyMC variable."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.basic import logccdf
from pymc.logprob.transforms import Transform
from pymc.math import logdiffexp

from bayescaw._base.arrays import Array, Tensor
from bayescaw._base.bounds import NO_PAIRS, Bounds
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.support import hyperparameters, support
from bayescaw._pymc.variables import defined

_CANDIDATES = 100  # pairs of shares that are drawn to find one whose sum is below 1


@dataclass(frozen=True, eq=False)
class _CutPrior:
    """A prior, cut to a parameter's range; None is flat.

    The inputs are the prior's hyperparameters, then the share that this one `sums_with`. ``start``
    is a support point and not an ``initval``, with which ``pm.compute_log_likelihood`` and
    ``pm.do`` refuse a model.
    """

    parameter: Parameter
    prior: Prior | None
    start: Array | None
    follower: "_CutPrior | None" = None  # the share that sums with this one

    @property
    def ends(self) -> tuple[Array, Array]:
        if self.prior is not None:
            return support(self.parameter, self.prior)
        p = self.parameter
        return np.full(p._shape, p.lower), np.full(p._shape, p.upper)

    def arguments(self, inputs: tuple[Tensor, ...]) -> dict[str, Tensor]:
        assert self.prior is not None
        ndim = len(self.parameter._shape)
        shared = (pt.shape_padright(value, ndim - value.ndim) for value in inputs)
        return self.prior._numbers | dict(zip(self.prior._priors, shared, strict=False))

    def _uncut(self, inputs: tuple[Tensor, ...]) -> Tensor:
        """Return PyMC's own distribution."""
        assert self.prior is not None
        name, arguments = self.prior._dist, self.arguments(inputs)
        if name == "TruncatedNormal":
            return pm.Normal.dist(arguments["mu"], arguments["sigma"])
        return getattr(pm, name).dist(**arguments)

    def _dist(
        self, inputs: tuple[Tensor, ...], size: tuple[int, ...], most: Tensor = None
    ) -> Tensor:
        """Return it within the ends, and below ``most``."""
        lower, upper = (
            end if cut.any() else None for end, cut in zip(self.ends, self._cut, strict=True)
        )
        upper = upper if most is None else pt.clip(most, *self.ends)
        if lower is None and upper is None:
            return change_dist_size(self._uncut(inputs), size)
        return pm.Truncated.dist(self._uncut(inputs), lower, upper, size=size)

    @property
    def _cut(self) -> tuple[Array, Array]:
        """Marks the entries whose lower end, and whose upper end, cuts the distribution."""
        assert self.prior is not None
        own = (-np.inf, np.inf) if self.prior._dist == "TruncatedNormal" else self.prior._support
        return self.ends[0] > own[0], self.ends[1] < own[1]

    def _log_mass(self, dist: Tensor) -> Tensor:
        """Return that between the ends. ``pm.Truncated`` has no gradient if one is infinite."""
        (lower, upper), (below, above) = self.ends, self._cut
        mass = pt.zeros(())
        if above.any():
            mass = pt.switch(above, pm.logcdf(dist, np.where(above, upper, upper[above].max())), 0)
        if below.any():
            lower = np.where(below, lower, lower[below].min())
            rest = logdiffexp(mass, pm.logcdf(dist, lower)) if above.any() else logccdf(dist, lower)
            mass = pt.switch(below, rest, mass)
        return mass

    def draw(self, *inputs: Tensor) -> Tensor:
        shape = self.parameter._shape
        if self.prior is None:
            return pm.Flat.dist(size=shape)
        if self.prior._dist == "SignedChi":  # the one prior that PyMC lacks
            given = self.arguments(inputs)
            sign = pt.switch(self.ends[0] >= 0, 1, 2 * pm.Bernoulli.dist(0.5, size=shape) - 1)
            return sign * given["sigma"] * pt.sqrt(pm.ChiSquared.dist(given["nu"], size=shape))
        if self.follower is None:
            return self._dist(inputs, shape, 1 - inputs[-1] if self.parameter.sums_with else None)
        own = self._dist(inputs, (_CANDIDATES, *shape))
        first = (own + self.follower._dist((), (_CANDIDATES, *shape)) < 1).argmax(axis=0)
        return pt.specify_shape(pt.take_along_axis(own, first[None], axis=0)[0], shape)

    def logp(self, value: Tensor, *inputs: Tensor) -> Tensor:
        lower, upper = self.ends
        if self.prior is None:  # the likelihood is zero outside the range
            return pt.zeros_like(value)
        if self.prior._dist == "SignedChi":
            nu, sigma = (self.arguments(inputs)[name] for name in ("nu", "sigma"))
            z = pt.abs(value) / sigma
            logp = (nu - 1) * pt.log(pt.switch(pt.eq(nu, 1), 1.0, z)) - z**2 / 2 - pt.log(sigma)
            logp -= (nu / 2 - (lower == 0)) * np.log(2) + pt.gammaln(nu / 2)
        else:
            dist = self._uncut(inputs)
            logp = pm.logp(dist, value) - self._log_mass(dist)
        return pt.switch((value >= lower) & (value <= upper), logp, -np.inf)

    def support_point(self, *inputs: Tensor) -> Tensor:
        if self.start is not None or self.prior is None:
            return pt.as_tensor(self.start)
        if self.prior._dist == "SignedChi":
            return pt.full(self.parameter._shape, self.arguments(inputs)["sigma"])
        return support_point(self._dist(inputs, self.parameter._shape))


class Rescaled(Transform):
    """Lets a sampler work on a variable divided by ``step``."""

    name, ndim_supp = "rescaled", 0

    def __init__(self, step: float) -> None:
        self.step = step

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the sampler's value."""
        return value / self.step

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the variable's value."""
        return value * self.step

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log-Jacobian."""
        return pt.full_like(value, np.log(self.step))


class _Constrained(Transform):
    """`Bounds` as a PyMC transform, on numbers that count in ``steps``.

    Under a prior whose ``sigma`` is itself sampled, entries are also drawn towards ``mu`` once that
    ``sigma`` is below ``resolution``, what the data can tell apart. So the form is centred where
    the data speak and non-centred where they do not, and there is no funnel.
    """

    ndim_supp = 0

    def __init__(self, law: _CutPrior, steps: Array, resolution: float) -> None:
        p, self.law, self.steps = law.parameter, law, steps
        self.unit = np.broadcast_to(p.unit, p._shape)
        lower, upper = (np.ravel(end / self.unit) for end in law.ends)
        infinite, pairs = p.infinite, NO_PAIRS
        free = np.isinf(lower).all() and np.isinf(upper).all()
        self.name = "rescaled" if free or np.any(p._positive) else "interval"
        pooled = free and law.prior is not None and "sigma" in law.prior._priors
        self.resolution = resolution * self.unit if pooled else None
        if p.sums_with:  # the other share goes in front, unbounded
            lower, upper = np.append(lower - np.inf, lower), np.append(upper + np.inf, upper)
            pairs = np.arange(2 * p._size).reshape(2, -1)
        self.bounds = Bounds(lower, upper, law.prior is None, infinite, pairs)

    def _vector(self, own: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        if not self.law.parameter.sums_with:
            return own.ravel()
        return pt.concatenate(
            [inputs[len(self.law.prior._priors if self.law.prior else ())].ravel(), own.ravel()]
        )

    def _own(self, vector: Tensor) -> Tensor:
        own = vector[self.unit.size :] if self.law.parameter.sums_with else vector
        return own.reshape(self.unit.shape)

    def _constrain(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        if not len(self.bounds.bounded):  # a smaller graph is quicker to compile
            return value * self.steps, np.ones(self.unit.shape)
        theta, slope = self.bounds.constrain(self._vector(value * self.steps, inputs), pt)
        return self._own(theta), self._own(slope)

    def _pull(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """Return the centre of a pooled prior, and the factor on deviations from it."""
        assert self.law.prior is not None and self.resolution is not None
        given = self.law.arguments(inputs[: len(self.law.prior._priors)])
        return given.get("mu", 0.0), given["sigma"] / pt.sqrt(
            given["sigma"] ** 2 + self.resolution**2
        )

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        values = self._constrain(value, inputs)[0] * self.unit
        if self.resolution is None:
            return values
        mu, factor = self._pull(inputs)
        return mu + factor * (values - mu)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if self.resolution is not None:
            mu, factor = self._pull(inputs)
            value = mu + (value - mu) / factor
        x = value / self.unit
        if len(self.bounds.bounded):
            x = self._own(self.bounds.unconstrain(self._vector(x, inputs), pt, margin=1e-300))
        return x / self.steps

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        slope = self._constrain(value, inputs)[1]
        factor = 1.0 if self.resolution is None else self._pull(inputs)[1]
        return pt.log(pt.abs(slope) * factor * self.steps * self.unit)


def register(
    parameter: Parameter,
    prior: Prior | None,
    start: Array | None = None,
    steps: Any = 1.0,
    resolution: float = 0.0,
    first: Tensor = None,
    follower: tuple[Parameter, Prior | None] | None = None,
) -> Tensor:
    """Add a parameter, and before it any hyperparameters, to the model in context.

    ``first`` is the share that it `sums_with`, and ``follower`` the one that sums with it.
    """
    shared = {} if prior is None else hyperparameters(parameter, prior)
    inputs = [register(p, p.prior) for p in shared.values()] + ([] if first is None else [first])
    law = _CutPrior(parameter, prior, start)
    if follower is not None and follower[1] is not None and not follower[1]._priors:
        law = replace(law, follower=_CutPrior(*follower, None))
    return pm.modelcontext(None).register_rv(
        defined(law, inputs, "Flat" if prior is None else prior._dist, 0),
        parameter.name,
        dims=tuple(parameter.dims) or None,
        default_transform=_Constrained(law, steps, resolution),
    )
