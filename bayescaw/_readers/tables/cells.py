"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from bayescaw._readers.tables.dates import is_date

Kind = Literal["empty", "missing", "number", "date", "text"]

MISSING = frozenset(
    {"", "na", "nan", "n/a", "n.a.", "<na>", "null", "none", "missing", ".", "-", "--", "?"}
    | {"#n/a", "#n/a n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "$": "", "€": "", "£": ""})
_EXPONENT = r"(?:[ed][+-]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}|inf|infinity)")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
# 1,234 and 1.234 are each a number under both conventions.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def to_number(cell: str, decimal: str, *, certain: bool = True) -> float | None:
    """Read a cell: NaN if it marks a missing value, None if it is no number.

    Unless the decimal mark is ``certain``, a cell that only the other mark splits is no number.
    """
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lower()
    if text in MISSING:
        return float("nan")
    if len(text) > 400:
        return None
    if text[0] + text[-1] == "()":
        text = f"-{text[1:-1]}"
    elif text[-1] == "-":
        text = f"-{text[:-1]}"
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if not _PLAIN[decimal].fullmatch(text):
        if not _GROUPED[decimal].fullmatch(text) or (not certain and _EITHER.fullmatch(text)):
            return None
        text = re.sub(rf"[^\d{decimal}+-]", "", text)
    return float(text.replace(",", ".").replace("d", "e")) / divisor


def kind(cell: str) -> Kind:
    """Classify a cell, under either decimal mark."""
    if not cell:
        return "empty"
    if cell.translate(_SIGNS).lower() in MISSING:
        return "missing"
    if len(cell) < 400 and _PLAIN["."].fullmatch(cell):
        return "number"
    if is_date(cell):
        return "date"
    return "text" if to_number(cell, ".") is None and to_number(cell, ",") is None else "number"


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the mark under which more of the cells, and not the same ones, are numbers."""
    cells, lead = list(cells), 0
    if not any("," in cell or cell.count(".") > 1 for cell in cells):
        return "."
    for cell in cells:
        if "," in cell or "." in cell:
            lead += (to_number(cell, ",") is not None) - (to_number(cell, ".") is not None)
    return "," if lead > 0 else "."
