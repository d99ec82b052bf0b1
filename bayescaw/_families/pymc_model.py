"""A likelihood with its priors, as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from bayescaw._blocks.bridge import KernelRV, Rescaled
from bayescaw._data.arguments import one_of
from bayescaw._families.likelihood import Likelihood
from bayescaw._families.parameters import Block
from bayescaw._families.posterior import LogPosterior

STEP = 0.02  # samplers jitter their starts by up to 1, which would make a recursion explode


def _signed_chi(nu: Any, sigma: Any, size: Any) -> Any:
    sign = 2 * pm.Bernoulli.dist(0.5, size=size) - 1
    return sign * sigma * pt.sqrt(pm.ChiSquared.dist(nu, size=size))


def _signed_chi_logp(value: Any, nu: Any, sigma: Any) -> Any:
    z = pt.abs(value) / sigma
    power = (nu - 1) * pt.log(pt.switch(pt.eq(nu, 1), 1.0, z))
    return power - z**2 / 2 - nu / 2 * np.log(2) - pt.gammaln(nu / 2) - pt.log(sigma)


def _variable(block: Block, target: LogPosterior, typical: np.ndarray) -> Any:
    """Register a parameter with its prior, and with a typical value as its support point.

    An ``initval`` would be simpler, but ``pm.compute_log_likelihood`` refuses models with one.
    """
    space, prior = target.likelihood.space, target.likelihood.priors[block.name]
    lower, upper, cut, positive, unit, start = (
        space.free(x, block.name)
        for x in (target.lower, target.upper, target.cut, target.free_sign, space.unit, typical)
    )
    ends = {
        name: end if np.isfinite(end).any() else None
        for name, end in (("lower", lower), ("upper", upper))
    }
    arguments = prior._to_dict()
    del arguments["dist"]

    def dist(*values: Any) -> Any:
        family = getattr(pm, prior._dist)
        given, size = dict(zip(arguments, values, strict=False)), values[-1]
        if cut.any():
            return pm.Truncated.dist(family.dist(**given), **ends, size=size)
        return family.dist(**given, size=size)

    own = prior._dist == "SignedChi"  # the one prior that PyMC lacks
    free = ends["lower"] is None and ends["upper"] is None
    return pm.CustomDist(
        block.name,
        *(np.array(value, dtype=float) for value in arguments.values()),
        **({"dist": _signed_chi, "logp": _signed_chi_logp} if own else {"dist": dist}),
        support_point=lambda *_: pt.as_tensor(start),
        class_name=prior._dist,
        shape=block.shape,
        dims=tuple(block.axes) or None,
        default_transform=(
            Rescaled(STEP * unit, positive)
            if free
            else Interval(bounds_fn=lambda *_: (ends["lower"], ends["upper"]))
        ),
    )


def build(likelihood: Likelihood, engine: str) -> Any:
    """Return the PyMC model."""
    one_of("engine", engine, ("numba", "scan"))
    space, data, target = likelihood.space, likelihood.data, LogPosterior(likelihood)
    typical = target.theta(target.free(likelihood.starts()[0])) * space.unit
    coords = {"time": data.dates[likelihood.start :], "asset": data.assets, "asset_2": data.assets}
    coords |= {name: labels for block in space for name, labels in block.axes.items()}
    with pm.Model(coords=coords) as model:
        parts = [_variable(block, target, typical).ravel() for block in space]
        theta = pt.concatenate(parts) / space.unit
        if engine == "scan":
            observed = likelihood.distribution(theta)
        else:
            observed = KernelRV.of(likelihood, theta, likelihood.label)
        dims = ("time", "asset", "asset_2")[: likelihood.observed.ndim]
        model.register_rv(observed, likelihood.observes, observed=likelihood.observed, dims=dims)
    return model
