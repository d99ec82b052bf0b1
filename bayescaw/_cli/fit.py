"""``bayescaw fit``."""

import argparse

from bayescaw._cli.options import check_target, horizon
from bayescaw._cli.source import add_source_options, get_result

HELP = "estimate a model, and print the estimates, the diagnostics and a forecast"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_source_options(parser)
    parser.add_argument("--horizon", type=horizon, default=10, help="days ahead (default: 10)")
    parser.add_argument("-o", "--output", metavar="FILE.nc", help="save the result here")


def run(args: argparse.Namespace) -> None:
    """Estimate, save, and then print, so that nothing that fails later loses the estimate."""
    from bayescaw._cli.printing import show_forecast, show_result

    check_target(args.output, args)
    result, newer = get_result(args, uses_returns=args.output is not None)
    if args.output is not None:
        result.save(args.output)
    show_result(result)
    show_forecast(result.forecast(args.horizon, newer, random_seed=args.seed))
