"""Keeping two processes from rewriting one file at once."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


@contextmanager
def folder_lock(path: Path, waiting: str) -> Iterator[None]:
    """Hold the lock on a file's folder, and print ``waiting`` if another process has it.

    The file itself is replaced when written, and HDF5 locks it too. The system frees a folder's
    lock when its process ends, so none is ever left behind. Windows and some network drives have no
    such lock: compare `version` before writing.
    """
    with ExitStack() as stack:
        if sys.platform != "win32":
            with suppress(OSError):
                folder = os.open(path.resolve().parent, os.O_RDONLY)
                stack.callback(os.close, folder)
                try:
                    fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    print(waiting, file=sys.stderr, flush=True)
                    fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def version(path: Path) -> tuple[int, ...] | None:
    """Return what changes whenever a file is written or replaced; None if there is no file."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
