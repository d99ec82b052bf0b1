"""The package's errors and warnings, and the wording that their messages share."""

import warnings
from collections.abc import Iterable
from pathlib import Path


class DataError(ValueError):
    """The data cannot be used as they are. The message names the cause and the place."""


class UnfinishedDayError(DataError):
    """The newest prices stop before the end of their day."""


class DataWarning(UserWarning):
    """The data can be used, but something in them deserves a look."""


class ConvergenceWarning(UserWarning):
    """A fit is not a maximum, or a sample may not represent the posterior."""


def listing(items: Iterable[object], limit: int = 5) -> str:
    """Join the first few items with commas, and count the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def count(number: int, noun: str) -> str:
    """Write "1 day" or "2 days"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the caller's line."""
    package = str(Path(__file__).parents[1] / "_")
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(package,))


def option(name: str, value: object) -> str:
    """Spell an option for both Python and the command line."""
    word = ",".join(value) if isinstance(value, list) else value
    return f"{name}={value!r} (--{name.replace('_', '-')} {word})"
