"""How scenarios are summarised, shown and written."""

import numbers
import textwrap
from abc import ABC, abstractmethod
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayescaw._tools.writing import TABLE_SUFFIXES, table_suffix, write_netcdf, write_table

MOST_ROWS = 40


def probability(name: str, value: Any, example: float = 0.9, above: float = 0.0) -> float:
    """Return a level as a float, or refuse it."""
    if not isinstance(value, numbers.Real) or not above < float(value) < 1:
        raise ValueError(
            f"{name} must lie between {above:g} and 1, such as {example}, not {value!r}"
        )
    return float(value)


def ends(level: float) -> list[float]:
    """Return the probabilities at the two ends of a central band."""
    level = probability("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def interval(draws: xr.DataArray, level: float) -> xr.DataArray:
    """Return a central band over the draws, with ``bound`` as the first dimension."""
    band = draws.quantile(ends(level), dim="draw", skipna=False)
    return band.rename(quantile="bound").assign_coords(bound=["lower", "upper"])


def is_netcdf(path: str | Path) -> bool:
    """Tell netCDF from a table by the suffix, and refuse a name that is neither."""
    name = str(path).lower()
    if name.endswith(".nc"):
        return True
    if not name.endswith(TABLE_SUFFIXES):
        suffixes = ", ".join([".nc", *TABLE_SUFFIXES])
        raise ValueError(f"cannot write {path}: the name must end in {suffixes}")
    table_suffix(path)
    return False


class Output(ABC):
    """An answer with a title, a summary table and notes, which can be written to a file."""

    _title: str

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """The units, the method and any doubts, in plain words."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the main figures."""

    @abstractmethod
    def to_xarray(self) -> xr.Dataset:
        """Return everything as labelled arrays."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table."""

    def save(self, path: str | Path) -> None:
        """Write `to_frame` or `to_xarray` to a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format: ``.csv``, ``.parquet`` or ``.xlsx`` for the table, and
            ``.nc`` (netCDF) for the arrays, with the notes as an attribute.
        """
        if not is_netcdf(path):
            write_table(self.to_frame(), path)
            return
        dataset = self.to_xarray().assign_attrs(title=self._title, notes="\n".join(self.notes))
        write_netcdf(dataset, path)

    def _shown(self) -> pd.DataFrame:
        return self.summary()

    def __repr__(self) -> str:
        table = self._shown().to_string(float_format="{:.4g}".format, max_rows=MOST_ROWS)
        notes = [textwrap.fill(note, 100) for note in self.notes]
        return "\n".join([self._title, "", table, "", *notes])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(float_format="{:.4g}".format, max_rows=MOST_ROWS, border=0)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<div><h4>{escape(self._title)}</h4>{table}{notes}</div>"
