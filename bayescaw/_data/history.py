"""Newer data for a fitted model: carry on from the fitted days, name a gap, catch other units."""

import numpy as np
import pandas as pd

from bayescaw._data import calendar
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.errors import DataError, count, listing, warn
from bayescaw._data.series import REGRESSOR

_BRIDGED = 5  # so many missing days leave the fit's state a better start than none
_FORGOTTEN = 100  # after so many days a recursion has forgotten its start
# Factors on variances. Annualising makes one of 252, and percent one of 10,000. A crisis can raise
# variances a hundredfold, but nothing lowers them twentyfold for good.
_ON_THE_SAME_DAYS, _RISE, _FALL, _CERTAIN = 10, 140, 20, 2000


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
    ours, theirs = _shared_days(fitted, given)
    missed = None if len(ours) else _missed(fitted.dates, given.dates)
    if len(ours):
        _check_same_days(fitted, given, ours, theirs)
    else:
        _check_levels(fitted, given, adjacent=missed is not None and missed <= _BRIDGED)
        _check_returns(fitted, given)

    if missed is not None:
        lead = len(fitted) if missed <= _BRIDGED else 0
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
    return _joined(fitted[:lead], given) if lead else given


def _name_gap(fitted: RealizedCov, later: RealizedCov, missed: int, passed_over: bool) -> None:
    effect = "they are passed over" if passed_over else "the recursion starts anew"
    warn(
        f"there is a gap of about {count(missed, 'day')} between the last fitted day, "
        f"{fitted._label(-1)}, and the next of the data, {later._label(0)}, so {effect}; give the "
        "days in between too"
    )


def _span(data: RealizedCov) -> str:
    return f"{data._label(0)} to {data._label(-1)}"


def _variances(data: RealizedCov) -> np.ndarray:
    return np.diagonal(data.values, axis1=1, axis2=2)


def _median(values: np.ndarray) -> np.ndarray:
    """Return each column's median over the days that it has; NaN if it has none."""
    return pd.DataFrame(values).median().to_numpy()


def _alike(rows: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    """Tell which rows have these numbers, wherever both have any."""
    known = np.isfinite(rows * wanted)
    return (np.isclose(rows, wanted, rtol=1e-4, atol=0) | ~known).all(axis=1) & known.any(axis=1)


def _shared_days(fitted: RealizedCov, given: RealizedCov) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in each of the days that both have."""
    kind = given.dates.dtype.kind
    if kind == fitted.dates.dtype.kind and kind != "i":
        positions = fitted.dates.get_indexer(given.dates)
        return positions[positions >= 0], np.flatnonzero(positions >= 0)
    # Row numbers may start anew in each file, so look for the matrices, in whatever units.
    for shift in (*_find(given, fitted), *-_find(fitted, given)):
        ours = np.arange(max(shift, 0), min(len(fitted), len(given) + shift))
        ratios = _variances(given)[ours[:3] - shift] / _variances(fitted)[ours[:3]]
        scale = 1 if len(ours) == 1 else _median(ratios)
        known = ratios[np.isfinite(ratios).any(axis=1)]
        if _alike(known, scale).all() and (shift <= 0 or kind == "i"):
            return ours, ours - shift
    return np.empty(0, int), np.empty(0, int)


def _find(first: RealizedCov, among: RealizedCov) -> np.ndarray:
    """Return the days of ``among`` that are like the first days of ``first``, up to their units."""
    wanted, variances = _variances(first), _variances(among)
    alike = _alike(variances, wanted[0])
    if len(wanted) > 1:
        changes = variances[1:] / variances[:-1]
        alike[:-1] |= _alike(changes, wanted[1] / wanted[0])
    return np.flatnonzero(alike)


def _missed(before: pd.Index, after: pd.Index) -> int | None:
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


def _joined(before: RealizedCov, after: RealizedCov) -> RealizedCov:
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
    return after._replace(values=values, dates=index, kept=kept, **series)


def _object(names: list[str], factors: np.ndarray, odd: np.ndarray, what: str, when: str) -> None:
    """Refuse a factor that only units can explain, and warn of a smaller one."""
    if not odd.any():
        return
    factor = float(np.median(factors[odd]))
    whose = f" of {listing(np.array(names)[odd])}" if len(odd) == len(names) else ""
    message = (
        f"the data seem to be in other units than the fit's: {when} the {what}{whose} are "
        f"{factor:.3g} times the fitted ones; rescale the data, or fit the model again"
    )
    if what == "variances" and not 1 / _CERTAIN < factor < _CERTAIN:
        raise DataError(message)
    warn(message)


def _beyond(factors: np.ndarray, fall: float, rise: float) -> np.ndarray:
    return (factors < 1 / fall) | (factors > rise)


def _check_same_days(
    fitted: RealizedCov, given: RealizedCov, ours: np.ndarray, theirs: np.ndarray
) -> None:
    """Compare the days that both have, and the days on either side of the fit's end."""
    factors = _median(_variances(given)[theirs] / _variances(fitted)[ours])
    odd, when = _beyond(factors, _ON_THE_SAME_DAYS, _ON_THE_SAME_DAYS), "on the same days"
    _object(fitted.assets, factors, odd, "variances", when)
    first, second = fitted._series(), given._series()
    for name, what in (
        ("returns",) * 2,
        ("market", "market's returns"),
        ("covariate", "covariates"),
        *((name, f"values of the {name}") for name in first if name.startswith(REGRESSOR)),
    ):
        if name in first and name in second:
            a, b = (np.nansum(np.abs(x), 0) for x in (first[name][ours], second[name][theirs]))
            factors = np.atleast_1d(np.where(a * b > 0, b / np.where(a > 0, a, 1), 1))
            _object(fitted.assets, factors, other := _beyond(factors, 5, 5), what, when)
            odd |= other
    if not odd.any() and ours[-1] == len(fitted) - 1 and theirs[-1] < len(given) - 1:
        later = given[int(theirs[-1]) + 1 :]
        missed = (_missed(fitted.dates, later.dates) or 0) if later.dates.dtype.kind == "M" else 0
        if missed > _BRIDGED:
            _name_gap(fitted, later, missed, passed_over=True)
        _check_levels(fitted, later, adjacent=missed <= _BRIDGED)
        _check_returns(fitted, later)


def _check_levels(fitted: RealizedCov, given: RealizedCov, adjacent: bool) -> None:
    """Look for variances that change at a stroke, and for good, by more than markets do."""
    before, after = _variances(fitted), _variances(given)
    lasting = _median(after) / _median(before)
    sudden = _median(after[:5]) / _median(before[-5:]) if adjacent else lasting
    if len(given) < 3:  # one asset can have one such day
        lasting = np.full_like(lasting, np.exp(pd.Series(np.log(lasting)).mean()))
    odd = _beyond(sudden, _FALL, _RISE) & _beyond(lasting, _FALL / 3, _RISE / 3)
    odd |= _beyond(sudden, _FALL / 3, _RISE / 3) & _beyond(lasting, _FALL * 1.5, _RISE * 1.3)
    odd |= _beyond(sudden, _CERTAIN, _CERTAIN)
    _object(fitted.assets, sudden, odd, "variances", f"from {given._label(0)} on")


def _check_returns(fitted: RealizedCov, given: RealizedCov) -> None:
    """Compare the returns' size beside the variances, which a crisis leaves as it was."""
    if fitted.returns is None or given.returns is None or given.returns.size < 3:
        return
    before, after = (
        pd.DataFrame(data._series()["returns"] ** 2 / _variances(data)).mean().to_numpy()
        for data in (fitted, given)
    )
    factors = np.sqrt(after / np.where(before > 0, before, np.nan))
    if len(given) < 10:  # too few days to judge each asset
        factors = np.full_like(factors, np.sqrt(pd.Series(factors**2).mean()))
    limit = 5 if len(given) >= 10 else 15
    when = f"from {given._label(0)} on, and beside the variances,"
    _object(fitted.assets, factors, _beyond(factors, limit, limit), "returns", when)
