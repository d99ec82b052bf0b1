"""Sampling WAR-in-mean from returns alone, by particle Metropolis."""

from functools import partial
from typing import Any

import xarray as xr

from bayescaw._base.priors import PriorSettings
from bayescaw._inference.pseudo_marginal import Estimator, sample
from bayescaw._model.engine import KERNELS, accelerators_are_on
from bayescaw._war.latent import LatentModel


def sample_in_mean(model: LatentModel, priors: PriorSettings, **options: Any) -> xr.DataTree:
    """Return the draws, with the process that each implies; see `WAR.sample_in_mean`."""
    estimator: Estimator = model.loglik
    if accelerators_are_on():
        estimator = partial(KERNELS["particle filter"], model)
    thetas, idata = sample(
        "WAR-in-mean", model.space, priors, estimator, model.proposal_sd, **options
    )
    idata["posterior"] = idata["posterior"].to_dataset().assign(model.derived(thetas))
    return idata
