"""Matrices as a file gave them: understood, but not yet checked."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescaw._data import validate
from bayescaw._data.closes import Closes
from bayescaw._data.names import asset_names
from bayescaw._data.series import BY_ASSET
from bayescaw._tools.limits import require_memory

LAYOUTS = ("lower", "upper", "full", "long", "stacked", "time-first", "time-last")


@dataclass
class Draft:
    """A cube that the reader owns, with whatever labels and daily series came with it.

    ``remarks`` say what was understood; ``notes`` say what was changed, and stay on the data.
    """

    values: np.ndarray
    dates: pd.Index | None = None
    assets: list[str] | None = None
    remarks: list[str] = field(default_factory=list)
    series: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    closes: Closes | None = None

    @property
    def index(self) -> pd.Index:
        """The dates, or positions where there are none."""
        return pd.RangeIndex(len(self.values)) if self.dates is None else self.dates

    @property
    def names(self) -> list[str]:
        """The assets' names, or numbered ones where there are none."""
        return asset_names(self.assets, self.values.shape[1])

    @property
    def low_rank(self) -> bool:
        """Whether the matrices are singular by construction, as those of daily prices are."""
        options = self.closes.options if self.closes else {}
        return options.get("estimator") == "range" or options.get("period") == 1

    def faults(self) -> list[validate.Fault]:
        """List the days that have no covariance matrix, or a singular one where that is a fault."""
        found = validate.find_faults(self.values, self.names)
        return [f for f in found if f.cause != validate.SINGULAR or not self.low_rank]

    def keep_days(self, rows: np.ndarray | slice) -> None:
        """Keep these days, in this order."""
        self.dates = self.index[rows]
        self.values = self.values[rows]
        self.series = {name: array[rows] for name, array in self.series.items()}

    def keep_assets(self, keep: np.ndarray) -> None:
        """Keep these assets, in this order."""
        names = self.names
        self.assets = [names[i] for i in keep]
        self.values = self.values[:, keep[:, None], keep]
        self.series |= {k: self.series[k][:, keep] for k in BY_ASSET if k in self.series}


def empty_cube(days: int, n: int) -> np.ndarray:
    """Return a cube of NaN, if it fits in memory."""
    require_memory(8 * days * n * n, f"{days} days of {n} assets", "Use fewer assets or days")
    return np.full((days, n, n), np.nan)
