"""``bayescaw forecast``."""

import argparse

from bayescaw._cli.options import check_target, horizon, positive
from bayescaw._cli.source import add_source_options, get_result

HELP = "forecast from a saved result, or from a data file"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_source_options(parser)
    add = parser.add_argument_group("forecast").add_argument
    add("--horizon", type=horizon, default=10, help="days ahead (default: 10)")
    add("--paths", type=positive, default=4000, help="simulated paths (default: 4000)")
    add(
        "--innovations",
        choices=["model", "empirical", "calibrated"],
        default="model",
        help="draw surprises from the model (default), recent residuals, or past horizons' errors",
    )
    add("-o", "--output", metavar="FILE", help="write the paths: .csv, .parquet, .xlsx or .nc")
    add("--plot", metavar="FILE", help="write a fan chart: .png, .svg or .pdf")


def run(args: argparse.Namespace) -> None:
    """Forecast."""
    from bayescaw._cli.printing import save_plot, show_forecast
    from bayescaw._forecasting.output import is_netcdf

    check_target(args.output, args)
    check_target(args.plot, args)
    if args.output is not None:
        is_netcdf(args.output)
    result, newer = get_result(args, uses_returns=args.output is not None)
    forecast = result.forecast(args.horizon, newer, args.paths, args.innovations, args.seed)
    show_forecast(forecast)
    if args.output is not None:
        forecast.save(args.output)
    if args.plot is not None:
        save_plot(args.plot, "forecast", forecast, result.data if newer is None else newer)
