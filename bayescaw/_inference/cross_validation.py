"""Leave-one-out and leave-future-out cross-validation, through ArviZ."""

import warnings
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Seed
from bayescaw._data import calendar
from bayescaw._inference import nuts
from bayescaw._inference.draws import Draws
from bayescaw._inference.maximum_likelihood import filled_at_maximum
from bayescaw._inference.optimise import one_thread
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.likelihood import Likelihood, distribution_name, joint_of
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import ConvergenceWarning, count, listing, warn

TUNE, TARGET_ACCEPT = 300, 0.85
MOST_R_HAT = 1.05  # of a refit; one day's density needs less than a reported posterior


class _Refitter(az.SamplingWrapper):
    """Samples again, near the original draws, with some days taken out."""

    def __init__(self, posterior: Draws, random_seed: Seed) -> None:
        if posterior.users_model:
            raise ValueError(
                "This needs to sample again, and the draws come from your own PyMC model, which "
                "the result does not hold. loo() needs no refit. Or state the hierarchy with "
                "bc.Prior, whose arguments may be priors, and use model.sample."
            )
        advice = 'loo() needs no refit, and bc.backtest(..., method="sample") leaves the future out'
        self.likelihood = joint_of(
            posterior.forecaster, f"it cannot be sampled again with days left out. {advice}"
        )
        super().__init__(posterior.forecaster.model, idata_orig=posterior.idata)
        self.centre = posterior.thetas.mean(axis=0)
        self.sizes = posterior.idata["posterior"].sizes
        self.rng, self.verdicts = np.random.default_rng(random_seed), list[bool]()

    def sample(self, target: nuts.LogPosterior) -> tuple[Likelihood, Array]:
        """Return the likelihood with its draws ``(chain, draw, size)``."""
        likelihood, unit = target.likelihood, self.likelihood.space.unit
        with one_thread():
            starts = [
                self.centre * unit / likelihood.space.unit,
                *plan_for(likelihood).starts()[:1],
            ]
            modes = nuts.find_modes(target, starts)
            free, stats = nuts._run(
                target,
                modes,
                draws=self.sizes["draw"],
                tune=TUNE,
                chains=self.sizes["chain"],
                cores=1,
                seed=int(self.rng.integers(2**62)),
                target_accept=TARGET_ACCEPT,
                progress_bar=False,
            )
        likelihood.release()
        thetas = plan_for(likelihood).align(target.theta(free), target.theta(modes[0].free))
        draws = xr.Dataset({"x": (("chain", "draw", "entry"), thetas)})
        agree = len(thetas) == 1 or bool((az.rhat(draws)["x"] < MOST_R_HAT).all())
        self.verdicts.append(agree and float(stats["diverging"].mean()) < 0.02)
        return likelihood, thetas

    def get_inference_data(self, fitted: tuple[Likelihood, Array]) -> xr.DataTree:
        """Return the draws, and each one's log-density of all the original days."""
        likelihood, thetas = fitted
        whole = likelihood.with_data(self.likelihood.data, thetas.mean(axis=0))
        terms = whole.only(whole.observes).pointwise(thetas)
        days = xr.Dataset({"day": (("chain", "draw", "time"), terms)})
        posterior = likelihood.space.draws(thetas)
        return xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": days})

    def log_likelihood__i(self, days: Array, idata: xr.DataTree) -> xr.DataArray:
        """Return the log-densities of the days that were left out."""
        return idata["log_likelihood"].to_dataset()["day"].isel(time=days)

    def report(self) -> None:
        """Warn of refits that went wrong."""
        if failed := self.verdicts.count(False):
            warn(
                f"{self.model!r}: in {failed} of {len(self.verdicts)} refits the chains disagreed "
                "or diverged. Sample with more draws, or leave more days to estimate from.",
                ConvergenceWarning,
            )


class _WithoutDay(_Refitter):
    def sel_observations(self, day: int) -> tuple[nuts.LogPosterior, Array]:
        """Drop a day's term. Its matrix still drives the later means."""
        weights = np.ones(self.likelihood.nobs)
        weights[day] = 0.0
        return nuts.log_posterior(self.likelihood, weights), np.array([day])


class _WithoutFuture(_Refitter):
    def sel_observations(self, days: Array) -> tuple[nuts.LogPosterior, Array]:
        """Cut the data, so that targets, starting values and default priors see no later day."""
        full = self.likelihood
        past = joint_of(full.anew(full.data[: full.start + int(days[0])]), "")
        past.require_estimable()
        return nuts.log_posterior(filled_at_maximum(past)), days


def _require_density(posterior: Draws) -> None:
    if (scores := posterior.forecaster.scores) not in ("R", "returns"):
        raise ValueError(
            f"The likelihood of {posterior.forecaster.model!r} is of {scores} only, and gives a "
            'day no density to cross-validate: use bc.backtest(..., method="sample") and a loss'
        )


def estimate_loo(posterior: Draws) -> Any:
    """Return PSIS-LOO, without ArviZ's warning, which names no days.

    A day's weights undo the likelihoods that were sampled, which in a pool are its members'.
    """
    name, weights = posterior.forecaster.observes, {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        if (of_parts := posterior.of_parts()) is not None:
            groups = {"posterior": posterior.idata["posterior"].dataset, "log_likelihood": of_parts}
            sampled = az.loo(xr.DataTree.from_dict(groups), pointwise=True, var_name=name)
            weights = {"log_weights": sampled.log_weights, "pareto_k": sampled.pareto_k}
        return az.loo(posterior.idata, pointwise=True, var_name=name, **weights)


def _labelled(estimate: Any, posterior: Draws) -> Any:
    """Record in an estimate what `compare` needs to know of its model and its days."""
    forecaster = posterior.forecaster
    days = forecaster.data.dates.isin(estimate.elpd_i["time"].to_index())
    estimate.elpd_i.attrs |= {
        "model": repr(forecaster.model),
        "distribution": distribution_name(forecaster),
        "scores": forecaster.scores,
        "sees_future": int(forecaster.sees_future),
        "converged": int(posterior.converged),
        "data": float(np.nansum(np.abs(forecaster.data.values[days]))),
    }
    return estimate


def unreliable_days(estimate: Any) -> str | None:
    """Word which days have too high a Pareto k, and the remedy."""
    k = estimate.pareto_k.to_series()
    high = k[k > estimate.good_k].sort_values(ascending=False)
    if high.empty:
        return None
    days = [f"{calendar.label(day)} (k = {value:.2f})" for day, value in high.items()]
    return (
        f"Leave-one-out is unreliable on {count(len(days), 'day')} with a Pareto k above "
        f"{estimate.good_k:.2f}: {listing(days, 20)}. posterior.loo(refit=True) samples again "
        "without each of them (for a pool, use bc.backtest); heavier tails, as in "
        'CAW(dist="t-wishart"), expect such days.'
    )


def loo(posterior: Draws, refit: bool, random_seed: Seed) -> Any:
    """Return PSIS-LOO, and warn of or refit its unreliable days; see `Posterior.loo`."""
    _require_density(posterior)
    refitter = _WithoutDay(posterior, random_seed) if refit else None
    estimate = estimate_loo(posterior)
    advice = unreliable_days(estimate)
    if advice and refitter:
        estimate = az.reloo(
            refitter,
            estimate,
            var_name=posterior.forecaster.observes,
            k_threshold=estimate.good_k,
            pointwise=True,
        )
        refitter.report()
    elif advice:
        warn(f"{posterior.forecaster.model!r}: {advice}", UserWarning)
    return _labelled(estimate, posterior)


def lfo(
    posterior: Draws,
    split: Any,
    horizon: int,
    method: str,
    k_threshold: float,
    random_seed: Seed,
) -> Any:
    """Score each day from ``split`` on by a posterior of earlier days; see `Posterior.lfo`."""
    one_of("method", method, ("approx", "exact"))
    _require_density(posterior)
    forecaster, horizon = posterior.forecaster, integer("horizon", horizon, 1)
    data, start = forecaster.data, forecaster.start
    if forecaster.sees_future:
        raise ValueError(
            f"{forecaster.model!r} smooths its long-run level over later days, so it cannot leave "
            "the future out: use sides=1"
        )
    first = len(data) - max(forecaster.nobs // 4, 1) if split is None else data._position(split)
    if not start < first <= len(data) - horizon:
        raise ValueError(
            f"split is position {first}, but must lie after the first scored day, {start}, and "
            f"leave horizon={horizon} of the {len(data)} days to predict"
        )
    refitter = _WithoutFuture(posterior, random_seed)
    estimate = az.lfo_cv(
        posterior.idata,
        refitter,
        first - start,
        horizon,
        pointwise=True,
        var_name=forecaster.observes,
        method=method,
        k_threshold=k_threshold,
    )
    refitter.report()
    return _labelled(estimate, posterior)
