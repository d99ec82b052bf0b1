"""Folders whose classes are found by name at run time, so that adding one takes only a file."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec

_FOLDERS = {
    "distributions": ["_distributions"],
    "models": ["_model.levels", "_families", "_combinations"],
    "search plans": ["_searches"],
    "accelerators": ["_accelerators"],
}


@cache
def load_plugins(kind: str) -> bool:
    """Import every module of one kind, so that its classes register. Tell whether any exist."""
    packages = [name for folder in _FOLDERS[kind] if find_spec(name := f"bayescaw.{folder}")]
    for package in packages:
        for module in pkgutil.iter_modules(import_module(package).__path__):
            import_module(f"{package}.{module.name}")
    return bool(packages)
