"""Likelihood-ratio tests of a series of exceedances."""

import numpy as np
from scipy import special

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
