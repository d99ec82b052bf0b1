"""Priors set against the parameters that they are for."""

import re

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._base.bounds import Bounds
from bayescaw._base.parameters import Parameter
from bayescaw._base.priors import Prior, Priors, PriorSettings
from bayescaw._base.space import ParameterSpace
from bayescaw._tools.arguments import hint

MARGIN = 1e-3  # how far inside its range a sampler's starting value is kept


def choose_priors(space: ParameterSpace, given: PriorSettings) -> dict[str, Prior]:
    """Return each parameter's prior: a user's if it is there and fits, and else the default."""
    chosen = Priors(given)
    for name, prior in chosen.items():
        if name not in space:
            raise ValueError(
                f"There is a prior for {name!r}, which is no parameter of this model. "
                f"{hint(name, space.parameters)}"
            )
        _check(space.parameters[name], prior)
    return {p.name: chosen.get(p.name, p.prior) for p in space}


def _check(parameter: Parameter, prior: Prior) -> None:
    try:
        for value in prior._numbers.values():
            np.broadcast_to(value, parameter._shape)
    except ValueError:
        raise ValueError(
            f"The prior for {parameter.name!r} does not broadcast to its free entries, which have "
            f"shape {parameter._shape} ({', '.join(parameter.dims)})"
        ) from None
    lower, upper = support(parameter, prior)
    if (lower >= upper).any():
        raise ValueError(
            f"The prior {prior} has no mass where {parameter.name} must lie: from "
            f"{' to '.join(parameter._range)}"
        )
    for shared in hyperparameters(parameter, prior).values():
        _check(shared, shared.prior)


def hyperparameters(parameter: Parameter, prior: Prior) -> dict[str, Parameter]:
    """Return the arguments of a prior that have priors. Each has one value for each lag."""
    dims = {
        dim: labels
        for dim, labels in parameter.dims.items()
        if re.split("[.:]", dim)[-1].startswith("lag")  # after any member's or panel's name
    }
    if len(dims) == len(parameter.dims):  # what has no assets pools across its lags
        dims = {}
    return {
        name: Parameter(
            f"{parameter.name}_{name}", own, np.nan, dims, lower=-np.inf if name == "mu" else 0.0
        )
        for name, own in prior._priors.items()
    }


def support(parameter: Parameter, prior: Prior) -> tuple[Array, Array]:
    """Return where each free entry may lie under both its range and its prior."""
    lower, upper = (np.broadcast_to(end, parameter._shape) for end in prior._support)
    lower, upper = np.maximum(lower, parameter.lower), np.minimum(upper, parameter.upper)
    unsigned = np.isinf(lower) & np.isinf(upper) & np.asarray(parameter._positive)
    return np.where(unsigned, 0.0, lower), np.asarray(upper)


def sampling_bounds(space: ParameterSpace, priors: dict[str, Prior]) -> Bounds:
    """Return the ranges of the whole vector as a sampler sees them."""
    ends = np.hstack([np.reshape(support(p, priors[p.name]), (2, -1)) for p in space]) / space.unit
    return Bounds(ends[0], ends[1], False, pairs=space.pairs)
