"""The variance of a portfolio, the tail of its returns, and the noise of simulating them."""

from collections.abc import Callable

import numpy as np

from bayescaw._base.arrays import outer
from bayescaw._forecasting.adaptation import SECTIONS

Array = np.ndarray


def variances(matrices: Array, weights: Array) -> Array:
    """Return ``w' R w`` for matrices ``(..., n, n)`` and each row ``w``, as ``(..., rows)``."""
    squares = outer(weights).reshape(len(weights), -1)
    return np.maximum(matrices.reshape(*matrices.shape[:-2], -1) @ squares.T, 0.0)


def tail_size(draws: int, level: float) -> int:
    """Return how many of the draws lie beyond ``level``, or refuse draws too few to have one."""
    beyond = round(draws * (1 - level), 6)
    if beyond < 1:
        needed = int(np.ceil(round(1 / (1 - level), 6)))
        raise ValueError(f"level={level:g} needs at least {needed:,} draws, not {draws:,}")
    return int(np.ceil(beyond))


def revalued(returns: Array, unit: float | None) -> Array:
    """Turn log returns into simple ones, in the same units; without a ``unit``, leave them."""
    return returns if unit is None else np.expm1(unit * returns) / unit


def losses(returns: Array, level: float, shortfall_level: float | None = None) -> Array:
    """Return value at risk and expected shortfall, as positive losses, over the first axis."""
    worst = np.sort(returns, axis=0)[: tail_size(len(returns), shortfall_level or level)]
    return -np.stack([np.quantile(returns, 1 - level, axis=0), worst.mean(axis=0)])


def monte_carlo_error(figures: Callable[[Array], Array], draws: int, level: float) -> Array:
    """Return the standard error of ``figures(rows)``, by a jackknife that leaves out each section.

    It is NaN if the draws that remain would have none beyond ``level``.
    """
    rows = np.arange(draws)
    samples = [rows[rows % SECTIONS != section] for section in range(min(SECTIONS, draws))]
    if len(samples[0]) * (1 - level) < 1:
        return np.full_like(figures(rows), np.nan)
    return np.sqrt((len(samples) - 1) * np.var([figures(kept) for kept in samples], axis=0))
