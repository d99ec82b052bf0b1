"""Outside series that scale a day's mean: ``S_t = k_t S*_t``, with ``ln k_t`` linear in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayescaw._base.arrays import NUMPY, Array, Namespace, Params, Tensor
from bayescaw._base.parameters import Parameter, Sample, Values
from bayescaw._base.priors import Prior
from bayescaw._base.spec import Spec
from bayescaw._data.container import REGRESSOR, RealizedCov
from bayescaw._model import weekdays
from bayescaw._model.long_run import LongRun
from bayescaw._model.past import Past
from bayescaw._model.statistics import Statistics
from bayescaw._tools.errors import DataError, count, listing

if TYPE_CHECKING:
    from bayescaw._model.likelihood import Likelihood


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

    lagged: Sequence[str] = ()
    scheduled: Sequence[str] = ()
    weekday: bool = False

    def __post_init__(self) -> None:
        for field in ("lagged", "scheduled"):
            names = [given] if isinstance(given := getattr(self, field), str) else given
            if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
                raise ValueError(
                    f'A model takes the names of its regressors, as in ["vix"], not a '
                    f"{type(given).__name__}: their values go in bc.read(..., regressors=...)"
                )
            self._set(**{field: tuple(names)})
        if not isinstance(self.weekday, bool):
            raise ValueError(f"weekday must be True or False, not {self.weekday!r}")
        if len(set(self._names)) < len(self._names) or not (self._names or self.weekday):
            raise ValueError(f"Name at least one regressor, and each once: {list(self._names)}")

    @classmethod
    def _spelled(cls, name: str, word: str) -> str:
        return word

    @property
    def _names(self) -> tuple[str, ...]:
        return (*self.lagged, *self.scheduled)


type RegressorSettings = Regressors | Sequence[str]


@dataclass(frozen=True, repr=False)
class RegressorLevel(LongRun):
    """The factor ``k_t``. A target is the mean of ``k_t R*_t``, and so needs a ``constant``."""

    regressors: Regressors
    constant: bool

    _whitens = False

    @property
    def _lags(self) -> int:
        return int(bool(self.regressors.lagged) or self.regressors.weekday)

    def design(self, likelihood: "Likelihood", origins: Array, steps: int) -> tuple[Array, Array]:
        """Return ``ln k`` at ``delta = 0`` and the centred regressors, ``steps`` after ``origins``.

        Of a lagged series, only the days before an origin are used.
        """
        data, statistics, columns = likelihood.data, likelihood.statistics, []
        for j, name in enumerate(self.regressors._names):
            assumed = statistics.get(f"assumed_{j}", np.empty(0))
            if name in self.regressors.scheduled:
                later = [assumed, statistics["regressor_median"][[j]]]
                known = np.concatenate([column(data, name), *later])
                values = known[np.minimum(origins + steps, len(known) - 1)]
            else:
                values = _held(column(data, name), assumed, origins, steps - 1)
            columns.append(values - statistics["regressor_mean"][j])
        columns += [np.ones(len(origins))] * ("delta" in likelihood.space and self.constant)
        offset = np.zeros(len(origins))
        if self.regressors.weekday:
            offset = weekdays.effects(data, statistics, origins, steps)
        return offset, np.reshape(columns, (len(columns), len(origins))).T

    def _root(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        days = past._series["R"]
        logs, x = self.design(past._likelihood, days.origins, days.steps)
        if x.size:
            logs = logs + (params["delta"] * x).sum(axis=-1)
        return xp.exp(logs / 2)[..., None, None]

    def _step(self, params: Params, past: Past, xp: Namespace) -> Tensor:
        return self._restore(self._root(params, past, xp), params["mean"])

    def _remove(self, root: Tensor, matrices: Tensor, xp: Namespace) -> Tensor:
        return matrices / root**2

    def _restore(self, root: Tensor, matrices: Tensor) -> Tensor:
        return matrices * root**2

    def _parameters(self, sample: Sample) -> list[Parameter]:
        if not (names := list(self.regressors._names)):
            return []
        unit = np.append(1 / sample._statistics["regressor_sd"], [1.0] * self.constant)
        dims = {"regressor": names + ["(constant)"] * self.constant}
        return [Parameter("delta", Prior("Normal", sigma=0.5 * unit), 0.0, dims, unit=unit)]

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        found = weekdays.estimate(data, start) if self.regressors.weekday else {}
        if not (names := self.regressors._names):
            return found
        lags = [int(name in self.regressors.lagged) for name in names]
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
        if not self.regressors.weekday:
            return {}
        return {"weekday_effect": len(statistics["weekday_effect"]) - 1}

    def _labelled(self, name: str, statistics: Statistics) -> xr.DataArray | None:
        return weekdays.labelled(statistics) if name == "weekday_effect" else None

    def _given_statistics(self, params: Values) -> Statistics:
        names = ["weekday_effect"] if self.regressors.weekday else []
        return {name: np.array(params[name], dtype=float) for name in names if name in params}

    def _check(self, data: RealizedCov, statistics: Statistics) -> None:
        for name in self.regressors._names:
            column(data, name)
        if self.regressors.weekday:
            weekdays.warn_if_undated(data)

    def _check_generative(self) -> None:
        raise ValueError(
            "A simulation has no regressors: simulate the model without them, and multiply each "
            "day's matrix by exp(delta' x)"
        )

    def _assuming(self, values: Mapping[str, Array]) -> Statistics:
        names = enumerate(self.regressors._names)
        return {f"assumed_{j}": values[name] for j, name in names if name in values}

    def _assumptions(self, likelihood: "Likelihood") -> tuple[str, ...]:
        statistics, parts = likelihood.statistics, []
        for j, name in enumerate(self.regressors._names):
            assumed = statistics.get(f"assumed_{j}", np.empty(0))
            given = f"follows your scenario for {count(len(assumed), 'day')}, and then "
            if name in self.regressors.scheduled:
                later = f"is {statistics['regressor_median'][j]:.4g}, its median"
            else:
                later = f"stays at {np.append(column(likelihood.data, name), assumed)[-1]:.4g}"
            parts.append(f"{name} {given * bool(len(assumed))}{later}")
        notes = [f"It is assumed that {'; '.join(parts)}. result.assuming sets future values."]
        return (*notes[: len(parts)], *[weekdays.ASSUMPTION] * self.regressors.weekday)


def _held(values: Array, assumed: Array, origins: Array, after: int) -> Array:
    """Return the values ``after`` days from ``origins``, or the last that each knows or assumes."""
    last = origins - 1 + len(assumed) * (origins == len(values))
    return np.concatenate([values, assumed])[np.minimum(origins + after, last)]


def lagged(past: Past, name: str, lag: int, xp: Namespace) -> Tensor:
    """Return a family's only regressor, of ``lag`` days before."""
    likelihood, days = past._likelihood, past._reach("observed", lag)
    assumed = likelihood.statistics.get("assumed_0", np.empty(0))
    values = _held(column(likelihood.data, name), assumed, days.origins, days.steps - lag)
    return past._pick(values if xp is NUMPY else xp.as_tensor(values))


def column(data: RealizedCov, name: str) -> Array:
    """Return a regressor's values, or say how to give them."""
    if (values := data._series().get(REGRESSOR + name)) is None:
        have = "none" if data.regressors is None else listing(data.regressors.columns, 20)
        raise DataError(
            f"The model needs the regressor {name!r}, and the data have {have}: use "
            "bc.read(..., regressors=FILE) or RealizedCov(..., regressors=DATAFRAME)"
        )
    return values
