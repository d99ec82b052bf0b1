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
from bayescaw._forecasting.book import Book
from bayescaw._forecasting.book_risk import BookRisk, book_risk
from bayescaw._forecasting.calibration import Calibration, calibration
from bayescaw._forecasting.forecast import forecast as make_forecast
from bayescaw._forecasting.monte_carlo import MonteCarlo
from bayescaw._forecasting.output import readable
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
FEWEST_MISSES = 2  # a test that expects fewer cannot tell a sound figure from a poor one
MOST_KEPT = 250  # assets whose paths of matrices the page simulates


@dataclass(frozen=True, eq=False)
class RiskSections:
    """The sections for some portfolios, or for positions in money, from the end of ``data``."""

    estimate: Estimate
    data: RealizedCov
    held: pd.DataFrame | Book
    horizon: int
    level: float
    shocks: Mapping[str, Mapping[str, Any]] | None
    seed: Seed

    @property
    def weights(self) -> pd.DataFrame:
        """What each portfolio gains per unit of each asset's return."""
        return self.held.weights if isinstance(self.held, Book) else self.held

    def _simulation(
        self, horizon: int, draws: int = 0, innovations: str = "calibrated", window: int = WINDOW
    ) -> MonteCarlo:
        settings = (horizon, draws or RISK_PATHS, innovations, window)
        if isinstance(self.held, Book):
            return self.held.simulation(self.estimate, *settings)
        return MonteCarlo.of(self.estimate, self.data, *settings)

    @cached_property
    def _longest(self) -> MonteCarlo:
        return self._simulation(self.horizon)

    def require_memory(self) -> None:
        """Refuse a horizon at which not even the first section can be had."""
        require_room(self._longest, len(self.weights))

    def left_out(self) -> list[str]:
        """Name what the figures leave out."""
        return self._longest.left_out()

    def stress_test(
        self,
        draws: int,
        innovations: str,
        window: int = WINDOW,
        random_seed: Seed = None,
        **shock: Any,
    ) -> Stress:
        """Run a test whose arguments are those of `Result.stress`."""
        paths = self._simulation(self.horizon, draws, innovations, window)
        return apply_shock(paths, self.held, random_seed, **shock)

    @cached_property
    def in_money(self) -> BookRisk | None:
        """The risk of the positions, if there are any."""
        if not isinstance(self.held, Book):
            return None
        settings = (self.horizon, self.level, BAND, None, self.seed)
        return book_risk(self.estimate, self.held, self._simulation, *settings, beside=(1,))

    @cached_property
    def _risks(self) -> dict[int, Risk]:
        if self.in_money:
            return dict(self.in_money._all)
        settings = (self.weights, self.level, BAND, None, self.seed)
        horizons = sorted({1, self.horizon})
        return {h: measure_risk(self.estimate, self._simulation(h), *settings) for h in horizons}

    def _number(self, value: float, error: float | None = None) -> str:
        return readable(value) if self.in_money else number(value, error)

    @property
    def _tail_titles(self) -> list[str]:
        if self.in_money:
            return list(self.in_money._titles().values())
        return [f"Value at risk, {self._percent}", "Expected shortfall"]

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
        titles = ["Asset", "Position" if self.in_money else "Weight", "Share of value at risk"]
        for name in self.weights.index:
            table = self._risks[self.horizon].contributions.loc[name].query("weight != 0")
            table = table.sort_values("value_at_risk_share", key=abs, ascending=False)
            shares, rows = table["value_at_risk_share"], []
            for asset, row in table[:MOST_ROWS].iterrows():
                share = f"{shares[asset]:.1%} ± {row['value_at_risk_share_error']:.1%}"
                bar = Bar(shares[asset], min(shares.min(), 0), shares.max(), share)
                tails = [
                    self._number(row[measure], row[f"{measure}_error"]) for measure in MEASURES
                ]
                variance = f"{row['variance_share']:.1%}"
                rows.append([asset, self._number(row["weight"]), bar, *tails, variance])
            yield Text(name, "heading")
            yield Table([*titles, *self._tail_titles, "Share of variance"], rows)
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
        money = " That of a book is in money, and covers the hours of the matrices." * bool(
            self.in_money
        )
        yield Text(f"Each day's volatility, in the square root of the data's units.{money}")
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
        """Double the volatilities, and repeat the first portfolio's worst day."""
        shocks: dict[str, dict[str, Any]] = {"Volatilities double": {"volatility": 2}}
        if self.data.returns is not None:
            return shocks | {"Worst day again": {"replay": "worst"}}
        days = wild.repaired(self._longest.forecaster.filled.data).values
        wildest = int(variances(days, self.weights.to_numpy()[:1]).argmax())
        return shocks | {"Most volatile day again": {"replay": wildest}}

    def stress(self) -> Iterator[Part]:
        """Give the profit and the risk after each shock, beside the headline figures."""
        yield Text(
            f"Risk over {count(self.horizon, 'day')}, of which the first is the day of the shock. "
            "The model says how fast the shock fades."
        )
        plain, words = self._risks[self.horizon], []
        errors = plain.mc_error["estimate"].unstack()
        figures = pd.concat([plain.value_at_risk, plain.expected_shortfall], axis=1)
        tables = {"No shock": (figures, errors, None)}
        for title, shock in (self.shocks or self._standard_shocks()).items():
            stress = self.stress_test(**self._paths | dict(shock))
            found = (
                stress.risk(level=self.level),
                stress.mc_error(level=self.level),
                stress.profit(),
            )
            figures, errors, profit = (x.xs("stressed", level="scenario") for x in found)
            sets_returns = "replay" in shock or "returns" in shock or "down" in shock
            tables[title] = (figures, errors, profit["profit_day_1"] if sets_returns else None)
            words.append(f"{title}: {stress.description}.")
        rows = [
            [
                name,
                title,
                *(self._number(figures.loc[name, x], errors.loc[name, x]) for x in MEASURES),
                "" if profit is None else self._number(profit[name]),
            ]
            for name in self.weights.index
            for title, (figures, errors, profit) in tables.items()
        ]
        titles = ["Portfolio", "Scenario", *self._tail_titles, "Profit on day 1"]
        yield Table(titles, rows, labels=2)
        yield from notes(words)

    def record(self) -> Iterator[Part]:
        """Show how such bands held, on days that the parameters have not seen."""
        estimate, data = self.estimate, self.data
        if data.dates[-1] in estimate.forecaster.data.dates:
            fitted = estimate.forecaster
            data, held = data if self.in_money else fitted.data, fitted.nobs // 4
            estimate = maximum_likelihood.fit(fitted.anew(fitted.data[:-held]))
            yield Text(
                "For this check the model was fitted again, by maximum likelihood, without the "
                f"last {held} days." + ("" if estimate.converged else " That fit did not converge.")
            )
        for horizon in self._risks:
            yield Text(f"{count(horizon, 'day')} ahead", "heading")
            if (unseen := _unseen(estimate, data)) < horizon:
                yield Text(f"There are too few days to judge: {unseen} since the fit.")
                continue
            settings = {"horizon": horizon, "draws": PAST_PATHS, "innovations": "calibrated"}
            check = calibration(estimate, data, self.held, settings, self.level, BAND, self.seed)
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
            tested = -(-int(row["days"]) // check.horizon)
            verdict = _chance(row["kupiec_p"], tested * row["expected"])
            rows.append([name, what[kind], misses, *shares, verdict])
        titles = ["Portfolio", "What happened", "Days", "Share", "Should be", "Within chance?"]
        yield Table(titles, rows, labels=2)
        apart = f", on the {count(tested, 'horizon')} that do not overlap" * (check.horizon > 1)
        yield Text(
            f"The last column is Kupiec's test at 5%{apart}. It says yes only if at least "
            f"{FEWEST_MISSES} misses were to be expected.",
            "note",
        )


def _range(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}" if np.isfinite(low) else ""


def _unseen(estimate: Estimate, data: RealizedCov) -> float:
    """Count the days after the fitted ones; without dates, leave that to the check itself."""
    last = estimate.forecaster.data.dates[-1]
    dated = isinstance(last, pd.Timestamp) and data.dates.dtype.kind == "M"
    return int((data.dates > last).sum()) if dated else np.inf


def _chance(p: float, expected_misses: float) -> str:
    if p >= 0.05 and expected_misses < FEWEST_MISSES:
        return "too few days"
    return f"{'yes' if p >= 0.05 else 'NO'} (p {f'= {p:.2f}' if p >= 0.005 else '< 0.01'})"


def _tails(check: Calibration) -> Iterator[Part]:
    rows, shortfall, rate = [], check.shortfall(), round(1 - check.level, 12)
    for name, light in check.traffic_light().iterrows():
        tail = shortfall.loc[name]
        zone: Text | str = Text(light["zone"], light["zone"])
        misses = f"{light['misses']} of {light['days']}"
        if light["zone"] == "green" and light["days"] * rate < FEWEST_MISSES:
            zone = "too few days"
        sizes = [number(tail["predicted"]), number(tail["realized"])]
        rows.append(
            [
                name,
                zone,
                misses,
                *sizes,
                _chance(tail["du_escanciano_p"], check.days.sizes["time"] * rate),
            ]
        )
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
