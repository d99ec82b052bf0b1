"""The log-posterior of the PyMC model, as a function of one unconstrained vector."""

import threading

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from bayescaw._base.arrays import Array
from bayescaw._base.support import MARGIN, sampling_bounds
from bayescaw._model.likelihood import Likelihood
from bayescaw._pymc.model import Start, build


class PyMCPosterior:
    """The density that NUTS samples. ``weights`` multiply the days' log-densities."""

    def __init__(self, likelihood: Likelihood, weights: Array | None = None) -> None:
        self.likelihood, space, self._lock = likelihood, likelihood.space, threading.Lock()
        self._bounds, self._weights = sampling_bounds(space, likelihood.priors), weights
        start = Start(self._inside(space.start), np.ones(space.size))
        self._model = model = build(likelihood, start)
        priors = model.logp(model.free_RVs, sum=False)
        days = pt.add(*model.logp(model.observed_RVs, sum=False))
        logp = pt.add(
            *(term.sum() for term in (*priors, days if weights is None else days * weights))
        )
        outputs = [logp, *model.replace_rvs_by_values(model.free_RVs)]
        (logp, *values), x = join_nonshared_inputs(model.initial_point(), outputs, model.value_vars)
        logp = rewrite_pregrad(logp)
        self._logp = compile_graph([x], [logp, pt.grad(logp, x)], mode="NUMBA")
        self._values = compile_graph([x], values, mode="FAST_COMPILE")

    def __reduce__(self) -> tuple[type, tuple[Likelihood, Array | None]]:
        return type(self), (self.likelihood, self._weights)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._logp(x)
        return (float(value), np.array(gradient)) if np.isfinite(value) else (-np.inf, 0 * x)

    def _inside(self, theta: Array) -> Array:
        return self._bounds.constrain(self._bounds.unconstrain(theta, margin=MARGIN))[0]

    def _variables(self, x: Array) -> dict[str, Array]:
        rows = [self._values(row) for row in x.reshape(-1, x.shape[-1])]
        return {
            rv.name: np.reshape(values, x.shape[:-1] + values[0].shape)
            for rv, values in zip(self._model.free_RVs, zip(*rows, strict=True), strict=True)
        }

    def theta(self, x: Array) -> Array:
        """Return the parameter vectors of unconstrained ones."""
        values, space = self._variables(x), self.likelihood.space
        return (
            np.concatenate([values[p.name].reshape(*x.shape[:-1], -1) for p in space], -1)
            / space.unit
        )

    def unconstrain(self, theta: Array) -> Array:
        """Return a vector's unconstrained numbers, with typical values for hyperparameters."""
        space, model = self.likelihood.space, self._model
        values = {p.name: space.free(self._inside(theta) * space.unit, p.name) for p in space}
        point = make_initial_point_fn(model=model, overrides=values)(0)
        return np.concatenate([point[value.name].ravel() for value in model.value_vars])

    def hyperparameters(self, x: Array) -> xr.Dataset:
        """Return the sampled arguments of the priors, from vectors ``(chain, draw, size)``."""
        dims, space = self._model.named_vars_to_dims, self.likelihood.space
        values = {k: v for k, v in self._variables(x).items() if k not in space}
        return xr.Dataset({k: (("chain", "draw", *dims.get(k, ())), v) for k, v in values.items()})
