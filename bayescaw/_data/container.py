"""The validated series of matrices that every model takes."""

import hashlib
import html
import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescaw._data import calendar, gaps
from bayescaw._data.closes import Closes
from bayescaw._data.names import asset_names, asset_positions
from bayescaw._data.series import BY_ASSET, REGRESSOR, aligned, named_regressors
from bayescaw._data.squares import lift_zeros
from bayescaw._data.validate import describe_faults, find_faults, symmetrise
from bayescaw._tools.arguments import as_floats
from bayescaw._tools.errors import DataError, count, listing

_SERIES = ("returns", "market", "covariate", "quarticity")
# New fields go last, so that older pickles still load.
_FIELDS = (
    *("values", "dates", "assets", *_SERIES[:3]),
    *("notes", "quarticity", "regressors", "kept", "closes"),
)


class RealizedCov:
    """An immutable series of realized covariance matrices, oldest first.

    ``data[:1236]`` and ``data[:"2005-12-31"]`` take days by position or by date; a closing date
    is included. ``len(data)`` is the number of days.

    Parameters
    ----------
    values : array_like, shape (days, assets, assets)
        Symmetric, positive-definite matrices. A vector is taken as one asset's variances.
        For missing assets or singular matrices, use ``bayescaw.read(..., bad_days="keep")``.
    dates : sequence, optional
        A date, whole number or text label for each day. By default, positions from 0.
    assets : sequence of str, optional
        By default ``asset1``, ``asset2`` and so on.
    returns : array_like, shape (days, assets), optional
        Each day's returns. A labelled DataFrame is matched by date and asset name.
    market : array_like, shape (days,), optional
        Each day's market return. A dated Series is matched by date.
    covariate : array_like, shape (days,), optional
        An outside series known at each day's close, such as the VIX. Matched as ``market`` is.
    quarticity : array_like, shape (days, assets), optional
        Each asset's realized quarticity, in the units of its variance squared. Matched as
        ``returns`` are.
    regressors : DataFrame or dict of array_like, optional
        Named outside series for `Regressors`, each matched as ``market`` is. Give each day's own
        value: the model does the lagging.

    Raises
    ------
    DataError
        If a day is not a covariance matrix, or the parts do not fit together.
    """

    _values: np.ndarray
    _dates: pd.Index
    _assets: tuple[str, ...]
    _returns: np.ndarray | None
    _market: np.ndarray | None
    _covariate: np.ndarray | None
    _quarticity: np.ndarray | None
    _regressors: dict[str, np.ndarray] | None
    _notes: tuple[str, ...]
    _kept: bool | None  # whether gaps and singular matrices were allowed in
    _closes: Closes | None
    _hash: str | None

    def __init__(
        self,
        values: ArrayLike,
        dates: Iterable[calendar.Day] | None = None,
        assets: Iterable[str] | None = None,
        returns: ArrayLike | None = None,
        market: ArrayLike | None = None,
        covariate: ArrayLike | None = None,
        *,
        quarticity: ArrayLike | None = None,
        regressors: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
    ) -> None:
        cube = as_floats(values, "values")
        if cube.ndim == 1:
            cube = cube.reshape(-1, 1, 1)
        if cube.ndim != 3 or cube.shape[1] != cube.shape[2] or not cube.size:
            raise DataError(
                f"values must have the shape (days, assets, assets), with at least one of each, "
                f"not {cube.shape}; bayescaw.read takes other layouts"
            )
        index = calendar.as_index(dates, len(cube))
        calendar.check_order(index)
        names = asset_names(assets, cube.shape[1])
        if faults := find_faults(cube, names):
            raise DataError(
                "; ".join(describe_faults(faults, index))
                + ". bayescaw.read can keep, drop or repair such days: see its bad_days option"
            )
        symmetrise(cube)
        labelled = None if assets is None else names
        returns = aligned(returns, "returns", index, (len(cube), len(names)), labelled)
        market = aligned(market, "market", index, (len(cube),), None)
        covariate = aligned(covariate, "covariate", index, (len(cube),), None)
        quarticity = aligned(quarticity, "quarticity", index, (len(cube), len(names)), labelled)
        if quarticity is not None and (negative := (quarticity < 0).any(axis=1)).any():
            raise DataError(
                f"quarticity is negative on {listing(map(calendar.label, index[negative]))}"
            )
        if not isinstance(regressors, pd.DataFrame | Mapping | None):
            raise DataError('regressors need names: give a DataFrame, or a dict as in {"vix": vix}')
        outside = {
            key: aligned(series, key, index, (len(cube),), None)
            for key, series in named_regressors(() if regressors is None else regressors.items())
        }
        self.__setstate__((cube, index, names, returns, market, covariate, (), quarticity, outside))

    @property
    def values(self) -> np.ndarray:
        """The matrices: a read-only array of shape (days, assets, assets).

        The row and the column of an asset that is missing on a day are NaN.
        """
        return self._values

    @property
    def dates(self) -> pd.Index:
        """The days: dates, text labels or, for data without either, whole numbers."""
        return self._dates.view()

    @property
    def assets(self) -> list[str]:
        """The names of the assets."""
        return list(self._assets)

    @property
    def returns(self) -> np.ndarray | None:
        """The assets' returns, of shape (days, assets), or None."""
        return self._returns

    @property
    def market(self) -> np.ndarray | None:
        """The market's returns, of shape (days,), or None."""
        return self._market

    @property
    def covariate(self) -> np.ndarray | None:
        """The outside series, of shape (days,), or None."""
        return self._covariate

    @property
    def quarticity(self) -> np.ndarray | None:
        """Each asset's realized quarticity, of shape (days, assets), or None."""
        return self._quarticity

    @property
    def regressors(self) -> pd.DataFrame | None:
        """The outside regressors by day and name, or None."""
        columns = {k.removeprefix(REGRESSOR): x for k, x in (self._regressors or {}).items()}
        return pd.DataFrame(columns, self.dates) if columns else None

    @property
    def prices(self) -> np.ndarray | None:
        """Each day's last prices, of shape (days, assets), for data from `realize`; or None."""
        return self._closes.get("price", self._dates, self._assets) if self._closes else None

    @property
    def overnight(self) -> np.ndarray | None:
        """What a holder bears beside `returns`, for data from `realize`; or None.

        The two add up to the log return from close to close. It includes the first bar's own
        return if `returns` start at that bar's close. The first day has only that part.
        """
        if self._closes is None:
            return None
        return self._closes.unit * self._closes.get("overnight", self._dates, self._assets)

    @property
    def flags(self) -> pd.Series:
        """What `realize` found unusual, such as ``"ended at 10:30"``, on the days concerned."""
        words = self._closes.flags(self._dates, self._assets) if self._closes else ""
        flags = pd.Series(words, self.dates, dtype=str, name="flags")
        return flags[flags != ""]

    @cached_property
    def _unfinished(self) -> bool:
        """Whether the prices stopped before the last day was over."""
        return bool(self._closes and self._closes.is_unfinished(self._dates[-1], self._assets))

    @property
    def notes(self) -> tuple[str, ...]:
        """A record of every day that was dropped, repaired or kept on request."""
        return self._notes

    @cached_property
    def _present(self) -> np.ndarray:
        """Which assets each day's matrix has, ``(days, assets)``."""
        return gaps.present(self._values)

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Which days lack an asset's matrix entries, return or quarticity."""
        series = [np.isfinite(x) for name, x in self._series().items() if name in BY_ASSET]
        return ~np.all([self._present, *series], axis=(0, 2))

    @cached_property
    def _singular(self) -> np.ndarray:
        """Which days' matrices are singular."""
        return gaps.singular(self._values) if self._kept else np.zeros(len(self), bool)

    @property
    def _is_regular(self) -> bool:
        """Whether every day is whole and of full rank."""
        return not (self._kept and (self._gaps.any() or self._singular.any()))

    def select(self, assets: str | Iterable[str]) -> Self:
        """Keep some of the assets.

        Parameters
        ----------
        assets : str or sequence of str
            Their names, in the order wanted.

        Returns
        -------
        RealizedCov
        """
        keep, series = asset_positions(assets, self._assets), self._series()
        return self._replace(
            values=np.ascontiguousarray(self._values[:, keep[:, None], keep]),
            assets=[self._assets[i] for i in keep],
            **{k: np.ascontiguousarray(series[k][:, keep]) for k in BY_ASSET if k in series},
        )

    def describe(self, returns: bool = False) -> pd.DataFrame:
        """Summarise each series, as Table 2 of Anatolyev and Kobotaev (2015) does.

        Parameters
        ----------
        returns : bool
            Whether to add a row for each asset's returns (``"AXP return"``), and for the market's.

        Returns
        -------
        pandas.DataFrame
            A row for each variance (``"AXP"``), then for each covariance (``"GE-AXP"``). The
            columns are ``mean``, ``max``, ``min``, ``std`` (divided by days - 1), ``skewness``
            and ``kurtosis`` (3 for a normal distribution). Missing days are left out.
        """
        names, n = self._assets, len(self._assets)
        rows, labels = [], []
        pairs = [(i, i) for i in range(n)] + [(i, j) for j in range(n) for i in range(j + 1, n)]
        for i, j in pairs:
            rows.append(_described(self._values[:, i, j][self._present[:, [i, j]].all(axis=1)]))
            labels.append(names[i] if i == j else f"{names[i]}-{names[j]}")
        if returns:
            daily = [] if self._returns is None else list(zip(names, self._returns.T, strict=True))
            daily += [] if self._market is None else [("market", self._market)]
            if not daily:
                raise DataError("These data have no returns to describe: read them with returns=")
            rows += [_described(series[np.isfinite(series)]) for _, series in daily]
            labels += [f"{name} return" for name, _ in daily]
        columns = ["mean", "max", "min", "std", "skewness", "kurtosis"]
        return pd.DataFrame(rows, pd.Index(labels, name="series"), columns)

    def _repr_html_(self) -> str:
        lines = "<br>".join(html.escape(line.strip()) for line in repr(self).splitlines())
        shown = self.select(self._assets[:10])
        table = shown.describe().iloc[: len(shown.assets)].rename_axis("variance")
        return f"<p>{lines}</p>{table.to_html(float_format='{:.4g}'.format, escape=True)}"

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, days: slice) -> Self:
        if not isinstance(days, slice):
            raise TypeError(
                "take days with a slice, as in data[:100] or data['2005':'2006']; use "
                "data.values[i] for one matrix and data.select(names) for assets"
            )
        kept = calendar.positions(self._dates, days)
        series = {name: array[kept] for name, array in self._series().items()}
        return self._replace(values=self._values[kept], dates=self._dates[kept], **series)

    def __repr__(self) -> str:
        extras = list(self._series())
        head = (
            f"RealizedCov: {count(len(self), 'day')} ({self._label(0)} to {self._label(-1)}), "
            f"{count(len(self._assets), 'asset')} ({listing(self._assets, 10)})"
            + (f", with {' and '.join(extras)}" if extras else "")
        )
        return "\n".join([head, *(f"  {note}" for note in self._notes)])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a RealizedCov cannot be changed; make a new one")

    def __getstate__(self) -> tuple[Any, ...]:
        return tuple(getattr(self, f"_{name}") for name in _FIELDS)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for name, value in zip_longest(_FIELDS, state):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self.__dict__[f"_{name}"] = tuple(value) if isinstance(value, list) else value
        self.__dict__["_hash"] = None

    @classmethod
    def _trusted(cls, *fields: Any) -> Self:
        """Wrap fields that are already valid, in the order of ``_FIELDS``, without a copy."""
        data = cls.__new__(cls)
        data.__setstate__(fields)
        return data

    def _replace(self, **fields: Any) -> Self:
        """Return a copy with some fields changed. They are not validated."""
        if outside := {k: x for k, x in fields.items() if k.startswith(REGRESSOR)}:
            fields["regressors"] = {k: x for k, x in outside.items() if x is not None}
        return self._trusted(*(fields.get(name, getattr(self, f"_{name}")) for name in _FIELDS))

    def _series(self) -> dict[str, np.ndarray]:
        """Return the daily series, such as the returns, that the data have."""
        own = {name: getattr(self, name) for name in _SERIES if getattr(self, name) is not None}
        return own | (self._regressors or {})

    def _position(self, day: Any) -> int:
        """Return the position of a position (negative too), or of the first day from a date."""
        span = f"{count(len(self), 'day')}, {self._label(0)} to {self._label(-1)}"
        if calendar.is_position(day):
            if not -len(self) <= day < len(self):
                raise DataError(f"position {day} is outside the data ({span})")
            return int(day) % len(self)
        position = calendar.search(self._dates, day)
        if position == len(self):
            raise DataError(f"{calendar.label(day)} is after the end of the data ({span})")
        return position

    def _label(self, position: int) -> str:
        """Name the day at a position, for a message."""
        return calendar.label(self._dates[position])

    def _fingerprint(self) -> str:
        """Return a hash of the numbers, days and names."""
        if self._hash is None:
            days = self._dates.tolist() if calendar.is_text(self._dates) else None
            numbered = None if days else self._dates.to_numpy().astype("int64")
            arrays = (self._values, self._returns, self._market, self._covariate, numbered)
            head = [self._assets, days, self._dates.dtype.kind, [a is None for a in arrays]]
            digest = hashlib.sha256(json.dumps(head).encode())
            outside = dict(sorted((self._regressors or {}).items()))
            digest.update("\n".join(outside).encode())
            for array in (*arrays, self._quarticity, *outside.values()):
                if array is not None:
                    digest.update(np.ascontiguousarray(array).data)
            self.__dict__["_hash"] = digest.hexdigest()
        return self.__dict__["_hash"]

    def _to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset that netCDF can store."""
        variables: dict[str, Any] = {"values": (("time", "asset", "asset_2"), self._values)}
        for name, array in self._series().items():
            variables[name] = (("time", "asset")[: array.ndim], array)
        if self._closes:
            variables |= self._closes.stored(self._dates, self._assets)
        names = np.array(self._assets, dtype=object)
        coords = {"time": self._dates.to_numpy(), "asset": names, "asset_2": names}
        kept = {} if self._is_regular else {"bad_days": "keep"}
        return xr.Dataset(variables, coords, {"notes": json.dumps(self._notes), **kept})

    @classmethod
    def _from_dataset(cls, dataset: xr.Dataset) -> Self:
        """Rebuild, and validate, what ``_to_dataset`` gave."""
        values, days = dataset["values"].to_numpy(), dataset["time"].to_numpy()
        assets = dataset["asset"].to_numpy().tolist()
        series = {name: dataset[name].to_numpy() for name in _SERIES if name in dataset}
        if dataset.attrs.get("bad_days") != "keep":
            data = cls(values, days, assets, **series)
        else:
            index = calendar.as_index(days, len(values))
            calendar.check_order(index)
            if faults := gaps.faults(values, assets):
                raise DataError("; ".join(describe_faults(faults, index)))
            data = cls._trusted(values, index, assets)._replace(kept=True, **series)
        outside = {str(k): x.to_numpy() for k, x in dataset.items() if str(k).startswith(REGRESSOR)}
        notes = tuple(json.loads(dataset.attrs.get("notes", "[]")))
        return data._replace(notes=notes, closes=Closes.from_dataset(dataset), **outside)


def of_returns(returns: pd.DataFrame) -> RealizedCov:
    """Return daily returns as data, whose matrices are their outer products."""
    index, names = calendar.as_index(returns.index, len(returns)), list(map(str, returns))
    calendar.check_order(index)
    moves = aligned(returns.to_numpy(), "returns", index, returns.shape, None)
    assert moves is not None
    lift_zeros(values := moves[:, :, None] * moves[:, None, :])
    data = RealizedCov._trusted(values, index, asset_names(names, len(names)), moves)
    return data._replace(notes=(), kept=True)


def require_data(data: Any) -> None:
    """Refuse anything but a `RealizedCov`."""
    if not isinstance(data, RealizedCov):
        raise TypeError(
            f"data must be a RealizedCov, not {type(data).__name__}: "
            "use bc.read(...) or bc.RealizedCov(values)"
        )


def _described(series: np.ndarray) -> list[float]:
    """Return one row of `RealizedCov.describe`."""
    series = series if len(series) else np.full(1, np.nan)
    with np.errstate(all="ignore"):
        z = (series - series.mean()) / (series.std() if np.ptp(series) else np.nan)
        spread = np.sqrt(series.var() * len(series) / (len(series) - 1))
    return [series.mean(), series.max(), series.min(), spread, np.mean(z**3), np.mean(z**4)]
