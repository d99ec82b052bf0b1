"""How often scenarios held on days that the estimate has not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayescaw._base.arrays import Seed
from bayescaw._data.container import _FIELDS, RealizedCov, require_data
from bayescaw._data.errors import DataError
from bayescaw._data.limits import require_memory
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.coverage import p_values
from bayescaw._forecasting.monte_carlo import FILTER_DRAWS, MonteCarlo
from bayescaw._forecasting.output import Output, ends, probability
from bayescaw._forecasting.tails import tail_size, variances
from bayescaw._inference.result import Result, spaced

Array = np.ndarray
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Output):
    """Forecasts of portfolios on held-out days, beside what happened.

    Attributes
    ----------
    horizon : int
    band : float
        The probability of the central band for the variance.
    level : float
        The probability of its upper bound, and of the value at risk.
    weights : pandas.DataFrame
        Portfolios by assets.
    days : xarray.Dataset
        ``(time, portfolio)``, dated by the last day of each horizon: the realized ``variance``,
        its predicted ``lower``, ``median``, ``upper`` and ``bound``, and its ``pit``. If the data
        have returns, also the realized ``returns``, their ``value_at_risk`` and ``returns_pit``.
    """

    horizon: int
    band: float
    level: float
    weights: pd.DataFrame
    days: xr.Dataset
    _title: str
    _notes: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the table, the method and any doubts, in plain words."""
        return self._notes

    @property
    def pit(self) -> pd.DataFrame:
        """The share of draws below each realized variance, days by portfolios; ideally uniform."""
        pit = self.days["pit"]
        return pd.DataFrame(pit.values, pit.indexes["time"], self.weights.index)

    def coverage(self, levels: float | Sequence[float] = LEVELS) -> pd.DataFrame:
        """Return the share of days on which the variance fell inside central bands.

        Parameters
        ----------
        levels : float or sequence of float
            The bands' probabilities.

        Returns
        -------
        pandas.DataFrame
            Levels by portfolios.
        """
        wanted = [probability("levels", level) for level in np.atleast_1d(levels).tolist()]
        shares = [((self.pit - 0.5).abs() <= level / 2).mean() for level in wanted]
        return pd.DataFrame(shares, pd.Index(wanted, name="level"))

    def summary(self) -> pd.DataFrame:
        """Return how often each limit was broken, and whether chance explains it.

        Returns
        -------
        pandas.DataFrame
            By portfolio and check (``band``, ``bound`` and, with returns, ``value_at_risk``): the
            ``days`` judged, the ``misses``, their ``expected`` and ``observed`` share, and p-values
            for the right share (``kupiec_p``), for no clustering (``independence_p``) and for both
            (``christoffersen_p``). Beyond one day the tests use only horizons that do not overlap.
        """
        days, rows = self.days, {}
        outside = (days["variance"] < days["lower"]) | (days["variance"] > days["upper"])
        checks = {
            "band": (outside, 1 - self.band),
            "bound": (days["variance"] > days["bound"], 1 - self.level),
        }
        if "returns" in days:
            checks["value_at_risk"] = (-days["returns"] > days["value_at_risk"], 1 - self.level)
        for i, portfolio in enumerate(self.weights.index):
            for check, (misses, rate) in checks.items():
                hits = misses.values[:, i]
                counts = {"days": len(hits), "misses": int(hits.sum())}
                shares = {"expected": round(rate, 12), "observed": hits.mean()}
                rows[portfolio, check] = counts | shares | p_values(hits[:: self.horizon], rate)
        index = pd.MultiIndex.from_tuples(rows, names=["portfolio", "check"])
        return pd.DataFrame(list(rows.values()), index)

    def to_xarray(self) -> xr.Dataset:
        """Return `days`, with the settings as attributes."""
        return self.days.assign_attrs(horizon=self.horizon, band=self.band, level=self.level)

    def to_frame(self) -> pd.DataFrame:
        """Return `days` as a tidy table: a row for each day and portfolio."""
        return self.days.to_dataframe(["time", "portfolio"]).reset_index()


def _joined(fitted: RealizedCov, later: RealizedCov) -> RealizedCov:
    """Return one series, with those daily fields that both parts have."""
    fields: dict[str, Any] = {"dates": fitted.dates.append(later.dates)}
    for name in _FIELDS:
        parts = getattr(fitted, name), getattr(later, name)
        daily = [isinstance(part, np.ndarray) for part in parts]
        if any(daily):
            fields[name] = np.concatenate(parts) if all(daily) else None
    return later._replace(**fields)


def held_out(fitted: RealizedCov, data: RealizedCov) -> tuple[RealizedCov, int, tuple[str, ...]]:
    """Return a history, the position of its first day after the fitted ones, and any note."""
    require_data(data)
    data = data if data.assets == fitted.assets else data.select(fitted.assets)
    kind, last = fitted.dates.dtype.kind, fitted.dates[-1]
    comparable = data.dates.dtype.kind == kind
    if comparable and kind == "M":
        first = int(np.sum(data.dates <= last))
    else:  # row numbers may start anew in each file, so look for the matrix itself
        same = np.isclose(data.values, fitted.values[-1], rtol=1e-9, atol=0).all(axis=(1, 2))
        if same.any():
            first = int(np.flatnonzero(same)[-1]) + 1
        elif comparable and data.dates[0] > last:
            first = 0
        else:
            raise DataError(
                "Cannot tell which days are held out: the data do not contain the last fitted "
                f"day, {fitted._label(-1)}. Give the fitted days followed by the later ones"
            )
    if first == len(data):
        raise DataError(
            f"Calibration needs held-out days, but the data have none after {fitted._label(-1)}, "
            "the last fitted day. Fit on data[:split], then pass all the data"
        )
    if first:
        return data, first, ()
    note = f"The held-out days, from {data._label(0)}, are taken to follow {fitted._label(-1)}."
    return _joined(fitted, data), len(fitted), (note,)


def _totals(
    simulation: MonteCarlo, w: Array, rng: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Yield origins and their total variances and returns, ``(2, origin, draw, portfolio)``."""
    done, pending = 0, np.empty((2, 0, len(w)))
    for _, step, day in simulation.days(rng):
        if step == 0:
            total = np.zeros((2, len(day.returns), len(w)))
        total += [variances(day.matrices, w), day.returns @ w.T]
        if step + 1 == simulation.horizon:
            pending = np.concatenate([pending, total], axis=1)
            if count := pending.shape[1] // simulation.draws:
                ready, pending = np.split(pending, [count * simulation.draws], axis=1)
                yield slice(done, done + count), ready.reshape(2, count, simulation.draws, -1)
                done += count


def calibration(
    result: Result,
    data: RealizedCov,
    weights: Weights,
    settings: dict[str, Any],
    level: float,
    band: float,
    random_seed: Seed,
) -> Calibration:
    """Forecast from the eve of every held-out day; see `Result.calibration`."""
    data, first, joined = held_out(result.data, data)
    simulation = MonteCarlo.of(result, data, **settings)
    likelihood, horizon, table = (
        simulation.likelihood,
        simulation.horizon,
        as_weights(weights, data.assets),
    )
    level, band = probability("level", level, 0.99, 0.5), probability("band", band)
    if likelihood.sees_future:
        raise ValueError(
            f"{likelihood.model!r} smooths its long-run level over later days, so it would see the "
            "days it is judged on. Use a one-sided long-run component"
        )
    if first < likelihood.start:
        raise DataError(
            f"{likelihood.model!r} needs {likelihood.start} days before the first held-out day, "
            f"{data._label(first)}, but the data have {first}. Pass the whole history"
        )
    origins = np.arange(first, len(data) - horizon + 1)
    if not len(origins):
        raise DataError(f"horizon={horizon} is longer than the {len(data) - first} held-out days")
    need = 100 * (simulation.draws + simulation.batch) * len(table)
    require_memory(need, f"{simulation.draws:,} paths a day", "Ask for fewer draws.")
    tail_size(simulation.draws, level)
    simulation = replace(
        simulation, origins=origins, thetas=spaced(simulation.thetas, FILTER_DRAWS)
    )

    w = table.to_numpy()
    daily = [variances(data.values[first:], w)]
    daily += [] if data.returns is None else [data.returns[first:] @ w.T]
    real = sliding_window_view(np.array(daily), horizon, axis=1).sum(axis=-1)
    limits, pit = np.empty((5, *real.shape[1:])), np.empty_like(real)
    for rows, totals in _totals(simulation, w, np.random.default_rng(random_seed)):
        limits[:4, rows] = np.quantile(totals[0], [*ends(band), 0.5, level], axis=1)
        limits[4, rows] = -np.quantile(totals[1], 1 - level, axis=1)
        pit[:, rows] = (1 + np.sign(real[:, rows, None] - totals[: len(real)]).mean(axis=2)) / 2

    lower, upper, median, bound, at_risk = limits
    days = {"variance": real[0], "lower": lower, "median": median, "upper": upper, "bound": bound}
    days["pit"] = pit[0]
    checks = (
        f"Misses: band, the realized variance left its central {100 * band:g}% band; bound, it "
        f"passed its {100 * level:g}% quantile"
    )
    if data.returns is not None:
        days |= {"returns": real[1], "value_at_risk": at_risk, "returns_pit": pit[1]}
        checks += f"; value_at_risk, the loss passed its {100 * level:g}% quantile"
    tests = (
        "A small p-value rejects the right rate (Kupiec), independence, or both (Christoffersen)."
    )
    if horizon > 1:
        tests += f" The tests use one origin in {horizon}, so that horizons do not overlap."
    coords = {"time": data.dates[origins + horizon - 1].to_numpy(), "portfolio": list(table.index)}
    return Calibration(
        horizon,
        band,
        level,
        table,
        xr.Dataset({name: (list(coords), values) for name, values in days.items()}, coords),
        f"Calibration of {horizon}-day scenarios, {data._label(first)} to {data._label(-1)}: "
        f"{likelihood.model!r}",
        (f"{checks}.", tests, *simulation.notes(), *joined),
    )
