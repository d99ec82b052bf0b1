"""A likelihood with its priors: as a PyMC model, and as one fast function.

Both have the same density; tests hold them equal.
"""

from typing import Any

import numpy as np

from bayescaw._blocks.kernels.priors import NEAR, constrain
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.spec import one_of

Array = np.ndarray


class LogPosterior:
    """The log-posterior of unconstrained numbers, up to a constant, with its gradient."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, space = likelihood, likelihood.space
        rows = np.concatenate([likelihood.priors[b.name]._table(b.shape) for b in space])
        self.lower = np.maximum(rows[:, 0], space.lower * space.unit)
        self.upper = np.minimum(rows[:, 1], space.upper * space.unit)
        self.cut = (self.lower > rows[:, 0]) | (self.upper < rows[:, 1])
        self.free_sign = np.isinf(self.lower) & np.isinf(self.upper) & (space.positive > 0)
        self._floor = np.where(self.free_sign, 0.0, self.lower)
        self._table = np.column_stack([self._floor, self.upper, space.unit, rows[:, 2:]])

    def __call__(self, free: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        theta, slope, gradient = np.empty(len(free)), np.empty(len(free)), np.empty(len(free))
        prior = constrain(free, self._table, theta, slope, gradient)
        if not prior > -np.inf:
            return -np.inf, np.zeros(len(free))
        value, _, by_theta = self.likelihood.evaluate(theta)
        return value + prior, by_theta * slope + gradient

    def theta(self, free: Array) -> Array:
        """Return the parameter vectors of unconstrained ones, ``(..., size)``."""
        thetas, scratch = np.empty(free.shape), np.empty((2, free.shape[-1]))
        for index in np.ndindex(free.shape[:-1]):
            constrain(np.ascontiguousarray(free[index]), self._table, thetas[index], *scratch)
        return thetas

    def free(self, theta: Array) -> Array:
        """Undo `theta`, first moving whatever lies outside the priors' support just inside."""
        unit = self.likelihood.space.unit
        above, below = theta - self._floor / unit, self.upper / unit - theta
        margin = 1e-3 * np.minimum(above + below, 1.0)
        above, below, free = above.clip(margin), below.clip(margin), theta.copy()
        both, one = np.isfinite(above + below), np.isfinite(above) ^ np.isfinite(below)
        free[both] = np.log(above[both] / below[both])
        distance = np.minimum(above, below)[one] / NEAR
        free[one] = distance + np.log(-np.expm1(-distance))
        return free


def build(likelihood: Likelihood, engine: str) -> Any:
    """Return the PyMC model."""
    import pymc as pm
    import pytensor.tensor as pt

    from bayescaw._blocks.bridge import KernelRV, Rescaled

    one_of("engine", engine, ("numba", "scan"))
    space, data, target = likelihood.space, likelihood.data, LogPosterior(likelihood)
    typical = target.theta(target.free(likelihood.starts()[0])) * space.unit
    coords = {"time": data.dates[likelihood.start :], "asset": data.assets, "asset_2": data.assets}
    coords |= {name: labels for block in space for name, labels in block.axes.items()}
    with pm.Model(coords=coords) as model:
        parts = []
        for block in space:
            prior = likelihood.priors[block.name]
            family, arguments = getattr(pm, prior._dist), prior._to_dict()
            del arguments["dist"]
            arguments = {name: np.array(value) for name, value in arguments.items()}
            lower, upper, cut, unit, initval = (
                space.free(x, block.name)
                for x in (target.lower, target.upper, target.cut, space.unit, typical)
            )
            options = {"dims": tuple(block.axes) or None, "initval": initval}
            if cut.any():
                ends = {
                    name: end if np.isfinite(end).any() else None
                    for name, end in (("lower", lower), ("upper", upper))
                }
                variable = pm.Truncated(block.name, family.dist(**arguments), **ends, **options)
            else:
                if np.isinf(lower).all() and np.isinf(upper).all():
                    # Samplers jitter their starts by up to 1, which would make a recursion explode.
                    options["default_transform"] = Rescaled(
                        0.02 * unit, space.free(target.free_sign, block.name)
                    )
                variable = family(block.name, **arguments, **options)
            parts.append(variable.ravel())
        theta = pt.concatenate(parts) / space.unit
        if engine == "scan":
            observed = likelihood.distribution(theta)
        else:
            observed = KernelRV.of(likelihood, theta, likelihood.label)
        dims = ("time", "asset", "asset_2")[: likelihood.observed.ndim]
        model.register_rv(observed, likelihood.observes, observed=likelihood.observed, dims=dims)
    return model
