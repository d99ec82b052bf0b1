"""Sets of models or results, and their names."""

from collections.abc import Iterable, Mapping
from typing import Any


def _description(thing: Any) -> str:
    """Describe a model, or that of a result or of a cross-validation."""
    recorded = getattr(getattr(thing, "elpd_i", None), "attrs", {})
    return recorded.get("model") or repr(getattr(thing, "model", thing))


def named[T](things: Mapping[str, T] | Iterable[T], kind: type, advice: str) -> dict[str, T]:
    """Return a dict by name; a list is named by the models' own descriptions."""
    if isinstance(things, str) or not isinstance(things, Iterable):
        raise TypeError(f"Give a dict of names and {kind.__name__}s, or a list, not {things!r}")
    if isinstance(things, Mapping):
        pairs = list(things.items())
    else:
        pairs = [(_description(thing), thing) for thing in things]
    if not pairs:
        raise ValueError(f"Give at least one {kind.__name__}")
    found: dict[str, Any] = {}
    for name, thing in pairs:
        if not isinstance(thing, kind):
            raise TypeError(
                f"{name!r} is a {type(thing).__name__}, not a {kind.__name__}: {advice}"
            )
        if name in found:
            raise ValueError(f"{name} is there twice: give a dict with a name for each")
        found[name] = thing
    return found
