"""The way into a PyMC model that a user holds, and the way back from its draws."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescaw._base.arrays import Tensor, When
from bayescaw._base.support import MARGIN, sampling_bounds
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._inference.convergence import diagnose
from bayescaw._inference.draws import Draws, parameter_draws, with_parameters
from bayescaw._inference.maximum_likelihood import filled_at_maximum
from bayescaw._inference.nuts import log_posterior
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Curvature, bfgs, one_thread
from bayescaw._inference.search import search
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.forecaster import Bindable, Forecaster
from bayescaw._model.likelihood import Likelihood, joint_of, settings
from bayescaw._pymc import model as graph
from bayescaw._tools.errors import ConvergenceWarning, DataError, warn

CHECKSUM = "model_checksum"  # a constant in the PyMC model, by which its draws are recognised
_ADVICE = "build a member, or use its fit or sample"
_MOST_WORK = 2e9  # days times assets squared times parameters squared, for a start at the mode


def _checksum(forecaster: Forecaster) -> int:
    return zlib.crc32(repr(settings(forecaster.scored)).encode()) >> 8  # exact in any float


def _start(likelihood: Likelihood, flat: bool) -> graph.Start:
    """Return a start with steps of about a standard deviation.

    A flat model starts at a typical point. One with priors starts at the nearest mode, if the days
    are enough and a fast engine finds it within seconds: ``pm.fit`` cannot travel far.
    """
    likelihood = likelihood.with_family(likelihood.model, "numba")  # one start for both engines
    space, theta = likelihood.space, plan_for(likelihood).starts()[0]
    bounds = space.bounds if flat else sampling_bounds(space, likelihood.priors)
    objective, x = Objective(likelihood, bounds), bounds.unconstrain(theta, margin=MARGIN)
    information = np.full(space.size, 4.0 * likelihood.nobs)
    if likelihood.nobs * (likelihood.n * space.size) ** 2 < _MOST_WORK:
        with one_thread():
            if not flat and likelihood.engines.is_fast and likelihood.nobs > 5 * space.size:
                plain = {p.name: p.prior for p in space if likelihood.priors[p.name]._priors}
                likelihood.priors |= plain
                target = log_posterior(likelihood)
                if target(x0 := target.unconstrain(theta))[0] > -np.inf:
                    root = Curvature.of(target, x0).root
                    mode = target.theta(bfgs(target, x0, root @ root.T, 0.01).x)
                    x = bounds.unconstrain(mode, margin=MARGIN)
            information = np.square(objective.scores(x, central=False)).sum(axis=1)
    steps = (information + (10 / np.maximum(np.abs(x), 1)) ** 2) ** -0.5
    return graph.Start(objective.theta(x), steps)


def observe(forecaster: Forecaster, given: Mapping[str, Any], flat: bool = False) -> Tensor:
    """Add a likelihood to the model in context; see `Model.observe`."""
    likelihood = joint_of(forecaster, _ADVICE)
    if likelihood.space.size == 0:
        raise ValueError(f"{likelihood.model!r} has no parameters to sample: use fit")
    if pm.Model.get_context(error_if_none=False) is None:
        raise TypeError("Call observe inside `with pm.Model():`, or use build for a whole model")
    likelihood.engines.announce_fallback()
    start, compiled = _start(likelihood, flat), likelihood.engines.is_fast
    observed = graph.observe(likelihood, start, given, flat, compiled)
    pm.Data(CHECKSUM, _checksum(likelihood))
    return observed


def build(forecaster: Forecaster, flat: bool) -> pm.Model:
    """Return a model with nothing else in it; see `Model.build`."""
    with pm.Model() as model:
        observe(forecaster, {}, flat)
    return model


def _sampled(
    model: Bindable,
    groups: dict[str, xr.Dataset],
    data: RealizedCov,
    start: When | None,
    init: str | None,
    engine: str,
) -> Forecaster:
    """Return the model and days that the draws came from, or say what differs."""
    require_data(data)
    seen = groups.get("observed_data", xr.Dataset()).get(name := model._observes)
    if start is None and seen is not None and model._lags <= len(data) - len(seen):
        start = len(data) - len(seen)
    checksum = groups.get("constant_data", xr.Dataset()).get(CHECKSUM)
    inits = ["mean", "observed"] if init is None else [init]
    bound = (filled_at_maximum(model._bind(data, start, init, None, engine)) for init in inits)
    found = next((x for x in bound if checksum is None or _checksum(x) == checksum.item()), None)
    if found is None:
        raise ValueError(
            f"These draws are not from {model!r}{'' if init is None else f' with init={init!r}'}: "
            "call from_idata on the model whose build or observe was sampled"
        )
    ours = found.scored.observed
    if seen is not None and (
        seen.shape != ours.shape or not np.allclose(seen.fillna(ours), ours, 1e-6, 0)
    ):
        raise DataError(
            f"The draws are for other data: they observed {name} of shape {seen.shape}, and these "
            f"data give {'other numbers' if seen.shape == ours.shape else ours.shape}. Give the "
            "data that were sampled; for newer days, use data= on the result's methods."
        )
    return found


def from_idata(
    model: Bindable,
    idata: xr.DataTree,
    data: RealizedCov,
    start: When | None,
    init: str | None,
    engine: str,
) -> Draws:
    """Make a result of a user's draws; see `Model.from_idata`."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError("idata must be what pm.sample returns: a DataTree with a posterior group")
    groups = {name: node.to_dataset().copy() for name, node in idata.children.items()}
    whole, posterior = _sampled(model, groups, data, start, init, engine), groups["posterior"]
    likelihood = joint_of(whole, _ADVICE)
    if missing := [p.name for p in likelihood.space if p.name not in posterior]:
        raise ValueError(
            f"The posterior has no {', '.join(missing)}. observe records every parameter; keep "
            "them all if you give pm.sample var_names."
        )
    likelihood.require_estimable()
    thetas = parameter_draws(likelihood, posterior, align=True)
    for theta in thetas[~likelihood.space.contains(thetas)][:1]:
        likelihood.space.require_range(theta)
    stats = groups.get("sample_stats", xr.Dataset())
    converged, notes = diagnose(with_parameters(likelihood, posterior, thetas), stats)
    with one_thread():
        loglik = search(likelihood).values[0]
        result = Draws.of(whole, groups, loglik, converged, tuple(notes), users_model=True)
    if bad := int(np.isinf(result.terms).any(axis=1).sum()):
        raise ValueError(
            f"{bad} of the draws are impossible for {model!r} on these data: some day's mean is "
            "not positive definite, or it does not revert"
        )
    if not converged:
        warn(f"{model!r}: {' '.join(notes)}", ConvergenceWarning)
    return result.as_reported()
