"""Data that can be read, but are of the wrong kind: smoothed, out of step, or oddly scaled."""

import numpy as np
import pandas as pd

from bayescaw._data.calendar import is_text, periods_a_year
from bayescaw._data.container import RealizedCov
from bayescaw._data.units import variances
from bayescaw._readers.layouts.draft import Draft
from bayescaw._tools.errors import listing, warn

_ENOUGH_DAYS = 60
_MOST_ASSETS = 10  # a fault of the whole source shows in any few of them
_LOW, _HIGH = 0.04, 2.5  # annualised volatilities


def check_matrices(draft: Draft) -> None:
    """Warn of correlations, and of covariances over a rolling window."""
    diagonals = np.diagonal(draft.values, axis1=1, axis2=2)
    known = diagonals[np.isfinite(diagonals)]
    if len(known) and np.allclose(known, 1, rtol=1e-9, atol=0):
        warn("every variance is 1: these look like correlations, not covariances")
        return
    values = draft.values[-1000:, :_MOST_ASSETS, :_MOST_ASSETS]
    values = values[(np.abs(values) < 1e100).all(axis=(1, 2))]
    values = values[(np.diagonal(values, axis1=1, axis2=2) > 1e-100).all(axis=1)]
    if window := _window(np.diagonal(values, axis1=1, axis2=2)):
        sign = f"a rise in a variance is undone {window} days later"
    elif _share_their_days(values[-30:]):
        sign = "each matrix differs from the last by only one or two days' returns"
    else:
        return
    warn(
        f"these look like covariances over rolling windows that overlap: {sign}. The models "
        "would take them for far more certain than they are; give matrices of separate days or "
        "periods, as bayescaw.realize makes them"
    )


def _ranks(series: np.ndarray) -> np.ndarray:
    """Return each column's ranks, with a mean of zero and a variance of one; zero where missing."""
    ranks = pd.DataFrame(series).rank(pct=True)
    return np.nan_to_num(12**0.5 * (ranks - ranks.mean()).to_numpy())


def _window(diagonals: np.ndarray) -> int | None:
    """Return the lag at which changes are reversed, if it is not one, as it is for daily noise."""
    if (days := len(diagonals)) < _ENOUGH_DAYS:
        return None
    spectrum = np.abs(np.fft.rfft(_ranks(np.diff(diagonals, axis=0)), 2 * days, axis=0)) ** 2
    autocorrelation = np.fft.irfft(spectrum.mean(axis=1))[: days // 2] / days
    lag = int(np.argmin(autocorrelation))
    reversed_later = autocorrelation[lag] < -max(0.25, 4 / days**0.5)
    seasonal = autocorrelation[2:].max() > -0.6 * autocorrelation[lag]  # as quiet weekends are
    return lag if reversed_later and not seasonal and autocorrelation[1] > -0.15 else None


def _share_their_days(values: np.ndarray) -> bool:
    """Say whether each matrix is a fixed multiple of the last, but for a change of rank two.

    The middle eigenvalue of each matrix, relative to the one before it, is then that multiple.
    """
    if len(values) < 6 or values.shape[1] < 3:
        return False
    scale = np.sqrt(np.diagonal(values, axis1=1, axis2=2).mean(axis=0))
    values = values / np.outer(scale, scale)
    if (np.linalg.cond(values) > 1e6).any():
        return False
    ratios = np.linalg.eigvals(np.linalg.solve(values[:-1], values[1:])).real
    middle, spread = np.median(ratios, axis=1), np.ptp(ratios, axis=1)
    wobble = np.quantile(np.abs(middle - np.median(middle)), 0.8)
    return bool(np.median(spread) > 1e-6 and wobble < 0.005 * np.median(spread))


def check_timing(draft: Draft) -> None:
    """Warn if the sizes of the returns fit the variances of a neighbouring day better."""
    if "returns" not in draft.series or len(draft.values) < _ENOUGH_DAYS:
        return
    sizes = _ranks(np.abs(draft.series["returns"][:, : 3 * _MOST_ASSETS]))[1:-1]
    levels = _ranks(np.diagonal(draft.values, axis1=1, axis2=2)[:, : 3 * _MOST_ASSETS])
    for other, day, way in ((levels[2:], "next", "later"), (levels[:-2], "previous", "earlier")):
        gain = (sizes * (other - levels[1:-1])).mean(axis=1)
        if gain.mean() > 3 * gain.std() / len(gain) ** 0.5:
            warn(
                f"the returns seem a day out of step: their squares fit the {day} day's variances "
                f"better than their own. If so, date each return one trading day {way}"
            )
            return


def _volatility(data: RealizedCov) -> pd.Series:
    """Return each asset's annualised volatility; none if the dates do not say how long a row is."""
    periods = np.nan if is_text(data.dates) else periods_a_year(data.dates) or np.nan
    return np.sqrt(periods * pd.DataFrame(variances(data), columns=data.assets).mean()).dropna()


def check_logarithms(data: RealizedCov, levels: np.ndarray, percent: bool) -> None:
    """Warn if all the prices have the ``levels`` of logarithms, and hardly move."""
    if not ((levels > 2) & (levels < 12)).all():
        return
    yearly = _volatility(data) / (100 if percent else 1)
    if len(yearly) and (yearly < 2 * _LOW).all():
        shown = listing(f"{name} {size:.1%}" for name, size in yearly.items())
        warn(
            f"the prices are small and their annualised volatility is very low ({shown}); if they "
            "are log prices, pass their exponentials"
        )


def describe_volatility(data: RealizedCov, percent: bool | None = None) -> list[str]:
    """Give each asset's annualised volatility, and a remark on any that is implausible.

    Unless ``percent`` says what the units are, they are told from the size of the variances.
    """
    if (yearly := _volatility(data)).empty:
        return []
    percent = yearly.median() > _HIGH if percent is None else percent
    yearly /= 100 if percent else 1
    shown = listing((f"{name} {size:.1%}" for name, size in yearly.items()), 30)
    units = "percent" if percent else "decimal"
    basis = f"{units} units, {periods_a_year(data.dates)} matrices a year"
    lines = [f"Annualised volatility: {shown} (taking {basis})"]
    if len(low := yearly.index[yearly < _LOW]):
        lines.append(
            f"That is very low for {listing(low)}, except for a bond or a pegged currency: check "
            "the units, and that the prices were not logarithms."
        )
    if len(high := yearly.index[yearly > _HIGH]):
        lines.append(
            f"That is very high for {listing(high)}: check the units, and look for bad prints, "
            "splits or spreads."
        )
    return lines
