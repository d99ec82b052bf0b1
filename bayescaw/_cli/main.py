"""The entry point. Commands import their heavy dependencies only when they run."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from bayescaw import __version__
from bayescaw._cli.options import show_warning

COMMANDS = ("demo", "check", "realize", "fit", "update", "forecast", "risk", "report", "study")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayescaw", description="Model and forecast realized covariance matrices."
    )
    parser.add_argument("--version", action="version", version=f"bayescaw {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"bayescaw._cli.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        module.arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # an asset's name may not fit the terminal's code
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        once = cache(show_warning)  # a report meets the same doubt in each of its sections
        warnings.showwarning = lambda message, *_, **__: once(str(message))
        try:
            args.run(args)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            return 141
        except (ValueError, OSError, ImportError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except MemoryError as error:
            print(f"error: out of memory. {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
    return 0
