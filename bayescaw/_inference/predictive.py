"""The groups that ArviZ's predictive checks and prior sensitivity need, for one number a day."""

from collections.abc import Callable

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from bayescaw._base.arrays import Array, Seed, outer
from bayescaw._data.portfolios import Weights, as_weights
from bayescaw._inference.draws import Draws
from bayescaw._model.forecaster import Forecaster
from bayescaw._pymc.model import prior_model
from bayescaw._tools.arguments import integer
from bayescaw._tools.limits import require_memory

type Statistic = Callable[[Array], Array]
_UNCOMPILED = {"mode": "FAST_COMPILE"}  # the priors' graphs are small, and run once


def _variance(weights: Weights, assets: list[str]) -> Statistic:
    table = as_weights(weights, assets)
    if len(table) > 1:
        raise ValueError(
            f"ArviZ's checks take one number a day, and these are {len(table)} portfolios: call "
            "to_arviz once for each"
        )
    row = table.to_numpy()[0]
    return lambda matrices: matrices @ row @ row


def _daily(statistic: Statistic, days: Array) -> Array:
    """Return the statistic of each day's matrix, or of its returns' outer product."""
    values = np.asarray(statistic(days if days.ndim == 3 else outer(days)), dtype=float)
    if values.shape != (len(days),):
        raise ValueError(
            f"statistic must give one number for each of {len(days)} matrices, but gave the shape "
            f"{values.shape}"
        )
    return values


def _replicas(
    forecaster: Forecaster, statistic: Statistic, thetas: Array, rng: np.random.Generator
) -> Array:
    """Return the statistic of days drawn anew for vectors ``(chain, draw, size)``."""
    found = np.empty((*thetas.shape[:2], forecaster.nobs))
    with np.errstate(all="ignore"):  # a prior draw may explode
        for at in np.ndindex(thetas.shape[:2]):
            found[at] = _daily(statistic, forecaster.replicate(thetas[at], rng))
    return found


def _prior(model: pm.Model, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Draw the parameters and their hyperparameters, as one chain."""
    values = pm.draw(model.free_RVs, draws, random_seed=rng, **_UNCOMPILED)
    drawn = {rv.name: x[None] for rv, x in zip(model.free_RVs, values, strict=True)}
    dims = {name: list(own) for name, own in model.named_vars_to_dims.items()}
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    return az.dict_to_dataset(drawn, coords=coords, dims=dims).drop_attrs()


def groups(
    posterior: Draws,
    statistic: Weights | Statistic,
    prior_draws: int,
    thin: int,
    random_seed: Seed,
) -> dict[str, xr.Dataset]:
    """Return the groups of `Posterior.to_arviz`."""
    forecaster, rng = posterior.forecaster.scored, np.random.default_rng(random_seed)
    space, idata = forecaster.space, posterior.idata
    name = getattr(statistic, "__name__", "")
    name = name if name.isidentifier() and name not in ("chain", "draw", "time") else "statistic"
    prior_draws, thin = integer("prior_draws", prior_draws, 2), integer("thin", thin, 1)
    if not callable(statistic):
        name, statistic = "variance", _variance(statistic, list(forecaster.data.assets))
    time = {"time": idata["observed_data"]["time"].variable}
    observed = xr.Dataset({name: ("time", _daily(statistic, forecaster.observed))}, time)
    thetas = posterior.thetas.reshape(idata["posterior"].sizes["chain"], -1, space.size)[:, ::thin]
    need = 8 * forecaster.nobs * (thetas[..., 0].size + prior_draws)
    require_memory(need, "The predictive draws", "Raise thin, or lower prior_draws.")

    def predictive(draws: xr.Dataset, thetas: Array) -> xr.Dataset:
        values = _replicas(forecaster, statistic, thetas, rng)
        coords = {dim: draws[dim].variable for dim in ("chain", "draw")} | time
        return xr.Dataset({name: (list(coords), values)}, coords)

    every = {"draw": slice(None, None, thin)}
    exact = not posterior.is_robust  # importance weights hold for no other draws
    kept = ["posterior", "sample_stats"] + ["log_prior"] * exact
    found = {k: idata[k].to_dataset() for k in kept if k in idata}
    found = {k: group.isel(every, missing_dims="ignore") for k, group in found.items()}
    found["observed_data"] = observed
    found["posterior_predictive"] = predictive(found["posterior"], thetas)
    if exact:
        terms = idata["log_likelihood"].to_dataset()[forecaster.observes].isel(every)
        found["log_likelihood"] = terms.to_dataset(name=name)
    if posterior.users_model:
        if "prior" in idata:
            found["prior"] = idata["prior"].to_dataset()
    else:
        found["prior"] = _prior(prior_model(forecaster), prior_draws, rng)
    if "prior" in found and all(p.name in found["prior"] for p in space):
        found["prior_predictive"] = predictive(found["prior"], space.from_draws(found["prior"]))
    forecaster.release()
    return found
