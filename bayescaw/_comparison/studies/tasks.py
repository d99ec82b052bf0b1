"""What a worker does for one model. Workers touch no files, so they may be on other machines."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescaw._api.fit import Fit
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._base import varma
from bayescaw._comparison.compare import NO_DENSITY, bic_error, criteria, residual_tests
from bayescaw._comparison.rolling import Estimator, Plan, Track, roll
from bayescaw._comparison.studies.file import Entry
from bayescaw._data.container import RealizedCov
from bayescaw._inference import search
from bayescaw._inference.maximum_likelihood import fit, refit
from bayescaw._inference.optimise import one_thread
from bayescaw._tools.errors import ConvergenceWarning

Memory = dict[int, search.Maxima]


def attempt(task: Callable[[], Any]) -> tuple[Any, str | None]:
    """Return a task's value, or the cause of its failure."""
    try:
        with one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the tables have a column for it
            return task(), None
    except Exception as error:  # whatever one model does, the others go on
        expected = isinstance(error, ValueError)
        return None, str(error) if expected else f"{type(error).__name__}: {error}"


def estimate(
    entry: Entry, sample: RealizedCov, estimator: Estimator, known: Memory
) -> tuple[Result, Memory]:
    """Estimate a model, given the maxima that other workers found; return the new ones too."""
    search.remember(known)
    result = estimator(entry.model._bind(sample, entry.start, entry.init))
    if isinstance(result, Fit):
        result = result._with(curvature=None)  # a saved fit has none, and must refit alike
    return result, search.remembered_besides(known)


def describe(result: Result, common_start: int, lags: int) -> dict[str, Any]:
    """Return a model's figures as plain data: on its own sample, and on the common one."""
    forecaster, (tests, untested) = result._estimate.forecaster, residual_tests(result, lags)
    row = {"start": result.start, **criteria(result, tests)}
    if (form := forecaster.linear_form(result._estimate.thetas.mean(axis=0))) is not None:
        solution = varma.solve(form, 0)
        row["mean_eigenvalue"] = float(solution.mean_eigenvalue)
        row["variance_eigenvalue"] = float(solution.variance_eigenvalue)
    if isinstance(result, Posterior) and forecaster.scores not in NO_DENSITY:
        from bayescaw._inference.cross_validation import estimate_loo  # ArviZ is slow to import

        loo = estimate_loo(result._estimate)
        row |= {"elpd_loo": float(loo.elpd), "elpd_se": float(loo.se)}
        row["high_k_days"] = int(np.sum(loo.pareto_k.values > loo.good_k))
    row["note"] = " ".join(
        [*(() if result.converged else result._estimate.notes), untested]
    ).strip()

    common = result
    if result.start != common_start:
        shared = result.model._bind(result.data, common_start, forecaster.init)
        common = Fit._of(
            refit(shared, result._estimate) if isinstance(result, Fit) else fit(shared)
        )
    shared_row = {"start": common.start, **criteria(common, tests)}
    shown = ("start", "nobs", "n_params", "loglik", "bic", "converged")
    return {
        "own": row,
        "common": {name: shared_row[name] for name in shown},
        "tests": tests.reset_index().to_dict("records"),
        "observes": forecaster.scores,
        "sees_future": forecaster.sees_future,
        "bic_error": bic_error(common),
    }


def forecast(result: Result, data: RealizedCov, plan: Plan) -> Track:
    """Run a model's backtest from its first estimate."""
    return roll(result._estimate.forecaster, data, plan, result)
