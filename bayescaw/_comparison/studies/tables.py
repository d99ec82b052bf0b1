"""A study's tables, in the order of its file whatever the order in which the work was done."""

from itertools import product
from typing import Any

import pandas as pd

from bayescaw._comparison.backtest import Backtest
from bayescaw._comparison.compare import close_calls, unranked
from bayescaw._comparison.studies import grid
from bayescaw._comparison.studies.file import Evaluation, Study
from bayescaw._comparison.studies.runner import Runner

NAMES = (
    "fits",
    "residual_tests",
    "best_orders",
    "ranking",
    "losses",
    "best_losses",
    "best_orders_losses",
    "confidence_sets",
    "failures",
)
_CASE = ["period", "horizon", "loss"]
_BANDS = ["0-20%", "20-40%", "40-60%", "60-80%", "80-100%"]


def _labels(study: Study, name: str) -> dict[str, Any]:
    model = study.entries[name].model
    return {
        "model": name,
        "specification": grid.specification(model),
        "category": grid.category(model),
    }


def _ranking(study: Study, figures: dict[str, Any]) -> pd.DataFrame:
    """Rank the models on the days that they all score."""
    table = pd.DataFrame([_labels(study, name) | f["common"] for name, f in figures.items()])
    table = table.set_index("model")
    reasons = unranked({name: (f["observes"], f["sees_future"]) for name, f in figures.items()})
    bic = table["bic"].drop(list(reasons))
    notes = {name: f"Not ranked: {reason}." for name, reason in reasons.items()}
    error = pd.Series({name: figures[name]["bic_error"] for name in bic.index}, dtype=float)
    for name in error.index[error > 0]:
        pairs = ([name, rival] for rival in bic.index.drop(name))
        if rivals := [pair[1] for pair in pairs if close_calls(bic[pair], error[pair])]:
            notes[name] = f"Its approximate likelihood cannot tell it from {'; '.join(rivals)}."
    table = table.assign(delta_bic=bic - bic.min(), note=[notes.get(k, "") for k in table.index])
    table.insert(0, "rank", bic.rank(method="min").astype("Int64"))
    return table.reset_index().sort_values("rank", kind="stable", ignore_index=True)


def _in_sample(study: Study, runner: Runner, figures: dict[str, Any]) -> dict[str, pd.DataFrame]:
    settings = [_labels(study, k) | grid.columns(study.entries[k].model) for k in figures]
    own = pd.DataFrame([found["own"] for found in figures.values()])
    own["note"] = own.pop("note")
    own["file"] = [f"kept/{runner.store.path(name, 'fit').name}" for name in figures]
    fits = pd.DataFrame(settings).convert_dtypes().join(own)
    best = fits.loc[fits.groupby("specification", sort=False)["bic"].idxmin()]
    shown = ["specification", "model", "nobs", "n_params", "loglik", "bic", "converged"]
    tests = [{"model": name} | row for name, found in figures.items() for row in found["tests"]]
    return {
        "fits": fits,
        "residual_tests": pd.DataFrame(tests, columns=None if tests else ["model"]),
        "best_orders": best[shown].reset_index(drop=True),
        "ranking": _ranking(study, figures),
    }


def _losses(study: Study, evaluation: Evaluation, backtest: Backtest) -> pd.DataFrame:
    parts, seed = [], study.estimator.random_seed
    labels = pd.DataFrame([_labels(study, name) for name in backtest._tracks]).set_index("model")
    labels["not_converged"] = [int((~t.converged).sum()) for t in backtest._tracks.values()]
    for period, horizon, loss in product(
        evaluation.periods, evaluation.plan.horizons, evaluation.losses
    ):
        if loss != "log_score" or horizon == 1:
            daily = backtest.losses(loss, horizon, evaluation.periods[period], **evaluation.utility)
            found = backtest.mcs(daily, random_seed=seed, **evaluation.mcs)
            part = labels.assign(period=period, horizon=horizon, loss=loss, days=daily.count())
            parts.append(part.assign(mean=found["loss"], pvalue=found["pvalue"]).reset_index())
    shown = ["model", "specification", "category", "days", "mean", "pvalue", "not_converged"]
    return pd.concat(parts, ignore_index=True)[_CASE + shown]


def _out_of_sample(losses: pd.DataFrame, by_bic: list[str]) -> dict[str, pd.DataFrame]:
    scored = losses.dropna(subset="pvalue")
    best = scored.loc[scored.groupby([*_CASE, "specification"], sort=False)["mean"].idxmin()]
    bands = pd.cut(scored["pvalue"], [-1, 0.2, 0.4, 0.6, 0.8, 1], labels=_BANDS)
    dummies = pd.get_dummies(bands).set_axis(_BANDS, axis=1)  # pandas 2 cannot join categories
    counts = scored.join(dummies).groupby([*_CASE, "category"], sort=False)[_BANDS]
    return {
        "losses": losses,
        "best_losses": best.reset_index(drop=True),
        "best_orders_losses": losses[losses["model"].isin(by_bic)].reset_index(drop=True),
        "confidence_sets": counts.sum().reset_index(),
    }


def tables(study: Study, runner: Runner) -> dict[str, pd.DataFrame]:
    """Return every table that the finished work allows."""
    figures, tracks = (
        {name: runner.done[name, stage] for name in study.entries if (name, stage) in runner.done}
        for stage in ("figures", "backtest")
    )
    found, failures = _in_sample(study, runner, figures) if figures else {}, dict(runner.failures)
    if study.evaluation is not None and tracks:
        backtest = Backtest(study.data, study.evaluation.plan, tracks)
        by_bic = list(found["best_orders"]["model"]) if figures else []
        found |= _out_of_sample(_losses(study, study.evaluation, backtest), by_bic)
        failures |= {(k, "backtest"): gaps for k in tracks if (gaps := backtest._gaps(k))}
    jobs = [job for job in product(study.entries, ["fit", *runner.later]) if job in failures]
    rows = [(*job, failures[job]) for job in jobs]
    return found | {"failures": pd.DataFrame(rows, columns=["model", "stage", "cause"])}
