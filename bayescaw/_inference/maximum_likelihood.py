"""Maximum likelihood: a search, then ``pm.find_MAP`` on the flat model, then a verdict."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from bayescaw._base.arrays import NUMPY, Array, cholesky
from bayescaw._base.parameters import Values
from bayescaw._inference import filling
from bayescaw._inference.filling import Maximum
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Curvature, Function, Point, bfgs, one_thread, refine
from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._inference.search import MOST_FOR_HESSIAN, search
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood, parts_of
from bayescaw._tools.errors import ConvergenceWarning, DataError, warn

TOLERANCE = 1e-3  # the gain in log-likelihood that a Newton step may still promise
_STEP = 1e-4  # the first step of pm.find_MAP, from a point that is nearly the maximum
# PyTensor changes its global settings while it compiles, and two threads would leave them changed.
_COMPILING = threading.Lock()


def _find_map(likelihood: Likelihood, theta: Array, names: list[str] | None = None) -> Array:
    """Return where ``pm.find_MAP`` ends on the flat model, moving some parameters or all."""
    import pymc as pm
    from pymc.exceptions import SamplingError

    from bayescaw._pymc.model import Start, build

    space = likelihood.space
    with _COMPILING:
        model = build(likelihood, Start(theta, np.full(space.size, _STEP)), flat=True)
    # On the very edge of the valid parameters, a change of units can round a point over it.
    with _COMPILING, warnings.catch_warnings(), np.errstate(all="ignore"), suppress(SamplingError):
        warnings.filterwarnings("ignore", "The optimizer did not converge")  # judged by the caller
        found = pm.find_MAP(
            vars=names and [model[name] for name in names],
            model=model,
            jitter=False,
            return_inferencedata=True,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},  # the engine does the work
        )
        if all(np.isfinite(x).all() for x in found["posterior"].data_vars.values()):
            end = space.from_draws(found["posterior"].dataset)[0, 0]
            theta = end if likelihood.evaluate(end)[0] > -np.inf else theta
    return plan_for(likelihood).align(theta)


def _judge(
    likelihood: Likelihood, theta: Array, gain: float, curvature: Curvature | None, how: str
) -> Maximum:
    """Return the fit at a point that promises a further ``gain``, and warn if it is no maximum."""
    objective = Objective(likelihood)
    x = objective.bounds.unconstrain(theta)
    runaway, cause = objective.runaway(x), None
    if runaway is not None:
        cause = (
            f"{likelihood.space.labels()[runaway]} grows without bound along a ridge, so the "
            "log-likelihood is a limit that no parameters reach"
        )
    elif curvature is not None and curvature.is_saddle:
        cause = "the likelihood still curves upwards in some direction"
    elif not gain < TOLERANCE:
        cause = "the gradient is not zero; the maximum may lie where the model stops being valid"
    converged, note = cause is None, f"Converged: {how}."
    if not converged:
        note = f"NOT CONVERGED: {cause} ({how}). {plan_for(likelihood).advice}"
        warn(f"{likelihood.model!r}: {note}", ConvergenceWarning)
    loglik = float(likelihood.pointwise(theta).sum())
    likelihood.release()
    return PointEstimate(likelihood, theta[None], loglik, converged, (note,), curvature=curvature)


def _maximise(function: Function, x: Array) -> tuple[Array, bool]:
    """Maximise one criterion of an estimate in steps."""
    point = bfgs(function, x, None)
    if point.value > -np.inf and len(x) <= MOST_FOR_HESSIAN:
        point = refine(function, point)
    return point.x, bool(point.gain < TOLERANCE)


def _finish(
    likelihood: Likelihood, theta: Array, retry: bool = True
) -> tuple[Array, float, Curvature | None]:
    """Return the end point, what a Newton step would still gain, and the curvature if feasible."""
    objective = Objective(likelihood)
    if len(theta) > MOST_FOR_HESSIAN:  # the search has not refined it
        x = objective.bounds.unconstrain(theta)
        point = bfgs(objective, x, objective.metric(x))
        return _find_map(likelihood, objective.theta(point.x)), point.gain, None
    theta = _find_map(likelihood, theta)
    curvature = Curvature.of(objective, x := objective.bounds.unconstrain(theta))
    if retry and curvature.is_saddle and objective.runaway(x) is None:  # the last climb led to it
        point = refine(objective, Point(x, objective(x)[0], np.inf))
        return _finish(likelihood, objective.theta(point.x), retry=False)
    return theta, np.sum((objective(x)[1] @ curvature.root) ** 2) / 2, curvature


def _in_steps(likelihood: Likelihood, initvals: Values | None, finish: bool) -> Maximum | None:
    """Return the estimate in steps, if the model asks for one; ``pm.find_MAP`` ends the last."""
    if (steps := plan_for(likelihood).in_steps(_maximise, initvals)) is None:
        return None
    theta = plan_for(likelihood).align(steps.theta)
    theta = _find_map(likelihood, theta, steps.last) if finish else theta
    gain = 0.0 if steps.converged else np.inf
    result = _judge(likelihood, theta, gain, None, "estimated in steps, not jointly")
    return replace(result, stepwise=True)


def _consistent(likelihood: Likelihood, estimate: Callable[[], Maximum]) -> Maximum:
    """Return an estimate that agrees with its gaps' filling, and whose whole means are valid."""
    filled = likelihood.data._gaps.any() and likelihood.space.size
    result = filling.fixed_point(estimate, _refit) if filled else estimate()
    if not result.forecaster.bound.composite or not result.converged:
        return result
    valid = np.isfinite(cholesky(result.forecaster.means(result.thetas))).all(axis=(1, 2))
    result.forecaster.release()
    if valid.all():
        return result
    note = (
        "NOT CONVERGED: each block's mean is positive definite, but the whole is not, first after "
        f'{result.data._label(likelihood.start + int(valid.argmin()) - 1)}. Use structure="scalar".'
    )
    warn(f"{likelihood.model!r}: {note}", ConvergenceWarning)
    return replace(result, converged=False, notes=(note,))


def filled_at_maximum[F: Forecaster](forecaster: F) -> F:
    """Return the model with any gaps filled at its maximum."""
    if not forecaster.scored.data._gaps.any():
        return forecaster
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the caller judges what it makes of it
        return forecaster.filled_at(fit(forecaster).thetas[0])


@singledispatch
def fit(forecaster: Any, initvals: Values | None = None) -> PointEstimate:
    """Search for the highest maximum, finish it, and check it.

    This is the way for a `Likelihood`. Other forecasters register theirs, here and in `refit`.
    """
    return _consistent(forecaster, lambda: _fit(forecaster, initvals))


def _fit(likelihood: Likelihood, initvals: Values | None = None) -> Maximum:
    if likelihood.space.size == 0:
        if initvals:
            raise ValueError(f"{likelihood.model!r} has no parameters to start from: use fix")
        return fix(likelihood, np.empty(0))
    likelihood.require_estimable()
    notes = likelihood.engines.announce_fallback()
    likelihood.engines.warm_up("pymc")
    with one_thread():
        if (stepwise := _in_steps(likelihood, initvals, finish=True)) is not None:
            return replace(stepwise, notes=stepwise.notes + notes)
        maxima = search(likelihood, initvals)
        theta, gain, curvature = _finish(likelihood, maxima.thetas[0])
    how = f"the best of {maxima.starts} starts" if initvals is None else "started from initvals"
    if len(maxima.values) > 1:
        how += (
            f"; the next highest maximum found is {maxima.values[0] - maxima.values[1]:.2f} lower"
        )
    result = _judge(likelihood, theta, gain, curvature, how)
    return replace(result, notes=result.notes + notes)


@singledispatch
def refit(forecaster: Any, previous: PointEstimate) -> PointEstimate:
    """Follow an estimate to the nearby maximum on slightly different data, without a search.

    A backtest does so hundreds of times, and so does not finish with ``pm.find_MAP``.
    """
    return _consistent(forecaster, lambda: _refit(previous, forecaster))


def _refit(previous: Maximum, likelihood: Likelihood) -> Maximum:
    if (
        likelihood.space.size == 0
        or likelihood.space.labels() != previous.forecaster.space.labels()
    ):
        return _fit(likelihood)
    likelihood.require_estimable()
    objective, curvature = Objective(likelihood), previous.curvature
    x = objective.bounds.unconstrain(
        previous.thetas[0] * previous.forecaster.space.unit / likelihood.space.unit
    )
    with one_thread():
        if (stepwise := _in_steps(likelihood, None, finish=False)) is not None:
            return stepwise
        if objective(x)[0] == -np.inf:
            return _fit(likelihood)
        if curvature is None and len(x) <= MOST_FOR_HESSIAN:
            curvature = Curvature.of(objective, x, central=False)  # it only guides the climb
        point = bfgs(objective, x, None if curvature is None else curvature.root @ curvature.root.T)
        if not point.gain < TOLERANCE:
            return _fit(likelihood)
        found = objective.theta(point.x)
        theta = plan_for(likelihood).align(found)
    result = _judge(likelihood, theta, point.gain, None, "started from the previous estimate")
    if curvature is None or not np.allclose(theta, found, atol=1e-3):  # signs have turned
        return result
    return replace(result, curvature=curvature._replace(x=np.empty(0)))  # for the next refit only


def fix[F: Forecaster](forecaster: F, theta: Array) -> PointEstimate[F]:
    """Return the result at given parameters."""
    terms = forecaster.pointwise(theta)
    if (value := terms.sum()) == -np.inf:
        day = forecaster.data._label(forecaster.start + int(terms.argmin()))
        parts = parts_of(forecaster, theta[None]).values()
        cause = (
            f"the mean for {day} is not a finite, "
            "positive definite matrix, or a degree of freedom is on its bound"
            if all(part.model.is_valid(part.bound.params(theta[at]), NUMPY) for part, at in parts)
            else "they are not stationary, as this model requires"
        )
        raise DataError(f"These parameters are impossible for {forecaster.model!r}: {cause}")
    note = "Nothing was estimated: the parameters are fixed."
    return PointEstimate(forecaster, theta[None], float(value), True, (note,), estimated=False)
