"""Model specifications from TOML, and from the plain data that it holds."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescaw._api.model import Model
from bayescaw._distributions.base import known
from bayescaw._tools.arguments import hint
from bayescaw._tools.spec import UnknownNameError, find, is_built_in, named_classes
from bayescaw._tools.toml import match_case, match_keys, parse_toml, read_toml


def _in_right_case(cls: type, field: dataclasses.Field[Any], word: str) -> str:
    """Return a file's word in the letter case that a setting takes.

    That is lower case, unless the field lists its ``words``; any other word then stays as it is,
    since it may name an asset or a regressor. So does any setting of a user's class.
    """
    if field.name == "dist":
        return match_case(word, dict(known()))
    if field.name == "regressors" or "words" in field.metadata or not is_built_in(cls):
        return match_case(word, field.metadata.get("words", ()))
    return word.lower()


def from_dict(settings: Mapping[str, Any], tag: str = "family") -> Any:
    """Build the specification that ``settings[tag]`` names, in any letter case."""
    classes, settings = named_classes(tag), match_keys(settings, [tag])
    if tag not in settings:
        raise ValueError(f"The key {tag!r} is missing. {hint('', dict(classes))}")
    cls = find(tag, match_case(settings.pop(tag), dict(classes)), classes)
    fields = {field.name: field for field in dataclasses.fields(cls)}
    settings = match_keys(settings, fields)
    for name, value in settings.items():
        if name not in fields:
            raise ValueError(f"{cls.__name__} has no setting {name!r}. {hint(name, fields)}")
        if isinstance(value, Mapping) and name == "model":
            settings[name] = from_dict(value)
        elif isinstance(value, Mapping) and name != "priors":
            settings[name] = from_dict(
                {"kind": name.capitalize()} | match_keys(value, ["kind"]), "kind"
            )
        elif isinstance(value, list):
            settings[name] = tuple(value)
        elif isinstance(value, str):
            settings[name] = _in_right_case(cls, fields[name], value)
    return cls(**settings)


def from_toml(source: str | Path) -> Model:
    """Read a model specification from a TOML file or text.

    Parameters
    ----------
    source : str or path
        A file, or TOML text such as ``model.to_toml()`` returns.

    Returns
    -------
    Model
    """
    is_text = isinstance(source, str) and (
        "\n" in source or ("=" in source and not _names_a_file(source))
    )
    try:
        return from_dict(parse_toml(str(source)) if is_text else read_toml(source))
    except ValueError as error:
        kind = UnknownNameError if isinstance(error, UnknownNameError) else ValueError
        raise kind(f"{'The TOML text' if is_text else source}: {error}") from None


def _names_a_file(source: str) -> bool:
    return source.lower().endswith(".toml") or os.path.isfile(source)
