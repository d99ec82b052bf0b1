"""Where a study's tasks run."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any

from bayescaw._tools.arguments import integer
from bayescaw._tools.extras import optional
from bayescaw._tools.limits import core_count

_MOST_ON_WINDOWS = 61  # processes in one pool


def _follow_parent(stop: Connection) -> None:
    """End this worker when the study closes its end of a pipe, or dies. Ctrl-C is the study's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        wait([stop])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of other threads
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ours, ProcessPoolExecutor(workers, context, _follow_parent, (theirs,)) as pool:
        try:
            yield pool
        except BaseException:
            ours.close()  # or leaving would wait for the fits that are running
            raise


@contextmanager
def open_executor(executor: Any, workers: int | None, models: int) -> Iterator[Executor | None]:
    """Yield the executor to use, or None for this process. A user's own is left running."""
    if executor is None:
        count = min(models, core_count() if workers is None else integer("workers", workers, 1))
        if count == 1:
            yield None
        else:
            with _local(count) as pool:
                yield pool
    elif workers is not None:
        raise ValueError("workers is for the default pool: give it or an executor, not both")
    elif isinstance(executor, Executor):
        yield executor
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif isinstance(executor, str) or hasattr(executor, "scheduler_address"):
        with optional("distributed", "dask", "A Dask cluster").Client(executor) as client:
            yield client.get_executor(pure=False)
    else:
        raise TypeError(
            "executor must be a concurrent.futures.Executor, or a Dask client, cluster or "
            f"scheduler address, not {type(executor).__name__}"
        )
