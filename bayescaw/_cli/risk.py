"""``bayescaw risk``: portfolio risk, stress tests and calibration."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayescaw._cli.options import check_target, given, horizon, refuse
from bayescaw._cli.risk_options import add_risk_options, read_portfolios, read_shock
from bayescaw._cli.source import add_source_options, get_result

if TYPE_CHECKING:
    from bayescaw._forecasting.output import Output

HELP = "value at risk, expected shortfall, stress tests and their calibration"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument_group("risk").add_argument
    add("--horizon", type=horizon, metavar="DAYS", help="days ahead (default: 1; 10 under stress)")
    add("--band", type=float, help="probability of the bands (default: 0.9)")
    add(
        "--innovations",
        choices=["calibrated", "empirical", "model"],
        help="the surprises (default: calibrated; empirical for stress and minimum variance)",
    )
    add("--window", type=int, metavar="DAYS", help="recent days to resample (default: 250)")
    add("--paths", type=int, metavar="N", help="simulated paths (default: 10000 for plain risk)")
    add("-o", "--output", metavar="FILE", help="write the scenarios: .csv, .parquet, .xlsx or .nc")
    add = (
        parser.add_argument_group("instead of plain risk")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add("--min-variance", action="store_true", help="the minimum-variance weights, with bands")
    add("--calibration", action="store_true", help="judge the scenarios on the days in --data")
    add_risk_options(parser)
    add_source_options(parser)


def _refuse_unused(args: argparse.Namespace, shock: dict[str, Any]) -> None:
    """Refuse, before any fit, options that the chosen task would ignore."""
    if args.calibration and args.data is None and not args.file.endswith(".nc"):
        raise ValueError("--calibration needs held-out days: give a longer history with --data")
    task, unused = "a stress test", given(args, ("band",)) if shock else {}
    if args.calibration:
        task, unused = "--calibration", shock
    elif args.min_variance:
        task, unused = "--min-variance", shock | given(args, ("weights", "level"))
    refuse(unused, f"with {task}")


def run(args: argparse.Namespace) -> None:
    """Print the tables, and write the scenarios if asked."""
    from bayescaw._forecasting.output import is_netcdf

    weights, shock = read_portfolios(args), read_shock(args)
    _refuse_unused(args, shock)
    check_target(args.output, args)
    if args.output is not None:
        is_netcdf(args.output)
    result, newer = get_result(args)
    options = given(args, ("horizon", "band", "innovations", "window"))
    options |= {"data": newer, "random_seed": args.seed}
    options |= {} if args.paths is None else {"draws": args.paths}
    level, tables = given(args, ("level",)), {}

    answer: Output
    if args.calibration:
        answer = check = result.calibration(weights=weights, **level, **options)
        if "returns" in check.days:
            tables = {"Traffic light": check.traffic_light(), "Shortfall": check.shortfall()}
    elif args.min_variance:
        answer = result.min_variance(**options)
    elif shock:
        answer = stress = result.stress(**shock, **options)
        tables["Risk over the horizon"] = stress.risk(weights, **level)
        tables["Its Monte Carlo error"] = stress.mc_error(weights, **level)
    else:
        answer = risk = result.risk(weights, **level, **options)
        errors = risk.contributions.filter(like="_error")
        tables["Each asset's contribution"] = risk.contributions.drop(columns=errors.columns)
        tables["Its Monte Carlo error"] = errors.rename(columns=lambda x: x.removesuffix("_error"))
    if args.output is not None:
        answer.save(args.output)
    print(answer)
    for heading, table in tables.items():
        print(f"\n{heading}\n{table.to_string(float_format='{:.4g}'.format)}")
    if args.output is not None:
        print(f"\nWrote {args.output}")
