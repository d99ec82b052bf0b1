"""A progress bar that appears, on a terminal or in a notebook, once a read has run a while."""

import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

PATIENCE = 2.0  # seconds before the bar appears
_LISTENER: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Show what is passed to `report` within the block."""
    console = Console(stderr=True)
    if not wanted or not (console.is_terminal or console.is_jupyter):
        yield
        return
    title = TextColumn("{task.description}", markup=False)
    columns = (title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task, began = bar.add_task("", total=1), time.monotonic()

    def listen(stage: str, share: float) -> None:
        if time.monotonic() - began >= PATIENCE:
            bar.update(task, description=stage, completed=min(share, 0.99))
            bar.start()

    token = _LISTENER.set(listen)
    try:
        yield
    finally:
        _LISTENER.reset(token)
        if bar.live.is_started:
            bar.stop()


def report(stage: str, share: float) -> None:
    """Say what share of a stage is done."""
    if listen := _LISTENER.get():
        listen(stage, share)


class WatchedFile(io.FileIO):
    """A file that reports how far it has been read."""

    def readinto(self, buffer: Any, /) -> int:
        """Read as usual, and report the position."""
        if _LISTENER.get() and self.seekable() and (size := os.fstat(self.fileno()).st_size):
            report(f"Reading {os.path.basename(str(self.name))}", self.tell() / size)
        return super().readinto(buffer)
