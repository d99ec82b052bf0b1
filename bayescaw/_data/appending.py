"""Appending new days to known ones, which are never rewritten."""

import numpy as np

from bayescaw._data import calendar
from bayescaw._data.closes import skipped_weekdays
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.history import BRIDGED, continued, missed_days, shared_days
from bayescaw._data.units import variances
from bayescaw._tools.errors import DataError, UnfinishedDayError, listing, warn

_MEASURED_BY = ("estimator", "period", "percent", "every", "subsample")
# Squared returns over realized variances are about 1 within trading hours, and 1.5 with the night.
_WITH_NIGHTS, _FEWEST_DAYS = 1.3, 100


def _check_kind(known: RealizedCov, given: RealizedCov) -> None:
    """Refuse new days whose returns, or matrices, were made in another way than the known ones."""
    ours, theirs = known._closes, given._closes
    if ours and not theirs:
        raise DataError(
            "The result's days were made from prices and the new ones were not, so their returns "
            "may be of another kind, and the last prices would be lost: make them with realize"
        )
    if ours and theirs:
        for name in _MEASURED_BY:
            if (old := ours.options[name]) != (new := theirs.options[name]):
                raise DataError(
                    f"The new days are of another kind than the result's: they were made with "
                    f"{name}={new!r}, and the result's with {name}={old!r}"
                )
    elif theirs and known.returns is not None and len(known) >= _FEWEST_DAYS:
        ratio = np.nanmedian(np.nanmean(known.returns**2 / variances(known), axis=0))
        if ratio > _WITH_NIGHTS and (theirs.has_nights or len(theirs.table) == 1):
            raise DataError(
                "The new returns are of another kind than the result's: they cover trading hours "
                f"only, and the result's have {ratio:.2f} times the realized variance, as returns "
                "from close to close do. Read the new days with such returns: --returns FILE"
            )


def _alike(known: RealizedCov, given: RealizedCov) -> RealizedCov:
    """Return the given days with just the known assets and series, or say which they lack."""
    if missing := [name for name in known.assets if name not in given.assets]:
        raise DataError(
            f"The new days lack the result's assets {listing(missing)}; theirs are named "
            f"{listing(given.assets)}"
        )
    _check_kind(known, given)
    if missing := [name for name in known._series() if name not in given._series()]:
        raise DataError(
            f"The result's days have {listing(missing)} and the new ones do not, so the history "
            f"would lose them: read the new days with their {listing(missing)} too"
        )
    if extra := [name for name in given._series() if name not in known._series()]:
        warn(f"the result's days have no {listing(extra)}, so those of the new days are not kept")
    given = given.select(known.assets)
    return given._replace(**given._series() | dict.fromkeys(extra))


def _unseen(known: RealizedCov, given: RealizedCov) -> RealizedCov | None:
    """Return the days after those that both have, which must be the same in both."""
    ours, theirs = shared_days(known, given)
    if not len(ours):
        return given
    old, new = ({"matrices": data.values, **data._series()} for data in (known, given))
    for name in old:
        before, now = old[name][ours].reshape(len(ours), -1), new[name][theirs]
        before, now = np.nan_to_num(before), np.nan_to_num(now)  # so a gap must stay one
        change = np.abs(now.reshape(before.shape) - before).max(axis=1)
        if len(changed := ours[change > 1e-4 * np.abs(before).max(axis=1)]):  # text is rounded
            raise DataError(
                f"The {name} differ from the result's on {listing(map(known._label, changed))}. "
                "An update never rewrites a day: give only the later days, or fit the revised data"
            )
    if len(inserted := np.setdiff1d(np.arange(theirs[0], theirs[-1]), theirs)):
        raise DataError(
            f"The result lacks {listing(map(given._label, inserted))}, among the days that it has. "
            "An update only adds days at the end: give only the later days, or fit these data"
        )
    return given[int(theirs[-1]) + 1 :] if theirs[-1] + 1 < len(given) else None


def extended(known: RealizedCov, given: RealizedCov) -> RealizedCov:
    """Return the known days followed by the new ones among ``given``; ``known`` if none is new."""
    require_data(given)
    given = _alike(known, given)
    if known._unfinished and given.dates[-1] >= known.dates[-1]:
        if known.dates[-1] not in given.dates:
            raise DataError(
                f"The result's last day, {known._label(-1)}, was not over when it was read: give "
                "its prices again, with the later ones"
            )
        known = known[:-1]  # the one day that an update replaces
    if (later := _unseen(known, given)) is None:
        return known
    if known.dates.dtype.kind == later.dates.dtype.kind == "i" and later.dates[0] == 0:
        numbers = known.dates[-1] + 1 + np.arange(len(later))  # each file numbers its rows anew
        later = later._replace(dates=calendar.as_index(numbers, len(later)))
    missed = missed_days(known.dates, later.dates)
    if missed is None or missed > BRIDGED:
        cause = "do not follow" if missed is None else f"leave a gap of about {missed} days after"
        raise DataError(
            f"The new days, from {later._label(0)}, {cause} the result's last day, "
            f"{known._label(-1)}. Give every day after that one, labelled in the same way"
        )
    notes = tuple(dict.fromkeys(known.notes + later.notes))
    history = continued(known, later)._replace(notes=notes)
    if history._unfinished:
        raise UnfinishedDayError(
            f"{history._label(-1)} is not over ({history.flags.iloc[-1]}), so its variances are "
            "too small. Wait for the close, or stop at the day before: data[:-1], or --last DAY. "
            "If the market closed early, say so with --half-day"
        )
    if not missed and (skipped := skipped_weekdays(history.dates).get(len(known))):
        warn(
            f"there are no data for {listing(skipped)}, between the result's last day and the new "
            "ones; unless the market was closed, give those days too"
        )
    return history
