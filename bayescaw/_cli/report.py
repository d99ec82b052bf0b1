"""``bayescaw report``."""

import argparse

from bayescaw._cli.source import add_source_options, check_target, get_result, positive

HELP = "write one HTML page: estimates, diagnostics, calibration, forecasts and risk"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_source_options(parser)
    parser.add_argument("--horizon", type=positive, default=10, help="days ahead (default: 10)")
    parser.add_argument("-o", "--output", default="report.html", help="default: report.html")


def run(args: argparse.Namespace) -> None:
    """Write the report."""
    import matplotlib

    matplotlib.use("Agg")
    check_target(args.output, args)
    result, newer = get_result(args)
    result.report(args.output, newer, args.horizon, args.seed)
    print(f"Wrote {args.output}")
