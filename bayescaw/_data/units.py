"""Catch newer data that are in other units than the fitted ones."""

import numpy as np
import pandas as pd

from bayescaw._data.container import RealizedCov
from bayescaw._data.series import REGRESSOR
from bayescaw._tools.errors import DataError, listing, warn

# Factors on variances. Annualising makes one of 252, and percent one of 10,000. A crisis can raise
# variances a hundredfold, but nothing lowers them twentyfold for good.
_ON_THE_SAME_DAYS, _RISE, _FALL, _CERTAIN = 10, 140, 20, 2000


def variances(data: RealizedCov) -> np.ndarray:
    """Return the diagonals, ``(days, assets)``."""
    return np.diagonal(data.values, axis1=1, axis2=2)


def median(values: np.ndarray) -> np.ndarray:
    """Return each column's median over the days that it has; NaN if it has none."""
    return pd.DataFrame(values).median().to_numpy()


def _complain(names: list[str], factors: np.ndarray, odd: np.ndarray, what: str, when: str) -> None:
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


def check_same_days(
    fitted: RealizedCov, given: RealizedCov, ours: np.ndarray, theirs: np.ndarray
) -> bool:
    """Compare the days that both have, and tell whether their units agree."""
    factors = median(variances(given)[theirs] / variances(fitted)[ours])
    odd, when = _beyond(factors, _ON_THE_SAME_DAYS, _ON_THE_SAME_DAYS), "on the same days"
    _complain(fitted.assets, factors, odd, "variances", when)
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
            _complain(fitted.assets, factors, other := _beyond(factors, 5, 5), what, when)
            odd |= other
    return not odd.any()


def check_later_days(fitted: RealizedCov, later: RealizedCov, adjacent: bool) -> None:
    """Compare days that the fit has not seen with those that it has."""
    _check_levels(fitted, later, adjacent)
    _check_returns(fitted, later)


def _check_levels(fitted: RealizedCov, given: RealizedCov, adjacent: bool) -> None:
    """Look for variances that change at a stroke, and for good, by more than markets do."""
    before, after = variances(fitted), variances(given)
    lasting = median(after) / median(before)
    sudden = median(after[:5]) / median(before[-5:]) if adjacent else lasting
    if len(given) < 3:  # one asset can have one such day
        lasting = np.full_like(lasting, np.exp(pd.Series(np.log(lasting)).mean()))
    odd = _beyond(sudden, _FALL, _RISE) & _beyond(lasting, _FALL / 3, _RISE / 3)
    odd |= _beyond(sudden, _FALL / 3, _RISE / 3) & _beyond(lasting, _FALL * 1.5, _RISE * 1.3)
    odd |= _beyond(sudden, _CERTAIN, _CERTAIN)
    _complain(fitted.assets, sudden, odd, "variances", f"from {given._label(0)} on")


def _check_returns(fitted: RealizedCov, given: RealizedCov) -> None:
    """Compare the returns' size beside the variances, which a crisis leaves as it was."""
    if fitted.returns is None or given.returns is None or given.returns.size < 3:
        return
    before, after = (
        pd.DataFrame(data._series()["returns"] ** 2 / variances(data)).mean().to_numpy()
        for data in (fitted, given)
    )
    factors = np.sqrt(after / np.where(before > 0, before, np.nan))
    if len(given) < 10:  # too few days to judge each asset
        factors = np.full_like(factors, np.sqrt(pd.Series(factors**2).mean()))
    limit = 5 if len(given) >= 10 else 15
    when = f"from {given._label(0)} on, and beside the variances,"
    _complain(fitted.assets, factors, _beyond(factors, limit, limit), "returns", when)
