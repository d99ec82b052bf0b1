"""The options that ``risk`` and ``report`` share: portfolios and shocks."""

import argparse
from pathlib import Path
from typing import Any

from bayescaw._cli.options import given, parse_day, refuse, split_names

_SHOCKS = ("volatility", "correlation", "replay", "down", "down_days", "hold")


def add_risk_options(parser: argparse.ArgumentParser) -> None:
    """Add the portfolios, the level and the stress."""
    add = parser.add_argument_group("portfolios").add_argument
    add(
        "--weights",
        action="append",
        metavar="[NAME:]WEIGHTS",
        help="AXP=0.6,JPM=-0.4, or a number for each asset, or equal (default); repeat for more",
    )
    add("--positions", metavar="FILE", help="tickers with shares or values: figures in money")
    add("--units", choices=["percent", "decimal"], help="of the returns, if a message asks")
    add("--level", type=float, help="probability of the value at risk (default: 0.99)")
    add = parser.add_argument_group("stress: set tomorrow").add_argument
    add("--shock", metavar="RETURNS", help="tomorrow's returns, in the data's units: SPY=-7")
    add("--volatility", metavar="TIMES", help="multiply volatilities: 2, or AXP=3,JPM=2")
    add("--correlation", type=float, metavar="RHO", help="set every correlation")
    add("--replay", metavar="DAY", help="repeat a past day: a date, a position from 0, or worst")
    add("--hold", type=int, metavar="DAYS", help="keep tomorrow's matrix for so many days")
    add("--down", nargs="*", metavar="NAME", help="force these assets down, or all and the market")
    add("--down-days", type=int, metavar="DAYS", help="for so many days (default: 1)")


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


def read_portfolios(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments that say what is held: positions, or weights by their portfolio."""
    if args.positions is not None:
        refuse(given(args, ("weights",)), "with --positions")
        if not Path(args.positions).expanduser().is_file():  # say so before any fit
            raise FileNotFoundError(f"there is no file {args.positions}")
        return given(args, ("positions", "units"))
    refuse(given(args, ("units",)), "without --positions")
    texts = args.weights or ["equal"]
    portfolios: dict[str, Any] = {}
    for count, text in enumerate(texts, 1):
        name, colon, weights = text.partition(":")
        if not colon or "=" in name:
            name, weights = "", text
        unnamed = "equal" if weights == "equal" else f"portfolio{count if len(texts) > 1 else ''}"
        if (name := name or unnamed) in portfolios:
            raise ValueError(f"--weights: two portfolios are named {name}")
        portfolios[name] = weights if weights == "equal" else _numbers(weights, "--weights")
    return {"weights": portfolios}


def read_shock(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `Result.stress` that were given."""
    shock = given(args, _SHOCKS)
    if args.shock is not None:
        shock["returns"] = _numbers(args.shock, "--shock")
    if "volatility" in shock:
        times = _numbers(args.volatility, "--volatility")
        shock["volatility"] = times[0] if isinstance(times, list) and len(times) == 1 else times
    if "replay" in shock:
        shock["replay"] = parse_day("replay", args.replay)
    if "down" in shock:
        shock["down"] = split_names(args.down) or True
    return shock
