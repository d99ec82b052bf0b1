"""Time zones by name, as in ``09:30:00 US/Eastern`` or ``09:30 EST``."""

import zoneinfo

import numpy as np
import pandas as pd

# A time of day, and then the name.
NAMED_ZONE = (
    r"(?P<time>.*\d:\d\d(?:[\d.,:+-]|Z| ?[AaPp][Mm])*)[ \[]+"
    r"(?P<zone>[A-Za-z]+(?:/[\w+-]+)+|[A-Z][A-Za-z]{2,}|[ECMP]T)\]?$"
)
# Hours ahead of UTC. CST and IST each stand for several zones, and are not here.
_ABBREVIATIONS = {
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "BST": 1},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11},
}
_REGIONS = {"ET": "US/Eastern", "CT": "US/Central", "MT": "US/Mountain", "PT": "US/Pacific"}


def is_zone(name: str) -> bool:
    """Say whether a name is in the time zone database."""
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        return False
    return True


def in_zone(clock: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Give local times their zone. An hour that the clocks repeat is taken as standard time."""
    return clock.tz_localize(zone, np.zeros(len(clock), bool), nonexistent="shift_forward")


def utc_offsets(clock: pd.DatetimeIndex, name: str) -> np.ndarray | None:
    """Return the lead on UTC of local times in a named zone; None if the name is not known."""
    if name in _ABBREVIATIONS:
        return np.full(len(clock), np.timedelta64(_ABBREVIATIONS[name], "h"))
    if not is_zone(zone := _REGIONS.get(name, name)):
        return None
    return (clock - in_zone(clock, zone).tz_convert(None)).to_numpy()
