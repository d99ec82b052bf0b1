"""The table of `compare`, which prints the columns that decide, and a verdict."""

import textwrap
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from bayescaw._tools.errors import listing


class _Criterion(NamedTuple):
    title: str
    gap: str  # the column with each row's distance from the best
    error: str  # that distance's standard error


_CRITERIA = {
    "elpd_lfo": _Criterion("leave-future-out", "elpd_diff", "elpd_diff_se"),
    "elpd_loo": _Criterion("leave-one-out", "elpd_diff", "elpd_diff_se"),
    "bic": _Criterion("BIC", "delta_bic", "delta_bic_se"),
}
_FORMS = {"distribution": "{}", "log_ml_se": "{:.3f}", "rank": "{:.0f}", "n_params": "{:.0f}"}
_SMALL = 4  # a smaller gap decides nothing, whatever its error, as ArviZ has it


def _how_surely(gap: float, error: float) -> str:
    if pd.isna(error):  # the scale of Kass and Raftery (1995), for a BIC
        return f"{'strong' if gap > 6 else 'weak'} evidence, if the distribution is right"
    if gap < max(2 * error, _SMALL):
        return f"with a standard error of {error:.1f}, too little to tell them apart"
    return (
        f"with a standard error of {error:.1f}, a {'clear' if gap > 4 * error else 'likely'} lead"
    )


def _cell(column: str, value: Any) -> str:
    return "" if pd.isna(value) else _FORMS.get(column, "{:z.1f}").format(value)


class Comparison(pd.DataFrame):
    """A DataFrame that prints in brief. Whatever is selected or computed from it is a plain one.

    A column that a user adds to it is printed too.
    """

    _metadata = ["_made"]  # noqa: RUF012  # the columns that it was made with

    def _ranked(self) -> pd.DataFrame:
        return self.dropna(subset="rank").sort_values("rank", kind="stable")

    def _criterion(self) -> str:
        """Name the column that the ranks come from."""
        ranked = self._ranked()
        return next(name for name in _CRITERIA if name in self and ranked[name].notna().all())

    @property
    def verdict(self) -> str:
        """Which model is best, how surely, and what could mislead."""
        ranked, criterion = self._ranked(), _CRITERIA[self._criterion()]
        if len(ranked) < 2:
            return f"{'Only one' if len(ranked) else 'No'} model is ranked."
        (best, second), runner_up = ranked.index[:2], ranked.iloc[1]
        gap = abs(runner_up[criterion.gap])
        surely = _how_surely(gap, runner_up.get(criterion.error))
        said = [f"By {criterion.title}, {best} is best, {gap:.1f} ahead of {second}: {surely}."]
        if "log_ml" in self and len(evidence := ranked["log_ml"].dropna().nlargest(2)) > 1:
            said.append(
                f"By the marginal likelihood, {evidence.index[0]} is best, with a log Bayes factor "
                f"of {evidence.iloc[0] - evidence.iloc[1]:.1f} over {evidence.index[1]}."
            )
        if ranked["distribution"].nunique() > 1:
            said.append("The distributions differ, so a lead need not mean better dynamics.")
        if unsettled := ranked.index[~ranked["converged"].astype(bool)].tolist():
            said.append(f"Not converged: {listing(map(str, unsettled))}.")
        return " ".join(said)

    def _brief(self) -> tuple[pd.DataFrame, list[str]] | None:
        """Return what is printed, or None if a column that it needs has been taken away."""
        try:
            name, lines = self._criterion(), [self.verdict]
        except (KeyError, StopIteration):
            return None
        wanted = ["rank", "distribution", "n_params", name, *_CRITERIA[name][1:], "log_ml"]
        shown = self[[column for column in (*wanted, "log_ml_se") if column in self]]
        cells = {column: [_cell(column, x) for x in shown[column]] for column in shown.columns}
        added = self.drop(columns=getattr(self, "_made", self.columns), errors="ignore")
        notes = self.get("note", pd.Series()).dropna()
        lines += [f"{model}: {note}" for model, note in notes.items() if note]
        return pd.concat([pd.DataFrame(cells, self.index), added], axis=1), lines

    def __repr__(self) -> str:
        if (brief := self._brief()) is None:
            return super().__repr__()
        lines = (textwrap.fill(line, 100, break_on_hyphens=False) for line in brief[1])
        return "\n".join([brief[0].to_string(index_names=False), "", *lines])

    def _repr_html_(self) -> str:
        if (brief := self._brief()) is None:
            return pd.DataFrame(self).to_html(border=0)
        lines = "".join(f"<p>{escape(line)}</p>" for line in brief[1])
        return f"<div>{brief[0].to_html(border=0, index_names=False)}{lines}</div>"


def as_comparison(table: pd.DataFrame) -> Comparison:
    """Return a table with a ``rank`` as it is printed, best first."""
    found = Comparison(table.rename_axis("model").sort_values("rank", kind="stable"))
    found._made = list(found.columns)
    return found
