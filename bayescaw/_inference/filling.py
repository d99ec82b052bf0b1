"""Estimating from data with gaps: fill them at the estimate, and estimate again, until it stays."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from bayescaw._data.errors import warn
from bayescaw._inference.fit import Fit
from bayescaw._inference.optimise import ConvergenceWarning
from bayescaw._model.likelihood import Likelihood

_MOST_ROUNDS = 20
_SETTLED = 1e-3  # a gain in log-likelihood, from estimating again


def settle(first: Callable[[], Fit], again: Callable[[Fit, Likelihood], Fit]) -> Fit:
    """Return a fit whose gaps are filled at its own parameters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # only the last round counts
        result, gain, rounds = first(), float("inf"), 0
        notes = result._notes
        while abs(gain) > _SETTLED and rounds < _MOST_ROUNDS:
            likelihood = result._likelihood.filled_at(result._thetas[0])
            before = float(likelihood.pointwise(result._thetas[0]).sum())
            previous, result, rounds = result, again(result, likelihood), rounds + 1
            gain = result.loglik - before
    if abs(gain) > _SETTLED:
        result = replace(result, converged=False)
        notes = (f"NOT CONVERGED: the estimate still moves after {rounds} fillings of the gaps.",)
    elif not result.converged or not notes[0].startswith("Converged"):
        notes = result._notes
    if not result.converged:
        warn(f"{result.model!r}: {notes[0]}", ConvergenceWarning)
    likelihood.release()
    return replace(
        result, _likelihood=likelihood, _thetas=previous._thetas, loglik=before, _notes=notes
    )
