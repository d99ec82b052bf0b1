"""Daily series that are not what they seem: prices, codes for missing values, other units."""

import numpy as np
import pandas as pd

from bayescaw._data import wild as wild_days
from bayescaw._data.calendar import label, periods_a_year
from bayescaw._readers.layouts.draft import Draft
from bayescaw._tools.errors import DataError, listing, option, warn

# Overnight moves raise the ratio of squared returns to variances to about 2. A mix-up of units
# makes it 252 or 10,000.
_UNIT_RATIO = 20
_ENOUGH_DAYS = 30
# CRSP's codes, and the rows of nines and eights that other sources write.
_NINES = [sign * (10**digits - 1) for digits in range(1, 10) for sign in (-1, 1)]
_CODES = (*_NINES, -44, -55, -66, -77, -88, -888, -8888, -9.99, -99.9, -99.99, -999.9, -999.99)
# In standard deviations: how far out a code must be, and any other return.
_CODE_OUT, _RETURN_OUT = 10, 25


def blank_codes(draft: Draft) -> None:
    """Make a code such as -99 a missing value, where no real value could be so far out."""
    for what in [name for name in draft.series if name != "quarticity"]:
        series = pd.DataFrame(draft.series[what])
        coded = np.isin(series.astype(float).round(4), _CODES)
        real = series.mask(coded)
        centre = real.median()
        spread = (real - centre).abs().quantile(0.7)
        outside = (series < real.min()) | (series > real.max())
        far = ((series - centre).abs() > _CODE_OUT * spread) & outside & (spread > 0)
        if what == "returns":  # a wild day explains a wild return
            with np.errstate(all="ignore"):
                wildness = pd.DataFrame(np.diagonal(draft.values, axis1=1, axis2=2))
                wildness = (wildness / wildness.median()).abs() ** 0.5
            far &= ~((series - centre).abs() < 3 * spread * wildness)
        if (coded := coded & far.to_numpy(bool)).any():
            warn(
                f"{what}: these look like codes for missing values, and were taken as missing: "
                f"{_places(draft, what, coded)}"
            )
            draft.series[what] = series.mask(coded).to_numpy().reshape(draft.series[what].shape)


def _places(draft: Draft, what: str, where: np.ndarray) -> str:
    series, names, days = draft.series[what].reshape(where.shape), draft.names, draft.index
    return listing(
        f"{series[t, i]:g}{f' for {names[i]}' if what == 'returns' else ''} on {label(days[t])}"
        for t, i in np.argwhere(where)
    )


def check_returns(draft: Draft, scale: float) -> None:
    """Refuse prices, and warn of wild returns and other units. ``scale`` has been applied."""
    for what in ("returns", "market"):
        series = draft.series.get(what)
        if series is None or np.isfinite(series).sum(axis=0).max() < _ENOUGH_DAYS:
            continue
        if not (series <= 0).any():
            raise DataError(
                f"{what}: every value is above zero, as prices and gross returns are; "
                "pass log or simple returns"
            )
    if "returns" not in draft.series:
        return
    returns, variances = draft.series["returns"], np.diagonal(draft.values, axis1=1, axis2=2)
    known = np.isfinite(returns) & np.isfinite(variances) & (variances > 0)
    with np.errstate(all="ignore"):
        wild = _wild(np.where(known, returns, np.nan), variances)
        known &= ~wild
        known[wild_days.among(variances).days] = False
        ratios = np.sum(returns**2, axis=0, where=known) / variances.sum(axis=0, where=known)
        limit = _UNIT_RATIO if len(variances) >= _ENOUGH_DAYS else _UNIT_RATIO**2
        odd = np.flatnonzero(np.abs(np.log(ratios)) > np.log(limit))
    if wild.any():
        warn(
            f"these returns are over {_RETURN_OUT} times what their days' variances suggest, as a "
            f"split or a code for a missing value would be: {_places(draft, 'returns', wild)}; "
            "correct them, or empty the cells"
        )
    if not len(odd) or any("other units" in note for note in draft.notes):
        return
    names = draft.names
    note = (
        f"the returns of {listing(names[i] for i in odd)} seem to be in other units than the "
        f"covariances: their mean square is {np.median(ratios[odd]):.3g} times the mean variance"
    )
    draft.notes.append(note)
    warn(f"{note}. Signs are unharmed; {_advice(ratios[np.isfinite(ratios)], scale, draft.index)}")


def _wild(returns: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Find the returns that are far out both for their asset and for their day, in any units."""
    wild = np.full(returns.shape, len(returns) >= _ENOUGH_DAYS)
    for sizes in (np.abs(returns), np.abs(returns) / np.sqrt(variances)):
        usual = pd.DataFrame(sizes).mask(sizes == 0).quantile(0.7).to_numpy()
        wild &= sizes > _RETURN_OUT * usual
    return wild


def _advice(ratios: np.ndarray, given: float, days: pd.Index) -> str:
    """Name the one usual change of units that fits every asset, or else say that there is none."""
    if ratios.min() == 0:
        return "some are all zero"
    if ratios.max() > _UNIT_RATIO * ratios.min():
        return (
            "the columns differ in units, so no one returns_scale fits: rescale them in the source"
        )
    # Annualised matrices lie closer to the other choices, so they must fit more closely.
    choices = [(unit, 0.4, 4.0) for unit in (1e-4, 0.01, 1, 100, 1e4)]
    if per_year := periods_a_year(days):
        choices += [(unit * per_year**0.5, 0.55, 2.3) for unit, _, _ in choices]
    ratio = np.median(ratios) / given**2
    fits = [scale for scale, low, high in choices if low < ratio * scale**2 < high]
    if len(fits) != 1:
        return "no usual change of units explains it, so check the source of each"
    if fits == [1]:
        return "leave out returns_scale"
    return f"to rescale, pass {option('returns_scale', float(f'{fits[0]:.6g}'))}"
