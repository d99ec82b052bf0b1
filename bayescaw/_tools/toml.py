"""TOML as editors and people save it: any encoding of the data readers, any letter case."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bayescaw._tools.encodings import decode
from bayescaw._tools.errors import DataError
from bayescaw._tools.limits import MOST_TOML_BYTES, MOST_TOML_DEPTH

_TOO_LONG = f"it is longer than {MOST_TOML_BYTES:,} bytes, the limit for TOML"
_TOO_DEEP = f"it nests more than {MOST_TOML_DEPTH} levels deep, the limit for TOML"
# The parser's time grows with the square of a dotted key's length, so those are refused first.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MOST_TOML_DEPTH}}}"""
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file. The caller puts the file's name before the message of an error."""
    with Path(path).expanduser().open("rb") as file:
        content = file.read(MOST_TOML_BYTES + 1)
    if len(content) > MOST_TOML_BYTES:
        raise DataError(_TOO_LONG)
    return parse_toml(decode(content))


def parse_toml(text: str) -> dict[str, Any]:
    """Read TOML text, with any line endings."""
    if len(text) > MOST_TOML_BYTES:
        raise DataError(_TOO_LONG)
    if _LONG_KEY.search(text):
        raise DataError(_TOO_DEEP)
    try:
        document = tomllib.loads(re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")))
    except RecursionError:
        raise DataError(_TOO_DEEP) from None
    except ValueError as error:
        raise DataError(str(error)) from None
    level: list[Any] = [document]
    for _ in range(MOST_TOML_DEPTH + 1):
        inside = (item.values() if isinstance(item, dict) else item for item in level)
        level = [value for values in inside for value in values if isinstance(value, dict | list)]
    if level:
        raise DataError(_TOO_DEEP)
    return document


def match_case(word: Any, known: Iterable[str]) -> Any:
    """Spell a word as ``known`` does, if only its case or outer spaces differ."""
    known = list(known)
    if not isinstance(word, str) or word in known:
        return word
    found = [name for name in known if name.casefold() == word.strip().casefold()]
    return found[0] if len(found) == 1 else word


def match_keys(table: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """Spell a table's keys as ``known`` does. Other keys stay, for the caller to refuse."""
    known, matched = list(known), {}
    for name, value in table.items():
        if (spelled := match_case(name, known)) in matched:
            raise DataError(f"{spelled!r} is set twice, once as {name!r}; keep one")
        matched[spelled] = value
    return matched
