"""Outside series that a model reads but does not forecast, and what it assumes of their future.

A user's scenario for the ``j``-th series is kept among the statistics, as ``assumed_j``.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayescaw._base.arrays import Array
from bayescaw._base.parameters import Statistics
from bayescaw._data.container import REGRESSOR, RealizedCov
from bayescaw._tools.errors import DataError, count, listing


def column(data: RealizedCov, name: str) -> Array:
    """Return a regressor's values, or say how to give them."""
    if (values := data._series().get(REGRESSOR + name)) is None:
        have = "none" if data.regressors is None else listing(data.regressors.columns, 20)
        raise DataError(
            f"The model needs the regressor {name!r}, and the data have {have}: use "
            "bc.read(..., regressors=FILE) or RealizedCov(..., regressors=DATAFRAME)"
        )
    return values


class OutsideSeries(NamedTuple):
    """Columns of ``data.regressors``. Those that are ``scheduled`` are known in advance."""

    names: tuple[str, ...] = ()
    scheduled: tuple[str, ...] = ()

    def _scenario(self, name: str, statistics: Statistics) -> Array:
        return statistics.get(f"assumed_{self.names.index(name)}", np.empty(0))

    def _median(self, name: str, statistics: Statistics) -> float:
        return statistics["regressor_median"][self.names.index(name)]

    def lagged_values(
        self, name: str, data: RealizedCov, statistics: Statistics, origins: Array, after: int
    ) -> Array:
        """Return the values ``after`` days from ``origins``, or the last one known at each."""
        values, scenario = column(data, name), self._scenario(name, statistics)
        last = origins - 1 + len(scenario) * (origins == len(values))
        return np.concatenate([values, scenario])[np.minimum(origins + after, last)]

    def scheduled_values(
        self, name: str, data: RealizedCov, statistics: Statistics, days: Array
    ) -> Array:
        """Return the values on some days: the data's, then a scenario's, then the median."""
        later = [*self._scenario(name, statistics), self._median(name, statistics)]
        known = np.append(column(data, name), later)
        return known[np.minimum(days, len(known) - 1)]

    def assuming(self, values: Mapping[str, Array]) -> Statistics:
        """Return the statistics that hold these future values, for the series that are here."""
        return {f"assumed_{j}": values[k] for j, k in enumerate(self.names) if k in values}

    def assumptions(self, data: RealizedCov, statistics: Statistics) -> tuple[str, ...]:
        """Say what forecasts from the end of the data take for granted, if anything."""
        parts = []
        for name in self.names:
            scenario = self._scenario(name, statistics)
            given = f"follows your scenario for {count(len(scenario), 'day')}, and then "
            if name in self.scheduled:
                later = f"is {self._median(name, statistics):.4g}, its median"
            else:
                later = f"stays at {np.append(column(data, name), scenario)[-1]:.4g}"
            parts.append(f"{name} {given * bool(len(scenario))}{later}")
        note = f"It is assumed that {'; '.join(parts)}. result.assuming sets future values."
        return (note,) if parts else ()
