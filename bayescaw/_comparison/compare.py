"""Ranking results: information criteria, residual tests and cross-validation."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescaw._api.model import Model
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._base.arrays import Array, Seed, When
from bayescaw._comparison.names import named
from bayescaw._comparison.table import as_comparison
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._inference.search import search
from bayescaw._model.likelihood import distribution_name, joint_of
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import DataError, listing, warn

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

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
    forecaster = result._estimate.forecaster
    if len(forecaster.variables) > 1:
        row |= _of_matrices(result)
    for test in TESTS:
        pvalues = tests[test].dropna()
        row |= {f"{test}_min": float(pvalues.min()), f"{test}_median": float(pvalues.median())}
    return row | {
        "converged": bool(result.converged),
        "distribution": distribution_name(forecaster),
    }


def _daily_scores(result: Result) -> Array:
    """Return each day's log-density: at the estimate, or its posterior mean."""
    estimate, name = result._estimate, result._estimate.forecaster.observes
    if isinstance(result, Posterior):
        return np.asarray(result.idata["log_likelihood"][name]).mean(axis=(0, 1))
    return estimate.forecaster.only(name).pointwise(estimate.thetas[0])


def _bic_errors(results: Mapping[str, Result], bic: pd.Series) -> pd.Series:
    """Return the standard error of each BIC's distance from the lowest, as in Vuong (1989)."""
    daily = {name: _daily_scores(results[name]) for name in bic.index}
    with np.errstate(invalid="ignore"):  # fixed parameters may make a day impossible
        gaps = {name: x - daily[bic.idxmin()] for name, x in daily.items()}
        return pd.Series({k: 2 * np.sqrt(len(x) * x.var()) for k, x in gaps.items()}, dtype=float)


def _loo_columns(posteriors: dict[str, Posterior], ranked: pd.Index) -> pd.DataFrame:
    from bayescaw._comparison.elpd import elpd_columns  # ArviZ is slow to import
    from bayescaw._inference.cross_validation import estimate_loo, unreliable_days

    estimates = {name: estimate_loo(posterior._estimate) for name, posterior in posteriors.items()}
    for name, loo in estimates.items():
        if advice := unreliable_days(loo):
            warn(f"{name}: {advice}", UserWarning)
    return elpd_columns(estimates, ranked)


def _marginal_columns(results: dict[str, Result], random_seed: Seed) -> pd.DataFrame:
    """Return each result's log marginal likelihood and its error, or a note on why it has none."""
    from bayescaw._inference.marginal_likelihood import marginal_likelihood

    rows, rng = {}, np.random.default_rng(random_seed)
    fewest = min((len(x._estimate.forecaster.variables) for x in results.values()), default=1)
    for name, result in results.items():
        try:
            if not isinstance(result, Posterior):
                raise ValueError("that needs a posterior")
            if len(result._estimate.forecaster.variables) > fewest:
                raise ValueError("it would be of the returns too, and the others' are not")
            rows[name] = (*marginal_likelihood(result._estimate, rng), "")
        except ValueError as error:
            rows[name] = (np.nan, np.nan, f"No marginal likelihood: {error}.")
    return pd.DataFrame.from_dict(rows, "index", columns=["log_ml", "log_ml_se", "note"])


def _not_ranked(kinds: Mapping[str, tuple[str, bool]]) -> dict[str, str]:
    """Warn of each that `unranked` names, and return a note for it."""
    reasons = unranked(kinds)
    for name, reason in reasons.items():
        warn(f"{name} is not ranked: {reason}.", UserWarning)
    return {name: f"Not ranked: {reason}." for name, reason in reasons.items()}


def _ranked(table: pd.DataFrame, loss: pd.Series) -> pd.DataFrame:
    table.insert(0, "rank", loss.rank(method="min").astype("Int64"))
    return as_comparison(table)


def _of_estimates(estimates: dict[str, Any]) -> pd.DataFrame:
    """Rank what ``lfo`` or ``loo`` has returned."""
    from bayescaw._comparison.elpd import elpd_columns, require_alike

    require_alike(estimates)
    about = pd.DataFrame.from_dict({k: x.elpd_i.attrs for k, x in estimates.items()}, "index")
    notes = _not_ranked({k: (x["scores"], x["sees_future"]) for k, x in about.T.to_dict().items()})
    ranked = about.index.drop(list(notes))
    table = elpd_columns(estimates, ranked).assign(
        converged=about["converged"].astype(bool),
        note=[notes.get(name, "") for name in estimates],
        distribution=about["distribution"],
    )
    return _ranked(table, -table["elpd_diff"][ranked])


def _of_results(results: dict[str, Result], lags: int) -> tuple[pd.DataFrame, pd.Series]:
    """Return the table, and the loss of each result that is ranked."""
    _require_common_sample(results)
    forecasters = {name: result._estimate.forecaster for name, result in results.items()}
    reasons = _not_ranked({k: (x.scores, x.sees_future) for k, x in forecasters.items()})
    rows, notes = {}, {}
    for name, result in results.items():
        tests, untested = residual_tests(result, lags)
        rows[name] = criteria(result, tests)
        alone = "Scored on its matrices alone. " * (len(forecasters[name].variables) > 1)
        notes[name] = f"{alone}{reasons.get(name, '')} {untested}".strip()
    table = pd.DataFrame.from_dict(rows, "index")
    ranked, distributions = table.index.drop(list(reasons)), table.pop("distribution")
    loss = bic = table["bic"][ranked]
    table.insert(4, "delta_bic", bic - bic.min())
    if pairs := close_calls(bic, pd.Series({name: bic_error(results[name]) for name in ranked})):
        message = f"An approximate likelihood could overturn the order of {'; '.join(pairs)}."
        warn(f"{message} Compare them with bc.backtest.", UserWarning)
    dense = {k: r for k, r in results.items() if forecasters[k].scores not in NO_DENSITY}
    if posteriors := {k: r for k, r in dense.items() if isinstance(r, Posterior)}:
        table = table.join(_loo_columns(posteriors, ranked))
        if all(name in posteriors for name in ranked):
            loss = -table["elpd_loo"][ranked]
    more = {"distribution": distributions, "delta_bic_se": _bic_errors(results, bic)}
    return table.assign(note=pd.Series(notes), **more), loss


def compare(
    results: "Mapping[str, Result | ELPDData] | Iterable[Result | ELPDData]",
    lags: int = 20,
    *,
    marginal_likelihood: bool = False,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Rank results that were scored on the same days.

    Parameters
    ----------
    results : dict of name and result, or list of results
        Fits, posteriors or both; `fit_all` makes them. Or what `Posterior.lfo` returns for each
        model, or `Posterior.loo`.
    lags : int
        For the residual tests.
    marginal_likelihood : bool
        Whether to add each posterior's log marginal likelihood ``log_ml``, by bridge sampling, and
        its Monte Carlo standard error ``log_ml_se``. It does not change the ranks.
    random_seed : int or numpy.random.Generator
        For the marginal likelihood.

    Returns
    -------
    pandas.DataFrame
        A row per name, best first: by ``elpd_loo`` if all ranked results are posteriors, otherwise
        by ``bic``. It prints the columns that decide, and its attribute ``verdict``, a sentence on
        which model is best and how surely; ``to_string()`` shows all columns.

        It has ``loglik``, ``n_params``, ``nobs``, ``bic``, ``delta_bic``, ``delta_bic_se``,
        ``aic``, the smallest and the median p-value of each test in `Result.diagnostics`,
        ``converged``, ``distribution`` and a ``note``. Posteriors add ArviZ's ``elpd_loo``,
        ``elpd_se``, ``p_loo``, ``elpd_diff``, ``elpd_diff_se``, the stacking ``weight``,
        ``pareto_k_max`` and ``high_k_days``. Results of ``lfo`` are ranked by ``elpd_lfo``, and
        have ``n_refits``, but no BIC and no tests.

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
    if isinstance(results, Iterator):
        results = list(results)
    given = results.values() if isinstance(results, Mapping) else results
    if isinstance(given, Iterable) and any(hasattr(x, "elpd_i") for x in given):
        from arviz_stats.utils import ELPDData

        if marginal_likelihood:
            raise ValueError("For the marginal likelihood, compare the posteriors themselves")
        return _of_estimates(named(results, ELPDData, "call lfo on every posterior, or on none"))
    chosen: dict[str, Any] = named(results, Result, "fit it first, or use bc.fit_all(models, data)")
    chosen = {name: result._fitted for name, result in chosen.items()}
    table, loss = _of_results(chosen, integer("lags", lags, 1))
    if marginal_likelihood:
        more = _marginal_columns({name: chosen[name] for name in loss.index}, random_seed)
        table["note"] = table["note"].str.cat(more.pop("note"), " ", na_rep="").str.strip()
        table = table.join(more)
    return _ranked(table, loss)
