"""Checks of a caller's arguments."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayescaw._tools.errors import DataError
from bayescaw._tools.limits import MOST_DAYS_AHEAD


def hint(name: object, options: Iterable[str | None]) -> str:
    """Word the options that ``name`` should have been one of."""
    options = list(options)
    words, given = list(filter(None, options)), str(name)
    lowered = {word.lower(): word for word in words}
    close = difflib.get_close_matches(given, words, n=1)
    close = close or [lowered[k] for k in difflib.get_close_matches(given.lower(), lowered, n=1)]
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from {', '.join(map(repr, options))}."


def one_of(name: str, value: object, options: Iterable[str | None]) -> None:
    """Refuse a value that is not among the options."""
    options = list(options)
    if not isinstance(value, str | None) or value not in options:
        raise ValueError(f"{name}={value!r} is not known. {hint(value, options)}")


def integer(name: str, value: object, least: int) -> int:
    """Return ``value`` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def days_ahead(name: str, value: object, least: int = 1) -> int:
    """Return a horizon or a lag as an int, or refuse it. Each of its days is a step in turn."""
    if (days := integer(name, value, least)) > MOST_DAYS_AHEAD:
        raise ValueError(f"{name} can be at most {MOST_DAYS_AHEAD:,} days, not {days:,}")
    return days


def number(name: str, value: object) -> float:
    """Return ``value`` as a float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def as_floats(values: Any, what: str) -> np.ndarray:
    """Copy real numbers into a new float64 array; masked entries become NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be an array of real numbers: {error}") from None
