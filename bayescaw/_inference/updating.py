"""Telling when a result that has had days added is due for a refit."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._base.arrays import Array
from bayescaw._model.forecaster import Forecaster
from bayescaw._tools.errors import count

MOST_DAYS, MOST_SHARE = 250, 0.25  # of added days, after which a refit is due in any case
FEWEST_RECENT, MOST_RECENT = 20, 60  # days whose errors are looked at
DRIFT = 4.0  # standard deviations; a limit that is looked at daily must be a high one


def refit_due(forecaster: Forecaster, thetas: Array, fitted: int) -> str | None:
    """Say why the estimate from the first ``fitted`` scored days is stale, if it is."""
    added = forecaster.nobs - fitted
    if added >= min(MOST_DAYS, MOST_SHARE * fitted):
        return f"A refit is due: {count(added, 'day')} have been added to the {fitted} fitted."
    if added < FEWEST_RECENT:
        return None
    days, means = min(added, MOST_RECENT), forecaster.means(thetas)[:-1]
    ratios = np.linalg.solve(means, forecaster.matrices[forecaster.start :])
    sizes = np.log(np.einsum("tii->t", ratios).clip(1e-3))
    usual = sliding_window_view(sizes[:fitted], days).mean(axis=1)
    drift = sizes[-days:].mean() - usual.mean()
    if abs(drift) <= DRIFT * max(usual.std(), sizes[:fitted].std() / np.sqrt(days)):
        return None
    return (
        f"A refit is due: over the last {days} days, variances beside their forecasts have been "
        f"{np.exp(drift):.2f} times what they were on the fitted days."
    )
