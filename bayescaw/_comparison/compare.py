"""In-sample comparison: information criteria, residual tests and leave-one-out."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._api.model import Model
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._base.arrays import When
from bayescaw._comparison.names import named
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._inference.search import search
from bayescaw._model.likelihood import joint_of
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import DataError, listing

TESTS = ("LM", "ljung_box", "F")
SEES_FUTURE = "its long-run level is smoothed over later days; use sides=1"
OF_RETURNS = "its likelihood is a density of returns, not of the matrices; use bc.backtest"
NO_DENSITY = {
    "blocks": "its likelihood is a composite, not a density of the matrices; use bc.backtest",
    "factors": "its likelihood is that of its factors alone; use bc.backtest",
}


def fit_all(
    models: Mapping[str, Model] | Iterable[Model],
    data: RealizedCov,
    start: When | None = None,
    init: str = "mean",
    method: str = "fit",
    **sampler: object,
) -> dict[str, Result]:
    """Estimate several models on the same days, ready for `compare`.

    Parameters
    ----------
    models : dict of name and Model, or list of Model
    data : RealizedCov
    start : int or date, optional
        By default the first day on which every model has all its lags.
    init : {"mean", "observed"}
        As in `Model.build`.
    method : {"fit", "sample"}
        Maximum likelihood, or NUTS. A model with nothing to sample is fitted.
    **sampler
        Passed to `Model.sample`.

    Returns
    -------
    dict of name and result

    Examples
    --------
    >>> bc.compare(bc.fit_all([bc.CAW(1, 1), bc.CAW(2, 1), bc.HAR()], bc.example()))
    """
    chosen = named(models, Model, "give specifications such as bc.CAW(1, 1)")
    require_data(data)
    one_of("method", method, ("fit", "sample"))
    if sampler and method == "fit":
        raise ValueError(f'The options {list(sampler)} are passed on only with method="sample"')
    if start is None:
        start = max(chosen.values(), key=lambda model: model._lags)._bind(data, None, init).start
    sizes = {name: model._bind(data, start, init).space.size for name, model in chosen.items()}
    options: dict[str, Any] = sampler
    return {
        name: model.sample(data, start, init, **options)
        if method == "sample" and sizes[name]
        else model.fit(data, start, init)
        for name, model in chosen.items()
    }


def _require_common_sample(results: dict[str, Result]) -> None:
    """Refuse results whose likelihoods are of different numbers."""
    (name, one), *others = results.items()
    days = {key: result.data.dates[result.start :] for key, result in results.items()}
    for key, other in others:
        if sorted(other.data.assets) != sorted(one.data.assets):
            raise DataError(
                f"{name} is for the assets {listing(one.data.assets)} and {key} for "
                f"{listing(other.data.assets)}: fit them to the same data"
            )
    if not all(index.equals(days[name]) for index in days.values()):
        raise DataError(_misaligned(results, days))
    scored = np.nan_to_num(one.data.values[one.start :])
    for key, other in others:
        values = np.nan_to_num(other.data.select(one.data.assets).values[other.start :])
        size = np.abs(scored).max(axis=(1, 2))
        if len(bad := np.flatnonzero(np.abs(values - scored).max(axis=(1, 2)) > 1e-9 * size)):
            raise DataError(
                f"{name} and {key} were fitted to different numbers, first on "
                f"{one.data._label(one.start + bad[0])}: use the same data, in the same units"
            )


def _misaligned(results: dict[str, Result], days: dict[str, pd.Index]) -> str:
    spans = {
        f"{r.nobs} days from {r.data._label(r.start)} to {r.data._label(len(r.data) - 1)}": name
        for name, r in results.items()
    }
    shown = "; ".join(f"{name}, {span}" for span, name in spans.items())
    shortest = min(results, key=lambda name: results[name].nobs)
    last, common = results[shortest], days[shortest]
    remedy = "Fit them to the same data, with"
    if all(index[-len(common) :].equals(common) for index in days.values()):
        label = last.data._label(last.start)
        same = all(len(result.data) == len(last.data) for result in results.values())
        start = f"{last.start} ({label})" if same else repr(label)
        if same or common.dtype.kind != "i":
            remedy = f"Fit each with start={start}, or use"
    return (
        f"Results scored on different days cannot be compared ({shown}). {remedy} "
        "bc.fit_all(models, data)."
    )


def unranked(results: Mapping[str, tuple[str, bool]]) -> dict[str, str]:
    """Say which likelihoods, given by what they score and if they see ahead, have no rank."""
    mixed = {"R", "returns"} <= {scores for scores, _ in results.values()}
    reasons = {name: SEES_FUTURE for name, (_, ahead) in results.items() if ahead}
    why = NO_DENSITY | ({"returns": OF_RETURNS} if mixed else {})
    return reasons | {name: why[of] for name, (of, _) in results.items() if of in why}


def bic_error(result: Result) -> float:
    """Return a bound on the error that an approximate density leaves in the BIC."""
    forecaster = result._estimate.forecaster.scored
    params = forecaster.distribution_params(result._estimate.thetas.mean(axis=0))
    return 2 * result.nobs * forecaster.distribution._error_per_day(params, forecaster.n)


def close_calls(bic: pd.Series, error: pd.Series) -> list[str]:
    """Name the pairs whose order an approximation could have decided."""
    return [
        f"{a} and {b} (BICs {abs(bic[a] - bic[b]):.3g} apart, error {error[a] + error[b]:.3g})"
        for a, b in (combinations(bic.index, 2) if error.any() else ())
        if abs(bic[a] - bic[b]) < error[a] + error[b]
    ]


def residual_tests(result: Result, lags: int) -> tuple[pd.DataFrame, str]:
    """Return the tests' p-values, or an empty table and the reason."""
    try:
        return result.diagnostics(lags), ""
    except ValueError as error:
        return pd.DataFrame(columns=list(TESTS), dtype=float), str(error)


def _of_matrices(result: Result) -> dict[str, float]:
    """Return the criteria of a joint model's matrices alone, at its maximum.

    Parameters that only the returns' density depends on do not count.
    """
    estimate = result._estimate
    joint = joint_of(estimate.forecaster, "")
    theta = search(joint).thetas[0] if isinstance(result, Posterior) else estimate.thetas[0]
    loglik, _, gradient = joint.only("R").evaluate(theta)
    size = result.n_params - int(np.sum(gradient == 0))
    bic, aic = (-2 * loglik + size * price for price in (np.log(result.nobs), 2))
    return {"loglik": loglik, "n_params": size, "bic": float(bic), "aic": aic}


def criteria(result: Result, tests: pd.DataFrame) -> dict[str, Any]:
    """Return a result's row."""
    row = {name: getattr(result, name) for name in ("loglik", "n_params", "nobs", "bic", "aic")}
    if len(result._estimate.forecaster.variables) > 1:
        row |= _of_matrices(result)
    for test in TESTS:
        pvalues = tests[test].dropna()
        row |= {f"{test}_min": float(pvalues.min()), f"{test}_median": float(pvalues.median())}
    return row | {"converged": bool(result.converged)}


def _loo_columns(posteriors: dict[str, Posterior], ranked: pd.Index) -> pd.DataFrame:
    import arviz as az

    from bayescaw._inference.cross_validation import estimate_loo, unreliable_days

    estimates = {name: estimate_loo(posterior._estimate) for name, posterior in posteriors.items()}
    rows = {}
    for name, loo in estimates.items():
        rows[name] = {"elpd_loo": loo.elpd, "elpd_se": loo.se, "p_loo": loo.p}
        high = int((loo.pareto_k > loo.good_k).sum())
        rows[name] |= {"pareto_k_max": float(loo.pareto_k.max()), "high_k_days": high}
        if advice := unreliable_days(loo):
            warnings.warn(f"{name}: {advice}", UserWarning, stacklevel=3)
    table = pd.DataFrame.from_dict(rows, "index")
    rivals = {name: loo for name, loo in estimates.items() if name in ranked}
    stacked = pd.DataFrame({"elpd_diff": 0.0, "dse": 0.0, "weight": 1.0}, list(rivals))
    if len(rivals) > 1:
        # ArviZ exponentiates the daily values, which overflow for many assets or small units.
        best = np.max([loo.elpd_i.values for loo in rivals.values()], axis=0)
        for loo in rivals.values():
            loo.elpd_i, loo.elpd = loo.elpd_i - best, loo.elpd - best.sum()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            stacked = az.compare(rivals, round_to="none")[list(stacked)].astype(float)
    return table.join(stacked.rename(columns={"dse": "elpd_diff_se"}))


def compare(results: Mapping[str, Result] | Iterable[Result], lags: int = 20) -> pd.DataFrame:
    """Rank results that were scored on the same days.

    Parameters
    ----------
    results : dict of name and result, or list of results
        Fits, posteriors or both; `fit_all` makes them.
    lags : int
        For the residual tests.

    Returns
    -------
    pandas.DataFrame
        A row per name, best first: by ``elpd_loo`` if all ranked results are posteriors, otherwise
        by ``bic``. It has ``loglik``, ``n_params``, ``nobs``, ``bic``, ``delta_bic``, ``aic``, the
        smallest and the median p-value of each test in `Result.diagnostics`, ``converged`` and a
        ``note``. Posteriors add ArviZ's ``elpd_loo``, ``elpd_se``, ``p_loo``, ``elpd_diff``,
        ``elpd_diff_se``, the stacking ``weight``, ``pareto_k_max`` and ``high_k_days``.

    Raises
    ------
    DataError
        If the days or the data differ; the message gives the ``start`` that aligns them.

    Warns
    -----
    UserWarning
        If a result cannot be ranked, and so comes last without a ``rank``; if an approximate
        likelihood could have decided the order; or if leave-one-out is unreliable on some days.
    """
    chosen = named(results, Result, "fit it first, or use bc.fit_all(models, data)")
    chosen = {name: result._fitted for name, result in chosen.items()}
    lags = integer("lags", lags, 1)
    _require_common_sample(chosen)
    kinds = {
        k: (r._estimate.forecaster.scores, r._estimate.forecaster.sees_future)
        for k, r in chosen.items()
    }
    reasons, rows, notes = unranked(kinds), {}, {}
    for name, result in chosen.items():
        tests, untested = residual_tests(result, lags)
        rows[name] = criteria(result, tests)
        reason = f"Not ranked: {reasons[name]}." if name in reasons else ""
        alone = "Scored on its matrices alone. " * (len(result._estimate.forecaster.variables) > 1)
        notes[name] = f"{alone}{reason} {untested}".strip()
        if reason:
            message = f"{name} is not ranked: {reasons[name]}."
            warnings.warn(message, UserWarning, stacklevel=2)
    table = pd.DataFrame.from_dict(rows, "index")
    ranked = table.index.drop(list(reasons))
    bic = table["bic"][ranked]
    table.insert(4, "delta_bic", bic - bic.min())
    if pairs := close_calls(bic, pd.Series({name: bic_error(chosen[name]) for name in ranked})):
        message = f"An approximate likelihood could overturn the order of {'; '.join(pairs)}."
        warnings.warn(f"{message} Compare them with bc.backtest.", UserWarning, stacklevel=2)

    score = bic
    dense = {k: r for k, r in chosen.items() if r._estimate.forecaster.scores not in NO_DENSITY}
    if posteriors := {k: r for k, r in dense.items() if isinstance(r, Posterior)}:
        table = table.join(_loo_columns(posteriors, ranked))
        if all(name in posteriors for name in ranked):
            score = -table["elpd_loo"][ranked]
    table.insert(0, "rank", score.rank(method="min").astype("Int64"))
    table = table.assign(note=pd.Series(notes)).rename_axis("model")
    return table.sort_values("rank", kind="stable")
