"""One model's forecasts from every origin of a backtest.

An origin is the number of days seen, so the forecast ``h`` days ahead is for position
``origin + h - 1``.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayescaw._api.fit import Fit
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.calibration import judge
from bayescaw._forecasting.monte_carlo import FILTER_DRAWS, INNOVATIONS, NOT_CALIBRATED, MonteCarlo
from bayescaw._forecasting.residuals import WINDOW
from bayescaw._forecasting.walk import expected, walk
from bayescaw._inference import nuts
from bayescaw._inference.maximum_likelihood import filled_at_maximum, fit, refit
from bayescaw._inference.optimise import one_thread
from bayescaw._model.forecaster import Forecaster
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import ConvergenceWarning, warn

Array = np.ndarray
SAMPLER_DEFAULTS: dict[str, Any] = {"draws": 1000, "chains": 4}  # as in `Model.sample`
SAMPLER_DEFAULTS |= dict.fromkeys(("tune", "target_accept", "cores"))


@dataclass(frozen=True)
class Estimator:
    """Maximum likelihood, or NUTS with the options ``sampler``."""

    method: str = "fit"
    sampler: Mapping[str, Any] = field(default_factory=dict)
    random_seed: int = 0

    def __post_init__(self) -> None:
        one_of("method", self.method, ("fit", "sample"))
        integer("random_seed", self.random_seed, 0)
        for name in self.sampler:
            one_of("sampler option", name, SAMPLER_DEFAULTS)
        if self.sampler and self.method == "fit":
            raise ValueError(f'The sampler options {list(self.sampler)} need method="sample"')

    def __call__(self, forecaster: Forecaster, previous: Result | None = None) -> Result:
        """Refit, from a previous maximum if there is one."""
        if self.method == "sample" and forecaster.space.size:
            rng = np.random.default_rng([self.random_seed, len(forecaster.data), 1])
            options = SAMPLER_DEFAULTS | dict(self.sampler)
            settings = nuts.Settings(**options, random_seed=rng, progressbar=False)
            return Posterior._of(
                nuts.sample(filled_at_maximum(forecaster), settings, None).as_reported()
            )
        if isinstance(previous, Fit):
            return Fit._of(refit(forecaster, previous._estimate))
        return Fit._of(fit(forecaster))


@dataclass(frozen=True)
class Plan:
    """When a backtest estimates, and what it forecasts; `backtest` describes the fields."""

    split: int
    horizons: tuple[int, ...]
    refit_every: int | None
    window: str
    paths: int
    estimator: Estimator

    @classmethod
    def of(
        cls,
        data: RealizedCov,
        split: Any,
        estimator: Estimator,
        horizons: Any = (1,),
        refit_every: int | None = None,
        window: str | None = None,
        paths: int = 1000,
    ) -> "Plan":
        """Check a user's settings."""
        first = data._position(split)
        if first == 0:
            raise ValueError(f"split={split!r} leaves no days to estimate from")
        steps = sorted({integer("Each horizon", h, 1) for h in np.atleast_1d(horizons).tolist()})
        if not steps or steps[-1] > len(data) - first:
            raise ValueError(
                f"horizons must lie from 1 to {len(data) - first}, the number of days from "
                f"split={split!r} on; they are {steps}"
            )
        every = None if refit_every is None else integer("refit_every", refit_every, 1)
        if window is None:
            window = "fixed" if every is None else "expanding"
        one_of("window", window, ("fixed", "expanding", "rolling"))
        if (window == "fixed") != (every is None):
            raise ValueError(
                f"window={window!r} does not go with refit_every={every}: a fixed window is "
                "estimated once, and the others every refit_every days"
            )
        return cls(first, tuple(steps), every, window, integer("paths", paths, 1), estimator)


class Track(NamedTuple):
    """Means ``(origin, horizon, n, n)``, next-day log-densities, and each estimate's verdict.

    NaN stands where the model gave no valid forecast, or has no density for ``R``.
    """

    means: Array
    log_density: Array
    converged: Array


class Refit(NamedTuple):
    """One estimate of a backtest, the days dropped before its window, and its origins."""

    forecaster: Forecaster
    thetas: Array
    dropped: int
    origins: Array


def require_causal(forecaster: Forecaster) -> Forecaster:
    """Refuse a model that would see the days it is to forecast."""
    if forecaster.sees_future:
        raise ValueError(
            f"{forecaster.model!r} smooths its long-run level over later days, so it cannot be "
            "backtested: use sides=1"
        )
    return forecaster


def roll(
    forecaster: Forecaster,
    data: RealizedCov,
    plan: Plan,
    result: Result | None = None,
    estimates: list[Refit] | None = None,
) -> Track:
    """Forecast through the data from the first window's ``likelihood``, and its ``result``.

    Each estimate is added to ``estimates``, from which `scenario_losses` can simulate later.
    """
    origins, n = np.arange(plan.split, len(data)), require_causal(forecaster).n
    means = np.empty((len(origins), len(plan.horizons), n, n))
    density, converged = np.empty(len(origins)), []
    every = plan.refit_every or len(origins)
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # counted, and reported once
        for done in range(0, len(origins), every):
            part = slice(done, done + every)
            dropped = done if plan.window == "rolling" else 0
            if done or result is None:
                window = data[dropped : plan.split + done]
                result = plan.estimator(forecaster.anew(window) if done else forecaster, result)
            converged.append(result.converged)
            history = data[dropped : int(origins[part][-1]) + 1]
            means[part], density[part] = _forecast(result, history, origins[part] - dropped, plan)
            if estimates is not None:
                result._estimate.forecaster.release()
                thetas = result._estimate.thinned(FILTER_DRAWS)
                estimates.append(Refit(result._estimate.forecaster, thetas, dropped, origins[part]))
    return Track(means, density, np.array(converged))


def scenario_losses(
    estimates: list[Refit],
    data: RealizedCov,
    plan: Plan,
    loss: str,
    horizon: int,
    weights: Weights,
    level: float,
    innovations: str,
) -> Array:
    """Return a loss of `Calibration.losses` from each origin whose horizon the data have."""
    one_of("innovations", innovations, INNOVATIONS)
    if len(table := as_weights(weights, data.assets)) > 1:
        raise ValueError(f"A loss is of one portfolio, but weights holds {len(table)}")
    losses, doubts = [], []
    for fitted, thetas, dropped, origins in estimates:
        if origins[0] + horizon <= len(data):
            forecaster = fitted.with_data(data[dropped : int(origins[-1]) + horizon], thetas)
            settings = (horizon, plan.paths, innovations, WINDOW, True)
            simulation = MonteCarlo(forecaster, thetas, origins - dropped, *settings)
            rng = np.random.default_rng([plan.estimator.random_seed, int(origins[0])])
            check = judge(simulation, table, level, 0.9, rng)
            ends = origins[origins + horizon <= len(data)] + horizon - 1  # gaps may leave some out
            losses.append(check.losses(loss).reindex(data.dates[ends]).to_numpy()[:, 0])
            doubts += [note for note in check.notes if note.startswith(NOT_CALIBRATED)]
    if doubts:
        warn(f"{fitted.model!r}, at {len(doubts)} of its estimates: {doubts[0]}", RuntimeWarning)
    return np.concatenate(losses)


def _forecast(
    result: Result, history: RealizedCov, origins: Array, plan: Plan
) -> tuple[Array, Array]:
    """Return the means and log-densities from some origins, at one estimate."""
    fitted, thetas, steps = (
        result._estimate.forecaster,
        result._estimate.thinned(),
        plan.horizons[-1],
    )
    forecaster = fitted.with_data(history, result._estimate.thetas)
    means = np.full((len(origins), steps, fitted.n, fitted.n), np.nan)
    exact = steps if fitted.linear else 1
    means[:, :exact] = _expected(forecaster, thetas, origins, exact)
    if exact < steps:
        for row, origin in zip(means, origins.tolist(), strict=True):
            row[exact:] = _simulated(forecaster, thetas, origin, plan)[exact:]

    density = np.full(len(origins), np.nan)
    if fitted.scores == "R":
        days = origins - forecaster.start
        terms = forecaster.only(forecaster.observes).pointwise(thetas)[:, days]
        density = logsumexp(terms, axis=0, b=1 / len(thetas))
        density[history._singular[origins]] = np.nan
    return means[:, np.array(plan.horizons) - 1], density


def _expected(forecaster: Forecaster, thetas: Array, origins: Array, steps: int) -> Array:
    """Return exact means, with NaN from just those origins and steps that have none."""
    try:
        return expected(forecaster, thetas, origins, steps)
    except ValueError:
        if len(origins) > 1:
            halves = np.array_split(origins, 2)
            return np.concatenate([_expected(forecaster, thetas, half, steps) for half in halves])
        means = np.full((1, steps, forecaster.n, forecaster.n), np.nan)
        if steps > 1:
            means[:, :-1] = _expected(forecaster, thetas, origins, steps - 1)
        return means


def _simulated(forecaster: Forecaster, thetas: Array, origin: int, plan: Plan) -> Array:
    """Average the conditional means of paths. Each origin has its own random numbers."""
    steps, count = plan.horizons[-1], plan.paths
    means = np.full((steps, forecaster.n, forecaster.n), np.nan)
    rng = np.random.default_rng([plan.estimator.random_seed, origin])
    thetas = thetas[np.arange(count) * len(thetas) // count]
    with suppress(ValueError):  # the steps from an invalid mean on stay missing
        for step, day in enumerate(walk(forecaster, thetas, np.full(count, origin), steps, rng)):
            means[step] = day.mean.mean(axis=0)
    return means
