"""Put a draft's days in order, and refuse, keep, drop or repair the bad ones."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._data import calendar, gaps, validate, wild
from bayescaw._data.container import RealizedCov
from bayescaw._data.history import REAL
from bayescaw._data.series import BY_ASSET
from bayescaw._data.validate import Fault
from bayescaw._readers.layouts.draft import Draft
from bayescaw._tools.errors import DataError, count, listing, option, warn

BAD_DAYS = ("error", "drop", "repair", "keep")
WILD_DAYS = ("warn", "repair", "drop", "keep")
_DUPLICATE, _DIFFERENT = "duplicate date", "the matrices differ"
_REPAIRABLE = (validate.ASYMMETRIC, validate.INDEFINITE, validate.SINGULAR)
_KEEPABLE = (validate.MISSING, validate.VARIANCE, validate.SINGULAR, "missing returns")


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


def all_faults(draft: Draft, keep: bool = False) -> list[Fault]:
    """List bad matrices, repeated dates, and days that a daily series lacks.

    With ``keep``, missing assets and singular matrices are no faults.
    """
    names = draft.names
    faults = (gaps.faults if keep else validate.find_faults)(draft.values, names)
    repeated = np.flatnonzero(draft.index.duplicated(keep=False))
    for _, rows in pd.Series(repeated).groupby(draft.index[repeated]):
        same = draft.values[rows] == draft.values[rows.iloc[0]]
        if (same | keep & np.isnan(draft.values[rows]).all(axis=0)).all():
            faults += [Fault(t, _DUPLICATE, "the same matrix again") for t in rows.iloc[1:]]
        else:
            faults += [Fault(t, _DUPLICATE, _DIFFERENT) for t in rows]
    for what, series in draft.series.items():
        missing = ~np.isfinite(series).reshape(len(series), -1)
        if keep and what in BY_ASSET:
            missing = np.isinf(series)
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
    elif _is_misread(draft, faults):
        lines.append(
            "Most dates have several rows, as in a long or stacked table that lacks a column of "
            "asset names. Add the column, or keep one matrix for each date."
        )
    elif bad < days:
        lines.append(f"Correct them, or pass {option('bad_days', 'drop')} to leave them out.")
        if any(fault.cause in _REPAIRABLE for fault in faults):
            lines.append("bad_days='repair' instead mends those that have all their numbers.")
    if any(fault.cause in _KEEPABLE for fault in faults):
        lines.append(f"{option('bad_days', 'keep')} keeps missing assets and singular matrices.")
    if 0 < len(whole := _whole_assets(draft)) < n:
        lines.append(f"The assets option can keep those that have every day: {listing(whole, 30)}.")
    return "\n".join(lines)


def _is_misread(draft: Draft, faults: list[Fault]) -> bool:
    """Say whether so many dates have several matrices that the rest cannot be trusted."""
    dates = draft.index[[fault.position for fault in faults if fault.detail == _DIFFERENT]]
    return 2 * dates.nunique() > draft.index.nunique()


def _whole_assets(draft: Draft) -> list[str]:
    """List the assets that have a variance on every day."""
    known = np.isfinite(np.diagonal(draft.values, axis1=1, axis2=2)).all(axis=0)
    return [name for name, whole in zip(draft.names, known, strict=True) if whole]


def finish(
    draft: Draft, bad_days: str, faults: list[Fault] | None = None, wild_days: str = "warn"
) -> RealizedCov:
    """Deal with the bad days and the wild ones as asked, record it, and return the data."""
    if keep := bad_days == "keep":
        _mark_missing(draft)
    faults = all_faults(draft, keep) if keep or faults is None else faults
    lost = [f for f in faults if bad_days != "repair" or f.cause not in _REPAIRABLE]
    gone = {fault.position for fault in lost}
    hopeless = len(gone) == len(draft.values) or _is_misread(draft, faults)
    if faults and (bad_days == "error" or hopeless):
        raise DataError(explain(draft, faults))
    if mended := [fault for fault in faults if fault.position not in gone]:
        floor = _repair(draft.values, mended, {fault.position for fault in faults})
        how = f"repaired (made symmetric, correlations' eigenvalues at least {floor:.2g})"
        draft.notes += [f"{how}: {line}" for line in _record(draft, mended)]
    if lost:
        draft.notes += (dropped := [f"dropped: {line}" for line in _record(draft, lost)])
        if keep:
            warn(f"not every day can be kept; {'; '.join(dropped)}")
        draft.keep_days(np.setdiff1d(np.arange(len(draft.values)), list(gone)))
    values = np.ascontiguousarray(draft.values)
    validate.symmetrise(values)
    index = calendar.as_index(draft.dates, len(values))
    calendar.check_order(index)
    series = {name: np.ascontiguousarray(array) for name, array in draft.series.items()}
    data = RealizedCov._trusted(values, index, draft.names)._replace(kept=keep, **series)
    notes = [note for note in draft.notes if not note.startswith("kept: ")]  # by an earlier read
    data = _treat_wild(data._replace(notes=notes), wild_days)
    return data._replace(notes=[*data.notes, *describe_kept(data)]) if keep else data


def _treat_wild(data: RealizedCov, how: str) -> RealizedCov:
    """Warn of wild days; or repair them, drop them or declare them real, and record it."""
    if how == "warn":
        wild.warn_of(data)
    if how == "warn" or not len((found := wild.find(data)).days):
        return data
    if how == "keep":
        return data._replace(notes=[*data.notes, *(REAL + data._label(t) for t in found.days)])
    places = wild.places(data, found, limit=20)
    if how == "repair":
        note = f"repaired (scaled to the recent median): {places}"
        return wild.repaired(data)._replace(notes=[*data.notes, note])
    rest = np.setdiff1d(np.arange(len(data)), found.days)
    fields = {"values": data.values, "dates": data.dates, **data._series()}
    notes = [*data.notes, f"dropped: {places}"]
    return data._replace(notes=notes, **{name: x[rest] for name, x in fields.items()})


def _mark_missing(draft: Draft) -> None:
    """Make an asset missing on each day on which its numbers cannot be used, and record it."""
    emptied = gaps.blank_unusable(draft.values)
    if not gaps.present(draft.values).any():
        raise DataError("no asset has a positive variance on any day")
    if emptied.any():
        for what in draft.series.keys() & BY_ASSET:
            draft.series[what] = np.where(emptied, np.nan, draft.series[what])
        draft.notes.append(
            "taken as missing, for a variance of zero or less or a covariance that is not there: "
            + gaps.places(emptied, draft.index, draft.names)
        )


def describe_kept(data: RealizedCov) -> list[str]:
    """Say which assets are missing, and which days are singular."""
    lacking = {"missing assets": ~data._present}
    for what, series in data._series().items():
        if what in BY_ASSET:
            lacking[f"missing {what}"] = np.isnan(series) & data._present
    lines = [
        f"kept: {what} on {gaps.places(where, data.dates, data.assets)}"
        for what, where in lacking.items()
        if where.any()
    ]
    if len(days := np.flatnonzero(data._singular)):
        lines.append(
            f"kept: singular on {count(len(days), 'day')}, usually of rank "
            f"{gaps.usual_rank(data.values, days)}: {listing(map(data._label, days.tolist()))}"
        )
    return lines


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
