"""A result's estimates and diagnostics, for a terminal or a notebook."""

import textwrap
from dataclasses import dataclass, field
from html import escape

import pandas as pd

_MARKS = (
    "Stars mark estimates that differ from zero at the 5% (*) and 1% (**) levels, by the sandwich "
    "errors. A dash means that a test against zero does not apply to the parameter."
)


def _mark(p_value: float) -> str:
    return "-" if pd.isna(p_value) else "*" * sum(p_value < level for level in (0.05, 0.01))


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What ``result.summary()`` returns; print it, or take its parts.

    Attributes
    ----------
    title : str
        The model and how it was estimated.
    facts : dict
        The sample, the fit, and any priors, as text.
    table : pandas.DataFrame
        One row per free parameter, in the units of the data.
    notes : tuple of str
        The diagnostics in plain words.
    p_values : pandas.Series
        For a maximum-likelihood estimate, each row's two-sided test against zero, by the sandwich
        error; NaN where no such test applies. The printed table shows them as stars. It is empty
        for other results.
    """

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: tuple[str, ...]
    p_values: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    def _shown(self) -> pd.DataFrame:
        forms = {"r_hat": "{:.3f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
        columns = {
            name: column.map(forms.get(str(name), "{:.4g}").format)
            for name, column in self.table.items()
        }
        if self.p_values.notna().any():
            columns["significance"] = self.p_values.map(_mark)
        return pd.DataFrame(columns, index=self.table.index)

    def _shown_notes(self) -> tuple[str, ...]:
        return (*self.notes, _MARKS) if self.p_values.notna().any() else self.notes

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        facts = [f"{name:<{width}}  {value}" for name, value in self.facts.items()]
        table = ["", self._shown().to_string()] if len(self.table) else []
        notes = [textwrap.fill(note, 100) for note in self._shown_notes()]
        return "\n".join([self.title, *facts, *table, "", *notes])

    def _repr_html_(self) -> str:
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._shown_notes())
        table = self._shown().to_html(border=0) if len(self.table) else ""
        return f"<div><h4>{escape(self.title)}</h4><table>{facts}</table>{notes}{table}</div>"
