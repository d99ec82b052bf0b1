"""The way into a PyMC model that a user holds, and the way back from its draws."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayescaw._base.arrays import Array, Tensor, When
from bayescaw._base.support import MARGIN, sampling_bounds
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._inference.convergence import diagnose
from bayescaw._inference.draws import Draws, parameter_draws, with_parameters
from bayescaw._inference.log_prior import log_prior, with_hyperparameters
from bayescaw._inference.maximum_likelihood import filled_at_maximum
from bayescaw._inference.nuts import log_posterior
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Curvature, bfgs, one_thread
from bayescaw._inference.panels import of_panel, panel_names
from bayescaw._inference.search import search
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.forecaster import Bindable, Forecaster
from bayescaw._model.likelihood import Likelihood, joint_of, settings
from bayescaw._pymc import model as graph
from bayescaw._pymc.containers import container_name, series_of
from bayescaw._tools.errors import ConvergenceWarning, DataError, listing, warn

# Constants in the PyMC model, by which `from_idata` recognises its settings, the days on which it
# was built and, if no parameter was given, its priors.
CHECKSUM, DATA_CHECKSUM, PRIORS_CHECKSUM = "model_checksum", "data_checksum", "priors_checksum"
_ADVICE = "build a member, or use its fit or sample"
_MOST_WORK = 2e9  # days times assets squared times parameters squared, for a start at the mode


def _checksum(content: object) -> int:
    return zlib.crc32(repr(content).encode()) >> 8  # exact in any float


def _sums(likelihood: Likelihood) -> Array:
    """Return a weighted sum of each series. Unlike a hash, it survives rounding."""
    series = series_of(likelihood).values()
    return np.array([np.abs(x).ravel() @ (2 + np.sin(np.arange(x.size))) for x in series])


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
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise TypeError("Call observe inside `with pm.Model():`, or use build for a whole model")
    if model.name_for(CHECKSUM) in model.named_vars:
        raise ValueError(
            "This PyMC model has a panel already. Observe each in a nested model of its own, as in "
            '`with pm.Model("banks"):`'
        )
    likelihood.engines.announce_fallback()
    start, compiled = _start(likelihood, flat), likelihood.engines.is_fast
    observed = graph.observe(likelihood, start, given, flat, compiled, containers=True)
    pm.Data(CHECKSUM, _checksum(settings(likelihood)))
    pm.Data(DATA_CHECKSUM, _sums(likelihood))
    if not given and not flat:
        pm.Data(PRIORS_CHECKSUM, _checksum(likelihood.priors))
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
    found = next(
        (x for x in bound if checksum is None or _checksum(settings(x.scored)) == checksum), None
    )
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


def _require_built_days(likelihood: Likelihood, constants: xr.Dataset) -> None:
    """Refuse data other than those in the containers, or than those that gave the statistics."""
    own = {container_name(name): days for name, days in series_of(likelihood).items()}
    for name, ours in (own | {DATA_CHECKSUM: _sums(likelihood)}).items():
        theirs = constants.get(name, ours)
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, 1e-6, 0):
            raise DataError(
                f"The draws are for other data: their {name} differs. Give the data on which the "
                "model was built. Draws made after pm.set_data keep the targets and scales of "
                "those, and so cannot become a result: build and sample on the new days."
            )


def from_idata(
    model: Bindable,
    idata: xr.DataTree,
    data: RealizedCov,
    start: When | None,
    init: str | None,
    engine: str,
    name: str | None,
) -> Draws:
    """Make a result of a user's draws; see `Model.from_idata`."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError("idata must be what pm.sample returns: a DataTree with a posterior group")
    groups = {name: node.to_dataset().copy() for name, node in idata.children.items()}
    groups = groups if name is None else of_panel(groups, name)
    posterior, constants = groups["posterior"], groups.get("constant_data", xr.Dataset())
    whole = _sampled(model, groups, data, start, init, engine)
    likelihood = joint_of(whole, _ADVICE)
    if missing := [p.name for p in likelihood.space if p.name not in posterior]:
        cure = "observe records every parameter; keep them all if you give pm.sample var_names."
        if name is None and (nested := panel_names(posterior)):
            cure = f"Give name=, that of its nested model: one of {listing(nested)}."
        raise ValueError(f"The posterior has no {', '.join(missing)}. {cure}")
    _require_built_days(likelihood, constants)
    if "log_prior" not in groups and constants.get(PRIORS_CHECKSUM) == _checksum(likelihood.priors):
        ours = {p.name for p, _ in with_hyperparameters(likelihood.space, likelihood.priors)}
        if ours == set(posterior):
            groups["log_prior"] = log_prior(likelihood.space, likelihood.priors, posterior)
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
