"""Plots. Each is one call that returns a Matplotlib figure.

Where a plot takes ``assets``, it shows those; by default the first five.
"""

from bayescaw.plots._checks import calibration, posterior_predictive, prior_predictive, ranks, trace
from bayescaw.plots._comparison import comparison, cumulative_loss
from bayescaw.plots._derived import betas, correlations, half_life, impulse_response, spillovers
from bayescaw.plots._dynamics import forecast, leverage
from bayescaw.plots._series import (
    autocorrelations,
    covariances,
    data,
    eigenvalues,
    fitted,
    regimes,
    residuals,
)
from bayescaw.plots._signature import signature

__all__ = [
    "autocorrelations",
    "betas",
    "calibration",
    "comparison",
    "correlations",
    "covariances",
    "cumulative_loss",
    "data",
    "eigenvalues",
    "fitted",
    "forecast",
    "half_life",
    "impulse_response",
    "leverage",
    "posterior_predictive",
    "prior_predictive",
    "ranks",
    "regimes",
    "residuals",
    "signature",
    "spillovers",
    "trace",
]
