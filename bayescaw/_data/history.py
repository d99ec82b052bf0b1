"""Newer data for a fitted model: carry on from the fitted days, and name any gap."""

import numpy as np
import pandas as pd

from bayescaw._data import calendar
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.units import check_later_days, check_same_days, median, variances
from bayescaw._tools.errors import DataError, count, warn

BRIDGED = 5  # so many missing days leave the fit's state a better start than none
REAL = "a wild day that is taken as real: "  # how the note on each such day begins
_FORGOTTEN = 100  # after so many days a recursion has forgotten its start


def continued(fitted: RealizedCov, given: RealizedCov) -> RealizedCov:
    """Return ``given`` with the fit's assets, after the fitted days that lead up to it.

    The given days are always the last of the result. They stand alone if they begin no later than
    the fitted ones or, with a warning, if they cannot be joined to them.
    """
    require_data(given)
    if given.assets != fitted.assets:
        if missing := [name for name in fitted.assets if name not in given.assets]:
            raise DataError(f"The model's assets {missing} are not among {given.assets}")
        given = given.select(fitted.assets)
    ours, theirs = shared_days(fitted, given)
    missed = None if len(ours) else missed_days(fitted.dates, given.dates)
    if not len(ours):
        check_later_days(fitted, given, adjacent=missed is not None and missed <= BRIDGED)
    elif check_same_days(fitted, given, ours, theirs) and ours[-1] == len(fitted) - 1:
        _check_sequel(fitted, given, int(theirs[-1]) + 1)

    if missed is not None:
        lead = len(fitted) if missed <= BRIDGED else 0
        if missed:
            _name_gap(fitted, given, missed, passed_over=lead > 0)
    elif fitted.dates.dtype.kind == given.dates.dtype.kind == "M":
        lead = int(fitted.dates.searchsorted(given.dates[0]))
    elif len(ours):
        lead = int(ours[0]) if theirs[0] == 0 else 0
    else:
        lead = 0
        warn(
            f"nothing shows whether the data ({_span(given)}) follow the fitted days "
            f"({_span(fitted)}), so the recursion starts anew; to continue it, give the fitted "
            "days followed by the later ones"
        )
    return joined(fitted[:lead], given) if lead else given


def _check_sequel(fitted: RealizedCov, given: RealizedCov, first: int) -> None:
    """Check any given days after the last fitted one, which begin at ``first``."""
    if first < len(given):
        later = given[first:]
        missed = (
            (missed_days(fitted.dates, later.dates) or 0) if later.dates.dtype.kind == "M" else 0
        )
        if missed > BRIDGED:
            _name_gap(fitted, later, missed, passed_over=True)
        check_later_days(fitted, later, adjacent=missed <= BRIDGED)


def _name_gap(fitted: RealizedCov, later: RealizedCov, missed: int, passed_over: bool) -> None:
    effect = "they are passed over" if passed_over else "the recursion starts anew"
    warn(
        f"there is a gap of about {count(missed, 'day')} between the last fitted day, "
        f"{fitted._label(-1)}, and the next of the data, {later._label(0)}, so {effect}; give the "
        "days in between too"
    )


def _span(data: RealizedCov) -> str:
    return f"{data._label(0)} to {data._label(-1)}"


def _alike(rows: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    """Tell which rows have these numbers, wherever both have any."""
    known = np.isfinite(rows * wanted)
    return (np.isclose(rows, wanted, rtol=1e-4, atol=0) | ~known).all(axis=1) & known.any(axis=1)


def shared_days(fitted: RealizedCov, given: RealizedCov) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in each of the days that both have."""
    kind = given.dates.dtype.kind
    if kind == fitted.dates.dtype.kind and kind != "i":
        positions = fitted.dates.get_indexer(given.dates)
        return positions[positions >= 0], np.flatnonzero(positions >= 0)
    # Row numbers may start anew in each file, so look for the matrices, in whatever units.
    for shift in (*_find(given, fitted), *-_find(fitted, given)):
        ours = np.arange(max(shift, 0), min(len(fitted), len(given) + shift))
        ratios = variances(given)[ours[:3] - shift] / variances(fitted)[ours[:3]]
        scale = 1 if len(ours) == 1 else median(ratios)
        known = ratios[np.isfinite(ratios).any(axis=1)]
        if _alike(known, scale).all() and (shift <= 0 or kind == "i"):
            return ours, ours - shift
    return np.empty(0, int), np.empty(0, int)


def _find(first: RealizedCov, among: RealizedCov) -> np.ndarray:
    """Return the days of ``among`` that are like the first days of ``first``, up to their units."""
    wanted, offered = variances(first), variances(among)
    alike = _alike(offered, wanted[0])
    if len(wanted) > 1:
        changes = offered[1:] / offered[:-1]
        alike[:-1] |= _alike(changes, wanted[1] / wanted[0])
    return np.flatnonzero(alike)


def missed_days(before: pd.Index, after: pd.Index) -> int | None:
    """Count the days that are missing between two spans; None unless one follows the other."""
    kind = before.dtype.kind
    last, first = calendar.sortable(before[-1:])[0], calendar.sortable(after[:1])[0]
    if kind != after.dtype.kind or not first > last:
        return None
    if calendar.is_text(before):  # such as 2006-52 and 2007-01
        if first[:-1] == last[:-1]:
            return first[-1] - last[-1] - 1
        if len(first) != 2 or len(last) != 2:
            return None
        year = max(label[-1] for label in calendar.sortable(before) if label)
        return max(0, (first[0] - last[0]) * year + first[1] - last[1] - 1 - (year > 12))
    days = before.append(after)
    steps = np.diff(days.to_numpy()).astype("int64")
    if kind == "M" and (days == days.normalize()).all() and not (days.day_of_week >= 5).any():
        dates = days.to_numpy().astype("datetime64[D]")
        steps = np.busday_count(dates[:-1], dates[1:])
    step, others = steps[len(before) - 1], np.delete(steps, len(before) - 1)
    usual = np.median(others) if len(others) else step
    # Holidays are no gap, in data that show them elsewhere.
    longest = max(1.5 * usual, np.quantile(np.append(others, 0), 0.99, method="higher"))
    return 0 if step <= longest else max(1, round(step / usual) - 1)


def joined(before: RealizedCov, after: RealizedCov) -> RealizedCov:
    """Return one series, with those daily series that both parts have."""
    earlier, later = before._series(), after._series()
    if "returns" in later and "returns" not in earlier:
        alone = len(after) >= _FORGOTTEN
        effect = f"the recursion starts anew on {after._label(0)}" if alone else "these go unused"
        warn(
            f"the fitted days have no returns and the later ones do, so {effect}; give the whole "
            "history with its returns"
        )
        if alone:
            return after
    series = {k: np.concatenate([earlier[k], later[k]]) if k in earlier else None for k in later}
    dates = before.dates.append(after.dates) if after.dates.dtype == before.dates.dtype else None
    if dates is None or not (
        calendar.is_text(dates) or (dates.is_monotonic_increasing and dates.is_unique)
    ):
        start = before.dates[0] if before.dates.dtype.kind == "i" else 0
        dates = pd.RangeIndex(start, start + len(before) + len(after))
    values = np.concatenate([before.values, after.values])
    index, kept = calendar.as_index(dates, len(values)), before._kept or after._kept
    notes = [n for n in before.notes if n.startswith(REAL) and n not in after.notes]
    notes += after.notes
    return after._replace(values=values, dates=index, kept=kept, notes=notes, **series)
