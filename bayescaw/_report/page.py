"""Assembling the report. A part that this model or these data cannot give says why."""

import base64
import io
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescaw import __version__, plots
from bayescaw._data.arguments import integer
from bayescaw._data.container import RealizedCov
from bayescaw._data.writing import atomic_path
from bayescaw._inference.result import Result

Part = tuple[str, Any]
_CHECKS = {
    "band": "fell outside the 90% band for variance",
    "bound": "exceeded the 99% bound on variance",
    "value_at_risk": "lost more than the 99% value at risk",
}


def _figure(figure: Figure) -> Part:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "figure", (figure.get_suptitle(), base64.b64encode(buffer.getvalue()).decode())


def _table(frame: pd.DataFrame, form: str = "{:.4g}") -> Part:
    names = frame.index.nlevels > 1 and None not in frame.index.names
    return "table", frame.to_html(
        float_format=form.format, border=0, max_rows=200, na_rep="", index_names=names
    )


def _notes(notes: tuple[str, ...]) -> Iterator[Part]:
    return (("note", note) for note in notes)


def _forecast(result: Result, data: RealizedCov | None, horizon: int, seed: Any) -> Iterator[Part]:
    forecast = result.forecast(horizon, data, random_seed=seed)
    yield _figure(plots.forecast(forecast, result.data if data is None else data))
    yield _table(forecast.summary().loc[sorted({1, horizon})])
    yield from _notes(forecast.notes)


def _risk(result: Result, data: RealizedCov | None, horizon: int, seed: Any) -> Iterator[Part]:
    risks = {
        f"{days} ahead": result.risk("equal", days, data, random_seed=seed)
        for days in sorted({1, horizon})
    }
    first = risks["1 ahead"]
    yield (
        "text",
        "Over the next period, a portfolio with equal weights has a 1% chance of losing more than "
        f"{first.value_at_risk.iloc[0]:.3g}, and if it does, loses "
        f"{first.expected_shortfall.iloc[0]:.3g} on average, in the units of the returns.",
    )
    yield _table(pd.concat({name: risk.summary().droplevel(0) for name, risk in risks.items()}))
    yield "text", "Each asset's part in the next period's risk:"
    yield _table(first.contributions.droplevel(0))
    yield from _notes(first.notes)


def _calibration(result: Result, data: RealizedCov | None, seed: Any) -> Iterator[Part]:
    if data is None or data.dates[-1] in result.data.dates:
        data, held = result.data, result.nobs // 4
        result = result.model.fit(data[:-held], result.start, result._likelihood.init)
        yield (
            "text",
            f"For this check the model was fitted again, by maximum likelihood, without the last "
            f"{held} days." + ("" if result.converged else " That fit did not converge."),
        )
    check = result.calibration(data, random_seed=seed)
    table = check.summary().droplevel(0)
    for name, row in table.iterrows():
        verdict = "can" if row["kupiec_p"] >= 0.05 else "cannot"
        yield (
            "text",
            f"{row['observed']:.1%} of held-out days {_CHECKS[str(name)]}, against "
            f"{row['expected']:.0%} expected. Chance {verdict} explain the difference.",
        )
    yield _figure(plots.calibration(check))
    yield _table(table, "{:.3f}")
    yield from _notes(check.notes)


def _fit(result: Result) -> Iterator[Part]:
    yield _figure(plots.fitted(result, result.data.assets[:3], last=500))
    if len(result.data.assets) > 3:
        yield "note", "The first three assets are shown."
    moments = result.moments()
    for line in moments._verdicts():
        yield "text", line
    yield from _notes(moments.notes)


def _residuals(result: Result) -> Iterator[Part]:
    table = result.diagnostics()
    robust, plain = ((table[test] < 0.01).sum() for test in ("LM", "ljung_box"))
    yield (
        "text",
        f"Of {len(table)} variances and covariances, {robust} have autocorrelated errors at the 1% "
        f"level by the LM test, which allows for changing variance, and {plain} by the Ljung-Box "
        "test, which does not. "
        + ("A higher order, HAR or a long-run component may do better. " if robust else "")
        + "The table gives p-values, with 20 lags.",
    )
    yield _table(table, "{:.3f}")
    yield _figure(plots.posterior_predictive(result))


def _gathered(parts: Iterator[Part]) -> list[Part]:
    found: list[Part] = []
    try:
        found.extend(parts)
    except (ValueError, np.linalg.LinAlgError) as error:
        found.append(("verdict bad", f"Not available: {error}"))
    return found


def write(
    result: Result, path: str | Path, data: RealizedCov | None, horizon: int, random_seed: Any
) -> None:
    """Write the page; see `Result.report`."""
    horizon = integer("horizon", horizon, 1)
    result._likelihood.on(data)  # wrong data are an error, not a missing part
    summary = result.summary()
    sections = {
        "Forecast": _forecast(result, data, horizon, random_seed),
        "Risk": _risk(result, data, horizon, random_seed),
        "Calibration": _calibration(result, data, random_seed),
        "Fit": _fit(result),
        "Residuals": _residuals(result),
        "Estimates": iter([("table", summary._shown().to_html(border=0))]),
    }
    source = files("bayescaw._report").joinpath("page.html.j2").read_text(encoding="utf-8")
    with atomic_path(path) as temporary:
        page = jinja2.Template(source, autoescape=True).render(
            title=summary.title,
            facts=summary.facts,
            notes=summary.notes,
            converged=result.converged,
            sections=[{"title": k, "parts": _gathered(parts)} for k, parts in sections.items()],
            version=__version__,
        )
        temporary.write_text(page, encoding="utf-8")
