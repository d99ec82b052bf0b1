"""Learning from past errors how far each asset's forecast variance is off, at one horizon."""

import numpy as np
import pandas as pd
from scipy import signal

Array = np.ndarray
MEMORIES = (2, 10, 125)  # half-lives, in days, of the averages of realized variances
RIDGE = 20.0  # times the root of the horizon; it keeps a short history from correcting much
DROP = 1.5  # a day further below its week, in logs, is taken for a holiday or a stale price


def corrections(realized: Array, predicted: Array, errors: Array, half_life: float) -> Array:
    """Return the error that each origin expects for each asset, from the errors known by then.

    All three are logarithms, ``(origin, asset)``: of the variance on the origin's last day, of the
    mean daily variance that it forecasts, and of what then happened over that forecast. ``errors``
    lacks the last origins, as many as the horizon has days, and each origin knows so many fewer.

    They are regressed on how far averages of past days lie from the forecast, for all assets
    together and for each against the rest. So a model that lags a change of level, or holds on to
    one wild day, is put right; one without such a fault is left nearly alone.
    """
    horizon, days = len(predicted) - len(errors), pd.DataFrame(realized)
    days = np.maximum(days, days.rolling(5, min_periods=1).median() - DROP)
    averages = np.stack([days.ewm(halflife=memory).mean() for memory in MEMORIES], axis=-1)
    gaps = averages - predicted[..., None]
    common = np.broadcast_to(gaps.mean(axis=1, keepdims=True), gaps.shape)
    x = np.concatenate([common, gaps - common, np.ones_like(gaps[..., :1])], axis=-1)
    known = x[: len(errors)]
    products = known.mT @ np.concatenate([known, errors[..., None]], axis=-1) / errors.shape[1]
    sums = signal.lfilter([1], [1, -(0.5 ** (1 / half_life))], products, axis=0)
    ridge = RIDGE * np.sqrt(horizon) * np.eye(x.shape[-1])
    slopes = np.linalg.solve(sums[..., :-1] + ridge, sums[..., -1:])
    return (x @ np.pad(slopes, ((horizon, 0), (0, 0), (0, 0))))[..., 0]
