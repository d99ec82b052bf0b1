"""``bayescaw report``."""

import argparse

from bayescaw._cli.options import check_target, given, horizon
from bayescaw._cli.risk_options import add_risk_options, read_portfolios, read_shock
from bayescaw._cli.source import add_source_options, get_result

HELP = "write one HTML page: risk, contributions, stress tests, past bands and the model"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_risk_options(parser)
    add_source_options(parser)
    parser.add_argument("--horizon", type=horizon, default=10, help="days ahead (default: 10)")
    parser.add_argument("-o", "--output", default="report.html", help="default: report.html")


def run(args: argparse.Namespace) -> None:
    """Write the report."""
    options = given(args, ("level",))
    options["weights"] = read_portfolios(args)
    if shock := read_shock(args):
        options["stress"] = {"Your shock": shock}
    check_target(args.output, args)
    result, newer = get_result(args)
    result.report(args.output, newer, args.horizon, args.seed, **options)
    print(f"Wrote {args.output}")
