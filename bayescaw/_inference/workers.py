"""Other processes that take a share of a job's tasks, since threads queue for Python's lock.

A worker is a new interpreter that reads pickles, so it needs neither a fork nor a guard in the
user's script. It joins a job when it is ready, and until then nothing waits for it. A task that it
fails to do is done here, where any error is then raised. It stays a while for the next job.
With loky's pool, which waits for its workers to start, a first `sample` takes nearly twice as long.
"""

import atexit
import os
import pickle
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import cloudpickle

from bayescaw._inference.optimise import one_thread
from bayescaw._tools.processes import start_module

Report = Callable[[int], None]  # is told how many more steps are done
_IDLE = 120  # seconds for which a worker waits for another job


def _serve() -> None:
    """Take jobs, until none comes or the process that sends them is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # so that nothing else can read or write the pipes
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    requests = SimpleQueue[Any]()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(pipe))
        finally:
            os._exit(0)

    def reply(value: Any, is_result: bool = False) -> None:
        replies.write(pickle.dumps((is_result, value)))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    import nutpie  # noqa: F401  # slow, so it is loaded while the first job is being prepared

    while True:
        job, check = pickle.loads(requests.get(timeout=_IDLE))
        with one_thread():
            reply(check(), True)
            while (task := requests.get()) is not None:
                reply(job(task, reply), True)
        del job, check


class _Worker:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.process: Any = start_module(__name__, stdout=subprocess.PIPE)

    def send(self, request: Any) -> None:
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()

    def ask(self, request: Any, report: Report) -> Any:
        self.send(request)
        while not (reply := pickle.load(self.process.stdout))[0]:
            report(reply[1])
        return reply[1]

    def stop(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes
            pass


_workers: list[_Worker] = []
_lock = threading.Lock()


def start(cores: int) -> list[_Worker]:
    """Return a worker for each core but this process's own; new ones begin to load."""
    with _lock, suppress(OSError):
        for worker in [worker for worker in _workers if worker.process.poll() is not None]:
            worker.stop()
            _workers.remove(worker)
        while len(_workers) < cores - 1:
            _workers.append(_Worker())
    return _workers[: cores - 1]


@atexit.register
def stop() -> None:
    """End all workers."""
    while _workers:
        _workers.pop().stop()


def share(
    job: Callable[[Any, Report], Any],
    tasks: Sequence[Any],
    cores: int,
    check: Callable[[], Any],
    report: Report = lambda steps: None,
) -> list[Any]:
    """Return ``job(task, report)`` for each task.

    A worker takes part only if ``check()`` gives there what it gives here. It may not, as when a
    user's class has been changed since it was imported.
    """
    results = [Future[Any]() for _ in tasks]
    waiting, helpers = deque(zip(tasks, results, strict=True)), start(min(cores, len(tasks)))

    def take() -> Any:
        with suppress(IndexError):
            return waiting.popleft()

    def assist(worker: _Worker, packed: bytes, expected: Any) -> None:
        with worker.lock:
            taken = None
            try:
                if not waiting:
                    return
                if worker.ask(packed, report) != expected:
                    raise RuntimeError("The worker runs other code")
                while taken := take():
                    taken[1].set_result(worker.ask(taken[0], report))
                worker.send(None)
            except Exception as error:
                worker.stop()
                if taken:
                    taken[1].set_exception(error)

    with suppress(Exception):  # what cannot be sent is all done here
        sent = (cloudpickle.dumps((job, check)), check()) if helpers else ()
        for worker in helpers:
            threading.Thread(target=assist, args=(worker, *sent), daemon=True).start()
    try:
        while taken := take():
            taken[1].set_result(job(taken[0], report))
        while wait(results, timeout=0.2).not_done:  # on Windows, Ctrl-C ends no longer wait
            pass
    except BaseException:
        waiting.clear()
        for worker in helpers:
            worker.stop()
        raise
    pairs = zip(tasks, results, strict=True)
    return [job(task, report) if found.exception() else found.result() for task, found in pairs]


if __name__ == "__main__":
    _serve()
