"""Estimating from data with gaps: fill them at the estimate, and estimate again, until it stays."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayescaw._inference.fit import Fit
from bayescaw._inference.optimise import ConvergenceWarning
from bayescaw._model.likelihood import Likelihood
from bayescaw._tools.errors import warn

_MOST_ROUNDS = 30
_TOLERANCE = 1e-3  # a gain in log-likelihood, from estimating again


def fixed_point(first: Callable[[], Fit], again: Callable[[Fit, Likelihood], Fit]) -> Fit:
    """Return a fit whose gaps are filled at its own parameters.

    A long gap can make the estimates swing to and fro, and the pilot then follows them less far.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # only the last round counts
        result = searched = first()
        pilot, moves, share = result._thetas[0], [], 1.0
        for _ in range(_MOST_ROUNDS):
            likelihood = result._likelihood.filled_at(pilot)
            loglik = float(likelihood.pointwise(pilot).sum())
            result = again(result, likelihood)
            if unmoved := abs(result.loglik - loglik) < _TOLERANCE:
                break
            moves.append(result._thetas[0] - pilot)
            if len(moves) > 1 and moves[-1] @ moves[-2] < -0.5 * moves[-2] @ moves[-2]:
                share /= 2
            pilot = pilot + share * moves[-1]
    notes = searched._notes if searched.converged and result.converged else result._notes
    if unmoved:
        result = replace(result, _thetas=np.array([pilot]), loglik=loglik)
    elif result.converged:
        cause = f"the estimate still moves after {_MOST_ROUNDS} fillings of the gaps"
        notes = (f"NOT CONVERGED: {cause}. {likelihood.model._advice}",)
    if not (converged := unmoved and result.converged):
        warn(f"{result.model!r}: {notes[0]}", ConvergenceWarning)
    return replace(result, converged=converged, _notes=notes)
