"""The Nadaraya-Watson long-run component (Bauwens, Braione and Storti, equation 10)."""

import numbers
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params
from bayescaw._base.parameters import Statistics, Values
from bayescaw._data.container import RealizedCov
from bayescaw._model.levels.base import LongRun
from bayescaw._model.past import Past
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import DataError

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
    def _sees_future(self) -> bool:
        return self.sides == 2

    @property
    def _lags(self) -> int:
        return WARM_UP if self.sides == 1 else int(self.on == "covariate")

    @property
    def _memory(self) -> int:
        return sys.maxsize

    def _estimated_apart(self, statistics: Statistics) -> dict[str, int]:
        return {"bandwidth": int(self.bandwidth is None)}

    def _step(self, params: Params, past: Past, xp: Namespace) -> Array:
        """Average the data before each origin, which paths share, and then each path's own days."""
        context, days = past._context, past._series["R"]
        origins, rows = np.unique(days.origins, return_inverse=True)
        bandwidth = float(context.statistics["bandwidth"])
        shared, own = _Smoother(self, context.data).smooth(origins, bandwidth, days.steps)
        if not days.steps:
            return days.as_tensor(shared[rows])
        own = own[:, own.any(axis=0)]  # the oldest may be out of reach
        return shared[rows] + days.weighted(own if len(own) == 1 else own[rows], 1, 1)

    def _statistics(self, data: RealizedCov, start: int) -> Statistics:
        found = {
            "bandwidth": np.array(self.bandwidth or _Smoother(self, data).cross_validate(start))
        }
        return found | {"smoothed": _signature(data)} if self.sides == 2 else found

    def _check(self, data: RealizedCov, statistics: Statistics) -> None:
        _Smoother(self, data)
        if self.sides == 2 and not np.allclose(
            statistics["smoothed"], _signature(data), rtol=1e-12, atol=0
        ):
            raise ValueError(
                f"{self!r} smooths over later days, so on other data each day's value would have "
                "seen its own future. Use sides=1 to forecast, or fit again to describe these data."
            )

    def _given_statistics(self, params: Values) -> Statistics:
        if "bandwidth" not in params:
            return {}
        bandwidth = _positive(np.asarray(params["bandwidth"])[()])
        if self.bandwidth not in (None, bandwidth):
            raise ValueError(f"params has the bandwidth {bandwidth:g}, but the model is {self!r}")
        return {"bandwidth": np.array(bandwidth)}

    def _check_generative(self) -> None:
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

    def smooth(
        self, days: Array, bandwidth: float, steps: int = 0, held_out: bool = False
    ) -> tuple[Array, Array]:
        """Return the data's share of the level ``steps`` simulated days after increasing ``days``.

        Also the weights of the simulated days, latest first. If ``held_out``, the level is from
        both sides of a `GAP`.
        """
        total, earlier = len(self.flat), self.spec.sides == 1 and not held_out
        levels, own = np.empty((len(days), self.flat.shape[1])), np.empty((len(days), steps))
        reach = int(min(_REACH * bandwidth, total)) + GAP + 1 if self.timed else total
        for first in range(0, len(days), _BATCH):
            some = days[rows := slice(first, first + _BATCH)]
            used = slice(max(some[0] - reach, 0), some[-1] if earlier else some[-1] + reach + 1)
            ages = some[:, None] - np.arange(total)[used]
            distances = self.places[some, None] + steps * self.timed - self.places[:total][used]
            if earlier or held_out:
                distances[ages <= 0 if earlier else np.abs(ages) <= GAP] = np.inf
            simulated = np.tile(np.arange(1, steps + 1) * self.timed, (len(some), 1))
            weights = _normalised(np.hstack([simulated, distances]), bandwidth)
            levels[rows], own[rows] = weights[:, steps:] @ self.flat[used], weights[:, :steps]
        return levels.reshape(-1, *self.values.shape[1:]), own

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
            levels = self.smooth(days, bandwidth, held_out=True)[0] / units
            return np.linalg.slogdet(levels)[1].sum() + np.vdot(np.linalg.inv(levels), observed)

        best = min(least * 2.0 ** np.arange(np.log2(most / least) + 0.5), key=loss)
        return float(min((best * 2.0 ** np.linspace(-0.5, 0.5, 5)).clip(least), key=loss))
