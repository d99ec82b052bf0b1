"""Choosing a likelihood's engine: hand-written kernels, else generated code, else the scan."""

import threading
from collections.abc import Callable
from functools import cached_property, partial
from importlib import import_module

from bayescaw._model.bound import BoundFamily
from bayescaw._model.engine import (
    ENGINES,
    Engine,
    accelerators_are_on,
    fast_engines_are_on,
    find_accelerator,
)
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import warn


class Engines:
    """One likelihood's engines: a fast one for each thread, or the plain one for all.

    Attributes
    ----------
    accelerator : type, optional
        The hand-written kernels that cover the model.
    """

    def __init__(self, bound: BoundFamily, name: str) -> None:
        one_of("engine", name, ENGINES)
        self._bound, self._wants_speed = bound, name == "numba" and fast_engines_are_on()
        wanted = self._wants_speed and accelerators_are_on()
        self.accelerator = find_accelerator(bound.model, bound.composite) if wanted else None
        self._plain, self._by_thread = Engine(bound), dict[int, Engine]()
        self._obstacle = ""  # why no code can be generated

    @cached_property
    def _make_fast(self) -> Callable[[], Engine] | None:
        if self.accelerator is not None:
            return partial(self.accelerator, self._bound)
        if not self._wants_speed:
            return None
        model = self._bound.model
        if model._is_built_in and not model.parameters(self._bound.sample):
            return None  # an EWMA is filtered only once, which takes less time than tracing it
        from bayescaw._compiler.tape import UnsupportedError
        from bayescaw._model.generated import generate

        try:
            return generate(self._bound)
        except UnsupportedError as error:
            self._obstacle = str(error)
        except Exception as error:  # the step may still run in NumPy, which is all that `fix` needs
            self._obstacle = f"cannot be traced ({type(error).__name__}: {error})"
        return None

    @property
    def is_fast(self) -> bool:
        """Whether kernels or generated code cover the model."""
        return self._make_fast is not None

    @property
    def code_name(self) -> str | None:
        """A name for fast code that follows from the model's settings, unlike a user's classes."""
        if self.accelerator is not None:
            return self.accelerator.__name__
        return "generated" if self._bound.model._is_built_in and self.is_fast else None

    def current(self) -> Engine:
        """Return the calling thread's engine."""
        if self._make_fast is None:
            return self._plain
        # Not threading.local: it is emptied each time a sampler's own thread leaves Python.
        engine = self._by_thread.get(thread := threading.get_ident())
        if engine is None:
            engine = self._by_thread[thread] = self._make_fast()
        return engine

    def warm_up(self, module: str) -> None:
        """Import a slow module that will be needed, while a kernel that is not cached compiles."""
        self.current()
        import_module(module)

    def release(self) -> None:
        """Free every thread's buffers; they come back when needed."""
        self._by_thread = {}
        self._plain.release()

    def announce_fallback(self) -> tuple[str, ...]:
        """Warn, and return a note, if a fast engine was wanted and none covers the model."""
        if self.is_fast or not self._obstacle:
            return ()
        note = f"This model runs on the scan, which is slower, because it {self._obstacle}."
        advice = 'Choose engine="scan" to be spared this warning.'
        warn(f"{self._bound.model!r}: {note} {advice}", UserWarning)
        return (note,)
