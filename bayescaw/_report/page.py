"""Assembling the report. A part that this model or these data cannot give says why."""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bayescaw import __version__
from bayescaw._base.arrays import Seed
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._forecasting.output import probability
from bayescaw._inference.estimate import Estimate
from bayescaw._report import model
from bayescaw._report.parts import Part, Text
from bayescaw._report.risk import RiskSections, stress_test
from bayescaw._tools.arguments import days_ahead
from bayescaw._tools.errors import count
from bayescaw._tools.writing import atomic_path


def _gathered(parts: Iterator[Part]) -> list[Part]:
    found: list[Part] = []
    try:
        found.extend(parts)
    except (ValueError, np.linalg.LinAlgError) as error:
        found.append(Text(f"Not available: {error}", "warning"))
    return found


def write(
    estimate: Estimate,
    path: str | Path,
    data: RealizedCov | None,
    horizon: int,
    random_seed: Seed,
    weights: Weights,
    level: float,
    stress: Mapping[str, Mapping[str, Any]] | None,
) -> None:
    """Write the page; see `Result.report`."""
    # What the user gave wrongly is an error, not a missing part.
    horizon, level = days_ahead("horizon", horizon), probability("level", level, 0.99, 0.5)
    history = estimate.forecaster_for(data).data
    table = as_weights(weights, history.assets)
    risk = RiskSections(estimate, history, table, horizon, level, stress, random_seed)
    risk.require_memory()
    for name, shock in (stress or {}).items():
        if not isinstance(shock, Mapping):
            raise ValueError(f'stress names each test, as in {{"Crash": {{{name!r}: {shock!r}}}}}')
        stress_test(estimate, horizon, history, **{**shock, "draws": 1, "innovations": "model"})
    summary = estimate.summary()
    sections = {
        "Risk": risk.today(),
        "Contributions": risk.contributions(),
        "Stress tests": risk.stress(),
        "Forecast": risk.forecast(),
        "How past bands held": risk.record(),
        "Fit": model.fit(estimate),
        "Estimates": model.estimates(summary),
    }
    source = files("bayescaw._report").joinpath("page.html.j2").read_text(encoding="utf-8")
    with atomic_path(path) as temporary:
        page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
            day=history._label(-1),
            about=f"{count(len(history.assets), 'asset')}. Model: {summary.title}.",
            notes=summary.notes,
            sound=estimate.converged and not estimate.refit_due,
            sections={title: _gathered(parts) for title, parts in sections.items()},
            version=__version__,
        )
        temporary.write_text(page, encoding="utf-8")
