"""Prices that are spread over many files: by asset, by period or both."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescaw._readers.prices import lobster
from bayescaw._readers.prices.ticks import Ticks
from bayescaw._readers.tables.dates import is_date
from bayescaw._tools.errors import DataError

_SUFFIXES = re.compile(
    r"\.(csv|tsv|txt|xlsx|parquet|feather|arrow|rds|zip)(\.(gz|bz2|xz|zip|zstd?))?$", re.IGNORECASE
)
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|(?:nov|dec)(?:ember)?)"
)
# A year with whatever divides it, as in 2024-01-31, 01.2024, Jan2024 or 2024Q1, or as in month=1.
_PERIOD = re.compile(
    r"(?:(?<![a-z\d])(?:(?:\d\d[-_.]){1,2}(?=\d{4}(?![-_.]?\d))"
    rf"|(?:(?:\d\d-?)?{_MONTH}|[qh]\d)[-_. ]?))?(?<!\d)(?:19|20)\d\d"
    rf"(?:[-_. ]?(?:[qhwm]\d\d?|{_MONTH}(?![a-z])|\d\d)|[-_.]\d){{0,2}}(?!\d)"
    r"|\b(?:year|month|day|date|dt)=.*",
    re.IGNORECASE,
)
_DATE = re.compile(
    rf"(?<!\d)(?:(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d|\d\d(?:[-_.]\d\d[-_.]|-?{_MONTH}-?)\d{{4}})(?!\d)",
    re.IGNORECASE,
)
_PART = re.compile(
    rf"(?:^|[-_. ])(?:\(?(?:part|chunk|day|week|[qh])?[-_ ]?\d{{1,5}}\)?|{_MONTH})$", re.IGNORECASE
)


class File(NamedTuple):
    """A source of prices. ``name`` is its asset's if ``named``, and may come from a ``path``."""

    source: Any
    name: str
    named: bool
    path: Path | None


class Piece(NamedTuple):
    """What one file holds of one asset. ``name`` is None where the file's name must do.

    ``evening`` is as in `Prices`.
    """

    name: str | None
    file: File
    ticks: Ticks
    evening: int | None

    @property
    def names(self) -> list[str]:
        """What the asset may be called, as `possible_names` lists it."""
        return [self.name] * 4 if self.name else possible_names(self.file)


def list_files(prices: Any) -> list[File]:
    """List the sources in a path, folder or pattern, or in a list or dict of them."""
    if isinstance(prices, Mapping) and prices:
        return [File(s, str(k), True, None) for k, value in prices.items() for s in _expand(value)]
    sources, files = _expand(prices), []
    for k, source in enumerate(sources):
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser().absolute()
            name = lobster.NAME_ENDING.sub("", _SUFFIXES.sub("", path.name))
            files.append(File(source, name, len(sources) > 1, path))
        else:
            own = source.name if isinstance(source, pd.Series) else None
            name = f"asset{k + 1}" if own is None else str(own)
            files.append(File(source, name, len(sources) > 1, None))
    return files


def _expand(prices: Any) -> list[Any]:
    sources: list[Any] = []
    for source in prices if isinstance(prices, list | tuple) else [prices]:
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        if path and path.is_dir():
            sources += _in_folder(path, "*") or _in_folder(path, "**/*")
        elif path and not path.exists() and (matches := glob.glob(str(path), recursive=True)):
            sources += sorted(matches)
        else:
            sources.append(source)
    if not sources:
        raise DataError(f"there are no files of prices in {prices}")
    return sources


def _in_folder(folder: Path, pattern: str) -> list[Path]:
    def hidden(path: Path) -> bool:
        return any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)

    found = lobster.without_order_books(list(folder.glob(pattern)))
    return sorted(p for p in found if _SUFFIXES.search(p.name) and p.is_file() and not hidden(p))


def written_dates(file: File) -> list[str]:
    """List the dates in a file's name or, if it has none, in its nearest folders."""
    parts = file.path.parts if file.path else ()
    for text in (*parts[-1:], "-".join(parts[-4:])):
        found = (date.replace("_", "-") for date in _DATE.findall(text))
        if dates := list(dict.fromkeys(filter(is_date, found))):
            return dates
    return []


def possible_names(file: File) -> list[str]:
    """List what a file's asset may be called: by its name, less its period, or by its folder."""
    if file.path is None:
        return [file.name] * 4

    def shortened(words: list[str], *patterns: re.Pattern[str]) -> str:
        for word in words:
            for pattern in patterns:
                word = pattern.sub("", word).strip("-_. ")
            if word := re.sub(r"([-_. ])[-_. ]+", r"\1", word.rpartition("=")[2]):
                return word
        return file.name

    words = [file.name, *reversed(file.path.parts[1:-1])]
    less_period, folder = shortened(words, _PERIOD), shortened(words[1:], _PERIOD)
    return [file.name, less_period, shortened(words, _PERIOD, _PART), folder]


def join(pieces: list[Piece]) -> dict[str, Ticks]:
    """Put each asset's pieces together.

    Files keep their own names, unless shorter ones gather them into periods that follow each other.
    """
    groupings = []
    for names in zip(*(piece.names for piece in pieces), strict=True):
        groups: dict[str, list[Piece]] = defaultdict(list)
        for name, piece in zip(names, pieces, strict=True):
            groups[name].append(piece)
        for group in groups.values():
            group.sort(key=lambda piece: piece.ticks.instant[0])
        groupings.append(groups)
    # The folder names the asset only where the files' own names clash.
    sound = [g for g in groupings[:3] if all(map(_follow, g.values()))]
    sound = sound or [g for g in groupings[3:] if all(map(_follow, g.values()))]
    chosen = min(sound or groupings[:1], key=len)
    return {name: _concatenate(name, group) for name, group in chosen.items()}


def _follow(group: list[Piece]) -> bool:
    """Say whether pieces are one asset's periods: wherever they meet, they are the same."""
    return not any(_clash(a.ticks, b.ticks) for a, b in pairwise(group))


def _clash(earlier: Ticks, later: Ticks) -> bool:
    if later.instant[0] >= earlier.instant[-1] and len(later.instant) > 1 < len(earlier.instant):
        return False
    if later.instant[0] > earlier.instant[-1]:
        return False
    a, b = earlier.latest(), later.latest()
    _, i, j = np.intersect1d(a.instant, b.instant, assume_unique=True, return_indices=True)
    return not len(i) or bool(np.abs(a.log_price[i] - b.log_price[j]).max() > 1e-6)


def _concatenate(name: str, group: list[Piece]) -> Ticks:
    if len(group) == 1:
        return group[0].ticks
    for a, b in pairwise(group):
        if _clash(a.ticks, b.ticks):
            places = {str(piece.file.path or piece.file.name): None for piece in (a, b)}
            raise DataError(
                f"assets are named more than once: {name} has two sets of prices from "
                f"{b.ticks.when(0)} on, in {' and '.join(places)}; remove one, or name each file's "
                "asset in a dict"
            )
    instant, clock, log_price, contracts = zip(*(piece.ticks for piece in group), strict=True)
    starts = tuple(sorted(chain(*contracts), key=lambda contract: contract.instant))
    ticks = Ticks(np.concatenate(instant), np.concatenate(clock), np.concatenate(log_price), starts)
    return ticks.take(np.argsort(ticks.instant, kind="stable"))
