"""Compiling one long kernel in another process, while this one imports and compiles the rest.

The other process leaves it in numba's cache. If it fails to, the first call compiles as usual.
"""

import atexit
import multiprocessing
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from bayescaw._accelerators.kernels.notice import tell
from bayescaw._tools.limits import core_count
from bayescaw._tools.processes import start_module

_compilers: dict[Any, subprocess.Popen[bytes]] = {}


def compile_ahead(kernel: Any, *arguments: Any) -> None:
    """Begin to compile a kernel for arguments like these, unless it has been cached before."""
    if kernel.signatures or kernel in _compilers:
        return
    cached = any(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nbi"))
    if cached or core_count() < 2 or multiprocessing.parent_process():
        return
    tell()
    order = (kernel.__module__, kernel.__name__, tuple(map(numba.typeof, arguments)))
    with suppress(OSError):
        _compilers[kernel] = compiler = start_module(__name__)
        assert compiler.stdin is not None
        with compiler.stdin:
            pickle.dump(order, compiler.stdin)


def wait_for_compilers() -> None:
    """Return once what was begun is in the cache."""
    for compiler in list(_compilers.values()):
        compiler.wait()


@atexit.register
def _stop() -> None:
    for compiler in _compilers.values():
        compiler.kill()  # numba renames a finished file into its cache, so none is left half done
    wait_for_compilers()


if __name__ == "__main__":
    module, name, types = pickle.load(sys.stdin.buffer)
    getattr(import_module(module), name).compile(types)
