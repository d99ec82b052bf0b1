"""Limits of the machine and of the readers; what exceeds one is refused before any slow work."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

if sys.platform != "win32":
    import resource

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Stands in where the system does not say how much memory it has.
_ASSUMED = 256 * 10**9

MOST_COLUMNS = 600_000  # the triangle of 1000 assets has 500,500
MOST_LINE_LENGTH = 50_000_000
MOST_PACKINGS = 5  # archives within archives
MOST_TOML_BYTES = 1_000_000
MOST_TOML_DEPTH = 32
MOST_MODELS = 100_000  # in one study
MOST_DAYS_AHEAD = 25_000  # a century of trading days, for a horizon or a lag


def core_count() -> int:
    """Return how many cores this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


@cache
def memory_limit() -> int:
    """Return the bytes of memory in this machine, or in its container if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def _left_to_process() -> float:
    """Return the bytes that the limits on this process's address space and data still allow."""
    left = float("inf")
    if sys.platform != "win32":
        for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError):  # only Linux says how much is in use
                    pages = int(Path("/proc/self/statm").read_text().split()[column])
                    limit -= pages * resource.getpagesize()
                left = min(left, max(limit, 0))
    return left


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Raise a ValueError that gives ``advice`` if ``what`` needs more memory than there is."""
    available, whose = min(
        (memory_limit(), "this machine has"),
        (_left_to_process(), "the limit on this process (ulimit) leaves"),
    )
    if n_bytes > available:
        raise ValueError(
            f"{what} would need about {_size(n_bytes)} of memory, and {whose} "
            f"{_size(available)}. {advice[:1].upper()}{advice[1:].rstrip('.')}."
        )


def _size(n_bytes: float) -> str:
    n_bytes = min(n_bytes, 1e300)
    for unit, size in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes / 1e6:.3g} MB"
