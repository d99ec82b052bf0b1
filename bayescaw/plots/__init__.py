"""Plots. Each is one call that returns a Matplotlib figure.

Where a plot takes ``assets``, it shows those; by default the first five.
"""

from bayescaw.plots._checks import calibration, posterior_predictive, prior_predictive, ranks, trace
from bayescaw.plots._comparison import comparison, cumulative_loss
from bayescaw.plots._dynamics import forecast, impulse_response, leverage
from bayescaw.plots._series import autocorrelations, data, fitted, regimes, residuals
from bayescaw.plots._signature import signature

__all__ = [
    "autocorrelations",
    "calibration",
    "comparison",
    "cumulative_loss",
    "data",
    "fitted",
    "forecast",
    "impulse_response",
    "leverage",
    "posterior_predictive",
    "prior_predictive",
    "ranks",
    "regimes",
    "residuals",
    "signature",
    "trace",
]
