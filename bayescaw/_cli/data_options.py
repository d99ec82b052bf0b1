"""The options that every command takes to read its data."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayescaw._cli.options import parse_day, split_names

if TYPE_CHECKING:
    from bayescaw._data.container import RealizedCov


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``bayescaw.read``, but not the file itself."""
    add = parser.add_argument_group("data").add_argument
    add("--assets", nargs="+", metavar="NAME", help="keep these assets, as in AXP,JPM,GE")
    add("--first", metavar="DAY", help="first day to keep: a date, or a position from 0")
    add("--last", metavar="DAY", help="last day to keep (included)")
    add("--returns", metavar="FILE", help="daily returns, a column for each asset")
    add("--market", metavar="NAME", help="the market's column in the returns, or a file of its own")
    add("--covariate", metavar="NAME", help="an outside series: a column in the returns, or a file")
    add("--regressors", metavar="FILE", help="outside series for a model's regressors, by name")
    add(
        "--bad-days",
        choices=["error", "drop", "repair", "keep"],
        default="error",
        help="what to do with days that are not covariance matrices (default: error)",
    )
    add(
        "--wild-days",
        choices=["warn", "repair", "drop", "keep"],
        default="warn",
        help="what to do with days that look like bad prints (default: warn)",
    )

    group = parser.add_argument_group("reading (needed only when a message asks)")
    add = group.add_argument
    add("--names", nargs="+", metavar="NAME", help="name the assets, in the file's order")
    add(
        "--layout",
        choices=["lower", "upper", "full", "long", "stacked", "time-first", "time-last"],
        help="how the entries are arranged; triangles are read by columns",
    )
    add("--variable", metavar="NAME", help="the sheet, variable or column of values to read")
    add("--returns-scale", type=float, metavar="X", help="multiply the returns by X")
    add_spelling_options(group)


def add_spelling_options(group: argparse._ActionsContainer) -> None:
    """Add the options that settle how text is read."""
    add = group.add_argument
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read dates such as 01/02/03")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the code page of a text file, such as cp1252")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of ``bayescaw.read``."""
    plain = ["returns", "market", "covariate", "regressors", "bad_days", "layout", "variable"]
    plain += ["wild_days", "returns_scale", "date_order", "decimal", "encoding"]
    options = {name: getattr(args, name) for name in plain}
    options |= {"first": parse_day("first", args.first), "last": parse_day("last", args.last)}
    return options | {"assets": split_names(args.assets), "names": split_names(args.names)}


def given_reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return those of `reading_options` that are not at their defaults."""
    return {k: v for k, v in reading_options(args).items() if v not in (None, "error", "warn")}


def load_data(path: str, args: argparse.Namespace) -> RealizedCov:
    """Read the file as the options say."""
    from bayescaw._readers.read import read

    return read(path, **reading_options(args))
