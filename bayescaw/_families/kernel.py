"""The Nadaraya-Watson long-run component (Bauwens, Braione and Storti, equation 10)."""

import numbers
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescaw._data.arguments import integer, one_of
from bayescaw._data.container import RealizedCov
from bayescaw._data.errors import DataError
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.long_run import FixedLevel, Level, LevelPaths, LongRun
from bayescaw._families.paths import History

Array = np.ndarray
WARM_UP = 20  # days that a one-sided smoother sees before it gives a level
GAP = 20  # days on either side that cross-validation leaves out with a day
_REACH = 9  # bandwidths, beyond which a Gaussian weight is below the rounding error
_BATCH = 256  # days smoothed at once


@dataclass(frozen=True, repr=False)
class Kernel(LongRun):
    """A long-run level ``M_t`` that is a Gaussian-weighted average of the matrices.

    Parameters
    ----------
    bandwidth : float, optional
        The standard deviation of the weights, in days or in the units of the covariate. By default
        it is cross-validated on the estimation sample; ``result.params`` shows it.
    sides : {1, 2}
        1 averages the days before ``t``, of which it needs 20. 2 averages the whole sample, so its
        fit describes the past and is no forecast: comparisons, backtests and ``data=`` refuse it.
    on : {"time", "covariate"}
        What makes two days close: their distance in time, or in ``data.covariate`` of the day
        before each. Forecasts hold the covariate at its last value.

    Examples
    --------
    >>> bc.ReDCC(long_run=bc.Kernel()).fit(bc.example()).long_run()
    """

    bandwidth: float | None = None
    sides: int = 1
    on: str = "time"

    def __post_init__(self) -> None:
        one_of("on", self.on, ("time", "covariate"))
        if self.sides not in (1, 2):
            raise ValueError(f"sides must be 1 or 2, not {self.sides!r}")
        self._set(sides=integer("sides", self.sides, 1))
        if self.bandwidth is not None:
            self._set(bandwidth=_positive(self.bandwidth))

    @property
    def _sees_future(self) -> bool:  # type: ignore[override]
        return self.sides == 2

    @property
    def _lags(self) -> int:
        return WARM_UP if self.sides == 1 else int(self.on == "covariate")

    def _anchor(self, data: RealizedCov, start: int) -> Anchor:
        bandwidth = self.bandwidth or _Smoother(self, data).cross_validate(start)
        anchor = {"bandwidth": np.array(bandwidth)}
        return anchor | {"smoothed": _signature(data)} if self.sides == 2 else anchor

    def _bind(self, likelihood: Likelihood, order: int) -> Level:
        if self.sides == 2 and not np.allclose(
            likelihood.anchor["smoothed"], _signature(likelihood.data), rtol=1e-12, atol=0
        ):
            raise ValueError(
                f"{self!r} smooths over later days, so on other data each day's value would have "
                "seen its own future. Use sides=1 to forecast, or fit again to describe these data."
            )
        return _KernelLevel(self, likelihood, order)

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        if "bandwidth" not in params:
            return {}
        bandwidth = _positive(np.asarray(params["bandwidth"])[()])
        if self.bandwidth not in (None, bandwidth):
            raise ValueError(f"params has the bandwidth {bandwidth:g}, but the model is {self!r}")
        return {"bandwidth": np.array(bandwidth)}

    def _level(self, params: Mapping[Any, Any]) -> Array:
        raise ValueError(
            f"{self!r} estimates a level from data and cannot generate one. Give the path, as in "
            "bc.ReDCC().simulate(params, days, long_run=fit.long_run())."
        )


def _positive(bandwidth: Any) -> float:
    real = isinstance(bandwidth, numbers.Real) and not isinstance(bandwidth, bool)
    if not real or not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth must be a positive number, not {bandwidth!r}")
    return float(bandwidth)


def _signature(data: RealizedCov) -> Array:
    """Return numbers by which to know a sample again."""
    traces = np.trace(data.values, axis1=1, axis2=2)
    return np.array([len(data), traces.sum(), traces @ np.arange(len(data))])


def _normalised(distances: Array, bandwidth: float) -> Array:
    """Return rows of Gaussian weights that sum to 1, however far away the nearest day is."""
    squares = distances**2
    with np.errstate(over="ignore"):
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / bandwidth / bandwidth / 2)
    weights[weights < 1e-30] = 0.0  # products with subnormal numbers are very slow
    return weights / weights.sum(axis=1, keepdims=True)


class _Smoother:
    """A kernel on data. ``places`` locate each day, and the next, in time or in the covariate."""

    def __init__(self, spec: Kernel, data: RealizedCov) -> None:
        self.spec, self.values = spec, data.values
        self.flat = data.values.reshape(len(data), -1)
        self.timed = spec.on == "time"
        if self.timed:
            self.places = np.arange(len(data) + 1.0)
        elif data.covariate is None:
            raise DataError(
                f"{spec!r} needs data with a covariate: use bc.read(..., covariate=...) or "
                "bc.RealizedCov(..., covariate=...)"
            )
        else:
            self.places = np.concatenate([[np.inf], data.covariate])

    def smooth(self, days: Array, bandwidth: float, held_out: bool = False) -> Array:
        """Return the level on increasing ``days``; if ``held_out``, from both sides of a `GAP`."""
        total, earlier = len(self.flat), self.spec.sides == 1 and not held_out
        levels = np.empty((len(days), self.flat.shape[1]))
        reach = int(min(_REACH * bandwidth, total)) + GAP + 1 if self.timed else total
        for first in range(0, len(days), _BATCH):
            some = days[first : first + _BATCH]
            used = slice(max(some[0] - reach, 0), some[-1] if earlier else some[-1] + reach + 1)
            ages = some[:, None] - np.arange(total)[used]
            distances = self.places[some, None] - self.places[:total][used]
            if earlier or held_out:
                distances[ages <= 0 if earlier else np.abs(ages) <= GAP] = np.inf
            levels[first : first + _BATCH] = _normalised(distances, bandwidth) @ self.flat[used]
        return levels.reshape(-1, *self.values.shape[1:])

    def cross_validate(self, start: int) -> float:
        """Return the bandwidth, on a grid, under which left-out days have the best Wishart score.

        Leaving out a single day would choose a few days' width, and so smooth nothing: neighbours
        share their short-run component. So the `GAP` days around it are left out too. A one-sided
        kernel is judged from both sides as well: across such a gap it would lag so far that a flat
        level beats it wherever the level swings fast.
        """
        total, n = self.values.shape[:2]
        if total < (needed := 3 * GAP):
            raise DataError(
                f"Too few days: cross-validating a bandwidth needs {needed}, and the data have "
                f"{total}. Give one, as in bc.Kernel(bandwidth=10)."
            )
        if self.timed:
            least, most = 5.0, 2.0 * total
        elif (spread := self.places[1:-1].std()) > 1e-12 * np.abs(self.places[1:-1]).max():
            least, most = spread / 32, spread * 8
        else:
            raise DataError("The covariate is constant, so there is nothing to smooth over")
        days = np.arange(start, total, 1 + (total - start) // max(200, min(1000, 20_000 // n)))
        scale = np.sqrt(self.values[days].mean(axis=0).diagonal())
        units = np.outer(scale, scale)
        observed = self.values[days] / units

        def loss(bandwidth: float) -> float:
            levels = self.smooth(days, bandwidth, held_out=True) / units
            return np.linalg.slogdet(levels)[1].sum() + np.vdot(np.linalg.inv(levels), observed)

        best = min(least * 2.0 ** np.arange(np.log2(most / least) + 0.5), key=loss)
        return float(min((best * 2.0 ** np.linspace(-0.5, 0.5, 5)).clip(least), key=loss))


class _KernelLevel(FixedLevel):
    def __init__(self, spec: Kernel, likelihood: Likelihood, order: int) -> None:
        super().__init__(likelihood, order)
        self.smoother = _Smoother(spec, likelihood.data)
        self.bandwidth = float(likelihood.anchor["bandwidth"])
        self.implied_params = int(spec.bandwidth is None)

    def values(self) -> Array:
        days = np.arange(self.first, len(self.likelihood.data))
        levels = self.smoother.smooth(days, self.bandwidth)
        levels /= self.likelihood.units
        return levels

    def extras(self) -> dict[str, Any]:
        return {"bandwidth": self.bandwidth}

    def paths(self, thetas: Array, origins: Array) -> LevelPaths:
        spec = self.smoother.spec
        if spec.sides == 2 and (origins < len(self.likelihood.data)).any():
            raise ValueError(
                f"{spec!r} smooths over later days, so a forecast from within the sample would "
                "have seen its own future. Use sides=1."
            )
        return _Paths(self, origins)


class _Paths(LevelPaths):
    """Averages the data before each origin, which paths share, and then each path's own days."""

    def __init__(self, level: _KernelLevel, origins: Array) -> None:
        self.source, self.steps = level, 0
        self.origins, self.rows = np.unique(origins, return_inverse=True)
        self.own = History(level.smoother.values, origins, sys.maxsize)

    def level(self) -> Array:
        smoother, units = self.source.smoother, self.source.likelihood.units
        ages = np.arange(1, self.steps + 1) * smoother.timed
        shared, shares = [], []
        for some in np.split(self.origins, range(_BATCH, len(self.origins), _BATCH)):
            stop, today = some[-1], smoother.places[some, None] + self.steps * smoother.timed
            past = np.where(np.arange(stop) < some[:, None], today - smoother.places[:stop], np.inf)
            distances = np.hstack([past, np.tile(ages, (len(some), 1))])
            weights = _normalised(distances, self.source.bandwidth)
            shared.append(weights[:, :stop] @ smoother.flat[:stop])
            shares.append(weights[:, stop:])
        levels = (np.concatenate(shared).reshape(-1, *units.shape) / units)[self.rows]
        own = np.concatenate(shares)
        own = own[:, own.any(axis=0)]  # the oldest may be out of reach
        return levels + self.own.weighted(own if len(own) == 1 else own[self.rows])

    def advance(self, matrices: Array) -> None:
        self.own.append(matrices)
        self.steps += 1
