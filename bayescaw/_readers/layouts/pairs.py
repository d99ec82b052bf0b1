"""Headers that name pairs of assets: JPM_BAC, cov(JPM, BAC), BRK.B-JPM, r21."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from bayescaw._data.names import key
from bayescaw._tools.errors import DataError, listing

_JOINT = r"(?:[ _](?:x|and|with|vs)[ _]|[\W_]{1,4})"
_TWICE = re.compile(rf"(.+){_JOINT}\1", re.IGNORECASE)
_MEASURE = re.compile(r"(?:r?cov(?:ariance)?|r?var(?:iance)?|r[cvk])(?:[ _.:]+|(?=[(\[]))", re.I)
_BRACKETS = re.compile(r"\w*[(\[]['\"]?(.*?)['\"]?[)\]]")
_OTHER_SERIES = {"r", "ret", "return", "returns", "vol", "volume", "close", "price"}


class Pairs(NamedTuple):
    """The assets, and the entry (row, column) that each recognised header names."""

    assets: list[str]
    entries: dict[int, tuple[int, int]]
    # Names that are paired with an asset but have no variance of their own.
    strangers: dict[str, set[int]]


def find_pairs(names: Sequence[str], header_rows: Sequence[Sequence[str]]) -> Pairs | None:
    """Return the reading of the headers that explains most of them, if they name pairs at all."""
    best = None
    for spelled in _spellings(names, header_rows):
        pairs = _match(spelled)
        if best is None or len(pairs.entries) > len(best.entries):
            best = pairs
        if len(best.entries) == len(names):
            break
    assert best is not None
    n, found = len(best.assets), len(best.entries)
    if not (2 * found > len(names) or found > n > 1 or (n and best.strangers)):
        return None
    _check_complete(best, names)
    return best


def pair_headers(assets: Sequence[str]) -> list[str]:
    """Name the lower triangle's entries, by columns, in a way that reads back."""
    joint = next((j for j in "_|~:" if not any(j in name for name in assets)), " with ")
    return [f"{a}{joint}{b}" for i, b in enumerate(assets) for a in assets[i:]]


def _spellings(names: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[Sequence[str]]:
    """Yield the headers as they are, then without each kind of decoration."""
    yield names
    bare = [name[m.end() :] if (m := _MEASURE.match(name)) else name for name in names]
    yield [m[1] if (m := _BRACKETS.fullmatch(name)) else name for name in bare]
    if len(names) > 1:
        prefix = re.sub(r"[^\W_]*$", "", _shared_start(names))
        suffix = re.sub(r"[^\W_]*$", "", _shared_start([name[::-1] for name in names]))
        yield [name[len(prefix) : len(name) - len(suffix)] for name in names]
        numbered = [re.fullmatch(r"\D*(?:(\d)(\d)|(\d+)\D+(\d+))\W?", name) for name in names]
        if all(numbered):
            yield ["_".join(filter(None, m.groups())) for m in numbered if m]
    for upper, lower in pairwise(rows):
        # A merged cell in a spreadsheet leaves blanks after its first column.
        joined, last = [], ""
        for a, b in zip(upper, lower, strict=True):
            last = a or last
            joined.append(f"{last}|{b}")
        yield joined


def _shared_start(names: Sequence[str]) -> str:
    letters = takewhile(lambda column: len(set(column)) == 1, zip(*names, strict=False))
    return "".join(column[0] for column in letters)


def _splits(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way of cutting a header in two at a joint."""
    for start in range(1, min(len(name) - 1, 200)):
        if not name[start].isalnum():
            for end in range(start + 1, min(start + 7, len(name))):
                if re.fullmatch(_JOINT, name[start:end], re.IGNORECASE):
                    yield name[:start], name[end:]


def _match(names: Sequence[str]) -> Pairs:
    variances = {j: m[1] for j, name in enumerate(names) if (m := _TWICE.fullmatch(name[:400]))}
    if not variances:
        # A variance may be headed by its asset alone: AXP, AXP_GE, GE.
        known = set(names)
        halves = {h for name in names for s in _splits(name) if known.issuperset(s) for h in s}
        variances = {j: name for j, name in enumerate(names) if name in halves}
    assets = list(dict.fromkeys(variances.values()))
    if assets and all(name.isdecimal() for name in assets) and max(map(int, assets)) <= len(assets):
        assets.sort(key=int)
    lookups = [(spell, {spell(name): i for i, name in enumerate(assets)}) for spell in (str, key)]
    entries = {j: (assets.index(name),) * 2 for j, name in variances.items()}
    strangers = defaultdict(set)
    for j, name in enumerate(names):
        if j in entries or not assets:
            continue
        for spell, lookup in lookups:
            cuts = [(a, b, lookup.get(spell(a)), lookup.get(spell(b))) for a, b in _splits(name)]
            found = {(p, q) for _, _, p, q in cuts if p is not None and q is not None}
            if len(found) > 1:
                readings = " or ".join(f"{assets[p]} with {assets[q]}" for p, q in sorted(found))
                raise DataError(f"the header {name!r} could be {readings}; join the names by '|'")
            if found:
                entries[j] = found.pop()
                break
        else:
            for a, b, p, q in cuts:
                other, partner = (a, q) if p is None else (b, p)
                if partner is not None and key(other) not in _OTHER_SERIES:
                    strangers[other].add(partner)
    everyone = {name: seen for name, seen in strangers.items() if len(seen) == len(assets)}
    return Pairs(assets, entries, everyone)


def _check_complete(pairs: Pairs, names: Sequence[str]) -> None:
    seen: dict[tuple[int, int], int] = {}
    for j, entry in pairs.entries.items():
        if seen.setdefault(entry, j) != j:
            raise DataError(f"the columns {names[seen[entry]]!r} and {names[j]!r} name one entry")
    absent = [f"the variance of {name}" for name in pairs.strangers] + [
        f"{a} with {b}"
        for i, a in enumerate(pairs.assets)
        for k, b in enumerate(pairs.assets[:i])
        if (i, k) not in seen and (k, i) not in seen
    ]
    if absent:
        raise DataError(f"the headers name pairs of assets, but no column holds {listing(absent)}")
