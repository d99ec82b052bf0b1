"""A result's estimates and diagnostics, for a terminal or a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd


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
    """

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> pd.DataFrame:
        forms = {"r_hat": "{:.3f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
        columns = {
            name: column.map(forms.get(str(name), "{:.4g}").format)
            for name, column in self.table.items()
        }
        return pd.DataFrame(columns, index=self.table.index)

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        facts = [f"{name:<{width}}  {value}" for name, value in self.facts.items()]
        table = ["", self._shown().to_string()] if len(self.table) else []
        notes = [textwrap.fill(note, 100) for note in self.notes]
        return "\n".join([self.title, *facts, *table, "", *notes])

    def _repr_html_(self) -> str:
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self.facts.items()
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        table = self._shown().to_html(border=0) if len(self.table) else ""
        return f"<div><h4>{escape(self.title)}</h4><table>{facts}</table>{notes}{table}</div>"
