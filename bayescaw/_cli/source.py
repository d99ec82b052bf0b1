"""Where a command's result comes from: a saved file, or a data file and a model."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from bayescaw._cli.data_options import add_data_options, given_reading_options, load_data
from bayescaw._cli.options import given, parse_day, refuse, show_warning

if TYPE_CHECKING:
    from bayescaw._api.model import Model
    from bayescaw._api.result import Result
    from bayescaw._data.container import RealizedCov

_CAW = ("p", "q", "structure", "dist", "targeting")
_NUTS = ("draws", "chains", "tune")
_ESTIMATION = ("model", "method", "start", "init", *_CAW, *_NUTS)


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add the file, and the options that read it and estimate a model on it."""
    parser.add_argument("file", metavar="FILE", help="realized covariances, or a saved result")
    parser.add_argument("--data", metavar="FILE", help="newer data for these parameters; no refit")
    parser.add_argument("--seed", type=int, default=0, help="seed of all random draws (default: 0)")
    add = parser.add_argument_group("model (default: diagonal CAW(1,1))").add_argument
    add("--model", help="'logcaw', which we recommend; 'pool'; any family's name; or a TOML file")
    add("-p", "--p", type=int, help="lags of S")
    add("-q", "--q", type=int, help="lags of R")
    add("--structure", choices=["scalar", "diagonal", "full"])
    add(
        "--dist",
        choices=[
            "wishart",
            "t-wishart",
            "matrix-f",
            "riesz",
            "t-riesz",
            "f-riesz",
            "index-wishart",
        ],
    )
    add("--targeting", action="store_true", default=None, help="revert to the sample mean")
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=["ml", "nuts"], help="maximum likelihood (default) or sampling")
    add("--start", metavar="DAY", help="the first scored day: a date, or a position from 0")
    add("--init", choices=["mean", "observed"], help="S before the start (default: mean)")
    add("--draws", type=int, help="NUTS draws per chain (default: 1000)")
    add("--chains", type=int, help="NUTS chains (default: 4)")
    add("--tune", type=int, help="NUTS warm-up draws per chain (default: 150 or 500)")
    add_data_options(parser)


def _model(args: argparse.Namespace) -> Model:
    import bayescaw as bc
    from bayescaw._api.toml import from_dict

    if args.model is None:
        return bc.CAW(**given(args, _CAW))
    if args.model.isalpha() and not Path(args.model).exists():
        return from_dict({"family": args.model} | given(args, _CAW))
    refuse(given(args, _CAW), f"here: {args.model} already gives the model")
    return bc.from_toml(Path(args.model))


def _name_unused(args: argparse.Namespace, result: Result, uses_returns: bool) -> None:
    """Warn of each option that neither the model nor the command uses."""
    from bayescaw._comparison.studies.grid import reads
    from bayescaw._model.likelihood import parts_of

    model, estimate = result.model, result._estimate
    parts = [part.bound for part, _ in parts_of(estimate.forecaster, estimate.thinned(1)).values()]
    series = {name for part in parts for name in (*part.requires, part.observes)}
    covariate = reads(model, "covariate")
    users = {
        "covariate": (covariate, "a kernel long-run level with on='covariate'"),
        "market": ("market" in series, "leverage with on='market'"),
        "regressors": (any(part.outside.names for part in parts), "bc.Regressors"),
        "returns": (
            uses_returns or covariate or series != {"R"},
            "leverage, BEKK, the log families, or the command risk",
        ),
    }
    for name, (used, user) in users.items():
        if getattr(args, name) is not None and not used:
            show_warning(f"--{name} has no effect: {model!r} uses no {name}. It is for {user}.")
    if args.init is not None and not any(part.state_shapes for part in parts):
        show_warning(f"--init has no effect: {model!r} has no lags of S to start.")


def get_result(
    args: argparse.Namespace, *, uses_returns: bool = True
) -> tuple[Result, RealizedCov | None]:
    """Load or estimate the result, and read any newer data.

    ``uses_returns`` says whether the command has a use for returns, whatever the model.
    """
    from bayescaw._api.files import load
    from bayescaw._inference.storage import is_saved_result

    newer = None if args.data is None else load_data(args.data, args)
    if Path(args.file).is_file() and is_saved_result(args.file):
        refuse(
            given(args, _ESTIMATION), f"here: {args.file} is a saved result, and is not refitted"
        )
        if newer is None:
            used = given_reading_options(args)
            refuse(used, f"here: {args.file} holds its own data; give newer ones with --data")
        result = load(args.file)
        _name_unused(args, result, uses_returns)
        return result, newer
    model, data = _model(args), load_data(args.file, args)
    if getattr(args, "positions", None) and data._unfinished:  # those figures leave that day out
        data, newer = data[:-1], data if newer is None else newer
    options = given(args, ("init",))
    options["start"] = parse_day("start", args.start)
    if args.method == "nuts":
        options |= given(args, _NUTS) | {"progressbar": sys.stderr.isatty()}
        result = model.sample(data, random_seed=args.seed, **options)
    else:
        refuse(given(args, _NUTS), "here: it needs --method nuts")
        result = model.fit(data, **options)
    _name_unused(args, result, uses_returns)
    return result, newer
