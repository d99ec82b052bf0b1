"""Read realized covariances from a file, a table or an array."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayescaw._data.calendar import Day
from bayescaw._data.container import RealizedCov
from bayescaw._data.names import asset_names, asset_positions, respell
from bayescaw._readers.cleaning import BAD_DAYS, WILD_DAYS, finish, keep_span, sort_days
from bayescaw._readers.layouts.draft import LAYOUTS, Draft
from bayescaw._readers.layouts.objects import interpret
from bayescaw._readers.layouts.tabular import one_asset
from bayescaw._readers.plausibility import check_matrices, check_timing
from bayescaw._readers.return_checks import blank_codes, check_returns
from bayescaw._readers.returns import attach_regressors, attach_series
from bayescaw._readers.tables.sources import Source, blaming, load
from bayescaw._readers.tables.table import Spelling, Table
from bayescaw._tools.arguments import one_of
from bayescaw._tools.progress import showing_progress


def read(
    source: Source | RealizedCov,
    returns: Source | None = None,
    market: Source | None = None,
    *,
    covariate: Source | None = None,
    regressors: Source | None = None,
    assets: Sequence[str] | None = None,
    first: Day | None = None,
    last: Day | None = None,
    bad_days: str = "error",
    wild_days: str = "warn",
    names: Sequence[str] | None = None,
    layout: str | None = None,
    variable: str | None = None,
    returns_scale: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progressbar: bool = True,
) -> RealizedCov:
    """Read a series of realized covariance matrices.

    The format, the layout and the spelling of dates and numbers are worked out from the contents.
    Where two readings are possible, the error names the option that settles it.

    Parameters
    ----------
    source : path, open file, DataFrame, DataArray, Dataset, array or dict of matrices by date
        Files may be delimited text (also compressed), xlsx, Parquet, Feather, npy, npz, MATLAB,
        rds, RData or netCDF. Nothing is ever unpickled.
    returns : path, DataFrame or array, optional
        Daily returns, matched by date and asset name; by position only where there are none.
        A column for each asset, or a long table such as CRSP's.
    market, covariate : str, path, Series or array, optional
        The market's return, and an outside series such as the VIX: each a column of ``returns``
        or a series of its own.
    regressors : path or DataFrame, optional
        Outside series for `Regressors`, a named column each, matched as ``returns`` are. Give each
        day's own value: the model does the lagging.
    assets : sequence of str, optional
        Keep these assets, in this order. Faults in the others do not matter.
    first, last : date or int, optional
        Keep the days between these dates or positions, both included.
    bad_days : {"error", "drop", "repair", "keep"}
        What to do with a day that is not a covariance matrix, is repeated, or lacks a return.
        ``"repair"`` mends asymmetric, indefinite and singular matrices, and drops the other bad
        days. ``"keep"`` keeps days on which assets or their returns are missing, and singular
        matrices as they are; it drops other bad days with a warning. All is recorded in ``notes``.
    wild_days : {"warn", "repair", "drop", "keep"}
        What to do with a day on which a variance is hundreds of times above or below those of the
        month before, as after a bad print. ``"repair"`` scales it to its recent median, and keeps
        the correlations. ``"keep"`` declares the day real, so that it counts in full in risk
        figures too. All but the warning is recorded in ``notes``.
    names : sequence of str, optional
        Names for all the assets, in the source's order.
    layout : {"lower", "upper", "full", "long", "stacked", "time-first", "time-last"}, optional
        ``"lower"`` runs 11, 21, 31, 22, 32, 33 and ``"upper"`` runs 11, 12, 22, 13, 23, 33.
    variable : str, optional
        The sheet, the variable, or a long table's column of values.
    returns_scale : float, optional
        Multiply the assets' and the market's returns by this, such as 100 for percent.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The code page of text that is not Unicode.
    progressbar : bool
        Show the progress of a long read, on a terminal or in a notebook.

    Returns
    -------
    RealizedCov

    Raises
    ------
    DataError
        If the source is ambiguous or damaged, or has bad days.
    """
    one_of("bad_days", bad_days, BAD_DAYS)
    one_of("wild_days", wild_days, WILD_DAYS)
    with showing_progress(progressbar):
        draft = read_draft(
            source,
            returns=returns,
            market=market,
            covariate=covariate,
            regressors=regressors,
            assets=assets,
            first=first,
            last=last,
            names=names,
            layout=layout,
            variable=variable,
            returns_scale=returns_scale,
            spelling=Spelling(date_order, decimal, encoding),
        )
    with blaming(source):
        return finish(draft, bad_days, wild_days=wild_days)


def read_draft(
    source: Any,
    *,
    returns: Any,
    market: Any,
    covariate: Any,
    regressors: Any,
    assets: Sequence[str] | None,
    first: Any,
    last: Any,
    names: Sequence[str] | None,
    layout: str | None,
    variable: str | None,
    returns_scale: float | None,
    spelling: Spelling,
) -> Draft:
    """Do all that ``read`` does, short of judging the days."""
    one_of("layout", layout, (*LAYOUTS, None))
    if returns_scale is not None and not (
        isinstance(returns_scale, Real) and 0 < returns_scale < np.inf
    ):
        raise ValueError(f"returns_scale must be a number above zero, not {returns_scale!r}")
    with blaming(source):
        content, draft = load(source, spelling, variable), None
        if isinstance(content, Table) and variable not in (None, content.sheet) and names is None:
            draft = one_asset(content, str(variable), respell([] if assets is None else assets, []))
        draft = draft or interpret(content, layout, variable, spelling)
        del content
        if names is not None or draft.assets is not None:
            draft.assets = asset_names(
                draft.assets if names is None else names, len(draft.values[0])
            )
    _mirror_triangle(draft)

    def wanted(draft: Draft) -> np.ndarray:
        known = draft.names
        return asset_positions(known if assets is None else respell(assets, known), known)

    attach_series(draft, returns, {"market": market, "covariate": covariate}, wanted, spelling)
    if regressors is not None:
        attach_regressors(draft, regressors, spelling)
    if assets is not None:
        draft.keep_assets(wanted(draft))
    sort_days(draft)
    keep_span(draft, first, last)
    blank_codes(draft)
    if returns_scale is not None:
        if not (scaled := draft.series.keys() & {"returns", "market"}):
            raise ValueError("returns_scale was given, but there are no returns")
        draft.series |= {what: draft.series[what] * returns_scale for what in scaled}
    check_returns(draft, returns_scale or 1)
    check_timing(draft)
    check_matrices(draft)
    return draft


def _mirror_triangle(draft: Draft) -> None:
    """Fill a triangle that is empty on every day from the other one."""
    values = draft.values
    i, j = np.triu_indices(values.shape[1], 1)
    for rows, columns in ((i, j), (j, i)):
        if len(i) and all(np.isnan(day[rows, columns]).all() for day in values):
            values[:, rows, columns] = values[:, columns, rows]
            draft.remarks.append("one triangle is empty, and was filled from the other")
            return
