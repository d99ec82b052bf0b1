"""The long run of a model: stationarity, unconditional moments and impulse responses."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base import varma
from bayescaw._base.arrays import Seed
from bayescaw._forecasting.filtering import matrices
from bayescaw._forecasting.output import ends
from bayescaw._forecasting.walk import walk
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.residuals import pair_labels
from bayescaw._tools.arguments import days_ahead, one_of
from bayescaw._tools.limits import require_memory

Array = np.ndarray
DRAWS = 200
BURN_IN, SIMULATED_DAYS = 500, 2000


def _quantiles(values: Any, levels: Any) -> Any:
    """Take quantiles over draws that are themselves draws, so that infinities stay in order."""
    exists = values.notnull().any("draw")
    ordered = values.fillna(np.inf).quantile(levels, "draw", method="inverted_cdf", skipna=False)
    return ordered.where(exists)


def _band(values: Any, level: float) -> Any:
    band = _quantiles(values, ends(level))
    return band.rename(quantile="bound").assign_coords(bound=["lower", "upper"])


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """What ``result.moments()`` returns. For a posterior, the attributes are medians over draws.

    A moment is NaN if it exists in no draw. Otherwise a draw in which it does not exist counts as
    infinite.

    Attributes
    ----------
    draws : xarray.Dataset
        Each quantity for each of up to 200 draws; a point estimate has one.
    notes : tuple of str
        What the figures describe, and why any is missing.
    """

    draws: xr.Dataset
    notes: tuple[str, ...]
    _forms: tuple[varma.LinearForm, ...]
    _central: varma.LinearForm | None

    def _median(self, name: str) -> xr.DataArray:
        return _quantiles(self.draws[name], 0.5).drop_vars("quantile")

    def _chance(self, name: str) -> float:
        values = self.draws[name].values
        return np.nan if np.isnan(values).any() else float(np.mean(values < 1))

    @property
    def eigenvalues(self) -> tuple[float, float]:
        """The largest eigenvalues of Psi_1 and Psi_2: below 1, the mean and the variance exist."""
        return float(self._median("mean_eigenvalue")), float(self._median("variance_eigenvalue"))

    @property
    def prob_finite_mean(self) -> float:
        """The share of draws whose first eigenvalue is below 1."""
        return self._chance("mean_eigenvalue")

    @property
    def prob_stationary(self) -> float:
        """The share of draws that are covariance stationary: both eigenvalues below 1."""
        return self._chance("variance_eigenvalue")

    @property
    def mean(self) -> xr.DataArray:
        """The unconditional mean, ``(asset, asset_2)``."""
        return self._median("mean")

    @property
    def variance(self) -> xr.DataArray:
        """The unconditional variance of each entry, ``(asset, asset_2)``."""
        return self._median("variance")

    @property
    def autocovariance(self) -> xr.DataArray:
        """Each entry's covariance with its own past, ``(lag, asset, asset_2)`` from lag 0."""
        return self._median("autocovariance")

    def interval(self, level: float = 0.9) -> xr.Dataset:
        """Return central posterior bands of every quantity, along a dimension ``bound``.

        Parameters
        ----------
        level : float
            The probability within a band.

        Returns
        -------
        xarray.Dataset
        """
        return _band(self.draws, level)

    def _form(self) -> varma.LinearForm:
        if self._central is None:
            raise ValueError(
                "This model has no closed form; result.impulse_response follows a shock"
            )
        return self._central

    def impulse_response(self, asset: str, steps: int = 50, level: float = 0.9) -> xr.Dataset:
        """Return how expected matrices move after one asset's variance surprises by one unit.

        No other entry surprises with it. `Result.impulse_response` has the whole matrix's shock.

        Parameters
        ----------
        asset : str
        steps : int
            How many days after the surprise.
        level : float
            The probability within a posterior's band.

        Returns
        -------
        xarray.Dataset
            ``response``, ``lower`` and ``upper``, as ``(step, asset, asset_2)`` from step 0.
        """
        paths = self._responses(asset, steps)
        ends = _band(paths, level).to_dataset("bound")
        return ends.assign(response=paths.median("draw"))[["response", "lower", "upper"]]

    def _responses(self, asset: str, steps: int) -> xr.DataArray:
        n, assets = len(self._form().intercept), self.draws["asset"].values.tolist()
        one_of("asset", asset, assets)
        steps, shock = days_ahead("steps", steps), np.diag([float(a == asset) for a in assets])
        need = 16 * len(self._forms) * steps * n * n
        require_memory(need, f"Responses over {steps} steps", "Ask for fewer steps.")
        found = np.array([varma.respond(form, shock, steps) for form in self._forms])
        return matrices(found, assets, "response", draw=range(len(found)), step=range(steps + 1))

    def varma(self) -> xr.Dataset:
        """Return ``r_t = intercept + sum ar_i r_(t-i) + sum ma_i v_(t-i) + v_t``.

        ``r`` is the lower triangle by columns and ``v`` its surprise. For a posterior this is the
        form at the mean parameters.

        Returns
        -------
        xarray.Dataset
            ``intercept``, ``ar`` and ``ma``.
        """
        form, pairs = self._form(), pair_labels(self.draws["asset"].values.tolist())
        lags = max(len(form.B), form.lag_weights.shape[1])
        require_memory(48 * lags * len(pairs) ** 2, "The VARMA matrices", "Use fewer assets.")
        news, persistence = varma.operators(form)
        dims = ("lag", "pair", "pair_2")
        return xr.Dataset(
            {
                "intercept": ("pair", form.intercept[np.triu_indices(len(form.intercept))]),
                "ar": (dims, news + persistence),
                "ma": (dims, -persistence),
            },
            {"lag": np.arange(1, lags + 1), "pair": pairs, "pair_2": pairs},
        )

    def _verdicts(self) -> list[str]:
        lines = []
        if self._central is not None:
            names = {"mean": self.prob_finite_mean, "variance": self.prob_stationary}
            for (name, chance), value in zip(names.items(), self.eigenvalues, strict=True):
                verdict = "unknown" if np.isnan(chance) else "yes" if chance else "no"
                if len(self._forms) > 1 and not np.isnan(chance):
                    verdict = f"with probability {chance:.2f}"
                why = f"largest eigenvalue {value:.4f}" if np.isfinite(value) else "no eigenvalue"
                lines.append(f"Finite long-run {name}: {verdict} ({why}).")
        return lines

    def __repr__(self) -> str:
        lines = self._verdicts()
        if np.isfinite(self.mean).all():
            lines += ["Unconditional mean:", self.mean.to_pandas().to_string(float_format="%.4g")]
        return "\n".join([*lines, *self.notes])


def _simulated(estimate: Estimate, lags: int, random_seed: Any) -> varma.Solution:
    forecaster = estimate.forecaster
    count = int(np.clip(2500 // forecaster.n**2, 2, 100))
    days = SIMULATED_DAYS + lags
    require_memory(16 * days * count * forecaster.n**2, "Simulated moments", "Ask for fewer lags.")
    thetas = estimate.thinned(count)
    thetas = thetas[np.arange(count) % len(thetas)]
    origins, rng = np.full(count, len(forecaster.data)), np.random.default_rng(random_seed)
    path = walk(forecaster, thetas, origins, BURN_IN + days, rng)
    values = np.array([day.matrices for day in islice(path, BURN_IN, None)])
    mean = values.mean(axis=(0, 1))
    values -= mean
    sums = [
        np.einsum("tpij,tpij->ij", values[:SIMULATED_DAYS], values[lag : lag + SIMULATED_DAYS])
        for lag in range(lags + 1)
    ]
    return varma.Solution(np.nan, np.nan, mean, np.array(sums) / (SIMULATED_DAYS * count))


def moments(estimate: Estimate, lags: int, random_seed: Seed) -> Moments:
    """Return a result's moments; see `Result.moments`."""
    lags, forecaster, notes = days_ahead("lags", lags, 0), estimate.forecaster, []
    need = 32 * len(estimate.thinned(DRAWS)) * (lags + 1) * forecaster.n**2
    require_memory(need, f"Autocovariances at {lags:,} lags", "Ask for fewer lags.")
    central = forecaster.linear_form(estimate.thetas.mean(axis=0))
    forms = tuple(filter(None, map(forecaster.linear_form, estimate.thinned(DRAWS))))
    solutions = [varma.solve(form, lags) for form in forms]
    if central is None:
        solutions = [_simulated(estimate, lags, random_seed)]
        notes.append(
            "This model has no closed form, and so no eigenvalues or bands. The moments are those "
            f"of simulated paths of {SIMULATED_DAYS} days, and mean little unless it is stationary."
        )
    elif central.short_run:
        notes.append("These are the moments of R*, the data less their long-run component.")
    if central is not None and any(np.isnan(found.variance_eigenvalue) for found in solutions):
        notes.append(
            "Second moments are left out: they need a covariance of the Wishart's form, and for a "
            f"full model at most {varma.MOST_STATES} entries times lags."
        )
    first, second, mean, auto = (np.array(part) for part in zip(*solutions, strict=True))
    assets, draw = estimate.data.assets, np.arange(len(first))
    draws = {
        "mean_eigenvalue": ("draw", first),
        "variance_eigenvalue": ("draw", second),
        "mean": matrices(mean, assets, "mean", draw=draw),
        "variance": matrices(auto[:, 0], assets, "variance", draw=draw),
        "autocovariance": matrices(auto, assets, "auto", draw=draw, lag=np.arange(lags + 1)),
    }
    return Moments(xr.Dataset(draws), tuple(notes), forms, central)
