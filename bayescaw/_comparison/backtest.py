"""Out-of-sample comparison of forecasts."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._api.model import Model
from bayescaw._base.arrays import Seed, When
from bayescaw._comparison import confidence_set
from bayescaw._comparison.losses import LOSSES, OF_MEANS, RISK_AVERSION, TARGET_RETURN, Case, rates
from bayescaw._comparison.names import named
from bayescaw._comparison.rolling import (
    Estimator,
    Plan,
    Refit,
    Track,
    require_causal,
    roll,
    scenario_losses,
)
from bayescaw._data import calendar, wild
from bayescaw._data.container import RealizedCov, require_data
from bayescaw._data.portfolios import Weights
from bayescaw._forecasting.calibration import SCORES
from bayescaw._forecasting.filtering import matrices
from bayescaw._tools.arguments import integer, one_of
from bayescaw._tools.errors import ConvergenceWarning, listing
from bayescaw._tools.limits import require_memory

Array = np.ndarray
Period = tuple[Any, Any] | slice | None


def target_days(data: RealizedCov, plan: Plan, horizon: int, period: Period) -> Array:
    """Return the positions of a period's days that have a forecast at this horizon."""
    if integer("horizon", horizon, 1) not in plan.horizons:
        raise ValueError(f"horizon={horizon} was not forecast: the backtest has {plan.horizons}")
    first = plan.split + horizon - 1
    if isinstance(period, tuple | list) and len(period) == 2:
        period = slice(*period)
    if not isinstance(period, slice | None):
        raise ValueError(f"period must be a first and a last day, not {period!r}")
    days = np.arange(len(data))[calendar.positions(data.dates, period or slice(None))]
    if days[-1] < first:
        raise ValueError(
            f"The period ends on {data._label(days[-1])}, before the first day forecast at "
            f"horizon {horizon}, {data._label(first)}"
        )
    return days[days >= first]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts of several models; `backtest` makes it.

    Wherever a method takes ``period``, that is a first and a last target day, such as
    ``("2008-08-29", "2009-06-09")``, read like the ends of a slice of the data.
    """

    _data: RealizedCov
    _plan: Plan
    _tracks: dict[str, Track]
    _estimates: dict[str, list[Refit]] = field(default_factory=dict)

    def _select(self, horizon: int, period: Period) -> tuple[Array, Array, int]:
        """Return the target days, the rows of the tracks that forecast them, and the column."""
        days = target_days(self._data, self._plan, horizon, period)
        return days, days - horizon + 1 - self._plan.split, self._plan.horizons.index(horizon)

    @property
    def _names(self) -> pd.Index:
        return pd.Index(list(self._tracks), name="model")

    def forecasts(self, horizon: int = 1, period: Period = None) -> xr.DataArray:
        """Return the forecast means ``(model, time, asset, asset_2)``, by target day.

        Parameters
        ----------
        horizon : int
            One of the backtest's horizons.
        period : tuple, optional
            The first and the last target day; by default all.

        Returns
        -------
        xarray.DataArray
        """
        days, rows, column = self._select(horizon, period)
        values = np.stack([track.means[rows, column] for track in self._tracks.values()])
        labels = {"model": list(self._tracks), "time": self._data.dates[days]}
        return matrices(values, self._data.assets, "S", **labels)

    def losses(
        self,
        loss: str = "stein",
        horizon: int = 1,
        period: Period = None,
        *,
        target_return: float = TARGET_RETURN,
        risk_aversion: float = RISK_AVERSION,
        risk_free: float | pd.Series = 0.0,
        weights: Weights = "equal",
        level: float = 0.99,
        innovations: str = "calibrated",
    ) -> pd.DataFrame:
        """Return each day's loss. Lower is better.

        Parameters
        ----------
        loss : str
            "stein", "qlike", "frobenius" (squared), "frobenius_variance", "frobenius_covariance",
            "frobenius_norm", "log_score" (minus the log predictive density, one day ahead),
            "min_variance", "utility" (minus it), or "utility_foresight", whose investor knows the
            mean return of the coming three days. "quantile", "crps" and "value_at_risk" score the
            scenarios of a portfolio's totals over the horizon, as in `Calibration.losses`.
        horizon : int
        period : pair of days, optional
        target_return, risk_aversion : float
            For the utilities. The defaults suit daily returns in percent: 20% a year, and 6.
        risk_free : float or pandas.Series
            For the utilities: the rate that cash earns, in the units of ``target_return``. Of a
            dated series, each day takes the latest value.
        weights, level, innovations
            For the scores of scenarios, as in `Result.risk`, with one portfolio.

        Returns
        -------
        pandas.DataFrame
            Target days by models. NaN where a model has no forecast, and for the log score of a
            model without a predictive density for the matrices.
        """
        one_of("loss", loss, (*LOSSES, *SCORES))
        days, rows, column = self._select(horizon, period)
        if loss == "log_score" and horizon != 1:
            raise ValueError(f"The log score exists one day ahead only, not at horizon {horizon}")
        table = np.full((len(self._tracks), len(days)), np.nan)
        for values, (name, track) in zip(table, self._tracks.items(), strict=True):
            if loss in SCORES:
                what = (loss, horizon, weights, level, innovations)
                scores = scenario_losses(self._estimates[name], self._data, self._plan, *what)
                values[:] = scores[rows]
                continue
            if loss == "log_score":
                values[:] = -track.log_density[rows]
                continue
            means = track.means[rows, column]
            made = np.isfinite(means).all(axis=(1, 2))
            investor = (target_return, risk_aversion, rates(risk_free, self._data, days)[made])
            case = Case(means[made], self._data, days[made], horizon, *investor)
            values[made] = OF_MEANS[loss](case)
        return pd.DataFrame(table.T, self._data.dates[days], self._names)

    def mcs(
        self,
        loss: str | pd.DataFrame = "stein",
        horizon: int = 1,
        period: Period = None,
        *,
        size: float = 0.1,
        block: int = 25,
        reps: int = 1000,
        method: str = "range",
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Return the model confidence set of Hansen, Lunde and Nason (2011), from ``arch``.

        Parameters
        ----------
        loss : str or pandas.DataFrame
            As in `losses`, or any table of losses in its shape.
        horizon, period
            As in `losses`, for a loss given by name.
        size : float
            The set holds the best model with probability ``1 - size``.
        block, reps : int
            The block length, and the number of samples, of the circular bootstrap.
        method : {"range", "max", "range-max"}
            The test statistic. "max" is much faster for hundreds of models, but less powerful.
            "range-max", the rule of Anatolyev and Kobotaev (2015), tests by the range and
            eliminates by the max; it is as fast.
        random_seed : int or numpy.random.Generator

        Returns
        -------
        pandas.DataFrame
            The mean ``loss``, the ``pvalue`` and whether it is ``included``, for each model, best
            first. One that lacks a loss on some day takes no part, and has NaN.
        """
        if not 0 < size < 1:
            raise ValueError(f"size must lie between 0 and 1, such as 0.1, not {size!r}")
        losses = loss if isinstance(loss, pd.DataFrame) else self.losses(loss, horizon, period)
        pvalue = confidence_set.pvalues(losses, block, reps, method, random_seed)
        table = {"loss": losses.mean(skipna=False), "pvalue": pvalue, "included": pvalue > size}
        return pd.DataFrame(table).sort_values("loss", kind="stable")

    def summary(self, horizon: int = 1, period: Period = None) -> pd.DataFrame:
        """Return each model's mean losses, and how many of its estimates did not converge.

        Parameters
        ----------
        horizon : int
            One of the backtest's horizons.
        period : tuple, optional
            The first and the last target day; by default all.

        Returns
        -------
        pandas.DataFrame
            A row for each model. If a day is singular, there is no Stein loss.
        """
        singular = self._data._singular[self._select(horizon, period)[0]].any()
        shown = [] if singular else ["stein"]
        shown += ["qlike", "frobenius", "frobenius_norm", "min_variance"]
        shown += ["log_score"] * (horizon == 1)
        means = {loss: self.losses(loss, horizon, period).mean(skipna=False) for loss in shown}
        verdicts = [track.converged for track in self._tracks.values()]
        return pd.DataFrame(means).assign(
            estimates=[len(verdict) for verdict in verdicts],
            not_converged=[int((~verdict).sum()) for verdict in verdicts],
        )

    def _gaps(self, name: str) -> str | None:
        """Word which forecasts a model could not make."""
        gaps = []
        for horizon in self._plan.horizons:
            days, rows, column = self._select(horizon, None)
            bad = days[np.isnan(self._tracks[name].means[rows, column]).any(axis=(1, 2))]
            if len(bad):
                gaps.append(f"at horizon {horizon} for {listing(map(self._data._label, bad))}")
        if not gaps:
            return None
        return f"No forecast {'; '.join(gaps)}: the mean was not a positive definite matrix"

    def __repr__(self) -> str:
        plan, data = self._plan, self._data
        refits = f", refitted every {plan.refit_every} days" if plan.refit_every else ""
        return (
            f"Backtest from {data._label(plan.split)} to {data._label(len(data) - 1)}, "
            f"{plan.window} window{refits}. Mean losses at horizon {plan.horizons[0]}:\n"
            f"{self.summary(plan.horizons[0]).to_string(float_format='{:.5g}'.format)}"
        )


def backtest(
    models: Mapping[str, Model] | Iterable[Model],
    data: RealizedCov,
    split: When,
    horizons: Iterable[int] | int = (1,),
    refit_every: int | None = None,
    *,
    window: str | None = None,
    start: When | None = None,
    init: str = "mean",
    method: str = "fit",
    sampler: Mapping[str, Any] | None = None,
    paths: int = 1000,
    random_seed: Seed = 0,
) -> Backtest:
    """Forecast every day from ``split`` on, each time from earlier days alone.

    Parameters
    ----------
    models : dict of name and Model, or list of Model
    data : RealizedCov
    split : int or date
        The first day to forecast; the days before it are the first window. A negative position
        counts from the end.
    horizons : sequence of int
        How many days ahead.
    refit_every : int, optional
        Days between estimates. By default there is one. Each maximum-likelihood refit starts from
        the one before.
    window : {"fixed", "expanding", "rolling"}, optional
        By default "fixed" without refits and "expanding" with them. A rolling window keeps the
        first one's length.
    start, init
        As in `Model.build`, for the first window.
    method : {"fit", "sample"}
        Maximum likelihood, or NUTS.
    sampler : dict, optional
        ``draws``, ``chains``, ``tune``, ``target_accept`` or ``cores`` for `Model.sample`.
    paths : int
        Simulated paths per origin, for scores of scenarios and for a mean with no closed form.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    Backtest
        With ``losses``, ``mcs``, ``summary`` and ``forecasts``.

    Warns
    -----
    ConvergenceWarning
        If some estimates did not converge.
    RuntimeWarning
        If a model gave no valid forecast for some days.

    Examples
    --------
    >>> bt = bc.backtest({"caw": bc.CAW(), "ewma": bc.EWMA()}, bc.example(), split=-250)
    >>> bt.mcs("stein")
    """
    chosen = named(models, Model, "give specifications such as bc.CAW(1, 1); a backtest fits them")
    require_data(data)
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        random_seed = int(np.random.default_rng(random_seed).integers(2**62))
    steps = list(horizons) if isinstance(horizons, Iterable) else horizons
    estimator = Estimator(method, dict(sampler or {}), random_seed)
    plan = Plan.of(data, split, estimator, steps, refit_every, window, paths)
    kept = len(chosen) * len(plan.horizons) + 2 * plan.horizons[-1]
    need = kept * data.values[plan.split :].nbytes
    require_memory(need, "The forecasts of this backtest", "Take fewer models, days or horizons.")
    bound = {
        name: require_causal(model._bind(data[: plan.split], start, init))
        for name, model in chosen.items()
    }
    wild.warn_of(data)
    estimates: dict[str, list[Refit]] = {name: [] for name in bound}
    tracks = {name: roll(first, data, plan, None, estimates[name]) for name, first in bound.items()}
    result = Backtest(data, plan, tracks, estimates)
    for name, track in result._tracks.items():
        if failed := int((~track.converged).sum()):
            warnings.warn(
                f"{name}: {failed} of {len(track.converged)} estimates did not converge. Their "
                "forecasts are kept; estimate it on one window to see why.",
                ConvergenceWarning,
                stacklevel=2,
            )
        if gaps := result._gaps(name):
            warnings.warn(
                f"{name}: {gaps}. Its losses there are NaN.", RuntimeWarning, stacklevel=2
            )
    return result
