"""``bayescaw daily``: from a saved result, new prices and positions to figures and a report."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayescaw._cli.options import FAILURES, check_target, horizon, show_warning
from bayescaw._cli.update import add_half_day, declared_over, replace_saved

if TYPE_CHECKING:
    from bayescaw._data.container import RealizedCov
    from bayescaw._forecasting.book_risk import BookRisk

HELP = "add new prices to a saved result, and write the positions' risk and the report"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.epilog = "exit status: 0 done, 1 failed, 2 wrong options, 3 the last day is not over"
    add = parser.add_argument
    add("result", metavar="FILE.nc", help="a result fitted to data from realize; it is updated")
    add("prices", nargs="+", help="files or a folder, with or without the earlier days")
    add("--positions", required=True, metavar="FILE", help="tickers with shares or values")
    add("-o", "--output", default="report.html", help="the report (default: report.html)")
    add(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="print the outcome as JSON, or write it",
    )
    add("--last", metavar="DATE", help="ignore the prices after this day")
    add_half_day(parser)
    add("--horizon", type=horizon, default=10, help="the longer horizon, in days (default: 10)")
    add("--level", type=float, default=0.99, help="of the value at risk (default: 0.99)")
    add("--seed", type=int, default=0, help="seed of all random draws (default: 0)")


def run(args: argparse.Namespace) -> None:
    """Do the day's work, and give its outcome as JSON even if it fails."""
    from bayescaw._tools.errors import DataWarning, UnfinishedDayError
    from bayescaw._tools.locks import folder_lock

    record = None if args.json in (None, "-") else args.json
    _check_outputs(args, [args.output, *filter(None, [record])])
    outcome: dict[str, Any] = {"status": "failed"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            with (
                folder_lock(Path(args.result).expanduser(), "Waiting for another update"),
                redirect_stdout(sys.stderr if args.json == "-" else sys.stdout),
            ):
                outcome = _day(args)
        except FAILURES as error:
            status = "unfinished" if isinstance(error, UnfinishedDayError) else "failed"
            outcome = {"status": status, "error": str(error)}
            raise
        finally:
            outcome["warnings"] = list(dict.fromkeys(str(one.message) for one in caught))
            for message in outcome["warnings"]:
                show_warning(message)
            _give(outcome, args.json)


def _check_outputs(args: argparse.Namespace, outputs: list[str]) -> None:
    taken = [Path(path).expanduser().resolve() for path in (args.result, *args.prices)]
    for path in outputs:
        check_target(path, args)
        if (target := Path(path).expanduser().resolve()) in taken:
            raise OSError(f"cannot write {path}: it is among this command's other files")
        taken.append(target)


def _give(outcome: dict[str, Any], path: str | None) -> None:
    from bayescaw._tools.writing import atomic_path

    text = json.dumps(outcome, indent=2, allow_nan=False)
    if path == "-":
        print(text)
    elif path:
        with atomic_path(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")


def _new_days(known: RealizedCov, args: argparse.Namespace) -> RealizedCov:
    """Measure the prices as the known days' were measured."""
    from bayescaw._data.calendar import label
    from bayescaw._readers.realize import realize
    from bayescaw._tools.errors import DataError, UnfinishedDayError

    if not known._closes:
        raise DataError(
            f"{args.result} does not say how its days were made, so the returns of new prices may "
            "be of another kind than the fit's. Fit it to a .nc file from bayescaw realize"
        )
    if known._closes.options["period"] not in (None, 1):
        raise DataError(f"{args.result} has a matrix for each period; this command needs one a day")
    with warnings.catch_warnings():  # the new days' flags say it, and the old ones' are no news
        warnings.filterwarnings("ignore", ".* of the usual trading time")
        data = realize(args.prices, assets=known.assets, **known._closes.options)[: args.last]
    assert data._closes is not None
    newest = data._closes.table.loc[: args.last].index[-1]
    if newest > data.dates[-1]:
        raise UnfinishedDayError(
            f"{label(newest)} has too few prices for a matrix: {data.notes[-1]}. Wait for the "
            f"rest, or pass --last {data._label(-1)}"
        )
    if len(data) > 1 and data.dates[0] < known.dates[-1]:
        data = data[1:]  # a download of so many bars begins within a day, and this one is known
    return declared_over(data, args)


def _day(args: argparse.Namespace) -> dict[str, Any]:
    """Update, report, and only then replace the saved result."""
    from bayescaw._api.files import load
    from bayescaw._data.calendar import label
    from bayescaw._forecasting.book import open_book
    from bayescaw._report.page import write
    from bayescaw._tools.locks import version

    target = Path(args.result).expanduser()
    before, old = version(target), load(target)
    new = old.update(_new_days(old.data, args))
    if args.last and len(new.data[: args.last]) < len(new.data) - new.data._unfinished:
        raise ValueError(f"{args.result} already goes on to {new.data._label(-1)}, beyond --last")
    book = open_book(new._estimate, None, args.positions, None, "equal")
    assert book is not None
    risk = write(new._estimate, args.output, None, args.horizon, args.seed, book, args.level, None)
    assert risk is not None
    print(risk, end="\n\n")
    added = new.data.dates[len(old.data) - old.data._unfinished :] if new is not old else []
    if new is old:
        print(f"No new days: {args.result} already has {book.data._label(-1)}.")
    else:
        replace_saved(old, new, target, before, same_file=True)
    flags = {label(day): words for day, words in new.data.flags.items() if day in added}
    for day, words in flags.items():
        print(f"Note on {day}: {words}.")
    print(new.refit_due or "No refit is due.")
    print(f"Wrote {args.output}")
    return {
        "status": "ok",
        "date": book.data._label(-1),
        "added": list(map(label, added)),
        "flags": flags,
        "refit_due": new.refit_due,
        "report": args.output,
        **_figures(risk),
    }


def _figures(risk: BookRisk) -> dict[str, Any]:
    import pandas as pd

    def records(table: pd.DataFrame) -> Any:
        named = table.reset_index().rename(columns={"portfolio": "book", "weight": "position"})
        return json.loads(named.to_json(orient="records"))

    columns = ["weight", "value_at_risk", "expected_shortfall"]
    parts = {days: x.contributions.query("weight != 0")[columns] for days, x in risk._all.items()}
    return {
        "level": risk.level,
        "shortfall_level": risk.shortfall_level,
        "figures": records(risk.headline()),
        "contributions": records(pd.concat(parts, names=["days"])),
        "notes": [risk._title, *risk.notes],
    }
