"""How PyMC's samplers and optimisers see a parameter."""

from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescaw._base.arrays import Array, Tensor
from bayescaw._base.bounds import NO_PAIRS, Bounds
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior
from bayescaw._base.support import MARGIN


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


class Law(Protocol):
    """What `Constrained` needs to know of a parameter's prior."""

    @property
    def parameter(self) -> Parameter:
        """The parameter."""

    @property
    def prior(self) -> Prior | None:
        """The prior, or None if it is flat."""

    @property
    def ends(self) -> tuple[Array, Array]:
        """The ends of its support."""

    def arguments(self, inputs: tuple[Tensor, ...]) -> dict[str, Any]:
        """Return the prior's arguments, given the values of those that are sampled."""


class Constrained(Transform):
    """`Bounds` as a PyMC transform, on numbers that count in ``steps``.

    Under a prior whose ``sigma`` is itself sampled, entries are also drawn towards ``mu`` once that
    ``sigma`` is below ``resolution``, what the data can tell apart. So the form is centred where
    the data speak and non-centred where they do not, and there is no funnel.
    """

    ndim_supp = 0

    def __init__(self, law: Law, steps: Array | float, resolution: float) -> None:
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
        first = inputs[len(self.law.prior._priors if self.law.prior else ())]
        return pt.concatenate([first.ravel(), own.ravel()])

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
        sigma = given["sigma"]
        return given.get("mu", 0.0), sigma / pt.sqrt(sigma**2 + self.resolution**2)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the variable's value."""
        values = self._constrain(value, inputs)[0] * self.unit
        if self.resolution is None:
            return values
        mu, factor = self._pull(inputs)
        return mu + factor * (values - mu)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the sampler's value."""
        if self.resolution is not None:
            mu, factor = self._pull(inputs)
            value = mu + (value - mu) / factor
        x = value / self.unit
        if len(self.bounds.bounded):
            # A user's own first share may leave the start of the second no room.
            margin = MARGIN if len(self.bounds.first) and not self.bounds.closed else 1e-300
            x = self._own(self.bounds.unconstrain(self._vector(x, inputs), pt, margin))
        return x / self.steps

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log-Jacobian."""
        slope = self._constrain(value, inputs)[1]
        factor = 1.0 if self.resolution is None else self._pull(inputs)[1]
        return pt.log(pt.abs(slope) * factor * self.steps * self.unit)
