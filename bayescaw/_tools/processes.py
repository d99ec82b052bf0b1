"""Other Python processes, started without a fork and without running the user's script again."""

import os
import subprocess
import sys


def start_module(name: str, stdout: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    """Run a module in a new interpreter that imports as this one does, and reads from a pipe.

    Raises OSError where there is no interpreter to start, as in a frozen application.
    """
    if not sys.executable or hasattr(sys, "frozen"):
        raise OSError("There is no Python interpreter to start")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
