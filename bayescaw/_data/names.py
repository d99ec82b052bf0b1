"""Names of assets, matched as people spell them: BRK.B, BRK_B and brk-b are one ticker."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bayescaw._tools.errors import DataError, listing


def key(name: str) -> str:
    """Reduce a name to its letters and digits, in one case."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", folded) or folded


def fold(name: str) -> str:
    """Remove the differences that cannot tell two assets in one column apart."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def tidy(name: str) -> str:
    """Trim a name, and compose its accents as a keyboard does."""
    return unicodedata.normalize("NFC", name).strip()


def find(name: str, names: Sequence[str]) -> int | None:
    """Return where ``name`` stands, spelled exactly or else loosely; None if it does not."""
    for spell in (str, fold, key):
        wanted = spell(name)
        found = [i for i, other in enumerate(names) if spell(other) == wanted]
        if len(found) > 1:
            raise DataError(f"{name!r} could be any of {listing(repr(names[i]) for i in found)}")
        if found:
            return found[0]
    return None


def respell(wanted: str | Iterable[str], names: Sequence[str]) -> list[str]:
    """Spell each wanted name as ``names`` does, where it is there."""
    wanted = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    return [name if (i := find(name, names)) is None else names[i] for name in wanted]


def in_number_order(names: Sequence[str]) -> list[int]:
    """Return the order that puts V1, V10, V2 right; other names keep theirs."""
    order = sorted(range(len(names)), key=lambda i: (len(names[i]), names[i]))
    return order if only_count([names[i] for i in order]) else list(range(len(names)))


def only_count(names: Sequence[str]) -> bool:
    """Say whether names are blank or merely number their columns, as V1, V2, V3 do."""
    if not any(names):
        return True
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D?)", name) for name in names]
    found = [part for part in parts if part]
    if len(found) < len(names) or len({part[1] for part in found}) > 1:
        return False
    first = int(found[0][2])
    return first <= 2 and [int(part[2]) for part in found] == list(range(first, first + len(found)))


def asset_names(assets: Iterable[Any] | None, n: int) -> list[str]:
    """Return ``n`` distinct names."""
    if assets is None:
        return [f"asset{i + 1}" for i in range(n)]
    names = [assets] if isinstance(assets, str) else [str(name) for name in assets]
    if len(names) != n:
        raise DataError(f"the matrices are {n} by {n}, but {len(names)} assets are named")
    if not all(name.strip() for name in names):
        raise DataError("an asset has an empty name")
    _refuse_repeats(names)
    return names


def asset_positions(wanted: str | Iterable[str], assets: Sequence[str]) -> np.ndarray:
    """Return where each wanted name stands among ``assets``."""
    names = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    if not names:
        raise DataError("select at least one asset")
    if unknown := [name for name in names if name not in assets]:
        raise DataError(f"no asset named {listing(unknown)}; the data hold {listing(assets, 30)}")
    _refuse_repeats(names)
    return np.array([assets.index(name) for name in names])


def _refuse_repeats(names: Sequence[str]) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(f"assets are named more than once: {listing(repeated)}")
