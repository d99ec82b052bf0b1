"""Tests of a series of exceedances, and scores of a predictive distribution."""

import numpy as np
from scipy import special, stats

Array = np.ndarray


def _best_fit(counts: Array) -> float:
    """Return the highest log-likelihood of counts, with free probabilities along the last axis."""
    totals = np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    return float(special.xlogy(counts, counts / totals).sum())


def kupiec(hits: Array, rate: float) -> float:
    """Return the statistic of Kupiec (1995) for hits at this rate: chi-square, 1 degree."""
    counts = np.array([np.sum(~hits), np.sum(hits)])
    return max(2 * (_best_fit(counts) - float(counts @ np.log([1 - rate, rate]))), 0.0)


def independence(hits: Array) -> float:
    """Return the statistic of Christoffersen (1998) against Markov hits: chi-square, 1 degree."""
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    return max(2 * (_best_fit(moves) - _best_fit(moves.sum(axis=0))), 0.0)


def p_values(hits: Array, rate: float) -> dict[str, float]:
    """Test the rate, independence, and both together (conditional coverage)."""
    first, second = kupiec(hits, rate), independence(hits)
    return {
        "kupiec_p": float(special.chdtrc(1, first)),
        "independence_p": float(special.chdtrc(1, second)),
        "christoffersen_p": float(special.chdtrc(2, first + second)),
    }


def traffic_light(hits: Array, rate: float) -> dict[str, float | str]:
    """Return the Basel Committee's (1996) zone, from the chance of no more hits than these."""
    count = int(hits.sum())
    chance = float(stats.binom.cdf(count, len(hits), rate))
    zone = "green" if chance < 0.95 or not count else "yellow" if chance < 0.9999 else "red"
    return {"days": len(hits), "misses": count, "probability": chance, "zone": zone}


def shortfall_p(pit: Array, rate: float) -> float:
    """Return the chance of cumulative violations (Du and Escanciano 2017) as large as these.

    If the forecasts are right, their sum is one of a binomial number of uniform variables. That
    exact law is used, as the normal approximation fails with a handful of violations.
    """
    total = np.maximum(1 - pit / rate, 0).sum()
    if total == 0:
        return 1.0
    counts = np.arange(1, int(stats.binom.isf(1e-12, len(pit), rate)) + 2)
    return float(stats.binom.pmf(counts, len(pit), rate) @ stats.irwinhall.sf(total, counts))


def quantile_loss(outcome: Array, quantile: Array, level: float) -> Array:
    """Return the pinball loss, which the true quantile at ``level`` makes least."""
    return (outcome - quantile) * (level - (outcome < quantile))


def crps(outcome: Array, ordered: Array) -> Array:
    """Return the continuous ranked probability score of draws sorted along the first axis.

    It is ``E|X - y| - E|X - X'| / 2``, with the second mean taken over distinct draws.
    """
    count = len(ordered)
    ranks = (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    return np.abs(ordered - outcome).mean(axis=0) - ranks @ ordered
