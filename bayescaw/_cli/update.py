"""``bayescaw update``."""

import argparse
import filecmp
import itertools
import re
import shutil
from pathlib import Path

from bayescaw._cli.data_options import add_data_options, load_data
from bayescaw._cli.options import check_target

HELP = "add days to a saved result without a refit, and say when a refit is due"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("result", metavar="FILE.nc", help="a saved result")
    add("data", metavar="NEW", help="the new days, with or without the earlier ones")
    add("-o", "--output", metavar="FILE.nc", help="default: the same file, whose old state is kept")
    add_data_options(parser)


def _keep(path: Path, label: str) -> Path:
    """Copy a file to a name beside it that no other file has, and return that name."""
    from bayescaw._tools.writing import atomic_path

    stem = f"{path.stem}.{re.sub(r'[^\w-]+', '-', label)}"
    for number in itertools.count(1):
        copy = path.with_name(f"{stem}{f'.{number}' if number > 1 else ''}{path.suffix}")
        if not copy.exists():
            with atomic_path(copy) as temporary:
                shutil.copy2(path, temporary)
        if filecmp.cmp(path, copy, shallow=False):
            break
    return copy


def run(args: argparse.Namespace) -> None:
    """Update, once any other update of the same file has ended."""
    from bayescaw._tools.locks import folder_lock

    target = Path(args.output or args.result).expanduser()
    check_target(str(target), args)
    with folder_lock(target, f"Waiting for another update in the folder of {target}"):
        _update(args, target)


def _update(args: argparse.Namespace, target: Path) -> None:
    """Replace the file only by one that has been read back, and keep a copy of it."""
    from bayescaw._api.files import load
    from bayescaw._tools.errors import count
    from bayescaw._tools.locks import version
    from bayescaw._tools.writing import atomic_path

    before = version(target)
    old = load(args.result)
    new, last = old.update(load_data(args.data, args)), old.data._label(-1)
    same_file = target.exists() and target.samefile(Path(args.result).expanduser())
    if new is old:
        print(f"No new days: {args.result} already ends on {last}.")
    if new is not old or not same_file:
        with atomic_path(target) as temporary:
            new.save(temporary)
            load(temporary)
            if version(target) != before:
                raise OSError(f"{target} was changed during this update, and is left so: run again")
            copy = _keep(target, last if same_file else "old") if target.exists() else None
        added = count(len(new.data) - len(old.data), "day")
        print(f"Added {added}, to {new.data._label(-1)}. Wrote {target}")
        if copy is not None:
            print(f"The old file is kept as {copy}")
    print(new.refit_due or "No refit is due.")
