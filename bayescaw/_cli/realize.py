"""``bayescaw realize``: from prices to a file of realized covariances."""

import argparse
import warnings
from pathlib import Path

from bayescaw._cli.data_options import add_spelling_options
from bayescaw._cli.options import split_names

HELP = "compute realized covariances and returns from prices"

_READING = ("hours", "timezone", "stamped_in", "column", "symbol", "variable", "bad_prints")
_SPELLING = ("date_order", "decimal", "encoding")
_MEASURING = ("every", "estimator", "subsample", "period", "percent", "bad_days")


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("prices", nargs="+", help="a wide or long table, files by ticker or period, or a folder")
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the matrices: .csv, .tsv, .parquet or .xlsx; .nc also holds all the rest",
    )
    add("--returns-output", metavar="FILE", help="also write the returns, as a table")
    add("--signature", metavar="FILE", help="also plot the matrices against the interval: .png")
    add(
        "--estimator",
        choices=["previous-tick", "threshold", "refresh-time", "kernel", "pre-averaging"],
        default="previous-tick",
        help="threshold leaves out jumps; the last three are for ticks (default: previous-tick)",
    )
    add("--every", metavar="TIME", help="sampling interval (default: 5min; for ticks, every tick)")
    add("--subsample", type=int, default=1, metavar="N", help="average over N shifted grids")
    add("--hours", metavar="OPEN-CLOSE", help="as in 09:30-16:00 (default: those most days keep)")
    add("--timezone", metavar="ZONE", help="zone of the days and hours, as in America/New_York")
    add("--stamped-in", metavar="ZONE", help="zone of times that state none, if it differs")
    add(
        "--period",
        type=lambda word: int(word) if word.isdecimal() else word,
        help="a matrix for each week, month, quarter or number of days; daily prices need it",
    )
    add("--percent", action="store_true", help="percent rather than decimal returns")
    add("--assets", nargs="+", metavar="NAME", help="keep these assets, as in AXP,JPM,GE")
    add("--column", metavar="NAME", help="the column of prices (default: the close)")
    add("--symbol", metavar="NAME", help="the column that names each row's asset, if not found")
    add("--variable", metavar="NAME", help="the sheet or R object that holds the prices")
    add(
        "--rolls",
        nargs="*",
        metavar="WHEN",
        help="where futures change contract: a column, or dates as in 2024-03-12 or "
        "ES=2024-03-12T10:30 (default: a column such as contract; with no value, none)",
    )
    add(
        "--bad-prints",
        choices=["warn", "drop", "error", "keep"],
        default="warn",
        help="what to do with single prices far from both neighbours (default: warn)",
    )
    add(
        "--bad-days",
        choices=["drop", "error", "repair", "keep"],
        default="drop",
        help="what to do with days without a full-rank matrix (default: drop, with a warning)",
    )
    add_spelling_options(parser.add_argument_group("reading (needed only when a message asks)"))


def run(args: argparse.Namespace) -> None:
    """Compute the matrices and write them."""
    import numpy as np
    import pandas as pd

    from bayescaw._readers.layouts.pairs import pair_headers
    from bayescaw._readers.plausibility import describe_volatility
    from bayescaw._readers.realize import realize
    from bayescaw._tools.errors import DataWarning
    from bayescaw._tools.writing import table_suffix, write_netcdf, write_table

    as_netcdf = args.output.lower().endswith(".nc")
    outputs = [path for path in (args.output, args.returns_output, args.signature) if path]
    taken = [Path(path).expanduser().resolve() for path in args.prices]
    for path in outputs:
        if not (as_netcdf and path is args.output) and path is not args.signature:
            table_suffix(path)
        target = Path(path).expanduser().resolve()
        if target in taken or target.parent in taken:
            raise ValueError(f"{path} is among this command's other files; write it elsewhere")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
        taken.append(target)

    reading = {name: getattr(args, name) for name in (*_READING, *_SPELLING)}
    reading["assets"] = split_names(args.assets)
    reading["rolls"] = _rolls(split_names(args.rolls))
    data = realize(args.prices, **reading, **{name: getattr(args, name) for name in _MEASURING})
    dates = data.dates.rename("date")
    if as_netcdf:
        write_netcdf(data._to_dataset(), args.output)
    else:
        i, j = np.triu_indices(len(data.assets))
        write_table(
            pd.DataFrame(data.values[:, i, j], dates, pair_headers(data.assets)), args.output
        )
    if args.returns_output:
        write_table(pd.DataFrame(data.returns, dates, data.assets), args.returns_output)
    if args.signature:
        from bayescaw._cli.printing import save_plot

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # given above, for the same prices
            save_plot(args.signature, "signature", args.prices, **reading)
    print(data, *describe_volatility(data, args.percent), sep="\n")
    print(f"Wrote {' and '.join(outputs)}, in {'percent' if args.percent else 'decimal'} units.")


def _rolls(words: list[str] | None) -> str | list[str] | dict[str | None, list[str]] | None:
    """Turn the words of ``--rolls`` into the option: a column, dates, or dates by asset."""
    if not words or not any("=" in word for word in words):
        return words[0] if words and len(words) == 1 else words
    dates: dict[str | None, list[str]] = {}
    for word in words:
        name, _, date = word.rpartition("=")
        dates.setdefault(name or None, []).append(date)
    return dates
