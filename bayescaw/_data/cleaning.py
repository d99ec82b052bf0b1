"""Put a draft's days in order, and refuse, drop or repair the bad ones."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data import calendar, validate
from bayescaw._data.container import RealizedCov
from bayescaw._data.errors import DataError, count, listing, option, warn
from bayescaw._data.layouts.draft import Draft
from bayescaw._data.validate import Fault

BAD_DAYS = ("error", "drop", "repair")
DUPLICATE = "duplicate date"
_REPAIRABLE = (validate.ASYMMETRIC, validate.INDEFINITE, validate.SINGULAR)


def sort_days(draft: Draft) -> None:
    """Put the days oldest first. Anything but a plain reversal draws a warning."""
    if draft.dates is None:
        return
    order = calendar.sortable(draft.dates)
    if order.is_monotonic_increasing:
        pass
    elif order.is_monotonic_decreasing:
        draft.keep_days(slice(None, None, -1))
        draft.remarks.append("the days ran newest first, and were reversed")
    else:
        at = next(i for i in range(1, len(order)) if order[i] < order[i - 1])
        later, earlier = (calendar.label(draft.dates[i]) for i in (at, at - 1))
        problem = f"the days are out of order ({later} comes after {earlier})"
        if calendar.is_text(draft.dates):
            warn(f"{problem}; their labels are not dates, so the file's order was kept")
        else:
            draft.keep_days(np.argsort(order, kind="stable"))
            warn(f"{problem}, and were sorted")


def keep_span(draft: Draft, first: Any, last: Any) -> None:
    """Keep the days from ``first`` to ``last``, both included."""
    if calendar.is_position(last):
        last = None if last == -1 else last + 1
    if first is not None or last is not None:
        draft.keep_days(calendar.positions(draft.index, slice(first, last)))


def all_faults(draft: Draft) -> list[Fault]:
    """List bad matrices, repeated dates, and days that a daily series lacks."""
    names = draft.names
    faults = validate.find_faults(draft.values, names)
    repeated = np.flatnonzero(draft.index.duplicated(keep=False))
    for _, rows in pd.Series(repeated).groupby(draft.index[repeated]):
        if (draft.values[rows] == draft.values[rows.iloc[0]]).all():
            faults += [Fault(t, DUPLICATE, "the same matrix again") for t in rows.iloc[1:]]
        else:
            faults += [Fault(t, DUPLICATE, "the matrices differ") for t in rows]
    for what, series in draft.series.items():
        missing = ~np.isfinite(series).reshape(len(series), -1)
        if what == "quarticity":
            missing |= series < 0
        for t in np.flatnonzero(missing.any(axis=1)):
            who = [names[i] for i in np.flatnonzero(missing[t])]
            detail = "no value" if missing[t].all() else listing(who, 3)
            faults.append(Fault(int(t), f"missing {what}", detail))
    return faults


def explain(draft: Draft, faults: list[Fault], limit: int = 5) -> str:
    """Say which days are bad, why, and what can be done."""
    days, n = draft.values.shape[:2]
    bad = len({fault.position for fault in faults})
    lines = [f"{bad} of {count(days, 'day')} cannot be used:"]
    lines += [f"  {line}" for line in validate.describe_faults(faults, draft.index, limit)]
    ranks = [int(f.detail.split()[1]) for f in faults if f.cause == validate.SINGULAR]
    if 2 * len(ranks) > days:
        usual = Counter(ranks).most_common(1)[0][0]
        lines.append(
            f"Most have rank {usual} of {n}, and a Wishart density needs full rank. Either a day "
            f"has fewer returns than the {n} assets, or some assets are combinations of others. "
            f"Keep at most {count(min(ranks), 'asset')} with the assets option, or build the "
            "matrices from more returns: a finer interval or a longer period."
        )
    elif bad < days:
        lines.append(f"Correct them, or pass {option('bad_days', 'drop')} to leave them out.")
        if any(fault.cause in _REPAIRABLE for fault in faults):
            lines.append("bad_days='repair' instead mends those that have all their numbers.")
    if 0 < len(whole := _whole_assets(draft)) < n:
        lines.append(f"The assets option can keep those that have every day: {listing(whole, 30)}.")
    return "\n".join(lines)


def _whole_assets(draft: Draft) -> list[str]:
    """List the assets that have a variance on every day."""
    known = np.isfinite(np.diagonal(draft.values, axis1=1, axis2=2)).all(axis=0)
    return [name for name, whole in zip(draft.names, known, strict=True) if whole]


def finish(draft: Draft, bad_days: str, faults: list[Fault] | None = None) -> RealizedCov:
    """Deal with the bad days as asked, record it, and return the data."""
    faults = all_faults(draft) if faults is None else faults
    lost = [f for f in faults if bad_days == "drop" or f.cause not in _REPAIRABLE]
    gone = {fault.position for fault in lost}
    if faults and (bad_days == "error" or len(gone) == len(draft.values)):
        raise DataError(explain(draft, faults))
    if mended := [fault for fault in faults if fault.position not in gone]:
        floor = _repair(draft.values, mended, {fault.position for fault in faults})
        how = f"repaired (made symmetric, correlations' eigenvalues at least {floor:.2g})"
        draft.notes += [f"{how}: {line}" for line in _record(draft, mended)]
    if lost:
        draft.notes += [f"dropped: {line}" for line in _record(draft, lost)]
        draft.keep_days(np.setdiff1d(np.arange(len(draft.values)), list(gone)))
    values = np.ascontiguousarray(draft.values)
    validate.symmetrise(values)
    index = calendar.as_index(draft.dates, len(values))
    calendar.check_order(index)
    series = {name: np.ascontiguousarray(array) for name, array in draft.series.items()}
    return RealizedCov._trusted(values, index, draft.names)._replace(notes=draft.notes, **series)


def _record(draft: Draft, faults: list[Fault]) -> list[str]:
    return validate.describe_faults(faults, draft.index, limit=20)


def _repair(values: np.ndarray, faults: list[Fault], bad: set[int]) -> float:
    """Mend matrices in place, keeping their variances, and return the floor on eigenvalues.

    The floor is the smallest eigenvalue of the sound days' correlations. One near zero would
    give a mended day a log-determinant that dominates the likelihood.
    """
    sound = np.setdiff1d(np.arange(len(values)), list(bad))
    sound = sound[:: len(sound) // 2000 + 1]
    smallest = (np.linalg.eigvalsh(validate.correlations(values[t]))[0] for t in sound)
    floor = float(np.clip(min(smallest, default=0.01), 1e-6, 0.1))
    for t, _, _ in faults:
        matrix = (values[t] + values[t].T) / 2
        if validate.find_faults(matrix[None], [""] * len(matrix)):
            scale = np.sqrt(np.diag(matrix))
            scaled = np.nan_to_num(validate.correlations(matrix)).clip(-1, 1)
            eigenvalues, vectors = np.linalg.eigh(scaled)
            scaled = validate.correlations((vectors * eigenvalues.clip(0)) @ vectors.T)
            matrix = ((1 - floor) * scaled + floor * np.eye(len(scale))) * np.outer(scale, scale)
        values[t] = matrix
    return floor
