"""Reading and checking the options of any command."""

import argparse
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayescaw._tools.limits import MOST_DAYS_AHEAD

_INPUTS = ("file", "data", "model", "returns", "market", "covariate", "regressors")


def show_warning(message: str) -> None:
    """Print a warning as one line, without its place in the code."""
    print(f"warning: {message}", file=sys.stderr)


def positive(text: str) -> int:
    """Read a count."""
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def horizon(text: str) -> int:
    """Read a number of days ahead, and refuse too many before any slow work."""
    if (days := positive(text)) > MOST_DAYS_AHEAD:
        raise argparse.ArgumentTypeError(f"can be at most {MOST_DAYS_AHEAD:,} days, not {days:,}")
    return days


def split_names(words: list[str] | None) -> list[str] | None:
    """Take names separated by spaces, commas or both."""
    if words is None:
        return None
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def parse_day(name: str, word: str | None) -> str | int | None:
    """Tell a position from a date. A year is refused where it would do as well as a day."""
    if word is None or not re.fullmatch(r"[+-]?\d{1,7}", word):
        return word
    if re.fullmatch(r"(19|20)\d\d", word):
        date = f"{word}-12-31" if name == "last" else f"{word}-01-01"
        if name in ("first", "last"):
            raise ValueError(
                f"--{name} {word} could be a year or a position; write {date} or +{word}"
            )
        show_warning(
            f"--{name} {word} is taken as a position; write +{word}, or a date like {date}"
        )
    return int(word)


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of some options that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def refuse(names: Iterable[str], why: str) -> None:
    """Refuse these options, if there are any."""
    if flags := ", ".join(f"--{name.replace('_', '-')}" for name in names):
        raise ValueError(f"{flags} cannot be used {why}")


def check_target(path: str | None, args: argparse.Namespace) -> None:
    """Refuse, before any slow work, a file that cannot be written or that is one of the inputs."""
    if path is None:
        return
    target = Path(path).expanduser()
    if target.is_dir() or not target.absolute().parent.is_dir():
        raise OSError(f"cannot write {path}: name a file in a folder that exists")
    inputs = given(args, (name for name in _INPUTS if name in args))
    if target.resolve() in [Path(name).expanduser().resolve() for name in inputs.values()]:
        raise OSError(f"cannot write {path}: it is one of the inputs")
