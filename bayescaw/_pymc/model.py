"""A likelihood with its priors, as a PyMC model."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.util import UNSET
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayescaw._base.arrays import Array, Tensor
from bayescaw._base.parameters import Parameter
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.scan import filter_graph, logp_graph
from bayescaw._pymc import priors
from bayescaw._pymc.ops import DailyLogLikelihood, Replicate, ReplicateReturns
from bayescaw._pymc.transforms import Rescaled
from bayescaw._pymc.variables import SymbolicGenerator, defined
from bayescaw._tools.arguments import hint

_JITTER = 0.05  # how far a sampler may move the start of a user's variable


class Start(NamedTuple):
    """Where a model's variables start, and what one unit of their unconstrained values is.

    Samplers jitter a start by up to 1, and optimisers first step by 1, which in the parameters' own
    scale would make a recursion explode.
    """

    theta: Array
    steps: Array


@dataclass(frozen=True, eq=False)
class _ScoredDays:
    """The distribution of the scored days, given the parameter vector.

    If ``compiled``, the graph calls back to the likelihood's engine instead of holding the scan.
    """

    likelihood: Likelihood
    compiled: bool

    def draw(self, theta: Tensor) -> Tensor:
        likelihood, rng = self.likelihood, SymbolicGenerator()
        distribution: Any = likelihood.distribution
        if self.compiled or "xp" not in inspect.signature(distribution.draw).parameters:
            draws = Replicate(likelihood)(theta, rng.integers(2**62))
        else:
            means, params = filter_graph(likelihood.bound, likelihood.bound.params(theta, pt))
            draws = distribution.draw(means, params, rng, pt)
        return draws.reshape(likelihood.observed.shape)

    def logp(self, value: Tensor, theta: Tensor) -> Tensor:
        # An engine knows only its own data.
        if self.compiled and _is(value, self.likelihood.observed):
            return DailyLogLikelihood(self.likelihood)(theta)[0]
        return logp_graph(self.likelihood.bound, theta, value)

    def support_point(self, theta: Tensor) -> Tensor:
        return pt.as_tensor(self.likelihood.observed)


@dataclass(frozen=True, eq=False)
class _ScoredReturns:
    """In a joint model, the distribution of the same days' returns, given their matrices too."""

    likelihood: Likelihood
    compiled: bool

    @property
    def observed(self) -> Array:
        return self.likelihood.filled.series["returns"][self.likelihood.start :]

    def draw(self, theta: Tensor, matrices: Tensor) -> Tensor:
        seed = SymbolicGenerator().integers(2**62)
        return ReplicateReturns(self.likelihood)(theta, seed, matrices).reshape(self.observed.shape)

    def logp(self, value: Tensor, theta: Tensor, matrices: Tensor) -> Tensor:
        if self.compiled and _is(value, self.observed):
            return DailyLogLikelihood(self.likelihood)(theta)[0]
        return logp_graph(self.likelihood.bound, theta, matrices, value)

    def support_point(self, theta: Tensor, matrices: Tensor) -> Tensor:
        return pt.as_tensor(self.observed)


def _is(value: Tensor, data: Array) -> bool:
    return isinstance(value, Constant) and np.array_equal(value.data, data)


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
        pm.Deterministic(name, free, dims=tuple(parameter.dims) or None)
    elif model[name] is not given:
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
    model.add_coords({dim: labels for p in space for dim, labels in p.dims.items()})
    values = {p.name: _given(p, given[p.name], model) for p in space if p.name in given}
    chosen = {p.name: None if flat else forecaster.priors[p.name] for p in space}
    followers = {p.sums_with: (p, chosen[p.name]) for p in space if p.name not in given}
    for p in space:
        if p.name not in given:
            values[p.name] = priors.register(
                p,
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
) -> Tensor:
    """Add the parameters that are not ``given``, and the scored days, to the model in context."""
    model, data = pm.modelcontext(None), likelihood.data
    coords = {"time": data.dates[likelihood.start :], "asset": data.assets, "asset_2": data.assets}
    model.add_coords(coords)
    theta = _add_parameters(likelihood, start, given, flat)
    ndim, label = likelihood.observed.ndim, type(likelihood.distribution).__name__
    name, axes = likelihood.observes, tuple(coords)
    days = defined(_ScoredDays(likelihood.only(name), compiled), [theta], label, ndim - 1)
    days = model.register_rv(days, name, observed=likelihood.observed, dims=axes[:ndim])
    if likelihood.bound.joint:
        law = _ScoredReturns(likelihood.only("returns"), compiled)
        returns = defined(law, [theta, days], "MvStudentT", 1)
        model.register_rv(returns, "returns", observed=law.observed, dims=axes[:2])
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
