"""Wishart models for realized covariance matrices, by maximum likelihood and NUTS.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line answers without loading PyMC.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_data.errors": ["DataError", "DataWarning"],
    "_data.container": ["RealizedCov"],
    "_data.read": ["read"],
    "_data.realize": ["realize"],
    "_data.examples": ["example"],
    "_blocks.distributions": ["MatrixF", "TWishart", "Wishart"],
    "_blocks.recursion": ["recursion"],
    "_families.model": ["Model"],
    "_families.spec": ["from_toml"],
    "_families.priors": ["Prior"],
    "_families.caw": ["CAW"],
    "_families.har": ["HAR"],
    "_families.leverage": ["Leverage"],
    "_families.midas": ["Midas"],
    "_families.kernel": ["Kernel"],
    "_families.redcc": ["ReDCC"],
    "_families.bekk": ["BEKK"],
    "_families.ewma": ["EWMA"],
    "_families.war": ["WAR", "WARProcess"],
    "_inference.optimise": ["ConvergenceWarning"],
    "_inference.summary": ["Summary"],
    "_inference.result": ["Result"],
    "_inference.fit": ["Fit"],
    "_inference.posterior": ["Posterior"],
    "_inference.storage": ["load"],
    "_forecasting.forecast": ["Forecast"],
    "_forecasting.moments": ["Moments"],
    "_forecasting.risk": ["Risk"],
    "_forecasting.allocation": ["MinVariance"],
    "_forecasting.stress": ["Stress"],
    "_forecasting.calibration": ["Calibration"],
    "_comparison.compare": ["compare", "fit_all"],
    "_comparison.backtest": ["Backtest", "backtest"],
    "_comparison.study": ["study"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_MODULE_OF, "plots"])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("bayescaw.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bayescaw' has no attribute {name!r}")
    return getattr(import_module(f"bayescaw.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
