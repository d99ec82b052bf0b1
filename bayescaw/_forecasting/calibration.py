"""How often scenarios held on days that the estimate has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._base.arrays import Seed
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.book import Book
from bayescaw._forecasting.coverage import crps, p_values, quantile_loss, shortfall_p, traffic_light
from bayescaw._forecasting.held_out import observed, on_held_out_days, outcomes
from bayescaw._forecasting.monte_carlo import FILTER_DRAWS, MonteCarlo
from bayescaw._forecasting.output import Output, ends, probability
from bayescaw._forecasting.tails import losses, tail_size
from bayescaw._inference.estimate import Estimate, spaced
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import DataError
from bayescaw._tools.limits import require_memory

Array = np.ndarray
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
SCORES = ("quantile", "crps", "value_at_risk")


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
        its predicted ``lower``, ``median``, ``upper`` and ``bound``, its ``pit`` and its
        ``crps``. If the data have returns, also the realized ``returns``, their ``value_at_risk``,
        ``expected_shortfall`` and ``returns_pit``.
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
        return self._daily(self.days["pit"].values)

    def _daily(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.days.indexes["time"], self.weights.index)

    def _lost(self) -> tuple[Array, Array]:
        """Return the realized losses, and whether each passed its value at risk."""
        if "returns" not in self.days:
            raise DataError(
                "Value at risk and expected shortfall are judged against daily returns, and the "
                "data have none: use bc.read(..., returns=FILE)"
            )
        lost = -self.days["returns"].values
        return lost, lost > self.days["value_at_risk"].values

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
        checks: dict[str, tuple[ArrayLike, float]] = {
            "band": (outside, 1 - self.band),
            "bound": (days["variance"] > days["bound"], 1 - self.level),
        }
        if "returns" in days:
            checks["value_at_risk"] = (self._lost()[1], 1 - self.level)
        for i, portfolio in enumerate(self.weights.index):
            for check, (misses, rate) in checks.items():
                hits = np.asarray(misses)[:, i]
                counts = {"days": len(hits), "misses": int(hits.sum())}
                shares = {"expected": round(rate, 12), "observed": hits.mean()}
                rows[portfolio, check] = counts | shares | p_values(hits[:: self.horizon], rate)
        index = pd.MultiIndex.from_tuples(rows, names=["portfolio", "check"])
        return pd.DataFrame(list(rows.values()), index)

    def traffic_light(self, days: int = 250) -> pd.DataFrame:
        """Return the Basel zone of each portfolio's value at risk.

        Parameters
        ----------
        days : int
            How many of the latest outcomes count. Beyond one day they are horizons that do not
            overlap; the Basel rule itself is for one day.

        Returns
        -------
        pandas.DataFrame
            By portfolio: the ``days`` counted, the ``misses``, the ``probability`` of no more than
            these, and the ``zone``. Of 250 days at 99%, up to 4 misses are green and 10 are red.
        """
        latest = self._lost()[1][:: -self.horizon][: integer("days", days, 1)]
        rows = [traffic_light(hits, 1 - self.level) for hits in latest.T]
        return pd.DataFrame(rows, self.weights.index)

    def shortfall(self) -> pd.DataFrame:
        """Backtest the expected shortfall.

        Returns
        -------
        pandas.DataFrame
            By portfolio: the ``misses`` of the value at risk, with the mean ``predicted`` shortfall
            and the mean ``realized`` loss on those days. ``z2`` is the second statistic of Acerbi
            and Szekely (2014): zero on average if the forecasts are right, and negative if they
            understate. A small ``du_escanciano_p`` says that the tail was reached too often or too
            deeply for chance; it uses only horizons that do not overlap.
        """
        (lost, hits), rate = self._lost(), 1 - self.level
        predicted = self.days["expected_shortfall"].values
        pit = self.days["returns_pit"].values[:: self.horizon]
        columns = {
            "misses": hits.sum(axis=0),
            "predicted": self._daily(predicted).where(hits).mean(),
            "realized": self._daily(lost).where(hits).mean(),
            "z2": 1 - (hits * lost / predicted).mean(axis=0) / rate,
            "du_escanciano_p": [shortfall_p(column, rate) for column in pit.T],
        }
        return pd.DataFrame(columns, self.weights.index)

    def losses(self, loss: str = "quantile") -> pd.DataFrame:
        """Score each day's scenarios. Lower is better, and a band that is too wide scores worse.

        Parameters
        ----------
        loss : {"quantile", "crps", "value_at_risk"}
            The quantile loss of the bound on the variance; the continuous ranked probability score
            of the variance; or the quantile loss of the value at risk.

        Returns
        -------
        pandas.DataFrame
            Days by portfolios.
        """
        one_of("loss", loss, SCORES)
        if loss == "crps":
            return self._daily(self.days["crps"].values)
        outcome = self.days["variance"].values if loss == "quantile" else self._lost()[0]
        limit = self.days["bound" if loss == "quantile" else "value_at_risk"].values
        return self._daily(quantile_loss(outcome, limit, self.level))

    def to_xarray(self) -> xr.Dataset:
        """Return `days`, with the settings as attributes.

        Returns
        -------
        xarray.Dataset
        """
        return self.days.assign_attrs(horizon=self.horizon, band=self.band, level=self.level)

    def to_frame(self) -> pd.DataFrame:
        """Return `days` as a tidy table: a row for each day and portfolio.

        Returns
        -------
        pandas.DataFrame
        """
        return self.days.to_dataframe(["time", "portfolio"]).reset_index()


def _judged(real: Array, totals: Array, level: float, band: float) -> dict[str, Array]:
    """Compare one origin's variance, and any return, with the draws of them."""
    variance, returns = np.sort(totals, axis=1)
    pit = (1 + np.sign(real[:, None] - totals[: len(real)]).mean(axis=1)) / 2
    limits = np.quantile(variance, [*ends(band), 0.5, level], axis=0)
    day = {"variance": real[0], "lower": limits[0], "median": limits[2], "upper": limits[1]}
    day |= {"bound": limits[3], "pit": pit[0], "crps": crps(real[0], variance)}
    if len(real) > 1:
        at_risk, shortfall = losses(returns, level)
        day |= {"returns": real[1], "value_at_risk": at_risk, "returns_pit": pit[1]}
        day["expected_shortfall"] = shortfall
    return day


def calibration(
    estimate: Estimate,
    data: RealizedCov | None,
    weights: Weights | Book,
    settings: dict[str, Any],
    level: float,
    band: float,
    random_seed: Seed,
) -> Calibration:
    """Forecast from the eve of every held-out day; see `Result.calibration`."""
    simulation, notes = on_held_out_days(estimate, data, settings)
    if not isinstance(weights, Book):
        return judge(simulation, weights, level, band, random_seed, notes)
    simulation = simulation.in_money(weights.unit, weights.unfinished)
    notes += ("Every past horizon starts with today's money in each asset.", *weights.notes[1:])
    check = judge(simulation, weights.weights, level, band, random_seed, notes)
    return replace(check, weights=weights.values)


def judge(
    simulation: MonteCarlo,
    weights: Weights,
    level: float,
    band: float,
    random_seed: Seed,
    notes: tuple[str, ...] = (),
) -> Calibration:
    """Set what happened beside the paths from those consecutive origins whose horizon is over."""
    forecaster, horizon, first = simulation.forecaster, simulation.horizon, simulation.origins[0]
    data, table = forecaster.data, as_weights(weights, forecaster.data.assets)
    level, band = probability("level", level, 0.99, 0.5), probability("band", band)
    origins = simulation.origins[simulation.origins + horizon <= len(data)]
    if not len(origins):
        raise DataError(f"horizon={horizon} is longer than the {len(data) - first} held-out days")
    need = 100 * (simulation.draws + simulation.batch) * len(table)
    require_memory(need, f"{simulation.draws:,} paths a day", "Ask for fewer draws.")
    tail_size(simulation.draws, level)
    w = table.to_numpy()
    origins, held, said = observed(data, origins, horizon, w)
    simulation = replace(
        simulation, origins=origins, thetas=spaced(simulation.thetas, FILTER_DRAWS)
    )

    real = outcomes(simulation, w, held)
    drawn = simulation.totals(w, held, np.random.default_rng(random_seed))
    days = [_judged(real[:, i], totals, level, band) for i, totals in enumerate(drawn)]
    checks = (
        f"Misses: band, the realized variance left its central {100 * band:g}% band; bound, it "
        f"passed its {100 * level:g}% quantile"
    )
    if data.returns is not None:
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
        xr.Dataset({name: (list(coords), [day[name] for day in days]) for name in days[0]}, coords),
        simulation.headline(
            f"Calibration of {horizon}-day scenarios, {data._label(first)} to {data._label(-1)}: "
            f"{forecaster.model!r}"
        ),
        (f"{checks}.", tests, *simulation.notes(), *notes, *said),
    )
