"""Estimating from data with gaps: fill them at the estimate, and estimate again, until it stays."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.likelihood import Likelihood
from bayescaw._tools.errors import ConvergenceWarning, warn

type Maximum = PointEstimate[Likelihood]
_MOST_ROUNDS = 30
_TOLERANCE = 1e-3  # a gain in log-likelihood, from estimating again


def fixed_point(
    first: Callable[[], Maximum], again: Callable[[Maximum, Likelihood], Maximum]
) -> Maximum:
    """Return a fit whose gaps are filled at its own parameters.

    A long gap can make the estimates oscillate. Each filling then moves only part of the way.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # only the last round counts
        result = searched = first()
        filled_at, moves, share = result.thetas[0], [], 1.0
        for _ in range(_MOST_ROUNDS):
            likelihood = result.forecaster.filled_at(filled_at)
            loglik = float(likelihood.pointwise(filled_at).sum())
            result = again(result, likelihood)
            if unmoved := abs(result.loglik - loglik) < _TOLERANCE:
                break
            moves.append(result.thetas[0] - filled_at)
            if len(moves) > 1 and moves[-1] @ moves[-2] < -0.5 * moves[-2] @ moves[-2]:
                share /= 2
            filled_at = filled_at + share * moves[-1]
    notes = searched.notes if searched.converged and result.converged else result.notes
    if unmoved:
        result = replace(result, thetas=np.array([filled_at]), loglik=loglik)
    elif result.converged:
        cause = f"the estimate still moves after {_MOST_ROUNDS} fillings of the gaps"
        notes = (f"NOT CONVERGED: {cause}. {plan_for(likelihood).advice}",)
    if not (converged := unmoved and result.converged):
        warn(f"{likelihood.model!r}: {notes[0]}", ConvergenceWarning)
    return replace(result, converged=converged, notes=notes)
