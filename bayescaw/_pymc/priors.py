"""A parameter with its prior, as a PyMC variable."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.basic import logccdf
from pymc.math import logdiffexp

from bayescaw._base.arrays import Array, Tensor
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.support import hyperparameters, support
from bayescaw._pymc.transforms import Constrained
from bayescaw._pymc.variables import defined

_CANDIDATES = 100  # pairs of shares that are drawn to find one whose sum is below 1


@dataclass(frozen=True, eq=False)
class CutPrior:
    """A prior, cut to a parameter's range; None is flat.

    The inputs are the prior's hyperparameters, then the share that this one `sums_with`. ``start``
    is a support point and not an ``initval``, with which ``pm.compute_log_likelihood`` and
    ``pm.do`` refuse a model.
    """

    parameter: Parameter
    prior: Prior | None
    start: Array | None
    follower: "CutPrior | None" = None  # the share that sums with this one

    @property
    def ends(self) -> tuple[Array, Array]:
        """The range of each entry."""
        if self.prior is not None:
            return support(self.parameter, self.prior)
        p = self.parameter
        return np.full(p._shape, p.lower), np.full(p._shape, p.upper)

    def arguments(self, inputs: tuple[Tensor, ...]) -> dict[str, Tensor]:
        """Return the prior's arguments, with the hyperparameters among ``inputs``."""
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
        """Draw within the range, and so that a pair of shares sums to less than 1."""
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
        """Return the log-density. The likelihood bounds the sum of a pair."""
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
        """Return the start; for a hyperparameter, a typical value of its prior."""
        if self.start is not None or self.prior is None:
            return pt.as_tensor(self.start)
        if self.prior._dist == "SignedChi":
            return pt.full(self.parameter._shape, self.arguments(inputs)["sigma"])
        return support_point(self._dist(inputs, self.parameter._shape))


def register(
    parameter: Parameter,
    prior: Prior | None,
    start: Array | None = None,
    steps: Array | float = 1.0,
    resolution: float = 0.0,
    first: Tensor = None,
    follower: tuple[Parameter, Prior | None] | None = None,
) -> Tensor:
    """Add a parameter, and before it any hyperparameters, to the model in context.

    ``first`` is the share that it `sums_with`, and ``follower`` the one that sums with it.
    """
    shared = {} if prior is None else hyperparameters(parameter, prior)
    inputs = [register(p, p.prior) for p in shared.values()] + ([] if first is None else [first])
    law = CutPrior(parameter, prior, start)
    if follower is not None and follower[1] is not None and not follower[1]._priors:
        law = replace(law, follower=CutPrior(*follower, None))
    return pm.modelcontext(None).register_rv(
        defined(law, inputs, "Flat" if prior is None else prior._dist, 0),
        parameter.name,
        dims=tuple(parameter.dims) or None,
        default_transform=Constrained(law, steps, resolution),
    )
