"""A folder for compiled code where there is none. numba and PyTensor both fail without one."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _is_writable(folder: str | Path) -> bool:
    """Tell whether a folder can be written to, or made."""
    path = Path(folder).absolute()
    there = next((part for part in (path, *path.parents) if os.path.exists(part)), path)
    return os.path.isdir(there) and os.access(there, os.W_OK | os.X_OK)


def _temporary_folder() -> str | None:
    """Return a new folder that goes when this process ends, if one can be had."""
    for parent in (None, "/dev/shm"):  # a read-only container may have only the second
        with suppress(OSError):
            folder = tempfile.mkdtemp(prefix="bayescaw-", dir=parent)
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            if parent:
                os.environ["TMPDIR"] = folder
            return folder
    return None


def provide_caches() -> None:
    """Give a temporary folder to each compiler that cannot write to any of its own, and say so."""
    env, home = os.environ, Path(os.path.expanduser("~"))
    flags, local = env.get("PYTENSOR_FLAGS", ""), env.get("LOCALAPPDATA")
    of_numba = [
        env.get("NUMBA_CACHE_DIR"),
        Path(__file__).parents[1] / "_accelerators" / "kernels" / "__pycache__",
        local or env.get("XDG_CACHE_HOME") or home / ".cache",
    ]
    chosen = "compiledir" in flags or "PYTENSORRC" in env or os.path.exists(home / ".pytensorrc")
    for_numba = not any(folder and _is_writable(folder) for folder in of_numba)
    for_pytensor = not chosen and not _is_writable(local or home / ".pytensor")
    if not for_numba and not for_pytensor:
        return
    folder = _temporary_folder()
    if folder and for_numba:
        env["NUMBA_CACHE_DIR"] = folder
        if "numba" in sys.modules:
            sys.modules["numba"].config.reload_config()
    if folder and for_pytensor:
        env["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={Path(folder).as_posix()}".lstrip(",")
    cures = ["NUMBA_CACHE_DIR=FOLDER"] * for_numba
    cures += ["PYTENSOR_FLAGS=base_compiledir=FOLDER"] * for_pytensor
    print(
        "bayescaw: no cache folder can be written to, so "
        f"{'each run compiles anew' if folder else 'no model can be compiled'}. To keep a cache, "
        f"set {' and '.join(cures)}, with a folder that can.",
        file=sys.stderr,
    )
