"""Forecasts as portfolio optimisers take them: labelled tables, in decimal returns."""

import numbers
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Seed, diagonal, outer
from bayescaw._data.history import BRIDGED, missed_days
from bayescaw._forecasting.extremes import far_outside
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.residuals import FEWEST_DAYS
from bayescaw._tools.arguments import one_of
from bayescaw._tools.errors import DataError, listing, warn
from bayescaw._tools.limits import require_memory

Array = np.ndarray
UNITS = {"decimal": 1.0, "percent": 0.01}
_LIKELY = (3e-4, 0.3)  # volatilities of one period, in decimals, of anything that is traded


def _to_decimal(units: str, variances: Array) -> float:
    """Return what turns a return into a decimal, and warn if the variances belie the units."""
    one_of("units", units, UNITS)
    typical = UNITS[units] * np.sqrt(np.median(variances))
    if not _LIKELY[0] < typical < _LIKELY[1]:
        warn(f"with units={units!r}, a typical day's volatility is {100 * typical:.3g}%: check it")
    return UNITS[units]


def _generator(random_seed: Seed) -> np.random.Generator:
    """Return the generator as the paths of `risk` and `min_variance` meet it, so they agree."""
    rng = np.random.default_rng(random_seed)
    rng.integers(2**62)  # there, the seed of the parameter band
    return rng


def _whole_days(simulation: MonteCarlo) -> Array:
    """Return the factors ``(origin, n, n)`` that give each asset the variance of its returns."""
    if (excess := simulation.excess) is None:
        raise DataError(
            f"overnight=True needs at least {FEWEST_DAYS} days of close-to-close returns, to "
            "measure the move: use bc.read(..., returns=FILE), or overnight=False to leave it out"
        )
    if (odd := ((excess < 0.1) | (excess > 10)).any(axis=0)).any():
        raise DataError(
            f"The squared returns of {listing(np.array(simulation.forecaster.data.assets)[odd])} "
            f"are {excess[:, odd].mean():.3g} times their realized variances, which no overnight "
            "move explains: give returns in the square root of the matrices' units"
        )
    return outer(np.sqrt(excess))


def covariances(
    simulation: MonteCarlo,
    units: str,
    overnight: bool,
    periods_per_year: float | None,
    random_seed: Seed,
) -> pd.DataFrame:
    """Return each origin's matrix, one below another; see `Result.covariance`."""
    forecaster, times = simulation.forecaster, 1 if periods_per_year is None else periods_per_year
    data, count = forecaster.data, len(simulation.origins)
    if not isinstance(overnight, bool | np.bool_):
        raise ValueError(f"overnight must be True or False, not {overnight!r}")
    if isinstance(times, bool) or not isinstance(times, numbers.Real) or not 0 < times < np.inf:
        raise ValueError(f"periods_per_year must be a positive number, such as 252, not {times!r}")
    of_returns = forecaster.observes == "returns"
    if of_returns and not overnight:
        raise ValueError(
            f"{forecaster.model!r} forecasts the returns' covariance, with any overnight move that "
            "they have: it cannot be left out, so say overnight=True"
        )
    factor = _to_decimal(units, diagonal(forecaster.matrices)) ** 2 * times / simulation.horizon
    need = 16 * count * simulation.horizon * forecaster.n**2
    require_memory(need, f"Forecasts for {count} days", "Ask for fewer days at a time.")
    scale = _whole_days(simulation) if overnight and not of_returns else 1.0
    totals = simulation.expected_totals(_generator(random_seed))
    far_outside(simulation, data.assets, diagonal(totals) / simulation.horizon)
    matrices = factor * scale * totals
    assets = pd.Index(data.assets, name="asset")
    table = pd.DataFrame(matrices.reshape(-1, len(assets)), np.tile(assets, count), assets)
    table.attrs = {"units": "decimal", "overnight": overnight, "periods_per_year": periods_per_year}
    if not simulation.converged:
        warn("the estimate behind these forecasts has not converged", UserWarning)
    return table.rename_axis(index="asset")


def by_time(
    simulation: MonteCarlo, times: Iterable[pd.Timestamp | str] | None
) -> tuple[MonteCarlo, pd.Index]:
    """Keep the origin on the eve of each time. By default these are the held-out days."""
    data, first = simulation.forecaster.data, int(simulation.origins[0])
    if times is None:
        return replace(simulation, origins=simulation.origins[:-1]), data.dates[first:]
    if not isinstance(data.dates, pd.DatetimeIndex):
        raise DataError("times needs data with dates; these have only labels or row numbers")
    index = pd.DatetimeIndex(list(times))
    if not len(index) or index.hasnans or not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("times must be one or more distinct dates, in rising order")
    days = index.tz_localize(None).normalize()
    origins = np.searchsorted(data.dates.normalize().to_numpy(), days.to_numpy())
    if origins[0] < first:
        raise DataError(
            f"times begin on {days[0].date()}, but the parameters have seen the days up to "
            f"{data._label(first - 1)}: begin after that day, or fit the model on earlier ones"
        )
    if (missed_days(data.dates, days[-1:]) or 0) > BRIDGED:
        raise DataError(f"times go on to {days[-1].date()}, but the data end on {data._label(-1)}")
    return replace(simulation, origins=origins), index


def return_scenarios(
    simulation: MonteCarlo, units: str, simple: bool, random_seed: Seed
) -> pd.DataFrame:
    """Return the assets' returns on each path; see `Result.return_scenarios`."""
    data, n = simulation.forecaster.filled.data, simulation.forecaster.n
    factor = _to_decimal(
        units, diagonal(data.values) if data.returns is None else data.returns.var(0)
    )
    simulation.require(n, 2 * n)
    totals = simulation.total_returns(_generator(random_seed))
    daily = np.square(totals).mean(axis=0, keepdims=True) / simulation.horizon
    returns, doubts = factor * totals, far_outside(simulation, data.assets, daily, of_returns=True)
    index, assets = pd.RangeIndex(len(returns), name="draw"), pd.Index(data.assets, name="asset")
    table = pd.DataFrame(np.expm1(returns) if simple else returns, index, assets)
    notes = [*doubts, *simulation.notes(), simulation.overnight()]
    table.attrs = {"units": "decimal", "notes": notes}
    return table
