"""Immutable specifications, and their TOML form."""

import dataclasses
import pkgutil
import tomllib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import tomli_w

from bayescaw._data.arguments import hint, one_of

_KINDS: dict[str, type["Spec"]] = {}


class Spec:
    """A frozen dataclass of settings. Subclasses are known to `from_dict` by their names."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _TAG: ClassVar[str] = "kind"  # the key that names the class

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__] = cls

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

    def _to_toml(self) -> str:
        return tomli_w.dumps(self._to_dict())

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.name in ("p", "q") or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _known(tag: str) -> dict[str, type[Spec]]:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    return {
        name: kind
        for name, kind in _KINDS.items()
        if tag == kind._TAG and dataclasses.is_dataclass(kind) and not name.startswith("_")
    }


def from_dict(settings: Mapping[str, Any], tag: str = "family") -> Any:
    """Build the specification that ``settings[tag]`` names."""
    known, settings = _known(tag), dict(settings)
    if tag not in settings:
        raise ValueError(f"The key {tag!r} is missing. {hint('', known)}")
    one_of(tag, settings[tag], known)
    kind = known[settings.pop(tag)]
    fields = [field.name for field in dataclasses.fields(kind)]
    for name, value in settings.items():
        if name not in fields:
            raise ValueError(f"{kind.__name__} has no setting {name!r}. {hint(name, fields)}")
        if isinstance(value, Mapping) and name != "priors":
            settings[name] = from_dict({"kind": name.capitalize(), **value}, "kind")
    return kind(**settings)


def from_toml(source: str | Path) -> Any:
    """Read a model specification from a TOML file or text.

    Parameters
    ----------
    source : str or path
        A file, or the text that ``model.to_toml()`` returned.

    Returns
    -------
    Model
    """
    is_text = isinstance(source, str) and ("\n" in source or ("=" in source and '"' in source))
    try:
        text = str(source) if is_text else Path(source).read_text(encoding="utf-8-sig")
        return from_dict(tomllib.loads(text))
    except ValueError as error:
        raise ValueError(f"{'The TOML text' if is_text else source}: {error}") from None
