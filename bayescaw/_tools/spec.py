"""Immutable specifications, and finding their classes by name."""

import dataclasses
from typing import Any, ClassVar

from bayescaw._tools.arguments import hint
from bayescaw._tools.plugins import load_plugins

_CLASSES: list[type["Spec"]] = []


class UnknownNameError(ValueError):
    """No family or distribution of this name has been imported."""


def is_built_in(cls: type) -> bool:
    """Tell a class of this package from a user's."""
    return cls.__module__.startswith("bayescaw.")


def find[T](key: str, name: object, classes: list[tuple[str, type[T]]]) -> type[T]:
    """Return the class of a name: the built-in one, or else the last that a user defined."""
    known = dict(sorted(classes, key=lambda pair: is_built_in(pair[1])))
    if not isinstance(name, str) or name not in known:
        raise UnknownNameError(
            f"{key}={name!r} is not known. {hint(name, known)} If it is your own, import or "
            "define its class first."
        )
    return known[name]


class Spec:
    """A frozen dataclass of settings. A file can name any subclass."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _TAG: ClassVar[str] = "kind"  # the key that names the class

    def __init_subclass__(cls) -> None:
        _CLASSES.append(cls)

    def _set(self, **values: Any) -> None:
        """Store normalised fields; for ``__post_init__`` only."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _to_dict(self) -> dict[str, Any]:
        """Return the settings as plain data; ``None`` is left out."""

        def plain(value: Any) -> Any:
            if hasattr(value, "_to_dict"):
                return value._to_dict()
            return [plain(item) for item in value] if isinstance(value, tuple) else value

        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        settings = {name: plain(value) for name, value in values.items() if value is not None}
        return {self._TAG: type(self).__name__, **settings}

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.name in ("p", "q") or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def named_classes(tag: str) -> list[tuple[str, Any]]:
    """List the classes that a file may name under the key ``tag``."""
    load_plugins("models")
    return [
        (cls.__name__, cls)
        for cls in _CLASSES
        if tag == cls._TAG and dataclasses.is_dataclass(cls) and not cls.__name__.startswith("_")
    ]
