"""``bayescaw risk``: portfolio risk, stress tests and calibration."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from bayescaw._cli.data_options import split_names
from bayescaw._cli.source import add_source_options, check_target, get_result

if TYPE_CHECKING:
    from bayescaw._forecasting.output import Output

HELP = "value at risk, expected shortfall, stress tests and their calibration"
_SHOCKS = ("volatility", "correlation", "replay", "down", "down_days")


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument_group("risk").add_argument
    add(
        "--weights",
        action="append",
        metavar="[NAME:]WEIGHTS",
        help="AXP=0.6,JPM=-0.4, or a number for each asset, or equal (default); repeat for more",
    )
    add("--horizon", type=int, metavar="DAYS", help="days ahead (default: 1; 10 under stress)")
    add("--level", type=float, help="probability of the value at risk (default: 0.99)")
    add("--band", type=float, help="probability of the bands (default: 0.9)")
    add("--innovations", choices=["empirical", "model"], help="the surprises (default: empirical)")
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
    add = parser.add_argument_group("stress: set tomorrow").add_argument
    add("--volatility", metavar="TIMES", help="multiply volatilities: 2, or AXP=3,JPM=2")
    add("--correlation", type=float, metavar="RHO", help="set every correlation")
    add("--replay", metavar="DAY", help="repeat a past day: a date, or a position from 0")
    add("--down", nargs="*", metavar="NAME", help="force these assets down, or all and the market")
    add("--down-days", type=int, metavar="DAYS", help="for so many days (default: 1)")
    add_source_options(parser)


def _numbers(text: str, flag: str) -> dict[str, float] | list[float]:
    """Read ``A=1,B=2`` or ``1,2``."""
    parts = [part.rpartition("=") for part in text.split(",")]
    names = [name.strip() for name, _, _ in parts]
    try:
        values = [float(value) for _, _, value in parts]
    except ValueError:
        raise ValueError(
            f"{flag} {text}: write NAME=NUMBER,NAME=NUMBER or NUMBER,NUMBER, with decimal points"
        ) from None
    if not any(names):
        return values
    if not all(names) or len(set(names)) < len(names):
        raise ValueError(f"{flag} {text}: name each asset once, or name none")
    return dict(zip(names, values, strict=True))


def _portfolios(texts: list[str]) -> dict[str, Any]:
    portfolios: dict[str, Any] = {}
    for count, text in enumerate(texts, 1):
        name, colon, weights = text.partition(":")
        if not colon or "=" in name:
            name, weights = "", text
        unnamed = "equal" if weights == "equal" else f"portfolio{count if len(texts) > 1 else ''}"
        if (name := name or unnamed) in portfolios:
            raise ValueError(f"--weights: two portfolios are named {name}")
        portfolios[name] = weights if weights == "equal" else _numbers(weights, "--weights")
    return portfolios


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _shock(args: argparse.Namespace) -> dict[str, Any]:
    shock = _given(args, *_SHOCKS)
    if "volatility" in shock:
        times = _numbers(args.volatility, "--volatility")
        shock["volatility"] = times[0] if isinstance(times, list) and len(times) == 1 else times
    if shock.get("replay", "").isdigit():
        shock["replay"] = int(args.replay)
    if "down" in shock:
        shock["down"] = split_names(args.down) or True
    return shock


def _refuse_unused(args: argparse.Namespace, shock: dict[str, Any]) -> None:
    """Refuse, before any fit, options that the chosen task would ignore."""
    if args.calibration and args.data is None:
        raise ValueError("--calibration needs held-out days: give a longer history with --data")
    task, unused = "a stress test", _given(args, "band") if shock else {}
    if args.calibration:
        task, unused = "--calibration", shock
    elif args.min_variance:
        task, unused = "--min-variance", shock | _given(args, "weights", "level")
    if unused:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        raise ValueError(f"{flags} cannot be used with {task}")


def run(args: argparse.Namespace) -> None:
    """Print the tables, and write the scenarios if asked."""
    from bayescaw._forecasting.output import is_netcdf

    weights, shock = _portfolios(args.weights or ["equal"]), _shock(args)
    _refuse_unused(args, shock)
    check_target(args.output, args)
    if args.output is not None:
        is_netcdf(args.output)
    result, newer = get_result(args)
    options = _given(args, "horizon", "band", "innovations", "window")
    options |= {"data": newer, "random_seed": args.seed}
    options |= {} if args.paths is None else {"draws": args.paths}
    level, heading, table = _given(args, "level"), "", None

    answer: Output
    if args.calibration:
        answer = result.calibration(weights=weights, **level, **options)
    elif args.min_variance:
        answer = result.min_variance(**options)
    elif shock:
        answer = stress = result.stress(**shock, **options)
        heading, table = "Risk over the horizon", stress.risk(weights, **level)
    else:
        answer = risk = result.risk(weights, **level, **options)
        heading, table = "Each asset's contribution", risk.contributions
    if args.output is not None:
        answer.save(args.output)
    print(answer)
    if table is not None:
        print(f"\n{heading}\n{table.to_string(float_format='{:.4g}'.format)}")
    if args.output is not None:
        print(f"\nWrote {args.output}")
