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
    "_families.war": ["WAR"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bayescaw' has no attribute {name!r}")
    return getattr(import_module(f"bayescaw.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
