"""``bayescaw check``: what was understood of a data file, and what is wrong with it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from bayescaw._cli.data_options import add_data_options, reading_options

if TYPE_CHECKING:
    from bayescaw._data.container import RealizedCov

HELP = "say what was understood of a data file, and what is wrong with it"

# The gap between two dates is reported if it is this many times the usual one.
_LONG_GAP = 5.5


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("file", help="realized covariances, in any format that can be read")
    parser.add_argument("--all", action="store_true", help="list every bad day and every series")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    """Print the findings. Bad days end in an error, unless bad_days says otherwise."""
    from bayescaw._data import gaps, wild
    from bayescaw._data.calendar import label
    from bayescaw._readers.cleaning import all_faults, explain, finish
    from bayescaw._readers.plausibility import describe_volatility
    from bayescaw._readers.read import read_draft
    from bayescaw._readers.tables.table import Spelling
    from bayescaw._tools.errors import DataError, count, listing
    from bayescaw._tools.progress import showing_progress

    options = reading_options(args)
    bad_days, wild_days = options.pop("bad_days"), options.pop("wild_days")
    spelling = Spelling(*(options.pop(name) for name in ("date_order", "decimal", "encoding")))
    with showing_progress(True):
        draft = read_draft(args.file, spelling=spelling, **options)
    days, names = draft.index, draft.names
    span = f"{label(days[0])} to {label(days[-1])}" if days.dtype.kind != "i" else "no dates"
    print(f"Read:    {'; '.join(draft.remarks)}")
    print(f"Days:    {len(days)} ({span})")
    print(f"Assets:  {len(names)} ({listing(names, len(names) if args.all else 30)})")
    print(f"Also:    {', '.join(draft.series) or 'no returns'}", flush=True)
    faults = [] if bad_days == "keep" else all_faults(draft)
    if faults and bad_days == "error":
        raise DataError(explain(draft, faults, len(faults) if args.all else 20))
    data = finish(draft, bad_days, faults, wild_days)
    for note in (*data.notes, *_gaps(data), *describe_volatility(data)):
        print(f"Note:    {note}")
    table = data.describe()
    table = table if args.all else table.iloc[: len(names)].rename_axis("variance")
    print(f"\n{table.to_string(float_format='{:.4g}'.format)}\n")
    if not data._present.all():
        missing = gaps.table(data._present, data.dates, names).query("missing > 0")
        print(f"{missing.to_string()}\n")
    state = "each symmetric and positive definite"
    if not data._is_regular:
        state = f"{data._gaps.sum()} with gaps and {data._singular.sum()} singular"
    if len((found := wild.find(data)).days):
        places = wild.places(data, found, len(found.days) if args.all else 20)
        print(f"Doubtful: {count(len(data), 'day')}, {state}, but {places}.")
    else:
        print(f"Ready: {count(len(data), 'day')}, {state}.")


def _gaps(data: RealizedCov) -> list[str]:
    import numpy as np

    from bayescaw._tools.errors import listing

    if data.dates.dtype.kind != "M" or len(data) < 3:
        return []
    steps = np.diff(data.dates.to_numpy()).astype(float)
    long = np.flatnonzero(steps > _LONG_GAP * np.median(steps)).tolist()
    spans = [f"{data._label(t)} to {data._label(t + 1)}" for t in long]
    return [f"long gaps, which the models treat as one step: {listing(spans)}"] if spans else []
