"""The days that an estimate has not seen, and what portfolios did on them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._base.arrays import group
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.history import continued, joined
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.tails import revalued, variances
from bayescaw._inference.estimate import Estimate
from bayescaw._tools.errors import DataError, count

Array = np.ndarray


def _split(fitted: RealizedCov, data: RealizedCov) -> tuple[RealizedCov, int, tuple[str, ...]]:
    """Return a history, the position of its first day after the fitted ones, and any note."""
    require_data(data)
    data = data if data.assets == fitted.assets else data.select(fitted.assets)
    kind, last = fitted.dates.dtype.kind, fitted.dates[-1]
    comparable = data.dates.dtype.kind == kind
    if comparable and kind == "M":
        first = int(np.sum(data.dates <= last))
    else:  # row numbers may start anew in each file, so look for the matrix itself
        same = np.isclose(data.values, fitted.values[-1], 1e-9, 0, equal_nan=True).all(axis=(1, 2))
        if same.any():
            first = int(np.flatnonzero(same)[-1]) + 1
        elif comparable and data.dates[0] > last:
            first = 0
        else:
            raise DataError(
                "Cannot tell which days are held out: the data do not contain the last fitted "
                f"day, {fitted._label(-1)}. Give the fitted days followed by the later ones"
            )
    if first == len(data):
        raise DataError(
            f"This needs held-out days, but the data have none after {fitted._label(-1)}, "
            "the last fitted day. Fit on data[:split], then pass all the data"
        )
    if first:
        return data, first, ()
    note = f"The held-out days, from {data._label(0)}, are taken to follow {fitted._label(-1)}."
    shared = {name: x if name in fitted._series() else None for name, x in data._series().items()}
    return joined(fitted, data._replace(**shared)), len(fitted), (note,)


def on_held_out_days(
    estimate: Estimate, data: RealizedCov | None, settings: dict[str, Any]
) -> tuple[MonteCarlo, tuple[str, ...]]:
    """Return paths from the eve of every day after the fitted ones, and from the last day."""
    if data is not None and estimate.history is not None:
        data = continued(estimate.data, data)  # they may follow the days added by `update`
    data, first, notes = _split(estimate.forecaster.data, estimate.data if data is None else data)
    simulation = MonteCarlo.of(estimate, data, **settings)
    forecaster = simulation.forecaster
    first += len(forecaster.data) - len(data)  # fitted days may have been put before the given ones
    data = forecaster.data
    if forecaster.sees_future:
        raise ValueError(
            f"{forecaster.model!r} smooths its long-run level over later days, so it would see the "
            "days it is judged on. Use a one-sided long-run component"
        )
    if first < forecaster.start:
        raise DataError(
            f"{forecaster.model!r} needs {forecaster.start} days before the first held-out day, "
            f"{data._label(first)}, but the data have {first}. Pass the whole history"
        )
    return replace(simulation, origins=np.arange(first, len(data) + 1)), notes


def observed(
    data: RealizedCov, origins: Array, horizon: int, w: Array
) -> tuple[Array, Array, list[str]]:
    """Return the origins that can be judged, the assets seen through each horizon, and notes."""
    there = data._present & (True if data.returns is None else np.isfinite(data.returns))
    held = sliding_window_view(there, horizon, axis=0).all(axis=-1)[origins]
    kept = (held @ (w != 0).T | ~w.any(axis=1)).all(axis=1)
    if not kept.any():
        raise DataError(
            f"From {data._label(origins[0])} on, no horizon of {count(horizon, 'day')} has an "
            "asset of each portfolio on all its days: judge them one at a time, or over fewer days"
        )
    notes = ["Each horizon is judged on the assets that have all its days."] * (not held.all())
    if not kept.all():
        notes.append(
            f"Left out: {count(int((~kept).sum()), 'horizon')} where a portfolio had none."
        )
    return origins[kept], held[kept], notes


def outcomes(simulation: MonteCarlo, w: Array, held: Array) -> Array:
    """Return the total variances, and any returns, of what is held: ``(1 or 2, origin, w)``."""
    data, origins, horizon = simulation.forecaster.data, simulation.origins, simulation.horizon
    real = np.empty((1 + (data.returns is not None), len(origins), len(w)))
    for rows in group(held):
        own, days = w * held[rows[0]], origins[rows, None] + np.arange(horizon)
        used, where = np.unique(days, return_inverse=True)
        daily = variances(np.nan_to_num(data.values[used], copy=False), own)
        real[0, rows] = daily[where.reshape(days.shape)].sum(axis=1)
        if data.returns is not None:
            totals = np.nan_to_num(data.returns + simulation.nights)[days].sum(axis=1)
            real[1, rows] = revalued(totals, simulation.unit) @ own.T
    return real
