"""The result of sampling, and its diagnostics."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw import __version__
from bayescaw._base.arrays import Array, Seed, When
from bayescaw._data.portfolios import Weights
from bayescaw._inference.result import Result
from bayescaw._inference.robust import Sandwich
from bayescaw._inference.summary import Summary
from bayescaw._model.likelihood import Likelihood

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.005
_DIAGNOSIS = 4  # the lines that `diagnose` writes, with which a posterior's notes begin


def _entries(posterior: xr.Dataset) -> tuple[list[str], Array]:
    """Name each entry of each variable, and return their draws side by side."""
    labels, parts = list[str](), []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        entries = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
        labels += [f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in entries]
        parts.append(variable.values.reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(parts, axis=-1, dtype=float)


def _mixing(labels: list[str], values: Array) -> pd.DataFrame:
    """Return each entry's effective sample sizes and R-hat."""
    import arviz as az

    draws = xr.Dataset({"x": (("chain", "draw", "entry"), values)})
    with np.errstate(invalid="ignore", divide="ignore"):  # a stuck chain has no variance
        columns = {f"ess_{how}": az.ess(draws, method=how)["x"].values for how in ("bulk", "tail")}
        columns["r_hat"] = az.rhat(draws)["x"].values if len(values) > 1 else np.nan
    return pd.DataFrame(columns, index=labels)


def diagnose(posterior: xr.Dataset, stats: xr.Dataset) -> tuple[bool, list[str]]:
    """Tell whether the chains converged, and say so in plain words. Constants are left out."""
    labels, values = _entries(posterior)
    varies = (values != values[:1, :1]).any(axis=(0, 1))
    table = _mixing(labels, values)[varies if varies.any() else slice(None)]
    diverged = (
        stats["diverging"].values if "diverging" in stats else np.zeros(values.shape[:2], bool)
    )
    r_hat, ess = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    agree, enough = r_hat.max() < MOST_R_HAT, ess.min() > LEAST_ESS
    smooth = diverged.mean() < MOST_DIVERGENT
    converged = bool(agree and enough and smooth)
    return converged, [
        "Converged." if converged else "NOT CONVERGED.",
        "One chain cannot be checked against another: run at least two."
        if len(values) == 1
        else f"The chains {'agree' if agree else 'disagree'}: the largest R-hat is "
        f"{r_hat.max():.3f}, for {r_hat.idxmax()} (it should be below {MOST_R_HAT})."
        + ("" if agree else " Take more draws, or choose a lower order."),
        f"There are {'enough' if enough else 'too few'} independent draws: the smallest bulk ESS "
        f"is {ess.min():.0f}, for {ess.idxmin()} (it should be above {LEAST_ESS}).",
        f"{diverged.sum()} of {diverged.size} draws diverged ({diverged.mean():.2%}; it should be "
        f"under {MOST_DIVERGENT:.1%})." + ("" if smooth else " Try target_accept=0.99."),
    ]


def parameter_draws(likelihood: Likelihood, posterior: xr.Dataset, align: bool) -> Array:
    """Return the vectors ``(chain, draw, size)``; ``align`` gives all chains the same signs."""
    thetas = likelihood.space.from_draws(posterior)
    return likelihood.plan.align(thetas, likelihood.plan.align(thetas[0, -1])) if align else thetas


def with_parameters(likelihood: Likelihood, posterior: xr.Dataset, thetas: Array) -> xr.Dataset:
    """Return the draws of these vectors, followed by those of every other variable."""
    ours = likelihood.space.draws(
        thetas.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    )
    others = posterior.drop_vars(ours.data_vars).drop_vars(["chain", "draw"], errors="ignore")
    return ours.merge(
        others.rename(
            {d: f"{d}'" for d in others.dims if d in ours.coords and d not in ("chain", "draw")}
        )
    )


def _tree(likelihood: Likelihood, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """Join groups for ArviZ. Their attributes hold no time, so that a seed fixes all of them."""
    attrs = {
        "inference_library": "bayescaw",
        "inference_library_version": __version__,
        "model": repr(likelihood.model),
    }
    groups = {name: group.assign_attrs(attrs | group.attrs) for name, group in groups.items()}
    if "maxdepth_reached" in (stats := groups.get("sample_stats", xr.Dataset())):  # nutpie's name
        groups["sample_stats"] = stats.assign(reached_max_treedepth=stats["maxdepth_reached"])
    return xr.DataTree.from_dict(groups)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior draws. See `Result`; `loglik` and `bic` are those of the maximum likelihood.

    Attributes
    ----------
    idata : xarray.DataTree
        For ArviZ: the free entries of each parameter in the units of the data, the sampler's
        statistics, the observations and each day's log-likelihood. Hyperparameters are there too,
        and after `Model.from_idata` all that your own model had. `to_arviz` adds predictive
        groups and the log-prior.
    """

    idata: xr.DataTree
    _users_model: bool = False  # whether the draws come from a PyMC model that we do not have

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        groups: dict[str, xr.Dataset],
        loglik: float,
        converged: bool,
        notes: tuple[str, ...],
        users_model: bool = False,
        terms: Array | None = None,
    ) -> "Posterior":
        """Assemble the result of ArviZ's groups, and add the days and their log-likelihoods.

        Parameters
        ----------
        likelihood, groups, loglik, converged, notes, users_model, terms
            What a sampler has found. For draws of your own, use `Model.from_idata`.

        Returns
        -------
        Posterior
        """
        data, name, posterior = likelihood.data, likelihood.observes, groups["posterior"]
        thetas = parameter_draws(likelihood, posterior, users_model)
        terms = likelihood.pointwise(thetas) if terms is None else terms
        likelihood.release()
        time = {"time": ("time", data.dates[likelihood.start :])}
        assets = dict.fromkeys(("asset", "asset_2")[: 1 + (name == "R")], data.assets)
        observed = data.values[likelihood.start :] if name == "R" else likelihood.observed
        chains = {"chain": posterior["chain"], "draw": posterior["draw"]}
        daily = {
            "log_likelihood": xr.Dataset({name: ((*chains, "time"), terms)}, chains | time),
            "observed_data": xr.Dataset({name: (("time", *assets), observed)}, time | assets),
        }
        for group, added in daily.items():
            others = groups.get(group, xr.Dataset())
            others = others.drop_vars([name, *added.coords], errors="ignore")
            groups = groups | {group: others.merge(added)}
        flat, idata = thetas.reshape(-1, thetas.shape[-1]), _tree(likelihood, groups)
        return cls(likelihood, flat, float(loglik), converged, notes, idata, users_model)

    @property
    def _is_robust(self) -> bool:
        return "adjustment" in self.idata["posterior"].attrs

    @property
    def _terms(self) -> Array:
        """The exact draws' daily log-densities, ``(draws, nobs)``."""
        terms = self.idata["log_likelihood"][self._likelihood.observes]
        return np.asarray(terms).reshape(len(self._thetas), -1)

    def _all_notes(self) -> tuple[str, ...]:
        notes = super()._all_notes()
        if self._is_robust or not Sandwich.is_possible(self._thetas):
            return notes
        verdict = Sandwich(self._likelihood, self._thetas, self._terms).verdict()
        return (*notes[:_DIAGNOSIS], verdict, *notes[_DIAGNOSIS:])

    def _as_reported(self) -> "Posterior":
        """Return the robust posterior if a composite is behind it: that counts each day often."""
        parts = getattr(self._likelihood, "members", {}).values()
        composite = any(part.composite for part in (self._likelihood, *parts))
        return self.robust() if composite else self

    def robust(self) -> "Posterior":
        """Return the posterior with a spread that allows for a wrong distribution.

        The draws are stretched around their mean, within each parameter's range, until they have
        the sandwich covariance. No direction gets narrower. It takes the days' scores to be
        uncorrelated, and a target as known. Under a composite likelihood it also removes the
        bias that an estimated target gives the persistence.

        Returns
        -------
        Posterior
            Its intervals, forecasts and ``prob_stationary`` come from the wider draws. Those are no
            longer Bayes's rule, so `loo`, `lfo` and the ``log_likelihood`` group remain the exact
            posterior's. It has the model's parameters only, without hyperparameters.
        """
        likelihood, exact = self._likelihood, self.idata["posterior"].to_dataset()
        if self._is_robust:
            return self
        if not Sandwich.is_possible(self._thetas):
            raise ValueError(
                f"{len(self._thetas)} draws cannot show the covariance of {likelihood.space.size} "
                "parameters: they must vary, and be at least 50 more than twice as many"
            )
        thetas, notes = Sandwich(likelihood, self._thetas, self._terms).draws()
        draws = likelihood.space.draws(
            thetas.reshape(exact.sizes["chain"], exact.sizes["draw"], -1)
        )
        draws = draws.assign_coords(chain=exact["chain"], draw=exact["draw"])
        if others := [str(name) for name in exact.data_vars if name not in draws]:
            notes.append(f"Only the exact posterior has {', '.join(others)}.")
        thetas = parameter_draws(likelihood, draws, self._users_model).reshape(thetas.shape)
        first = float(likelihood.pointwise(thetas[0]).sum())  # by which `load` knows the model
        draws.attrs = {"adjustment": "open-faced sandwich", "first_draw_loglik": first}
        kept = ("sample_stats", "log_likelihood", "observed_data", "prior")
        groups = {name: self.idata[name].to_dataset() for name in kept if name in self.idata}
        groups["log_likelihood"] = groups["log_likelihood"].assign_attrs(of="the exact draws")
        idata = _tree(likelihood, {"posterior": draws} | groups)
        return replace(self, _thetas=thetas, _notes=(*self._notes, *notes), idata=idata)

    def to_arviz(
        self,
        statistic: Weights | Callable[[Array], Array] = "equal",
        prior_draws: int = 200,
        thin: int = 1,
        random_seed: Seed = None,
    ) -> xr.DataTree:
        """Return all that ArviZ's predictive checks, LOO-PIT and prior sensitivity need.

        They take one number a day, not a matrix. Each replicated day is drawn given the real days
        before it.

        Parameters
        ----------
        statistic : portfolio weights, or function
            One portfolio, as `risk` takes it, whose ``variance`` is checked. Or a function from
            matrices ``(days, n, n)`` to a number a day, which takes the function's name; a
            lambda's is ``statistic``.
        prior_draws : int
        thin : int
            Keep every ``thin``-th posterior draw; each costs one pass over the days.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            With ``posterior``, ``sample_stats``, ``prior``, ``log_prior``, ``observed_data``,
            ``prior_predictive`` (NaN where a draw explodes), ``posterior_predictive`` and
            ``log_likelihood``, which is that of the whole day. A `robust` posterior has neither
            ``log_`` group. After `Model.from_idata`, the priors' groups come from your ``idata``.

        Examples
        --------
        >>> checks = posterior.to_arviz("equal")
        >>> az.plot_loo_pit(checks), az.psense_summary(checks)
        """
        from bayescaw._inference.predictive import groups

        own = self._of_core
        return _tree(own._likelihood, groups(own, statistic, prior_draws, thin, random_seed))

    def summary(self) -> Summary:
        """Return the priors, posterior means and 90% intervals, and diagnostics, ready to print.

        Returns
        -------
        Summary
        """
        posterior = self.idata["posterior"].to_dataset()
        labels, draws = _entries(with_parameters(self._likelihood, posterior, self._thetas))
        values, sizes = draws.reshape(-1, len(labels)), posterior.sizes
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        columns = {"mean": values.mean(0), "sd": values.std(0, ddof=1), "5%": low, "95%": high}
        table = pd.DataFrame(columns, index=labels).join(_mixing(labels, draws))
        facts = self._facts()
        facts["Log-likelihood"] += " at its maximum"
        priors = {f"Prior of {name}": str(prior) for name, prior in self._likelihood.priors.items()}
        facts |= {"Priors": "those of your PyMC model"} if self._users_model else priors
        how = "your draws" if self._users_model else "NUTS"
        how += ", robust" * self._is_robust
        title = f"{self.model!r}, {how}, {sizes['chain']} chains of {sizes['draw']} draws"
        return Summary(title, facts, table, self._all_notes())

    def loo(self, refit: bool = False, random_seed: Seed = 0) -> "ELPDData":
        """Return ArviZ's leave-one-day-out estimate, with each day's value and Pareto k.

        A day that is left out still drives the means of later days, so this is kinder than a
        forecast would be; `lfo` is not. For a `robust` posterior, both are the exact posterior's.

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
        split: When | None = None,
        horizon: int = 1,
        method: str = "approx",
        k_threshold: float = 0.7,
        random_seed: Seed = 0,
    ) -> "ELPDData":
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
