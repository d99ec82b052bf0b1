"""Packages that only an extra installs."""

from importlib import import_module
from typing import Any


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a package that an extra installs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(f"{purpose} needs {module}: pip install 'bayescaw[{extra}]'") from None
