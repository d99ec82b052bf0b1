"""The result of sampling, and its diagnostics."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import xarray as xr

from bayescaw._api.result import Result
from bayescaw._base.arrays import Array, Seed, When
from bayescaw._data.portfolios import Weights
from bayescaw._inference.draws import Draws, as_tree
from bayescaw._inference.summary import Summary
from bayescaw._model.forecaster import Forecaster

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData


@dataclass(frozen=True, eq=False, repr=False)
class Posterior[M](Result[M]):
    """Posterior draws. See `Result`; `loglik` and `bic` are those of the maximum likelihood.

    Attributes
    ----------
    idata : xarray.DataTree
        For ArviZ: the free entries of each parameter in the units of the data, the sampler's
        statistics, the observations, each day's log-likelihood and the log-prior. Hyperparameters
        are there too, and after `Model.from_idata` all that your own model had. A pool's draws
        include the constants that `Model.fix` needs. `to_arviz` adds predictive groups.
    """

    _estimate: Draws
    idata: xr.DataTree

    @classmethod
    def of(
        cls,
        likelihood: Forecaster,
        groups: dict[str, xr.Dataset],
        loglik: float,
        converged: bool,
        notes: tuple[str, ...],
        users_model: bool = False,
        terms: Array | None = None,
    ) -> Self:
        """Assemble the result of ArviZ's groups, and add the days and their log-likelihoods.

        Parameters
        ----------
        likelihood, groups, loglik, converged, notes, users_model, terms
            What a sampler has found. For draws of your own, use `Model.from_idata`.

        Returns
        -------
        Posterior
        """
        return cls._of(Draws.of(likelihood, groups, loglik, converged, notes, users_model, terms))

    def robust(self) -> Self:
        """Return the posterior with a spread that allows for a wrong distribution.

        The draws are stretched around their mean, within each parameter's range, until they have
        the sandwich covariance. No direction gets narrower. It takes the days' scores to be
        uncorrelated, and a target as known. Under a composite likelihood it also removes the
        bias that an estimated target gives the persistence.

        Returns
        -------
        Posterior
            Its intervals, forecasts and ``prob_stationary`` come from the wider draws. Those are no
            longer Bayes's rule, so `loo`, `lfo` and the two ``log_`` groups remain the exact
            posterior's. It has the model's parameters only, without hyperparameters.
        """
        return self if self._estimate.is_robust else self._of(self._estimate.robust())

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

        found = groups(self._estimate, statistic, prior_draws, thin, random_seed)
        return as_tree(self._estimate.forecaster, found)

    def summary(self) -> Summary:
        """Return the priors, posterior means and 90% intervals, and diagnostics, ready to print.

        Returns
        -------
        Summary
        """
        return self._estimate.summary()

    def loo(self, refit: bool = False, random_seed: Seed = 0) -> "ELPDData":
        """Return ArviZ's leave-one-day-out estimate, with each day's value and Pareto k.

        A day that is left out still drives the means of later days, so this is kinder than a
        forecast would be; `lfo` is not. For a `robust` posterior, both are the exact posterior's.
        A pool's draws are reweighted by its members' likelihoods, from which they came.
        Where a model has the returns too, as `LogCAW` does, both score the matrices alone.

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

        return loo(self._estimate, refit, random_seed)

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

        return lfo(self._estimate, split, horizon, method, k_threshold, random_seed)
