"""What a stress test does to the first days of every path."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._base.arrays import cholesky, correlations, outer
from bayescaw._data import calendar
from bayescaw._data.container import RealizedCov
from bayescaw._data.names import asset_positions
from bayescaw._data.portfolios import by_asset
from bayescaw._distributions.normal import square_roots
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.walk import Day, expected
from bayescaw._inference.estimate import MEAN_DRAWS, spaced
from bayescaw._tools.arguments import as_floats, integer
from bayescaw._tools.errors import DataError

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Scenario:
    """A `Shock`: tomorrow's matrix, returns and market return where set, and forced falls."""

    matrix: Array | None
    returns: Array | None
    market: float | None
    falling: Array  # a truth value for each asset
    market_falls: bool
    down_days: int
    words: str

    def __call__(self, step: int, day: Day) -> Day:
        """Return the day under stress. No random numbers are used, so the baseline's still fit."""
        mean, matrices, returns, market = day
        if step == 1 and self.matrix is not None:
            surprise = np.linalg.solve(cholesky(mean), returns[..., None])[..., 0]
            returns = surprise @ square_roots(self.matrix).T
            mean = matrices = np.tile(self.matrix, (len(mean), 1, 1))
            if self.returns is not None:
                returns = np.tile(self.returns, (len(mean), 1))
            if self.market is not None:
                market = np.full(len(mean), self.market)
        if step <= self.down_days:
            returns = np.where(self.falling, _negative(returns), returns)
            if self.market_falls and market is not None:
                market = _negative(market)
        return Day(mean, matrices, returns, market)


def _negative(returns: Array) -> Array:
    return -np.maximum(np.abs(returns), np.finfo(float).tiny)  # a return of zero is not down


def _square(given: Any, assets: list[str], what: str) -> Array:
    """Return a symmetric matrix, following its labels if it has any."""
    if isinstance(given, xr.DataArray) and given.ndim == 2:
        given = given.to_pandas()
    if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
        if absent := [a for a in assets if a not in given.index or a not in given.columns]:
            raise ValueError(f"{what} has no row or no column for {', '.join(absent)}")
        given = given.loc[assets, assets]
    matrix, n = as_floats(given, what), len(assets)
    if matrix.shape != (n, n) or not np.isfinite(matrix).all():
        raise ValueError(f"{what} must be {n} by {n} finite numbers; its shape is {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError(f"{what} is not symmetric")
    return (matrix + matrix.T) / 2


def _correlations(given: Any, present: Array, assets: list[str]) -> Array:
    """Return the correlations with one value for all, some pairs set, or a whole matrix."""
    if isinstance(given, Mapping):
        matrix = present.copy()
        for pair, value in given.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"correlation takes pairs of assets as keys, not {pair!r}")
            i, j = asset_positions(pair, assets)
            matrix[i, j] = matrix[j, i] = as_floats(value, "correlation")
    elif np.ndim(given) == 0:
        matrix = np.where(np.eye(len(assets)), 1.0, as_floats(given, "correlation"))
    else:
        matrix = _square(given, assets, "correlation")
        if not np.allclose(matrix.diagonal(), 1):
            raise ValueError("correlation must have ones on its diagonal")
    if not (np.abs(matrix[~np.eye(len(assets), dtype=bool)]) < 1).all():
        raise ValueError("Each correlation must lie strictly between -1 and 1")
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-12:
        raise ValueError(
            "These correlations cannot hold together: their matrix is not positive definite "
            f"(smallest eigenvalue {least:.3g}). Set milder ones, or set the other pairs too"
        )
    return matrix


def _past_day(data: RealizedCov, day: Any) -> int:
    """Return the position of exactly this day; a holiday is not taken for the day after it."""
    position = data._position(day)
    if not calendar.is_position(day):
        try:
            count = len(data[day:day])
        except DataError:
            count = 0
        if count != 1:
            raise DataError(
                f"replay={day!r} is not one day of the data; the first day from then on is "
                f"{data._label(position)}"
            )
    return position


def _falling(simulation: MonteCarlo, down: Any) -> tuple[Array, bool]:
    """Return which assets are forced down, and whether the market is."""
    forecaster = simulation.forecaster
    falling = np.zeros(forecaster.n, dtype=bool)
    if down is None or down is False or down is np.False_:
        return falling, False
    if not forecaster.requires:
        raise ValueError(
            f"down has no effect on {forecaster.model!r}, which ignores the signs of returns: "
            "fit a model with leverage=bc.Leverage()"
        )
    if down is True or down is np.True_:
        return ~falling, True
    falling[asset_positions(down, forecaster.data.assets)] = True
    return falling, False


def scenario(
    simulation: MonteCarlo,
    *,
    volatility: Any = None,
    correlation: Any = None,
    replay: Any = None,
    matrix: Any = None,
    down: Any = None,
    down_days: int = 1,
) -> Scenario:
    """Check a user's stress, and work out tomorrow's matrix; see `Result.stress`."""
    data, words = simulation.forecaster.filled.data, []
    returns = market = None
    if replay is not None and matrix is not None:
        raise ValueError("Give replay or matrix, not both: each sets tomorrow's matrix")
    if replay is not None:
        day = _past_day(data, replay)
        matrix = data.values[day]
        returns = None if data.returns is None else data.returns[day]
        market = None if data.market is None else float(data.market[day])
        filled = ", with its gaps filled" * bool(simulation.forecaster.data._gaps[day])
        words.append(f"tomorrow repeats {data._label(day)}{filled}")
    elif matrix is not None:
        matrix = _square(matrix, data.assets, "matrix")
        if not np.isfinite(cholesky(matrix)).all():
            raise ValueError("matrix is not positive definite")
        words.append("tomorrow's matrix is given")
    if volatility is not None or correlation is not None:
        if matrix is None:
            thetas = spaced(simulation.thetas, MEAN_DRAWS)
            matrix = expected(simulation.source, thetas, simulation.origins, 1)[0, 0]
            words.append("tomorrow's matrix is the expected one")
        before, scale, unscaled = matrix, np.sqrt(matrix.diagonal()), matrix.diagonal()
        rho = correlations(matrix)
        if volatility is not None:
            given = [volatility] * len(scale) if np.isscalar(volatility) else volatility
            times = by_asset(given, data.assets, 1.0, "volatility")
            if not ((times > 1e-6) & (times < 1e6)).all():
                raise ValueError("volatility multiplies, so it must be positive (1e-6 to 1e6)")
            scale = scale * times
            shown = times[:1] if (times == times[0]).all() else times
            words.append(f"its volatilities are multiplied by {', '.join(f'{x:g}' for x in shown)}")
        if correlation is not None:
            rho = _correlations(correlation, rho, data.assets)
            value = f" to {correlation}" if isinstance(correlation, int | float) else ""
            words.append(f"its correlations are set{value}")
        matrix = rho * outer(scale)
        if returns is not None:
            moved = cholesky(matrix) @ np.linalg.solve(cholesky(before), returns)
            singular = simulation.forecaster.data._singular[day] or not np.isfinite(moved).all()
            returns = returns * scale / np.sqrt(unscaled) if singular else moved

    falling, market_falls = _falling(simulation, down)
    if integer("down_days", down_days, 1) > simulation.horizon:
        raise ValueError(f"down_days={down_days} is beyond the horizon of {simulation.horizon}")
    if falling.any():
        names = ", ".join(np.array(data.assets)[falling]) + " (not the market)"
        who = "every asset and the market" if market_falls else names
        words.append(f"returns are negative for {who} up to step {down_days}")
    elif down_days > 1:
        raise ValueError("down_days needs down: say which assets fall, or down=True for all")
    if not words:
        raise ValueError("Say what to stress: volatility, correlation, replay, matrix or down")
    return Scenario(matrix, returns, market, falling, market_falls, down_days, "; ".join(words))
