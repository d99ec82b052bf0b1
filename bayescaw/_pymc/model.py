"""A likelihood with its priors, as a PyMC model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.util import UNSET
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayescaw._base.arrays import Array, Tensor
from bayescaw._base.parameters import Parameter
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood
from bayescaw._pymc import priors
from bayescaw._pymc.containers import add_containers
from bayescaw._pymc.scored import ScoredDays, ScoredReturns
from bayescaw._pymc.transforms import Rescaled
from bayescaw._pymc.variables import defined
from bayescaw._tools.arguments import hint

_JITTER = 0.05  # how far a sampler may move the start of a user's variable


class Start(NamedTuple):
    """Where a model's variables start, and what one unit of their unconstrained values is.

    Samplers jitter a start by up to 1, and optimisers first step by 1, which in the parameters' own
    scale would make a recursion explode.
    """

    theta: Array
    steps: Array


def _add_dims(dims: Mapping[str, Any]) -> tuple[str, ...]:
    """Add labelled dimensions to the model in context, and return their names there.

    A nested model puts its own name before one that is already there with other labels.
    """
    model, names = pm.modelcontext(None), []
    for dim, labels in dims.items():
        differs = dim in model.coords and list(model.coords[dim] or ()) != list(labels)
        names.append(model.name_for(dim) if differs else dim)
        model.add_coord(names[-1], labels)
    return tuple(names)


def _given(parameter: Parameter, given: Any, model: pm.Model) -> Tensor:
    """Return the free entries of a user's tensor, and record them under the parameter's name."""
    name, tensor, root = parameter.name, given, model.root
    if isinstance(given, Variable):  # its shape and structure show in one value
        jittered = {root.values_to_rvs[value] for value in root.continuous_value_vars}
        point = make_initial_point_fn(model=root, jitter_rvs=jittered)(0)
        value = root.replace_rvs_by_values([given])[0]
        options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        with np.errstate(all="ignore"):
            example = np.nan_to_num(
                root.compile_fn(value, inputs=root.value_vars, **options)(point)
            )
    else:
        tensor = pt.as_tensor(example := parameter._in_order(given))
        if ((example < parameter.lower) | (example > parameter.upper)).any():
            raise ValueError(f"{name} is {example}; it must lie in ({', '.join(parameter._range)})")
    _narrow_jitter(parameter, tensor, root)
    free = tensor.ravel()[parameter._free_positions(example)].reshape(parameter._shape)
    if model.name_for(name) not in model.named_vars:
        pm.Deterministic(name, free, dims=_add_dims(parameter.dims) or None)
    elif model[model.name_for(name)] is not given:
        raise ValueError(_taken(name))
    return free.astype("float64")


def _narrow_jitter(parameter: Parameter, tensor: Tensor, model: pm.Model) -> None:
    """Rescale how samplers see a user's variables, unless they have a transform already.

    The density stays the same. But jitter of 1 would start some assets' coefficients with the
    opposite sign to the others', and the chains would stay in that minor mode.
    """
    behind = set(ancestors([tensor]))
    for value in model.continuous_value_vars:
        rv = model.values_to_rvs[value]
        if rv in behind and model.rvs_to_transforms[rv] is None and isinstance(rv, TensorVariable):
            step = _JITTER * (float(np.median(np.asarray(parameter.unit))) if rv is tensor else 1.0)
            del model.values_to_rvs[value]
            model.create_value_var(rv, transform=UNSET, default_transform=Rescaled(step))


def _taken(name: str) -> str:
    return (
        f"Your model has a variable {name!r}, which is also a parameter's name. Pass that very "
        f"variable, as in observe(data, {name}={name}), or give it another name."
    )


def _add_parameters(
    forecaster: Forecaster, start: Start, given: Mapping[str, Any], flat: bool
) -> Tensor:
    """Add the parameters that are not ``given`` to the model in context, and return the vector."""
    model, space = pm.modelcontext(None), forecaster.space
    for name in given.keys() - space.parameters.keys():
        raise ValueError(f"The model has no parameter {name!r}. {hint(name, space.parameters)}")
    for name in space.parameters.keys() - given.keys():
        if model.name_for(name) in model.named_vars:
            raise ValueError(_taken(name))
    values = {p.name: _given(p, given[p.name], model) for p in space if p.name in given}
    chosen = {p.name: None if flat else forecaster.priors[p.name] for p in space}
    followers = {p.sums_with: (p, chosen[p.name]) for p in space if p.name not in given}
    for p in space:
        if p.name not in given:
            dims = dict(zip(_add_dims(p.dims), p.dims.values(), strict=True))
            values[p.name] = priors.register(
                replace(p, dims=dims),
                chosen[p.name],
                space.free(start.theta * space.unit, p.name),
                space.free(start.steps, p.name),
                0.5 / np.sqrt(forecaster.nobs),
                values[p.sums_with] if p.sums_with else None,
                followers.get(p.name),
            )
    return pt.concatenate([values[p.name].ravel() for p in space]) / space.unit


def observe(
    likelihood: Likelihood,
    start: Start,
    given: Mapping[str, Any],
    flat: bool = False,
    compiled: bool = True,
    containers: bool = False,
) -> Tensor:
    """Add the parameters that are not ``given``, and the scored days, to the model in context.

    With ``containers``, the days are ``pm.Data``; otherwise they are constants.
    """
    model, data, first = pm.modelcontext(None), likelihood.data, likelihood.start
    axes = _add_dims({"time": data.dates[first:], "asset": data.assets, "asset_2": data.assets})
    theta = _add_parameters(likelihood, start, given, flat)
    series = add_containers(likelihood) if containers else []
    name, label = likelihood.observes, type(likelihood.distribution).__name__

    def register(law: ScoredDays, label: str, *inputs: Tensor) -> Tensor:
        days = law.observed(series)
        if containers:
            cure = f"Label the scored days: pymc_model.set_dim({axes[0]!r}, len(dates), dates)"
            labelled = pt.eq(days.shape[0], model.dim_lengths[axes[0]])
            days = CheckAndRaise(ValueError, f"The number of days has changed. {cure}")(
                days, labelled
            )
        variable = defined(law, [theta, *inputs, *series], label, days.ndim - 1)
        return model.register_rv(variable, law.name, observed=days, dims=axes[: days.ndim])

    days = register(ScoredDays(likelihood.only(name), name, compiled), label)
    if likelihood.bound.joint:
        register(ScoredReturns(likelihood.only("returns"), "returns", compiled), "MvStudentT", days)
    return days


def build(likelihood: Likelihood, start: Start, flat: bool = False) -> pm.Model:
    """Return a model of its own, on the likelihood's engine."""
    with pm.Model(model=None) as model:
        observe(likelihood, start, {}, flat)
    return model


def prior_model(forecaster: Forecaster) -> pm.Model:
    """Return a model of the parameters alone."""
    space = forecaster.space
    with pm.Model(model=None) as model:
        _add_parameters(forecaster, Start(space.start, np.ones(space.size)), {}, flat=False)
    return model
