"""Noticing a simulated figure that lies far outside anything in the data."""

from collections.abc import Sequence

import numpy as np

from bayescaw._base.arrays import Array, diagonal
from bayescaw._data import wild
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.tails import variances
from bayescaw._tools.errors import listing, warn

FAR = 10  # times the highest daily volatility, or the lowest over this


def far_outside(
    simulation: MonteCarlo,
    names: Sequence[object],
    means: Array,
    weights: Array | None = None,
    of_returns: bool = False,
) -> tuple[str, ...]:
    """Warn, and return a note, if mean daily variances are unlike any day that is not wild.

    ``means`` is ``(day, portfolio)`` or, without ``weights``, ``(day, asset)``. Those
    ``of_returns`` may have the overnight move, or other units, and so get the returns' range too.
    """
    data = wild.repaired(simulation.source.filled.data)
    past = diagonal(data.values) if weights is None else variances(data.values, weights)
    low, high = past.min(axis=0), past.max(axis=0)
    if (of_returns or simulation.forecaster.observes == "returns") and data.returns is not None:
        squares = np.square(data.returns if weights is None else data.returns @ weights.T)
        low, high = np.minimum(low, squares.mean(axis=0)), np.maximum(high, squares.max(axis=0))
    outside = ~((means >= low / FAR**2) & (means <= FAR**2 * high))
    places = [
        f"{means[outside[:, i], i][-1]:.3g} for {names[i]}, against {low[i]:.3g} to {high[i]:.3g}"
        for i in np.flatnonzero(outside.any(axis=0)).tolist()
    ]
    if not places:
        return ()
    note = (
        f"NOT PLAUSIBLE: the mean daily variance is far outside anything in the data "
        f"({listing(places, 3)}). A wild day may have distorted the estimate, or the model may not "
        "revert over this horizon: see summary() and moments()."
    )
    warn(f"{simulation.forecaster.model!r}: {note}", RuntimeWarning)
    return (note,)
