"""Estimating a pool: its weights, each member on its own, and then the distribution."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bayescaw._base.arrays import Array, cholesky
from bayescaw._base.parameters import Values
from bayescaw._data.errors import DataError
from bayescaw._inference import maximum_likelihood
from bayescaw._inference.fit import Fit
from bayescaw._inference.result import Result
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.pooled import PooledLikelihood, under

_HELD_OUT = 1 / 3  # of the scored days, to learn weights on
OWN = "Distribution"  # the name of the last part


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


def with_weights(pool: Likelihood) -> PooledLikelihood:
    """Return the pool with any weights learned, from days that its members had not seen."""
    assert isinstance(pool, PooledLikelihood)
    if getattr(pool.model, "weights", None) != "learned":
        return pool
    if pool.sees_future:
        raise ValueError(f"{pool.model!r} cannot learn weights: a member smooths over later days")
    split, forecasts = len(pool.data) - max(1, int(_HELD_OUT * pool.nobs)), []
    for name, member in pool.members.items():
        try:
            early = maximum_likelihood.fit(member.like(data=pool.data[:split]))
        except DataError as error:
            raise DataError(f'{error}. Learning weights takes more days than "equal".') from None
        means = early._likelihood.on(pool.data).means(early._thetas)[split - pool.start : -1]
        if not np.isfinite(cholesky(means)).all():
            raise ValueError(f"{name} has no valid forecast on some days that weights come from")
        forecasts.append(means / pool.units)
    weights = _stein_weights(np.array(forecasts), pool.data.values[split:] / pool.units)
    return with_type(pool.restated({"weights": weights}))


def with_type(pool: Likelihood) -> PooledLikelihood:
    """Return a likelihood that is known to be a pool's."""
    assert isinstance(pool, PooledLikelihood)
    return pool


def estimate[R: Result](
    pool: PooledLikelihood, how: Callable[[str, Likelihood], R]
) -> tuple[dict[str, R], bool, tuple[str, ...]]:
    """Return the result of each part, whether all converged, and their notes."""
    parts = {name: how(name, member) for name, member in pool.members.items()}
    some = [part._some() for part in parts.values()]
    rows = np.arange(max(map(len, some)))
    parts[OWN] = how(OWN, pool.given(np.hstack([x[rows % len(x)] for x in some])))
    notes = tuple(f"{name}: {' '.join(part._notes)}" for name, part in parts.items())
    weights = zip(pool.members, pool.statistics["weights"], strict=True)
    shown = "Weights: " + ", ".join(f"{name} {weight:.3g}" for name, weight in weights) + "."
    return parts, all(part.converged for part in parts.values()), (shown, *notes)


def own_values(pool: PooledLikelihood, name: str, values: Values | None) -> Values | None:
    """Return the starting values that are for one part, if there are any."""
    if values is None or name != OWN:
        return None if values is None else under(name, values) or None
    names = [k for k in map(str, values) if k.partition(".")[0] not in (*pool.members, "weights")]
    return {k: values[k] for k in names} or None


def _fit(pool: PooledLikelihood, how: Callable[[str, Likelihood], Fit]) -> Fit:
    parts, converged, notes = estimate(pool, how)
    thetas = np.hstack([part._thetas for part in parts.values()])
    return Fit(pool, thetas, parts[OWN].loglik, converged, notes, _staged=True)


def fit(likelihood: Likelihood, initvals: Values | None) -> Fit:
    """Fit each part."""
    pool = with_weights(likelihood)
    return _fit(pool, lambda k, part: maximum_likelihood.fit(part, own_values(pool, k, initvals)))


def fitted_parts(result: Fit) -> dict[str, Fit]:
    """Take a pool's estimate apart."""
    pool, thetas = with_type(result._likelihood), result._thetas
    parts = {name: (member, thetas[:, pool.slices[name]]) for name, member in pool.members.items()}
    return {
        name: Fit(part, own, np.nan, True, (), _staged=part.plan.is_stepwise)
        for name, (part, own) in (parts | {OWN: (pool.given(thetas), thetas[:, pool.own])}).items()
    }


def refit(previous: Fit, likelihood: Likelihood, finish: bool) -> Fit:
    """Follow each part to its nearby maximum."""
    before = fitted_parts(previous)
    return _fit(
        with_weights(likelihood), lambda k, part: maximum_likelihood.refit(before[k], part, finish)
    )
