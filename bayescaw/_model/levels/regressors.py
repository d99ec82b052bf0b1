"""Outside series that scale a day's mean: ``S_t = k_t S*_t``, with ``ln k_t`` linear in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Statistics, Values
from bayescaw._base.priors import Prior
from bayescaw._data.container import RealizedCov
from bayescaw._model.levels import weekdays
from bayescaw._model.levels.base import LongRun
from bayescaw._model.outside import OutsideSeries, column
from bayescaw._model.past import Context, Past
from bayescaw._tools.errors import DataError, listing
from bayescaw._tools.spec import Spec


@dataclass(frozen=True, repr=False)
class Regressors(Spec):
    """Outside series that multiply all of ``S_t`` by ``exp(delta' (x_t - mean of x))``.

    The family's recursion runs on the matrices without that factor, so ``S`` stays positive
    definite, and an announcement day's variance is not taken for news.

    Parameters
    ----------
    lagged : list of str
        Columns of ``data.regressors`` that are known at the close, such as the VIX. A day's mean
        uses the value of the day before. Forecasts hold the last value.
    scheduled : list of str
        Columns that are known in advance, such as an announcement day. A day's mean uses its own
        value. Beyond the data, forecasts take the sample's median.
    weekday : bool
        Whether each weekday has a factor too. These are estimated beforehand from the dates, and
        shrunk towards 1 by as much as their noise explains.

    See Also
    --------
    Result.assuming : Sets future values as a scenario.

    Examples
    --------
    >>> days = np.arange(len(data))
    >>> outside = {"vix": 20 + 5 * np.sin(days / 30), "fomc": days % 30 == 0}  # made up
    >>> data = bc.RealizedCov(data.values, data.dates, data.assets, regressors=outside)
    >>> fit = bc.CAW(regressors=bc.Regressors(["vix"], scheduled=["fomc"])).fit(data)
    >>> fit.assuming({"vix": [30, 45, 40], "fomc": [0, 1]}).forecast(5)
    """

    lagged: Sequence[str] = field(default=(), metadata={"words": ()})
    scheduled: Sequence[str] = field(default=(), metadata={"words": ()})
    weekday: bool = False

    def __post_init__(self) -> None:
        for kind in ("lagged", "scheduled"):
            names = [given] if isinstance(given := getattr(self, kind), str) else given
            if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
                raise ValueError(
                    f'A model takes the names of its regressors, as in ["vix"], not a '
                    f"{type(given).__name__}: their values go in bc.read(..., regressors=...)"
                )
            self._set(**{kind: tuple(names)})
        if not isinstance(self.weekday, bool):
            raise ValueError(f"weekday must be True or False, not {self.weekday!r}")
        if len(set(self._names)) < len(self._names) or not (self._names or self.weekday):
            raise ValueError(f"Name at least one regressor, and each once: {list(self._names)}")

    @property
    def _names(self) -> tuple[str, ...]:
        return (*self.lagged, *self.scheduled)


type RegressorSettings = Regressors | Sequence[str]


@dataclass(frozen=True, repr=False)
class RegressorLevel(LongRun):
    """The factor ``k_t``. A target is the mean of ``k_t R*_t``, and so needs a ``constant``.

    With ``weekday=None`` there are weekday effects if the estimation sample has working days.
    """

    outside: OutsideSeries
    weekday: bool | None
    constant: bool

    _whitens = False

    @property
    def _lags(self) -> int:
        return int(self.outside.names != self.outside.scheduled or self.weekday is not False)

    @property
    def _outside(self) -> OutsideSeries:
        return self.outside

    def _assumptions(self, statistics: Statistics) -> tuple[str, ...]:
        return (weekdays.ASSUMPTION,) * ("week" in statistics)

    def design(self, context: Context, origins: Array, steps: int) -> tuple[Array, Array]:
        """Return ``ln k`` at ``delta = 0`` and the centred regressors, ``steps`` after ``origins``.

        Of a lagged series, only the days before an origin are used.
        """
        data, statistics, outside, columns = context.data, context.statistics, self._outside, []
        for j, name in enumerate(outside.names):
            if name in outside.scheduled:
                values = outside.scheduled_values(name, data, statistics, origins + steps)
            else:
                values = outside.lagged_values(name, data, statistics, origins, steps - 1)
            columns.append(values - statistics["regressor_mean"][j])
        columns += [np.ones(len(origins))] * (bool(columns) and self.constant)
        offset = np.zeros(len(origins))
        if "week" in statistics:
            offset = weekdays.effects(data, statistics, origins, steps)
        return offset, np.reshape(columns, (len(columns), len(origins))).T

    def _root(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        days = past._series["R"]
        logs, x = self.design(past._context, days.origins, days.steps)
        logs = days.as_tensor(logs)
        if x.size:
            logs = logs + (params["delta"] * days.as_tensor(x)).sum(axis=-1)
        return xp.exp(logs / 2)[..., None, None]

    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        return self._restore(self._root(params, past, xp), params["mean"])

    def _remove(self, root: Tensor, matrices: Tensor, xp: Namespace) -> Tensor:
        return matrices / root**2

    def _restore(self, root: Tensor, matrices: Tensor) -> Tensor:
        return matrices * root**2

    def _parameters(self, sample: Sample) -> list[Parameter]:
        if not (names := list(self.outside.names)):
            return []
        unit = np.append(1 / sample.statistics["regressor_sd"], [1.0] * self.constant)
        dims = {"regressor": names + ["(constant)"] * self.constant}
        return [Parameter("delta", Prior("Normal", sigma=0.5 * unit), 0.0, dims, unit=unit)]

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        weekday = weekdays.are_working_days(data, start) if self.weekday is None else self.weekday
        found = weekdays.estimate(data, start) if weekday else {}
        if not (names := self.outside.names):
            return found
        lags = [int(name not in self.outside.scheduled) for name in names]
        x = np.array(
            [
                column(data, name)[start - lag : len(data) - lag]
                for name, lag in zip(names, lags, strict=True)
            ]
        )
        for j, name in enumerate(names):
            if not np.ptp(x[j]) or np.linalg.matrix_rank(np.corrcoef(x[: j + 1]), 1e-10) <= j:
                others = f", or a combination of {listing(names[:j])}" if j else ""
                raise DataError(
                    f"The regressor {name!r} is constant{others} on the scored days, so its effect "
                    "cannot be estimated: leave it out"
                )
        moments = {"mean": x.mean(axis=1), "sd": x.std(axis=1), "median": np.median(x, axis=1)}
        return found | {f"regressor_{name}": value for name, value in moments.items()}

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        if "weekday_effect" not in statistics:
            return {}
        return {"weekday_effect": len(statistics["weekday_effect"]) - 1}

    def _labelled(self, name: str, statistics: Statistics) -> xr.DataArray | None:
        return (
            weekdays.labelled(statistics)
            if name == "weekday_effect" and "week" in statistics
            else None
        )

    def _given_statistics(self, params: Values) -> Statistics:
        names = [] if self.weekday is False else ["weekday_effect"]
        return {name: np.array(params[name], dtype=float) for name in names if name in params}

    def _check(self, data: RealizedCov, statistics: Statistics) -> None:
        if "week" in statistics:
            weekdays.warn_if_undated(data)

    def _check_generative(self) -> None:
        if self.outside.names:
            raise ValueError(
                "A simulation has no regressors: simulate the model without them, and multiply "
                "each day's matrix by exp(delta' x)"
            )
