"""The real panels that studies share, and their tables."""

import os
import sys
from pathlib import Path

from common import FIVE

import bayescaw as bc

# The matrices, the returns, and the number of days to fit.
_STOCKS = ("djia10_cov.csv", "djia10_returns.csv", 1236)
PANELS = {
    "five stocks": _STOCKS,
    "other five": _STOCKS,
    "ten stocks": _STOCKS,
    "banks": ("wild/banks6.csv", None, 1258),
    "fx5": ("panels/fx5.csv", "panels/fx5_returns.csv", 1254),
    "crypto30": ("panels/crypto30.csv.gz", "panels/crypto30_returns.csv", 280),
}
FILES = PANELS | {"five banks": PANELS["banks"]}
# Models are ranked without SPY, the first asset of "banks", which has bad prints.
RANKED = [name.replace("banks", "five banks") for name in PANELS]


def panel(name):
    """Return a real panel, and the number of its days to fit."""
    if "BAYESCAW_DATA" not in os.environ:
        sys.exit("Set BAYESCAW_DATA to the folder of real data (docs/papers.md).")
    folder, (file, returns, split) = Path(os.environ["BAYESCAW_DATA"]), FILES[name]
    data = bc.read(folder / file, returns and folder / returns)
    if "banks" in name:  # in percent squared, like the others
        data = bc.RealizedCov(1e4 * data.values, assets=data.assets)
    chosen = {"five stocks": FIVE, "other five": [a for a in data.assets if a not in FIVE]}
    chosen["five banks"] = data.assets[1:]
    return data.select(chosen.get(name, data.assets)), split


def row(*cells):
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def head(*cells):
    """Begin a Markdown table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
