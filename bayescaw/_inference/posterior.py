"""The result of sampling, and its diagnostics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw._families.likelihood import Likelihood
from bayescaw._families.parameters import Space
from bayescaw._inference.result import Result
from bayescaw._inference.summary import Summary

Array = np.ndarray
MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005


def _mixing(space: Space, thetas: Array) -> pd.DataFrame:
    """Return each parameter's effective sample sizes and R-hat."""
    import arviz as az

    draws = xr.Dataset({"x": (("chain", "draw", "entry"), thetas)})
    with np.errstate(invalid="ignore", divide="ignore"):  # a stuck chain has no variance
        columns = {f"ess_{how}": az.ess(draws, method=how)["x"].values for how in ("bulk", "tail")}
        columns["r_hat"] = az.rhat(draws)["x"].values if len(thetas) > 1 else np.nan
    return pd.DataFrame(columns, index=space.labels())


def diagnose(space: Space, thetas: Array, stats: xr.Dataset) -> tuple[bool, list[str]]:
    """Tell whether the chains converged, and say so in plain words."""
    table, diverged = _mixing(space, thetas), stats["diverging"].values
    r_hat, ess = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    agree, enough = r_hat.max() < MOST_R_HAT, ess.min() > LEAST_ESS
    smooth = diverged.mean() < MOST_DIVERGENT
    converged = bool(agree and enough and smooth)
    return converged, [
        "Converged." if converged else "NOT CONVERGED.",
        "One chain cannot be checked against another: run at least two."
        if len(thetas) == 1
        else f"The chains {'agree' if agree else 'disagree'}: the largest R-hat is "
        f"{r_hat.max():.3f}, for {r_hat.idxmax()} (it should be below {MOST_R_HAT})."
        + ("" if agree else " Take more draws, or choose a lower order."),
        f"There are {'enough' if enough else 'too few'} independent draws: the smallest bulk ESS "
        f"is {ess.min():.0f}, for {ess.idxmin()} (it should be above {LEAST_ESS}).",
        f"{diverged.sum()} of {diverged.size} draws diverged ({diverged.mean():.2%}; it should be "
        f"under {MOST_DIVERGENT:.1%})." + ("" if smooth else " Try target_accept=0.99."),
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior draws. See `Result`; `loglik` and `bic` are those of the maximum likelihood.

    Attributes
    ----------
    idata : xarray.DataTree
        For ArviZ: the free entries of each parameter in the units of the data, the sampler's
        statistics, the observations and each day's log-likelihood.
    """

    idata: xr.DataTree

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        thetas: Array,
        stats: xr.Dataset,
        loglik: float,
        converged: bool,
        notes: tuple[str, ...],
    ) -> "Posterior":
        """Assemble the result of draws ``(chain, draw, size)``."""
        data, name = likelihood.data, likelihood.observes
        posterior = likelihood.space.draws(thetas)
        flat = likelihood.space.from_draws(posterior).reshape(-1, thetas.shape[-1])  # as if loaded
        terms = np.empty((len(flat), likelihood.nobs))
        for row, theta in zip(terms, flat, strict=True):
            row[:] = likelihood.evaluate(theta, backward=False)[1]
        likelihood.release()
        time = {"time": ("time", data.dates[likelihood.start :])}
        assets = dict.fromkeys(("asset", "asset_2")[: likelihood.observed.ndim - 1], data.assets)
        groups = {
            "posterior": posterior,
            "sample_stats": stats,
            "log_likelihood": xr.Dataset(
                {name: (("chain", "draw", "time"), terms.reshape(*thetas.shape[:2], -1))},
                {"chain": posterior["chain"], "draw": posterior["draw"], **time},
            ),
            "observed_data": xr.Dataset(
                {name: (("time", *assets), likelihood.observed)}, time | assets
            ),
        }
        return cls(likelihood, flat, float(loglik), converged, notes, xr.DataTree.from_dict(groups))

    def summary(self) -> Summary:
        """Return the priors, posterior means and 90% intervals, and diagnostics, ready to print."""
        space, sizes = self._likelihood.space, self.idata["posterior"].sizes
        values = self._thetas * space.unit
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        columns = {"mean": values.mean(0), "sd": values.std(0, ddof=1), "5%": low, "95%": high}
        mixing = _mixing(space, self._thetas.reshape(sizes["chain"], sizes["draw"], -1))
        table = pd.DataFrame(columns, index=mixing.index).join(mixing)
        facts = self._facts()
        facts["Log-likelihood"] += " at its maximum"
        facts |= {f"Prior of {name}": str(prior) for name, prior in self._likelihood.priors.items()}
        title = f"{self.model!r}, NUTS, {sizes['chain']} chains of {sizes['draw']} draws"
        return Summary(title, facts, table, self._all_notes())

    def loo(self, refit: bool = False, random_seed: Any = 0) -> Any:
        """Return ArviZ's leave-one-day-out estimate, with each day's value and Pareto k.

        A day that is left out still drives the means of later days, so this is kinder than a
        forecast would be; `lfo` is not.

        Parameters
        ----------
        refit : bool
            Whether to sample again without each day whose Pareto k is too high, by ``az.reloo``.
        random_seed : int or numpy.random.Generator
            For the refits.

        Returns
        -------
        arviz.ELPDData

        Warns
        -----
        UserWarning
            Without ``refit``, naming the days whose Pareto k is too high.
        """
        from bayescaw._inference.cross_validation import loo

        return loo(self, refit, random_seed)

    def lfo(
        self,
        split: Any = None,
        horizon: int = 1,
        method: str = "approx",
        k_threshold: float = 0.7,
        random_seed: Any = 0,
    ) -> Any:
        """Return ArviZ's leave-future-out estimate: days are scored by posteriors of earlier ones.

        Parameters
        ----------
        split : int or date, optional
            The first day to predict. By default the last quarter of the scored days are predicted.
        horizon : int
            How many days are scored jointly from each origin.
        method : {"approx", "exact"}
            Carry the posterior forward by importance sampling, and sample again only when the
            Pareto k passes ``k_threshold``; or sample again for every day.
        k_threshold : float
        random_seed : int or numpy.random.Generator

        Returns
        -------
        arviz.ELPDData
            With each day's value, and the refits.
        """
        from bayescaw._inference.cross_validation import lfo

        return lfo(self, split, horizon, method, k_threshold, random_seed)
