"""Estimating a pool: its weights, each member on its own, and then the distribution."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq, minimize
from scipy.special import digamma

from bayescaw._base.arrays import Array, cholesky, diagonal
from bayescaw._base.parameters import Values
from bayescaw._combinations.names import named, prefixed
from bayescaw._combinations.pooled import OWN, PoolForecaster, by_part
from bayescaw._data.gaps import padded
from bayescaw._inference import maximum_likelihood, nuts
from bayescaw._inference.draws import Draws, constants
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._inference.search import search
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import Likelihood
from bayescaw._tools.errors import ConvergenceWarning, DataError

_HELD_OUT = 1 / 3  # of the scored days, to learn weights on
_LEAST_KAPPA = 4.5  # simulated days keep a finite variance


def _stein_weights(means: Array, observed: Array) -> Array:
    """Return the weights of forecasts ``(member, day, n, n)`` that have the least Stein loss."""

    def loss(weights: Array) -> tuple[float, Array]:
        inverse = np.linalg.inv(np.tensordot(weights, means, 1))
        ratio, size = inverse @ observed, observed[:, 0].size
        value = np.einsum("tii", ratio).sum() - np.linalg.slogdet(inverse)[1].sum()
        return value / size, np.tensordot(means, inverse - ratio @ inverse, 3) / size

    found = minimize(
        loss,
        np.full(len(means), 1 / len(means)),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(means),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"ftol": 1e-12},
    ).x.clip(0)
    return found / found.sum()


def _on_first_days(member: Likelihood, count: int) -> Forecaster:
    return member.model._bind(
        member.data[:count], member.start, member.init, None, member.engine_name
    )


def _with_weights(pool: PoolForecaster) -> PoolForecaster:
    """Return the pool with any weights learned, from days that its members had not seen."""
    if not pool.learns_weights:
        return pool
    if pool.sees_future:
        raise ValueError(f"{pool.model!r} cannot learn weights: a member smooths over later days")
    split, forecasts = len(pool.data) - max(1, int(_HELD_OUT * pool.nobs)), []
    for name, member in pool.members.items():
        try:
            early = maximum_likelihood.fit(_on_first_days(member, split))
        except DataError as error:
            raise DataError(f'{error}. Learning weights takes more days than "equal".') from None
        means = early.forecaster_for(pool.data).means(early.thetas)[split - pool.start : -1]
        if not np.isfinite(cholesky(means)).all():
            raise ValueError(f"{name} has no valid forecast on some days that weights come from")
        forecasts.append(means / pool.units)
    there, later = pool.data._present[split:], pool.data.values[split:] / pool.units
    weights = _stein_weights(padded(np.array(forecasts), there), padded(later, there))
    return pool.with_statistics({"weights": weights})


def _matched_kappa(given: Likelihood) -> Array:
    """Return the t-Wishart's ``kappa`` at which ``ln(R_ii / S_ii)`` has its mean in the sample.

    It is never above that of maximum likelihood: the days have at least those tails.
    """
    theta = search(given).thetas[0]
    (nu, most), days = theta, given.data.values[given.start :]
    real = np.nanmean(np.log(diagonal(days) / diagonal(given.means(theta)[:-1])))

    def excess(kappa: float) -> float:
        return digamma(nu / 2) - digamma(kappa / 2) + np.log((kappa - 2) / nu) - real

    if excess(most) <= 0 or most <= _LEAST_KAPPA:
        return np.array(most)
    return np.array(
        _LEAST_KAPPA if excess(_LEAST_KAPPA) >= 0 else brentq(excess, _LEAST_KAPPA, most)
    )


def _estimate[R: Estimate](
    pool: PoolForecaster, how: Callable[[str, Likelihood], R]
) -> tuple[PoolForecaster, dict[str, R], bool, tuple[str, ...]]:
    """Return the pool with its statistics, each part's result, whether all converged, and notes."""
    model: Any = pool.model
    if model.dist is None and "kappa" in (model.priors or ()):
        raise ValueError(
            f'{pool.model!r} does not sample kappa: for its prior, say dist="t-wishart"'
        )
    parts = {name: how(name, member) for name, member in pool.members.items()}
    own = prefixed({name: part.forecaster.statistics for name, part in parts.items()})
    if any(value is not pool.statistics.get(name) for name, value in own.items()):
        pool = pool.with_statistics(own)  # with what their estimates have added
    some = [part.thinned() for part in parts.values()]
    thetas = np.hstack([x[np.arange(max(map(len, some))) % len(x)] for x in some])
    if model.dist is None and "kappa" in pool.space:
        pool = pool.with_statistics({"kappa": _matched_kappa(pool.given(thetas))})
    parts[OWN] = how(OWN, pool.given(thetas))
    weights = zip(pool.members, pool.statistics["weights"], strict=True)
    notes = [f"Weights: {', '.join(f'{name} {weight:.3g}' for name, weight in weights)}."]
    notes += [f"{name}: {' '.join(part.notes)}" for name, part in parts.items()]
    return pool, parts, all(part.converged for part in parts.values()), tuple(notes)


def _starting_values(pool: PoolForecaster, name: str, values: Values | None) -> Values | None:
    """Return those that are for one part, if there are any."""
    if values is None or (name != OWN and not pool.members[name].space.size):
        return None
    parts = by_part(pool.members, values)
    parts[OWN].pop("weights", None)
    return parts[name] or None


def _fit(pool: PoolForecaster, how: Callable[[str, Likelihood], PointEstimate]) -> PointEstimate:
    pool, parts, converged, notes = _estimate(_with_weights(pool), how)
    thetas = np.hstack([part.thetas for part in parts.values()])
    return PointEstimate(pool, thetas, parts[OWN].loglik, converged, notes, stepwise=True)


@maximum_likelihood.fit.register
def fit(pool: PoolForecaster, initvals: Values | None = None) -> PointEstimate:
    """Fit each part."""
    return _fit(
        pool, lambda k, part: maximum_likelihood.fit(part, _starting_values(pool, k, initvals))
    )


@maximum_likelihood.refit.register
def refit(pool: PoolForecaster, previous: PointEstimate) -> PointEstimate:
    """Follow each part to its nearby maximum."""
    before = previous.parts()
    return _fit(pool, lambda k, part: maximum_likelihood.refit(part, before[k]))


@constants.register
def _constants(pool: PoolForecaster) -> xr.Dataset:
    """Return a matched ``kappa``, learned weights, and the weekday effects that mark members."""
    shown = pool.dataset(pool.space.start)
    names = [k for k in map(str, shown) if k == "kappa" or k.endswith(".weekday_effect")]
    return shown[[k for k in names if k not in pool.space] + ["weights"] * pool.learns_weights]


@nuts.sample.register
def sample(pool: PoolForecaster, settings: nuts.Settings, initvals: Values | None) -> Draws:
    """Sample each part that has parameters, and set their draws side by side."""
    settings = settings._replace(random_seed=np.random.default_rng(settings.random_seed))

    def how(name: str, part: Likelihood) -> Estimate:
        own = _starting_values(pool, name, initvals)
        return (
            nuts.sample(part, settings, own)
            if part.space.size
            else maximum_likelihood.fit(part, own)
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it gives only the BIC
        estimate = fit(pool, initvals)
    pool = pool.with_statistics({"weights": estimate.forecaster.statistics["weights"]})
    pool, parts, converged, notes = _estimate(pool, how)
    sampled = {name: part.idata for name, part in parts.items() if isinstance(part, Draws)}
    draws = {name: idata["posterior"].to_dataset().drop_attrs() for name, idata in sampled.items()}
    posterior = xr.merge(x if name == OWN else named(name, x) for name, x in draws.items())
    flags = [
        x["sample_stats"].to_dataset()[["diverging", "maxdepth_reached"]] for x in sampled.values()
    ]
    groups = {"posterior": posterior, "sample_stats": xr.concat(flags, "part").any("part")}
    return Draws.of(pool, groups, estimate.loglik, converged, notes)
