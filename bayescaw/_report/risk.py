"""The report's sections on risk: today's, under stress, and in the past."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescaw._base.arrays import Seed, diagonal
from bayescaw._data import wild
from bayescaw._data.calendar import label
from bayescaw._data.container import RealizedCov
from bayescaw._data.gaps import present
from bayescaw._forecasting.calibration import Calibration, calibration
from bayescaw._forecasting.forecast import forecast as make_forecast
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.residuals import WINDOW
from bayescaw._forecasting.risk import MEASURES, Risk, require_room
from bayescaw._forecasting.risk import risk as measure_risk
from bayescaw._forecasting.stress import Stress
from bayescaw._forecasting.stress import stress as apply_shock
from bayescaw._forecasting.tails import variances
from bayescaw._inference import maximum_likelihood
from bayescaw._inference.estimate import Estimate
from bayescaw._report.parts import Bar, Chart, Charts, Part, Series, Table, Text, notes, number
from bayescaw._tools.errors import count

Array = np.ndarray
PAST_DAYS, MOST_CHARTS, MOST_ROWS = 40, 6, 30
BAND, RISK_PATHS, PAST_PATHS = 0.9, 10_000, 2000  # as `Result.risk` and `Result.calibration` have
KEPT_PATHS = (4000, 1000)  # whose matrices are kept: for up to 30 assets, and for more
MOST_KEPT = 250  # assets whose paths of matrices the page simulates


def stress_test(
    estimate: Estimate,
    horizon: int,
    data: RealizedCov,
    draws: int,
    innovations: str,
    window: int = WINDOW,
    random_seed: Seed = None,
    **shock: Any,
) -> Stress:
    """Run a test whose arguments are those of `Result.stress`."""
    simulation = MonteCarlo.of(estimate, data, horizon, draws, innovations, window)
    return apply_shock(simulation, random_seed, **shock)


@dataclass(frozen=True, eq=False)
class RiskSections:
    """The sections for some portfolios, from the end of ``data``."""

    estimate: Estimate
    data: RealizedCov
    weights: pd.DataFrame
    horizon: int
    level: float
    shocks: Mapping[str, Mapping[str, Any]] | None
    seed: Seed

    def _simulation(self, horizon: int) -> MonteCarlo:
        return MonteCarlo.of(self.estimate, self.data, horizon, RISK_PATHS, "calibrated")

    def require_memory(self) -> None:
        """Refuse a horizon at which not even the first section can be had."""
        require_room(self._simulation(self.horizon), len(self.weights))

    def _risk(self, horizon: int) -> Risk:
        paths = self._simulation(horizon)
        return measure_risk(self.estimate, paths, self.weights, self.level, BAND, None, self.seed)

    @cached_property
    def _risks(self) -> dict[int, Risk]:
        return {horizon: self._risk(horizon) for horizon in sorted({1, self.horizon})}

    @property
    def _paths(self) -> dict[str, Any]:
        """The settings of those calls that keep every matrix."""
        if (n := len(self.data.assets)) > MOST_KEPT:
            raise ValueError(
                f"this keeps every matrix of every path, which is too much for {n} assets: call "
                "forecast or stress with a few draws"
            )
        draws = KEPT_PATHS[len(self.data.assets) > 30]
        return {"draws": draws, "innovations": "calibrated", "random_seed": self.seed}

    @property
    def _percent(self) -> str:
        return f"{100 * self.level:g}%"

    def today(self) -> Iterator[Part]:
        """Give each portfolio's value at risk, expected shortfall and volatility."""
        name, risk = self.weights.index[0], self._risks[self.horizon]
        yield Text(
            f"Over the next {count(self.horizon, 'day')}, the portfolio “{name}” has a "
            f"{100 - 100 * self.level:g}% chance of losing more than "
            f"{number(risk.value_at_risk.iloc[0])}. If it does, it loses "
            f"{number(risk.expected_shortfall.iloc[0])} on average, in the units of the returns."
        )
        rows, tables = [], {h: risk.summary() for h, risk in self._risks.items()}
        for name in self.weights.index:
            for horizon, risk in self._risks.items():
                table, errors = tables[horizon].loc[name], risk.mc_error.loc[name, "estimate"]
                cells = {k: number(table.loc[k, "estimate"], errors[k]) for k in table.index}
                bands = {k: _range(*table.loc[k, ["lower", "upper"]]) for k in table.index}
                tails = [cells[measure] for measure in MEASURES]
                swings = [cells["volatility"], bands["volatility"]]
                rows.append([name, horizon, *tails, *swings, bands["value_at_risk"]])
        titles = [f"Value at risk, {self._percent}", "Expected shortfall", "Volatility"]
        titles += ["Its 90% band", "Value at risk under other plausible parameters"]
        yield Table(["Portfolio", "Days ahead", *titles], rows)
        yield Text("± is the Monte Carlo error: the noise of the simulation.", "note")
        yield from notes(note for risk in self._risks.values() for note in risk._notes[:-1])
        if not any(row[-1] for row in rows):
            yield from notes([risk._uncertainty.note()])

    def contributions(self) -> Iterator[Part]:
        """Split each portfolio's risk between its assets."""
        yield Text(
            f"Each asset's part in the risk over {count(self.horizon, 'day')}. The parts add up to "
            "the portfolio's figure, and a hedge's is negative."
        )
        titles = ["Asset", "Weight", "Share of value at risk", "Value at risk"]
        for name in self.weights.index:
            table = self._risks[self.horizon].contributions.loc[name].query("weight != 0")
            table = table.sort_values("value_at_risk_share", key=abs, ascending=False)
            shares, rows = table["value_at_risk_share"], []
            for asset, row in table[:MOST_ROWS].iterrows():
                share = f"{shares[asset]:.1%} ± {row['value_at_risk_share_error']:.1%}"
                bar = Bar(shares[asset], min(shares.min(), 0), shares.max(), share)
                tails = [number(row[measure], row[f"{measure}_error"]) for measure in MEASURES]
                variance = f"{row['variance_share']:.1%}"
                rows.append([asset, number(row["weight"]), bar, *tails, variance])
            yield Text(name, "heading")
            yield Table([*titles, "Expected shortfall", "Share of variance"], rows)
            if len(rest := shares[MOST_ROWS:]):
                yield Text(f"The other {len(rest)} have {rest.sum():.1%} between them.", "note")

    def _fan(self, name: str, realized: Array, draws: Array) -> Chart:
        """Draw the last days' volatility, and the days to come, given variances."""
        past = np.sqrt(realized[-PAST_DAYS:])
        days = [self.data._label(day) for day in range(-len(past), 0)]
        days += [f"+{count(step + 1, 'day')}" for step in range(self.horizon)]
        ahead = np.quantile(np.sqrt(draws), [0.05, 0.95, 0.5], axis=0)
        ahead = np.hstack([np.full((3, len(past)), np.nan), ahead])
        ahead[:, len(past) - 1] = past[-1]
        series = [
            Series("90% band", "band", ahead[:2]),
            Series("Median", "forecast", ahead[2]),
            Series("Realized", "realized", np.append(past, np.full(self.horizon, np.nan))),
        ]
        return Chart(name, days, series)

    def forecast(self) -> Iterator[Part]:
        """Show the daily volatility of the portfolios and of the assets, with calibrated bands."""
        yield Text("Each day's volatility, in the square root of the data's units.")
        paths, recent = self._risks[self.horizon].paths["variance"], self.data.values[-PAST_DAYS:]
        w, names = self.weights.to_numpy(), self.weights.index
        whole = ~(~present(recent) @ (w != 0).T)
        realized = np.where(whole, variances(np.nan_to_num(recent), w), np.nan).T
        yield Charts(list(map(self._fan, names, realized, np.moveaxis(paths.values, 2, 0))))
        forecast = make_forecast(self.estimate, self.horizon, self.data, **self._paths)
        assets, draws = self.data.assets, np.moveaxis(diagonal(forecast.draws.values), 2, 0)
        yield Text("Assets", "heading")
        yield Charts(list(map(self._fan, assets[:MOST_CHARTS], diagonal(recent).T, draws)))
        table, steps = forecast.summary(), list(self._risks)
        rows = [
            [name, number(x**0.5)] for name, x in zip(assets, diagonal(recent[-1]), strict=True)
        ]
        for row in rows:
            for _, day in table.loc[[(step, row[0]) for step in steps]].iterrows():
                row += [number(day["median"]), _range(day["lower"], day["upper"])]
        titles = [title for step in steps for title in (f"Median, day {step}", "Its 90% band")]
        yield Table(["Asset", "Last day", *titles], rows)

    def _standard_shocks(self) -> dict[str, dict[str, Any]]:
        """Double the volatilities, and repeat the first portfolio's most volatile day."""
        days = wild.repaired(self.estimate.forecaster_for(self.data).filled.data)
        filled = days.values[-len(self.data) :]
        worst = int(variances(filled, self.weights.to_numpy()[:1]).argmax())
        return {"Volatilities double": {"volatility": 2}, "Wildest day again": {"replay": worst}}

    def stress(self) -> Iterator[Part]:
        """Give the risk after each shock, beside that without one."""
        yield Text(
            f"Risk over {count(self.horizon, 'day')}, of which the first is the day of the shock. "
            "The model says how fast the shock fades. This table has a simulation of its own, so "
            "its figures without a shock match those above only within their errors."
        )
        tables, words = dict[str, pd.DataFrame](), []
        for title, shock in (self.shocks or self._standard_shocks()).items():
            stress = stress_test(
                self.estimate, self.horizon, self.data, **self._paths | dict(shock)
            )
            risk, errors = (f(self.weights, self.level) for f in (stress.risk, stress.mc_error))
            cells = risk.combine(errors, lambda a, b: a.combine(b, number))
            tables.setdefault("No shock", cells.xs("baseline", level="scenario"))
            tables[title] = cells.xs("stressed", level="scenario")
            words.append(f"{title}: {stress.description}.")
        rows = [
            [name, title, *table.loc[name, [*MEASURES, "volatility"]]]
            for name in self.weights.index
            for title, table in tables.items()
        ]
        titles = [f"Value at risk, {self._percent}", "Expected shortfall", "Volatility"]
        yield Table(["Portfolio", "Scenario", *titles], rows, labels=2)
        yield from notes(words)

    def record(self) -> Iterator[Part]:
        """Show how such bands held, on days that the parameters have not seen."""
        estimate, data = self.estimate, self.data
        if data.dates[-1] in estimate.forecaster.data.dates:
            fitted = estimate.forecaster
            data, held = fitted.data, fitted.nobs // 4
            estimate = maximum_likelihood.fit(fitted.anew(data[:-held]))
            yield Text(
                "For this check the model was fitted again, by maximum likelihood, without the "
                f"last {held} days." + ("" if estimate.converged else " That fit did not converge.")
            )
        for horizon in self._risks:
            yield Text(f"{count(horizon, 'day')} ahead", "heading")
            settings = {"horizon": horizon, "draws": PAST_PATHS, "innovations": "calibrated"}
            check = calibration(estimate, data, self.weights, settings, self.level, BAND, self.seed)
            yield from self._misses(check)
            if "returns" in check.days and horizon == 1:
                yield from _tails(check)
            labels = [label(day) for day in check.days.indexes["time"]]
            yield Charts([c for name in self.weights.index for c in _held(check, name, labels)])
            yield from notes(check.notes[2:])

    def _misses(self, check: Calibration) -> Iterator[Part]:
        what = {
            "band": "Volatility left its 90% band",
            "bound": f"Volatility passed its {self._percent} bound",
            "value_at_risk": "Loss passed the value at risk",
        }
        rows = []
        for (name, kind), row in check.summary().iterrows():
            misses = f"{row['misses']:.0f} of {row['days']:.0f}"
            shares = [f"{row['observed']:.1%}", f"{row['expected']:.1%}"]
            rows.append([name, what[kind], misses, *shares, _chance(row["kupiec_p"])])
        titles = ["Portfolio", "What happened", "Days", "Share", "Should be", "Within chance?"]
        yield Table(titles, rows, labels=2)
        tested = f", on one day in {check.horizon}" * (check.horizon > 1)
        yield Text(f"The last column is Kupiec's test at 5%{tested}.", "note")


def _range(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}" if np.isfinite(low) else ""


def _chance(p: float) -> str:
    return f"{'yes' if p >= 0.05 else 'NO'} (p {f'= {p:.2f}' if p >= 0.005 else '< 0.01'})"


def _tails(check: Calibration) -> Iterator[Part]:
    rows, shortfall = [], check.shortfall()
    for name, light in check.traffic_light().iterrows():
        tail = shortfall.loc[name]
        zone, misses = Text(light["zone"], light["zone"]), f"{light['misses']} of {light['days']}"
        sizes = [number(tail["predicted"]), number(tail["realized"])]
        rows.append([name, zone, misses, *sizes, _chance(tail["du_escanciano_p"])])
    titles = ["Basel zone", "Latest losses beyond value at risk", "Shortfall expected on such days"]
    yield Table(["Portfolio", *titles, "Mean loss on such days", "Within chance?"], rows)
    yield Text("The last three columns cover all days; the test is Du and Escanciano's.", "note")


def _held(check: Calibration, name: str, labels: list[str]) -> Iterator[Chart]:
    """Draw what happened beside the band, and beside the value at risk."""
    days = {k: x.values for k, x in check.days.sel(portfolio=name).items()}
    real, band = np.sqrt(days["variance"]), np.sqrt([days["lower"], days["upper"]])
    beyond = np.where(days["variance"] > days["bound"], real, np.nan)
    series = [Series("90% band", "band", band), Series("Realized", "realized", real)]
    series.append(Series(f"Beyond the {100 * check.level:g}% bound", "miss", beyond))
    yield Chart(f"{name}: volatility", labels, series, log=True)
    if "returns" in days:
        lost, limit = -days["returns"], days["value_at_risk"]
        series = [Series("Loss", "realized", lost), Series("Value at risk", "forecast", limit)]
        series.append(Series("Beyond it", "miss", np.where(lost > limit, lost, np.nan)))
        yield Chart(f"{name}: loss", labels, series)
