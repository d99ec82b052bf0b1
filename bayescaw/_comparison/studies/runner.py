"""Handing out a study's tasks, and keeping what comes back.

A fit first fits every model that it nests. So related models wait in line, small ones first, and
each task carries the maxima found so far to whichever worker takes it. Only one task waits for a
worker, since it misses those that are found meanwhile.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from functools import partial
from typing import Any

from bayescaw._api.result import Result
from bayescaw._comparison.studies import tasks
from bayescaw._comparison.studies.file import Study
from bayescaw._comparison.studies.grid import category
from bayescaw._comparison.studies.store import Store

Job = tuple[str, str]  # a model's name, and a stage


class Runner:
    """Fills ``done`` and ``failures``, both by job. ``advance(stage)`` is told of each job."""

    def __init__(self, study: Study, store: Store, advance: Callable[[str], None]) -> None:
        self.study, self.store, self.advance = study, store, advance
        self.later = ["figures"] + ["backtest"] * (study.evaluation is not None)
        self.done: dict[Job, Any] = {}
        self.failures: dict[Job, str] = {}
        self._ready: deque[tuple[Job, Callable[..., Any]]] = deque()
        self._lines: dict[tuple[str, int, str], list[tuple[int, str]]] = defaultdict(list)
        self._memory: tasks.Memory = {}

    def run(self, executor: Executor | None) -> None:
        """Do whatever the store lacks."""
        self._begin()
        running: dict[Future[Any], Job] = {}
        slots = getattr(executor, "_max_workers", math.inf) + 1  # a cluster may grow
        try:
            while self._ready or running:
                if executor is None:
                    job, task = self._take()
                    self._finish(job, *tasks.attempt(task))
                    continue
                while self._ready and len(running) < slots:
                    job, task = self._take()
                    running[executor.submit(partial(tasks.attempt, task))] = job
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    self._finish(running.pop(future), *self._outcome(future))
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker of the study died. If memory ran out, run it again with fewer workers: "
                f"finished work is kept in {self.store.folder}. A script must call bc.study under "
                '`if __name__ == "__main__":`, or with workers=1.'
            ) from error
        except CancelledError as error:
            raise ChildProcessError(
                "The cluster dropped the study's tasks, as it does when it is restarted or shut "
                f"down. Finished work is kept in {self.store.folder}: once the cluster is up, run "
                "the same study again, and it resumes from there."
            ) from error
        finally:
            for future in running:
                future.cancel()

    def _take(self) -> tuple[Job, Callable[[], Any]]:
        job, task = self._ready.popleft()
        return job, partial(task, dict(self._memory)) if job[1] == "fit" else task

    @staticmethod
    def _outcome(future: Future[Any]) -> tuple[Any, str | None]:
        error = future.exception()
        if error is None or isinstance(error, BrokenExecutor):
            return future.result()
        return None, f"{type(error).__name__}: {error}"  # a cluster gave up on this task

    def _begin(self) -> None:
        for name, (model, start, init) in self.study.entries.items():
            for stage in self.later:
                if (kept := self.store.get(name, stage)) is not None:
                    self.done[name, stage] = kept
                    self.advance(stage)
            if all((name, stage) in self.done for stage in self.later):
                self.advance("fit")
            elif (result := self.store.get(name, "fit")) is not None:
                self._follow(name, result)
            else:
                bound, cause = tasks.attempt(partial(model._bind, self.study.sample, start, init))
                if cause is None:
                    self._lines[self._line(name)].append((bound.n_params, name))
                else:
                    self._fail((name, "fit"), cause)
        for line in sorted(self._lines.values(), key=max, reverse=True):
            line.sort(reverse=True)
            self._next(line)

    def _line(self, name: str) -> tuple[str, int, str]:
        model, start, init = self.study.entries[name]
        # Sampling takes far longer than the search, so it gains nothing by waiting.
        return category(model) if self.study.estimator.method == "fit" else name, start, init

    def _next(self, line: list[tuple[int, str]]) -> None:
        if line:
            study, name = self.study, line.pop()[1]
            given = (study.entries[name], study.sample, study.estimator)
            self._ready.append(((name, "fit"), partial(tasks.estimate, *given)))

    def _follow(self, name: str, result: Result) -> None:
        """Queue what a fit makes possible."""
        study = self.study
        self.advance("fit")
        if (name, "figures") not in self.done:
            describe = partial(tasks.describe, result, study.common_start, study.lags)
            self._ready.append(((name, "figures"), describe))
        if study.evaluation is not None and (name, "backtest") not in self.done:
            forecast = partial(tasks.forecast, result, study.data, study.evaluation.plan)
            self._ready.append(((name, "backtest"), forecast))

    def _fail(self, job: Job, cause: str) -> None:
        self.failures[job] = cause
        for stage in ["fit", *self.later] if job[1] == "fit" else [job[1]]:
            self.advance(stage)

    def _finish(self, job: Job, value: Any, cause: str | None) -> None:
        name, stage = job
        if cause is not None:
            self._fail(job, cause)
        elif stage == "fit":
            self._memory |= value[1]
            self.store.put(name, stage, value[0])
            self._follow(name, value[0])
        else:
            self.store.put(name, stage, value)
            self.done[job] = value
            self.advance(stage)
        if stage == "fit":
            self._next(self._lines[self._line(name)])
