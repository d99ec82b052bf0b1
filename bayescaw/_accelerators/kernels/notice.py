"""Tells the user, once, that a pause is the compiler's."""

import sys
from functools import cache
from typing import Any

from numba.core import event


@cache
def tell() -> None:
    """Say it, the first time."""
    print("bayescaw: compiling kernels. They are kept for later runs.", file=sys.stderr)


class _Notice(event.Listener):
    def on_start(self, compiling: Any) -> None:
        if (compiling.data["dispatcher"].py_func.__module__ or "").startswith(__package__):
            tell()

    def on_end(self, compiling: Any) -> None:
        pass


def listen() -> None:
    """Watch for kernels that are not in the cache."""
    event.register("numba:compile", _Notice())
