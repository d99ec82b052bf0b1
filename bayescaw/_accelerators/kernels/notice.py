"""Tells the user, once, that a pause is the compiler's."""

import sys
from typing import Any

from numba.core import event


class _Notice(event.Listener):
    told = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("bayescaw._accelerators.kernels"):
            self.told = True
            print("bayescaw: compiling kernels. They are kept for later runs.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


def listen() -> None:
    """Watch for kernels that are not in the cache."""
    event.register("numba:compile", _Notice())
